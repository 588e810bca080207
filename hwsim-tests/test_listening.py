"""Listening at the least cost: with no monitor, with one only while it pays, and with a real driver's."""

import json
import stat
from pathlib import Path

import numpy as np

from apctl.capture.files import read_capture
from apctl.dot11.frames import OWN_TX, QOS_DATA, REPORT, UNKNOWN, Frames
from testbed.access_point import OPERATOR
from testbed.daemon import APCTL
from testbed.driver import DriverCrowd, uploaders
from testbed.network import Network
from testbed.programs import run

IFF_UP = 1


def link(name):
    """Its index, which a new interface would not have, and whether it is up."""
    folder = Path("/sys/class/net", name)
    return (folder / "ifindex").read_text(), bool(int((folder / "flags").read_text(), 16) & IFF_UP)


class Ticks(list):
    """Keeps every status that a daemon is asked for, to hold against a replay."""

    def __init__(self, daemon):
        ask = daemon.status
        daemon.status = lambda: self.append(status := ask()) or status

    def assert_replayed_from(self, recording):
        assert stat.S_IMODE(recording.stat().st_mode) == 0o600
        lines = run(APCTL, "replay", recording, "--json").stdout.splitlines()
        replayed = {tick["t"]: tick for tick in map(json.loads, lines)}
        live = {status["t"]: status for status in self if status["state"] != "waiting"}
        assert len(live) >= 10 and {"idle", "controlling"} <= {status["state"] for status in live.values()}
        for time_s, status in live.items():
            assert {key: status[key] for key in replayed[time_s]} == replayed[time_s]


def test_without_a_monitor_the_counters_alone_steer(bed, ap, network):
    daemon = bed.daemon("wlan0", "--no-monitor")
    network.crowd.start()
    network.wait_steered()
    status = daemon.wait_for_state("controlling")
    assert (status["listening"], status["counters"]["captured"]) == ("counters", 0)
    assert ap.radio.interfaces() == {"wlan0"}

    network.crowd.close()
    network.wait_restored()
    network.assert_clean_exit(daemon)


def test_the_monitor_is_up_only_around_contention_and_the_recording_replays(bed, ap, network):
    recording = bed.folder / "air.pcapng"
    daemon = bed.daemon("wlan0", "--record", recording)
    ticks = Ticks(daemon)
    daemon.wait_until(lambda status: status["state"] == "idle" and status["associated"], "see an idle BSS")
    assert ap.radio.interfaces() == {"wlan0"}

    network.crowd.start()
    daemon.wait_for_state("controlling")
    network.wait_steered()
    monitor = daemon.wait_until(lambda status: status["counters"]["captured"] > 500, "hear the crowd")[
        "monitor"
    ]
    index, up = link(monitor)
    assert up

    network.crowd.close()
    daemon.wait_until(lambda status: status["monitor"] is None, "take the monitor down")
    assert link(monitor) == (index, False)
    assert network.air.beacon().windows == OPERATOR

    network.crowd.start()
    daemon.wait_until(lambda status: status["listening"] == "frames", "bring the monitor up again")
    assert link(monitor) == (index, True)
    network.assert_clean_exit(daemon)
    ticks.assert_replayed_from(recording)


def test_a_cell_heard_only_as_an_mt7915_passes_it_on_is_steered_and_replays(bed):
    ap = bed.access_point(channel=6)
    air, monitor, clients = bed.air(ap), bed.air(ap), bed.clients(ap, count=8)
    crowd = bed.own(DriverCrowd(ap, air, monitor, [uploaders(clients.addresses)], "mt7915"))
    network, recording = Network(ap, air, clients, crowd), bed.folder / "air.pcapng"
    daemon = bed.daemon("wlan0", "--monitor", monitor.interface, "--record", recording)
    ticks = Ticks(daemon)
    assert daemon.wait_for_state("idle")["listening"] == "frames"  # although not even a beacon is heard

    crowd.start()
    daemon.wait_for_state("controlling")
    network.wait_steered()
    status = daemon.wait_until(lambda status: status["counters"]["captured"] > 1500, "hear the crowd")
    assert (status["listening"], status["source"]) == ("frames", "config")

    crowd.close()
    daemon.wait_for_state("idle")
    network.wait_restored()
    network.assert_clean_exit(daemon)
    states = [status["state"] for status in ticks]
    assert "blind" not in states[states.index("idle") :]  # it is, until it has two polls
    ticks.assert_replayed_from(recording)

    rows = Frames.concatenate(list(read_capture(recording)))
    heard = rows[rows.kind != REPORT]
    own = heard.status & OWN_TX != 0
    assert set(heard.kind[own].tolist()) == {QOS_DATA}  # none of the AP's answers
    assert not heard.beacons and 0 < own.sum() < len(heard) / 5
    assert (heard.tsft_us[own] == UNKNOWN).all()
    assert (np.diff(heard.tsft_us[~own]) < 0).any(), "no frame was held for reordering"
