"""The live capture, on a real packet socket."""

import errno
import os
import select
import socket
import time

import pytest

from apctl.capture.live import LiveCapture
from apctl.dot11.frames import MALFORMED, OWN_TX, Frames
from tests.capture import craft
from tests.capture.wire import MONITOR, ip, wire
from tests.hostapd.standin import FIRST_BSSID, OPERATOR_EDCA, RADIOTAP_RECEIVED, RADIOTAP_SENT, beacon_frame

PATIENCE_S = 30
A_FRAME = craft.radiotap() + craft.qos_data()


@pytest.fixture
def air(need):
    need("ip")
    if os.geteuid() != 0:
        pytest.skip("needs root, for a network namespace")
    with wire() as sender:
        yield sender


@pytest.fixture
def capture(air):
    with LiveCapture(MONITOR) as live:
        yield live


def read_until(capture, enough):
    batches = []
    while not enough(sum(map(len, batches))):
        assert select.select([capture], [], [], PATIENCE_S)[0], "the frames never came"
        batches.append(capture.read())
    return Frames.concatenate(batches)


def read(capture, count):
    return read_until(capture, lambda so_far: so_far >= count)


def test_a_silent_interface_gives_no_frames(capture):
    assert len(capture.read()) == 0
    assert capture.drops() == 0


@pytest.mark.parametrize("count", [1, 20, 3000])
def test_frames_read_as_they_do_from_a_file_and_carry_the_real_time(air, capture, count):
    records = craft.some_records(count)
    before_us = time.time_ns() // 1000
    for record in records:
        air.send(record.data)
    frames = read(capture, count)
    craft.assert_same(frames, craft.parse(*records), but=["time_us"])
    assert before_us <= frames.time_us.min() <= frames.time_us.max() <= time.time_ns() // 1000


def test_payloads_stay_in_the_kernel_but_beacons_arrive_whole(air, capture):
    header = craft.radiotap(bytes(300))  # its length needs both bytes
    air.send(header + craft.qos_data(payload=bytes(8) + b"private" * 200))
    air.send(header + craft.beacon(*[craft.element(45, bytes(250))] * 8, craft.wmm()))
    frames = read(capture, 2)
    assert frames.length[0] == 26 + 1408 + 4
    assert frames.beacons[0].edca is not None
    assert capture._ring.find(b"private", 0) == -1


def test_frames_that_the_filter_cannot_read_are_still_counted(air, capture):
    air.send(b"\x00\x00\xff\x7f" + bytes(20))
    air.send(craft.radiotap(tsft=bytes(8)))
    assert read(capture, 2).kind.tolist() == [MALFORMED, MALFORMED]


def test_frames_injected_on_the_monitor_itself_are_not_heard(air, capture):
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as injector:
        injector.sendto(craft.radiotap() + craft.qos_data(tid=1), (MONITOR, 0))
    air.send(craft.radiotap() + craft.qos_data(tid=2))
    assert read(capture, 1).tid.tolist() == [2]


def test_between_stretches_the_kernel_passes_only_the_radios_own_beacons(air, capture):
    beacon = beacon_frame(FIRST_BSSID, OPERATOR_EDCA)
    capture.set_listening(False)
    for frame in (
        A_FRAME,
        RADIOTAP_SENT + craft.qos_data(),
        RADIOTAP_RECEIVED + beacon,
        RADIOTAP_SENT + beacon,
    ):
        air.send(frame)
    frames = read(capture, 1)
    assert (frames.status.tolist(), frames.beacons[0].edca) == ([OWN_TX], OPERATOR_EDCA)
    capture.set_listening(True)
    air.send(craft.radiotap() + craft.qos_data(tid=5))
    assert read(capture, 1).tid.tolist() == [5]
    assert capture.drops() == 0


def test_a_full_ring_counts_its_drops_and_then_goes_on(air, capture):
    sent = 50_000
    for _ in range(sent):
        air.send(A_FRAME)
    frames = read_until(capture, lambda so_far: so_far + capture.drops() >= sent)
    assert capture.drops() == sent - len(frames) > 0

    air.send(craft.radiotap() + craft.qos_data(tid=5))
    assert read(capture, 1).tid.tolist() == [5]


@pytest.mark.parametrize("command", [f"link delete {MONITOR}", f"link set {MONITOR} down"])
def test_losing_the_interface_is_an_error_from_then_on(capture, command):
    ip(command)
    for _ in range(2):
        with pytest.raises(OSError, match=MONITOR) as raised:
            capture.read()
        assert raised.value.errno == errno.ENETDOWN


def test_a_missing_interface_is_refused_and_leaves_nothing_open(air):
    descriptors = len(os.listdir("/proc/self/fd"))
    with pytest.raises(OSError, match="No such device"):
        LiveCapture("absent0")
    assert len(os.listdir("/proc/self/fd")) == descriptors
