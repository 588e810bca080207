"""The same cell through each driver's monitor and counters, and inputs that must not be believed."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from apctl.core.decision import State
from apctl.core.pipeline import Pipeline
from apctl.core.settings import Settings
from apctl.dot11 import frames as dot11
from apctl.dot11.edca import DEFAULT_EDCA, Ac, ParameterSet, Window, with_windows
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Report
from apctl.sim.cell import BSSID, Cell
from apctl.sim.loop import run as run_cell
from apctl.sim.scenario import MONITORS, Neighbour
from benchmarks.sampled import SampledApctl
from tests.core.bench import (
    CALL,
    addresses,
    calls,
    fixed,
    light,
    saturated,
    scenario,
    setup_row,
    trace,
    transfers,
)

UPLOADERS = transfers(12)
BUSY = scenario(UPLOADERS, settle_s=3, duration_s=4)
LIGHT = scenario(light(6, 1.5, rate_mbps=65, ampdu=16), calls(2), transfers(1, file_bytes=20_000))


@cache
def steered(monitor):
    return trace(replace(BUSY, monitor=MONITORS[monitor]), Settings())


@pytest.mark.parametrize("monitor", MONITORS)
def test_every_driver_leads_to_about_the_same_gain(monitor):
    run = steered(monitor)
    assert run.usual(lambda decision: decision.ac[Ac.BE].stations) == pytest.approx(UPLOADERS.count, abs=1)
    assert run.result.geomean_mbps > max(
        1.05 * fixed(BUSY).geomean_mbps, 0.9 * steered("ideal").result.geomean_mbps
    )
    assert all(decision.contended for decision in run.settled)


@pytest.mark.parametrize("monitor", MONITORS)
def test_every_driver_leads_to_about_the_same_station_table(monitor):
    run = steered(monitor)
    seconds = BUSY.settle_s + BUSY.duration_s
    uploaders = [station for station in run.stations if station.address in addresses(BUSY, UPLOADERS)]
    assert 0.55 < sum(station.airtime_us for station in uploaders) / 1e6 / seconds < 0.9
    assert np.median([station.rate_mbps for station in uploaders]) == pytest.approx(
        UPLOADERS.rate_mbps, rel=0.1
    )
    assert all(station.downlink_bytes > 0 for station in run.stations)


@pytest.mark.parametrize("monitor", MONITORS)
def test_every_driver_shows_a_light_cell_as_light(monitor):
    run = trace(replace(LIGHT, monitor=MONITORS[monitor]), Settings())
    assert {(decision.state, decision.contended) for decision in run.settled} == {(State.IDLE, False)}


def test_a_jam_that_only_the_counters_show_is_freed():
    crowd = saturated(100, rate_mbps=1201, ampdu=128)
    narrow = with_windows(DEFAULT_EDCA, (Window(7, 63),) * len(Ac))
    scene = scenario(crowd, edca=narrow, monitor=MONITORS["none"], settle_s=3, duration_s=2)
    assert trace(scene, Settings()).result.geomean_mbps > 4 * fixed(scene).geomean_mbps


def replayed(scene, spoil, steps=40):
    """Open loop. `spoil` gets each step's number and frames."""
    cell, pipeline = Cell(scene), Pipeline([BSSID])
    decisions = pipeline.feed(setup_row(0, freq_mhz=5180))
    for number in range(steps):
        decisions += pipeline.feed(spoil(number, cell.step().frames)) + pipeline.advance(cell.now_us)
    return decisions, pipeline


CROWD = scenario(saturated(12, rate_mbps=65, ampdu=16))
COUNTED = replace(CROWD, monitor=MONITORS["ath9k"])


def test_frames_that_are_sampled_are_scaled_by_the_counters():
    def sampled(number, frames):
        listening = number % 5 == 0
        kept = frames if listening else frames[frames.kind == dot11.REPORT]
        return Frames.concatenate([Frames.of_report(number * 102_400, Report(listening=listening)), kept])

    (whole, all_heard), (part, some_heard) = (
        replayed(COUNTED, lambda _, frames: frames, 51),
        replayed(COUNTED, sampled, 51),
    )
    assert part[-1].state is State.CONTROLLING
    assert part[-1].busy == pytest.approx(whole[-1].busy, abs=0.05)
    for one, other in zip(all_heard.stations(), some_heard.stations(), strict=True):
        assert other.flows[0].bytes == pytest.approx(one.flows[0].bytes, rel=0.15)


def as_the_daemon_listens(scene):
    """Closed loop, with the monitor brought up and sampled by the daemon's own code."""
    controller, decisions = SampledApctl(), []
    run_cell(replace(scene, duration_s=10.3), controller, lambda *_: decisions.extend(controller.decisions))
    return decisions, controller.sampled.sources.summary()


@pytest.mark.parametrize("monitor", ["ath10k", "mt7915"])
def test_a_fast_cell_is_steered_steadily_from_sampled_frames(monitor):
    """ath10k's counters have no airtime. An upload that is missed must not pass for its station's call."""
    uploaders = replace(transfers(20), rate_mbps=292.5, ampdu=64)
    callers = replace(uploaders, count=4, flows=(*uploaders.flows, CALL))
    decisions, listening = as_the_daemon_listens(scenario(uploaders, callers, monitor=MONITORS[monitor]))
    assert listening.mode == "sampled"
    assert {(each.state, each.ac[Ac.VO].stations, each.ignoring) for each in decisions[30:]} == {
        (State.CONTROLLING, 0, ())
    }


