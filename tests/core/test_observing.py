"""What is counted, and how frames and time are cut into intervals."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from apctl.core.decision import State
from apctl.core.pipeline import Pipeline
from apctl.dot11 import frames as dot11
from apctl.dot11.edca import Ac
from apctl.dot11.frames import Frames
from apctl.dot11.radio import StationCounters
from apctl.sim.bursts import Link
from apctl.sim.cell import BSSID, Cell
from apctl.sim.scenario import Flow, MonitorProfile, Neighbour, Phy, Stations
from tests.core.bench import (
    DEFAULTS,
    INTERVAL_S,
    SEED,
    calls,
    downloads,
    edca,
    light,
    listing,
    saturated,
    scenario,
)

INTERVAL_US = 102_400
DAY_US = 86_400_000_000


def capture(scene, seconds=2, start_us=0):
    cell = Cell(scene, start_us=start_us)
    return cell, Frames.concatenate([cell.step().frames for _ in range(round(seconds / INTERVAL_S))])


def replayed(*batches):
    pipeline = Pipeline([BSSID])
    decisions = [decision for batch in batches for decision in pipeline.feed(batch)] + pipeline.finish()
    return decisions, {station.address: station for station in pipeline.stations()}


def uplink_of(frames):
    return frames[(frames.kind == dot11.QOS_DATA) & (frames.receiver == BSSID)]


ROOMY = edca(BE=63, VI=63, VO=63)  # so that every AC gets its turns
CELLS = {
    "plain": scenario(saturated(4), saturated(2, rate_mbps=12)),
    "rts": scenario(saturated(4, rts=True), saturated(2)),
    "a-mpdu": scenario(saturated(3, rate_mbps=65, ampdu=16), saturated(3, rate_mbps=130, ampdu=8, rts=True)),
    "txop": scenario(saturated(2, Ac.VI), saturated(2, Ac.VO, rts=True), saturated(2), edca=ROOMY),
    "an rts for each frame": scenario(
        saturated(3, Ac.VI, rts=True), phy=Phy(rts_per_frame=True, reserve_txop=True), edca=ROOMY
    ),
    "two acs of one station": scenario(Stations(3, (Flow(Ac.BE), Flow(Ac.VI))), edca=ROOMY),
    "batched stamps": scenario(
        saturated(3, Ac.VI), saturated(3), monitor=MonitorProfile(batch_us=4000), edca=ROOMY
    ),
    "stamped at the start": scenario(
        saturated(3, Ac.VI), saturated(3), monitor=MonitorProfile(stamp="start"), edca=ROOMY
    ),
    "responses unheard": scenario(
        saturated(3, rts=True), saturated(3), monitor=MonitorProfile(own_responses=False)
    ),
}


@pytest.mark.parametrize("scene", CELLS.values(), ids=CELLS)
def test_each_station_s_counts_are_the_simulator_s(scene):
    cell, frames = capture(scene)
    _, stations = replayed(frames)
    truth, uplink = cell.totals(), uplink_of(frames)

    assert stations.keys() == {info.address for info in cell.flows}
    for info in cell.flows:
        station, group = stations[info.address], info.stations
        (flow,) = [flow for flow in station.flows if flow.ac is info.ac]
        sent = uplink[(uplink.transmitter == info.address) & (uplink.tid == (1, 0, 5, 6)[info.ac])]
        won = truth.attempts[info.index] - truth.collisions[info.index]
        link = Link(scene.phy, group.rate_mbps, 1000, group.rts, group.ampdu, scene.edca[info.ac].txop_us)

        assert flow.frames == truth.delivered[info.index] > 0
        assert flow.bytes == flow.frames * (1000 + scene.phy.overhead_bytes)
        assert flow.retries == np.count_nonzero(sent.flags & dot11.RETRY)
        assert flow.accesses == pytest.approx(won, rel=0.02, abs=1)
        burst = link.burst(link.most_packets)
        exchanges_us = max(row.end_us for row in burst.rows if row.kind != dot11.CF_END)
        assert flow.airtime_us == pytest.approx(won * exchanges_us, rel=0.03)
        assert station.rate_mbps == pytest.approx(group.rate_mbps, rel=0.01)
        heard_rts = truth.rts[info.index] - truth.cts_missing[info.index]  # a collided one leaves no trace
        assert (station.rts, station.cts, station.cts_missing) == (heard_rts, heard_rts, 0)


def test_an_rts_that_nothing_follows_is_a_missing_cts():
    cell, frames = capture(scenario(saturated(3, rts=True)))
    address = cell.flows[0].address
    asked = np.flatnonzero((frames.kind == dot11.RTS) & (frames.transmitter == address))
    refused = asked[::5]
    kept = np.ones(len(frames), dtype=bool)
    kept[refused[:, None] + [1, 2, 3]] = False  # the CTS, the data and the ACK

    _, stations = replayed(frames[kept])
    assert (stations[address].rts, stations[address].cts) == (len(asked), len(asked) - len(refused))
    assert [station.cts_missing for station in stations.values()] == [len(refused), 0, 0]


def test_downlink_and_neighbours_are_not_in_a_client_s_uplink():
    scene = scenario(saturated(1), downloads(1), neighbours=(Neighbour((saturated(2),)),))
    cell, frames = capture(scene)
    decisions, stations = replayed(frames)
    uploader, downloader = (stations.pop(info.address) for info in cell.flows[:2])
    sent, received = cell.totals().delivered[:2]

    assert not stations
    assert sum(ac.frames for decision in decisions for ac in decision.ac) == sent
    assert (uploader.downlink_airtime_us, downloader.airtime_us) == (0, 0)
    assert downloader.downlink_airtime_us / received == pytest.approx(uploader.airtime_us / sent, rel=0.02)


def test_totals_outlast_a_long_silence():
    scene = scenario(saturated(2, rts=True))
    (_, before), (_, after) = capture(scene, 1), capture(scene, 1, start_us=600 * INTERVAL_US)
    _, once = replayed(before)
    _, twice = replayed(before, after)
    assert [(2 * each.rts, 2 * each.flows[0].frames) for each in once.values()] == [
        (each.rts, each.flows[0].frames) for each in twice.values()
    ]


def test_the_driver_s_view_is_joined_by_address():
    cell, frames = capture(scenario(saturated(1)), 0.5)
    sender, silent = cell.flows[0].address, 0x02_AA_00_00_00_01
    pipeline = Pipeline([BSSID])
    pipeline.feed(listing(0, {sender: StationCounters(tx_retries=7, tx_failed=2), silent: StationCounters()}))
    pipeline.feed(frames)
    pipeline.finish()
    assert [
        (each.address, each.tx_retries, each.tx_failed, each.airtime_us > 0) for each in pipeline.stations()
    ] == [(sender, 7, 2, True), (silent, None, None, False)]


def test_damaged_frames_are_counted_as_such_and_as_nothing_else():
    _, frames = capture(scenario(saturated(3)))
    data = np.flatnonzero(frames.kind == dot11.QOS_DATA)
    malformed, bad_fcs = data[::10], data[5::10]
    kind, status = frames.kind.copy(), frames.status.copy()
    kind[malformed], status[bad_fcs] = dot11.MALFORMED, dot11.BAD_FCS

    decisions, stations = replayed(replace(frames, kind=kind, status=status))
    intact = len(data) - len(malformed) - len(bad_fcs)
    assert sum(decision.malformed for decision in decisions) == len(malformed)
    assert sum(decision.ac[Ac.BE].frames for decision in decisions) == intact
    assert sum(flow.frames for station in stations.values() for flow in station.flows) == intact


@pytest.mark.parametrize("interval_us", [51_200, 102_400, 307_200])
def test_each_beacon_interval_gets_a_decision_with_its_own_frames_even_if_beacons_are_lost(interval_us):
    _, frames = capture(scenario(saturated(5), beacon_interval_us=interval_us))
    frames = frames[(frames.kind != dot11.BEACON) | (np.arange(len(frames)) == 0)]
    decisions, _ = replayed(frames)
    uplink = uplink_of(frames)

    assert {later.end_us - earlier.end_us for earlier, later in pairwise(decisions)} == {interval_us}
    assert sum(decision.ac[Ac.BE].frames for decision in decisions) == len(uplink)
    for decision in decisions:
        own = uplink[(uplink.time_us >= decision.end_us - interval_us) & (uplink.time_us < decision.end_us)]
        counted = decision.ac[Ac.BE]
        assert (counted.frames, counted.retries) == (len(own), np.count_nonzero(own.flags & dot11.RETRY))


BUSY_MIX = scenario(
    saturated(6),
    saturated(3, rate_mbps=65, ampdu=16, rts=True, loss=0.1),
    saturated(2, Ac.VI),
    light(3, 0.3),
    calls(1),
    downloads(2),
    neighbours=(Neighbour((light(2, 0.5),)),),
    edca=edca(VI=31),
)


@pytest.mark.parametrize(
    "monitor",
    [
        MonitorProfile(),
        MonitorProfile(miss=0.3, batch_us=2000),
        MonitorProfile(control_only=True),
        MonitorProfile(tsft=False),
    ],
    ids=["perfect", "patchy", "control only", "no tsft"],
)
@pytest.mark.parametrize("mean_size", [7, 400])
def test_decisions_do_not_depend_on_how_frames_are_cut_into_batches(monitor, mean_size):
    _, frames = capture(replace(BUSY_MIX, monitor=monitor), 1.2)
    cuts = np.random.default_rng(SEED).integers(len(frames), size=len(frames) // mean_size)
    batches = [frames[start:stop] for start, stop in pairwise([0, *sorted(cuts.tolist()), len(frames)])]

    whole, whole_stations = replayed(frames)
    cut, cut_stations = replayed(*batches)
    assert any((decision.busy or 0) > 0.2 for decision in whole)
    assert [decision.to_json() for decision in cut] == [decision.to_json() for decision in whole]
    for address, station in whole_stations.items():
        for one, other in zip(station.flows, cut_stations[address].flows, strict=True):
            assert replace(one, airtime_us=0) == replace(other, airtime_us=0)
            assert one.airtime_us == pytest.approx(other.airtime_us, abs=1)  # rounded from a sum


@pytest.mark.parametrize("jump_us", [-DAY_US, -2_000_000, -500_000, 500_000, DAY_US, 3650 * DAY_US])
def test_a_jump_of_the_host_s_clock_loses_no_frame_and_control_goes_on(jump_us):
    _, frames = capture(scenario(saturated(20), edca=edca(BE=31)), 4, start_us=2 * DAY_US)
    jumped = frames.time_us + jump_us * (np.arange(len(frames)) >= len(frames) // 2)
    steady, _ = replayed(frames)
    decisions, _ = replayed(replace(frames, time_us=jumped))

    assert sum(decision.ac[Ac.BE].frames for decision in decisions) == len(uplink_of(frames))
    assert len(decisions) == pytest.approx(len(steady), abs=6)
    assert decisions[-1].end_us == pytest.approx(jumped[-1], abs=INTERVAL_US)
    assert (decisions[-1].state, decisions[-1].windows) == (State.CONTROLLING, steady[-1].windows)


def test_a_reset_of_the_radio_s_clock_changes_no_window():
    _, frames = capture(scenario(saturated(8), saturated(4, Ac.VI), edca=ROOMY), 3, start_us=DAY_US)
    reset = frames.tsft_us - DAY_US * (np.arange(len(frames)) >= len(frames) // 2)
    steady, _ = replayed(frames)
    decisions, _ = replayed(replace(frames, tsft_us=reset))
    assert steady[-1].state is State.CONTROLLING
    assert [decision.windows for decision in decisions] == [decision.windows for decision in steady]


def test_a_monitor_that_falls_silent_hands_back_and_says_so():
    cell, frames = capture(scenario(saturated(20)))
    pipeline = Pipeline([BSSID])
    assert pipeline.feed(frames)[-1].state is State.CONTROLLING
    silence = [each for step in range(1, 16) for each in pipeline.advance(cell.now_us + step * INTERVAL_US)]

    assert len(silence) == pytest.approx(15, abs=1)
    assert (silence[-1].state, silence[-1].windows, silence[-1].busy) == (State.BLIND, DEFAULTS, None)
    assert "hears nothing" in silence[-1].reason
