"""What `apctl doctor` can show with no radio. The hwsim tests run it on a real access point."""

import json
import os
import socket
import subprocess

import pytest

from apctl.doctor.air import BUSY_NEIGHBOUR_FRAMES_PER_S, Heard
from apctl.doctor.finding import Result
from apctl.doctor.host import check_rights
from tests.capture import craft

NO_SUCH_INTERFACE = "apctl-absent"
NEIGHBOUR = 0x02AABBCCDD02


@pytest.fixture
def arguments(tmp_path):
    return ("doctor", NO_SUCH_INTERFACE, "--hostapd-dir", tmp_path, "--state-dir", tmp_path / "state")


def checks_of(result):
    assert result.returncode == 1
    document = json.loads(result.stdout)
    assert document["ready"] is False
    return {check["check"]: check for check in document["checks"]}


def test_each_failed_check_gives_its_fix_and_nothing_is_left_behind(apctl, arguments, tmp_path, checkout):
    checks = checks_of(apctl(*arguments, "--json"))
    assert [checks[name]["result"] for name in ("hostapd", "interface", "frames")] == ["fail", "fail", "skip"]
    assert "ctrl_interface" in checks["hostapd"]["fix"]
    for_people = apctl(*arguments).stdout
    assert for_people.count("FAIL") == for_people.count("fix: ") >= 2
    assert for_people.splitlines()[-1].startswith("Not ready")
    assert list(tmp_path.iterdir()) == []
    manual = (checkout / "docs/commands.md").read_text()
    assert [name for name in checks if f"| `{name}` |" not in manual] == []


def test_a_hostapd_that_does_not_answer_is_told_from_one_that_is_absent(apctl, arguments, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as stopped:
        stopped.bind(str(tmp_path / NO_SUCH_INTERFACE))
        assert "hung" in checks_of(apctl(*arguments, "--json"))["hostapd"]["fix"]


def test_missing_capabilities_are_named(apctl, arguments, need):
    without = [need("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"] * (os.geteuid() == 0)
    result = subprocess.run([*without, *apctl.command, *arguments, "--json"], capture_output=True, text=True)
    assert "CAP_NET_RAW" in checks_of(result)["rights"]["detail"]


def test_a_state_directory_that_cannot_be_made_fails(tmp_path):
    (tmp_path / "file").touch()
    assert check_rights(tmp_path / "file/state").result is Result.FAIL


def hear(*frames, sent=()):
    records = [craft.radiotap() + frame for frame in frames]
    records += [craft.radiotap(tx_flags=bytes(2)) + frame for frame in sent]
    heard = Heard([craft.AP], freq_mhz=2412)
    heard.add(craft.parse(*records))
    return heard


def of_neighbour(frame):
    return frame.replace(craft.mac(craft.AP), craft.mac(NEIGHBOUR))


def test_silence_fails_and_unheard_clients_warn():
    assert Heard([craft.AP], None).check_frames(3, associated=0).result is Result.FAIL
    only_beacons = hear(sent=[craft.beacon(craft.wmm())])
    assert only_beacons.check_frames(3, associated=0).result is Result.OK
    assert only_beacons.check_frames(3, associated=2).result is Result.WARN
    assert hear(craft.rts()).check_frames(3, associated=2).result is Result.OK


def test_only_a_beacon_that_the_radio_sent_tells_its_windows():
    assert hear(craft.beacon(craft.wmm())).own_beacon is None
    assert hear(sent=[craft.beacon(craft.wmm())]).own_beacon.edca is not None


def test_neighbours_are_named_as_text_and_busy_ones_warn():
    beacon = of_neighbour(craft.beacon(ssid=b"\x1b[2Jnext door"))
    ours = [craft.qos_data()] * BUSY_NEIGHBOUR_FRAMES_PER_S
    quiet = hear(beacon, *ours).check_neighbours(1)
    assert quiet.result is Result.OK
    assert r'02:aa:bb:cc:dd:02 "\x1b[2Jnext door"' in quiet.detail
    assert hear(beacon, *map(of_neighbour, ours)).check_neighbours(1).result is Result.WARN