@pytest.mark.parametrize("scene", [LIGHT, scenario(transfers(1, downlink=True))], ids=["light", "download"])
def test_counters_without_airtime_bring_up_no_monitor_without_contention(scene):
    _, listening = as_the_daemon_listens(replace(scene, monitor=MONITORS["ath10k"]))
    assert listening.monitor is None


def damaged(_, frames):
    hit = np.arange(len(frames)) % 32 > 0
    return replace(frames, status=(frames.status | hit * dot11.BAD_FCS).astype(np.uint8))


UNKNOWABLE = {
    "damaged": (CROWD, damaged),
    "only beacons": (CROWD, lambda _, frames: frames[frames.kind == dot11.BEACON]),
    "only the AP's own": (
        replace(CROWD, stations=(*CROWD.stations, light(2, 0.2, downlink=True))),
        lambda _, frames: frames[frames.transmitter == BSSID],
    ),
    "wrong ones": (
        replace(LIGHT, monitor=replace(MONITORS["ath11k"], counters="none")),
        lambda _, frames: frames,
    ),
}


@pytest.mark.parametrize("cause", UNKNOWABLE)
def test_what_cannot_be_known_is_not_called_idle(cause):
    decisions, _ = replayed(*UNKNOWABLE[cause])
    assert {decision.parameters for decision in decisions} == {ParameterSet()}
    assert {decision.state for decision in decisions[-10:]} == {State.BLIND}
    assert cause in decisions[-1].reason


def test_counters_make_up_for_damaged_frames():
    decisions, _ = replayed(COUNTED, damaged)
    assert decisions[-1].state is State.CONTROLLING


def test_another_band_s_frames_are_not_this_channel_s():
    other = Cell(scenario(light(1, 0.01), neighbours=(Neighbour((saturated(8),)),)))

    def mixed(_, frames):
        theirs = other.step().frames
        theirs = theirs[(theirs.transmitter != BSSID) & (theirs.receiver != BSSID)]
        both = Frames.concatenate([frames, replace(theirs, freq_mhz=np.full(len(theirs), 2437, np.int32))])
        return both[np.argsort(both.time_us, kind="stable")]

    (alone, _), (beside, _) = replayed(CROWD, lambda _, frames: frames), replayed(CROWD, mixed)
    assert (beside[-1].neighbours, beside[-1].parameters) == (0, alone[-1].parameters)
    assert beside[-1].state is State.CONTROLLING


def test_triggered_uplink_is_counted_but_is_no_contention():
    def triggered(_, frames):
        uplink = frames.kind == dot11.QOS_DATA
        frames = replace(frames, status=(frames.status | uplink * dot11.TRIGGERED).astype(np.uint8))
        return frames[uplink | (frames.kind == dot11.BEACON)]

    decisions, pipeline = replayed(CROWD, triggered)
    assert {decision.state for decision in decisions[5:]} == {State.IDLE}
    assert all(station.flows[0].bytes > 0 and station.follows is None for station in pipeline.stations())


def test_an_ap_that_fills_the_air_with_triggered_uplink_does_not_make_light_clients_look_backlogged():
    def trigger(_, frames):
        """Each download becomes a Trigger frame that reserves the same time for its clients."""
        down = (frames.kind == dot11.QOS_DATA) & (frames.transmitter == BSSID)
        reserved_us = frames.nav_us + 8 * frames.length / frames.rate_mbps
        return replace(
            frames,
            kind=np.where(down, dot11.TRIGGER, frames.kind).astype(np.uint8),
            nav_us=np.where(down, reserved_us, frames.nav_us).astype(np.int32),
            length=np.where(down, 30, frames.length).astype(np.int32),
        )[(frames.kind != dot11.ACK) | (frames.receiver != BSSID)]

    scene = scenario(saturated(1, packet_bytes=1500, downlink=True, rate_mbps=6), light(12, 0.03))
    decisions, _ = replayed(scene, trigger)
    assert decisions[-1].busy > 0.8
    assert {decision.state for decision in decisions[5:]} == {State.IDLE}


def with_counters(change):
    def spoil(number, frames):
        return replace(
            frames,
            reports=tuple(replace(each, counters=change(number, each.counters)) for each in frames.reports),
        )

    return spoil


def wrapping(_, counters):
    stations = {
        address: replace(each, rx_bytes=each.rx_bytes % 1_000_000)
        for address, each in counters.stations.items()
    }
    return replace(counters, stations=stations)


BAD_COUNTERS = {
    "bytes that wrap": wrapping,
    "a survey that runs backwards": lambda _, counters: replace(
        counters, survey=replace(counters.survey, busy_ms=10**6 - counters.survey.busy_ms)
    ),
    "a survey that stands still": lambda _, counters: replace(
        counters, survey=replace(counters.survey, time_ms=7)
    ),
    "durations that cannot be": lambda number, counters: replace(
        counters,
        stations={
            address: replace(each, rx_duration_us=number * 10**6)
            for address, each in counters.stations.items()
        },
    ),
}


@pytest.mark.parametrize("change", BAD_COUNTERS.values(), ids=BAD_COUNTERS)
def test_counters_that_cannot_be_true_leave_it_to_the_frames(change):
    decisions, _ = replayed(COUNTED, with_counters(change))
    assert decisions[-1].state is State.CONTROLLING
    assert decisions[-1].ac[Ac.BE].stations == pytest.approx(12, abs=1)


def test_without_a_monitor_counters_that_stop_end_the_steering():
    scene = replace(CROWD, monitor=MONITORS["none"])
    decisions, _ = replayed(scene, lambda number, frames: frames if number < 35 else frames[:0], 120)
    assert decisions[34].state is State.CONTROLLING
    assert (decisions[-1].state, decisions[-1].parameters) == (State.BLIND, ParameterSet())
