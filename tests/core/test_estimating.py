"""Who is backlogged and how often they collide, through good monitors and bad ones."""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from apctl.core.decision import State
from apctl.core.pipeline import Pipeline
from apctl.dot11 import frames as dot11
from apctl.dot11.edca import Ac
from apctl.sim.cell import BSSID, Cell
from apctl.sim.scenario import Flow, MonitorProfile, Neighbour, Phy, Stations
from tests.core.bench import (
    CALL,
    DEFAULTS,
    addresses,
    downloads,
    edca,
    fixed,
    light,
    saturated,
    scenario,
    settings,
    trace,
    windows,
)

P_ERROR = 0.03

SENDERS = {
    "plain": saturated(15),
    "rts": saturated(15, rts=True),
    "a-mpdu": saturated(15, rate_mbps=130, ampdu=16),
    "a-mpdu with rts": saturated(15, rate_mbps=130, ampdu=16, rts=True),
    "video bursts": saturated(8, Ac.VI),
}
MONITORS = {
    "batched stamps": MonitorProfile(batch_us=4000),
    "batched stamps and no tsft": MonitorProfile(batch_us=1000, tsft=False),
    "30% missed": MonitorProfile(miss=0.3),
    "patchy and batched": MonitorProfile(miss=0.3, batch_us=4000, stamp="mixed"),
    "responses unheard": MonitorProfile(own_responses=False),
}


@cache
def heard(stations, monitor=None):
    return trace(scenario(stations, monitor=monitor or MonitorProfile()))


def about(p, run):
    """Long accesses are few, which leaves the true p itself to chance. Attempts collide in pairs."""
    attempts = sum(flow.attempts for flow in run.result.flows)
    return pytest.approx(p, abs=P_ERROR + math.sqrt(2 * p * (1 - p) / attempts))


def backlogged(run, ac=Ac.BE):
    return run.usual(lambda decision: decision.ac[ac].stations)


@pytest.mark.parametrize("stations", SENDERS.values(), ids=SENDERS)
def test_p_obs_is_the_true_p_under_apctl_s_windows(stations):
    run, ac = heard(stations), stations.flows[0].ac
    assert backlogged(run, ac) == stations.count
    assert run.p_obs(ac) == about(run.result.ac[ac].p, run)


@pytest.mark.parametrize(
    ("count", "rts"),
    [
        *product((2, 10), (False, True)),
        (50, True),
        (50, False),
    ],
)
def test_p_obs_is_the_true_p_under_windows_that_grow(count, rts):
    run = trace(scenario(saturated(count, rts=rts)), obeyed=False)
    assert run.p_obs() == pytest.approx(run.result.ac[Ac.BE].p, abs=P_ERROR)


def test_an_ac_without_traffic_has_no_p():
    last = heard(SENDERS["plain"]).decisions[-1]
    assert [(ac.p_obs is None, ac.p_target is None) for ac in last.ac] == [
        (ac is not Ac.BE,) * 2 for ac in Ac
    ]


@pytest.mark.parametrize("monitor", MONITORS.values(), ids=MONITORS)
@pytest.mark.parametrize("kind", ["plain", "a-mpdu with rts", "video bursts"])
def test_a_poor_monitor_leads_to_the_same_result(kind, monitor):
    assert_as_with_a_perfect_monitor(SENDERS[kind], monitor)


@pytest.mark.parametrize("miss", [0, 0.3])
def test_rts_and_block_ack_are_enough(miss):
    assert_as_with_a_perfect_monitor(SENDERS["a-mpdu with rts"], MonitorProfile(control_only=True, miss=miss))


def assert_as_with_a_perfect_monitor(stations, monitor):
    run, ac = heard(stations, monitor), stations.flows[0].ac
    assert backlogged(run, ac) == pytest.approx(stations.count, abs=1)
    assert run.p_obs(ac) == about(run.result.ac[ac].p, run)
    assert run.result.geomean_mbps >= 0.97 * heard(stations).result.geomean_mbps


@pytest.mark.parametrize(
    ("kind", "duration_s"),
    [
        *((kind, 4) for kind in SENDERS if kind != "video bursts"),
        ("video bursts", 10),
    ],
)
def test_noise_is_not_collision(kind, duration_s):
    stations = SENDERS[kind]
    ac, truth = stations.flows[0].ac, []
    run = trace(
        scenario(replace(stations, loss=0.25), duration_s=duration_s),
        on_step=lambda _, cell: truth.append(cell.totals()),
    )
    settled = truth[-1] - truth[-len(run.settled)]
    assert backlogged(run, ac) == pytest.approx(stations.count, abs=1)
    assert run.p_obs(ac) == about(settled.collisions.sum() / settled.attempts.sum(), run)


def reported_backlogged(scene, **options):
    """For each station, the share of settled intervals in which it was shown as backlogged."""
    seen = []

    def note(pipeline, cell):
        if cell.now_us > scene.settle_s * 1e6:
            seen.append({each.address for each in pipeline.stations() if each.to_json()["backlogged"]})

    trace(scene, on_step=note, **options)
    return lambda group: [np.mean([address in each for each in seen]) for address in addresses(scene, group)]


@pytest.mark.parametrize("obeyed", [True, False], ids=["controlled", "dry run"])
def test_one_ac_holds_light_stations_and_backlogged_ones_slowed_by_noise(obeyed):
    clean, noisy, modest = saturated(5), saturated(3, loss=0.3), light(8, 0.2)
    share = reported_backlogged(scenario(clean, noisy, modest, duration_s=5), obeyed=obeyed)
    assert min(share(clean)) > 0.8
    assert np.mean(share(noisy)) > 2 / 3
    assert max(share(modest)) < 0.1


def test_light_aggregating_stations_are_told_from_backlogged_ones():
    greedy, modest = saturated(6, rate_mbps=130, ampdu=32), light(8, 1, rate_mbps=130, ampdu=32)
    share = reported_backlogged(scenario(greedy, modest, duration_s=5))
    assert min(share(greedy)) > 0.8
    assert np.mean(share(modest)) < 0.1


def test_a_station_is_judged_in_each_ac_by_itself():
    run = trace(scenario(Stations(8, (Flow(Ac.BE), CALL))))
    assert [backlogged(run, ac) for ac in Ac] == [0, 8, 0, 0]


def test_stations_that_video_starved_are_found_and_served():
    scene = scenario(saturated(4, Ac.VI), saturated(6), saturated(3, Ac.BK), settle_s=3)
    run = trace(scene)
    assert [backlogged(run, ac) for ac in Ac] == [3, 6, 4, 0]
    assert run.result.worst_station_mbps > 0.5 * run.result.geomean_mbps


JAMS = {
    "voice": saturated(40, Ac.VO),
    "voice under rts": saturated(24, Ac.VO, rts=True),
    "aggregated voice": saturated(24, Ac.VO, ampdu=64, rate_mbps=130),
    "aggregated video": saturated(40, Ac.VI, ampdu=64, rate_mbps=130),
}


@pytest.mark.parametrize("crowd", JAMS.values(), ids=JAMS)
def test_a_crowd_that_jams_itself_is_found_and_freed(crowd):
    scene = scenario(crowd, saturated(3), settle_s=4)
    run = trace(scene)
    assert backlogged(run, crowd.flows[0].ac) == crowd.count
    assert run.result.geomean_mbps > 4 * fixed(scene).geomean_mbps


@pytest.mark.parametrize("obeyed", [True, False])
def test_a_jam_is_forgotten_when_its_crowd_leaves(obeyed):
    crowd = saturated(40, Ac.VO, rts=True, stop_s=4)
    run = trace(scenario(crowd, light(4, 1), duration_s=12), obeyed=obeyed)
    assert DEFAULTS not in {each.windows for each in run.between(2, 4)}
    assert {each.windows for each in run.between(5)} == {DEFAULTS}


def test_slow_light_flows_that_fill_their_txops_with_retries_are_no_jam():
    crowd = Stations(30, (Flow(Ac.VO, 0.012, packet_bytes=1500),), rate_mbps=6, rts=True, loss=0.4)
    assert trace(scenario(crowd, duration_s=8)).changes_s == []


def test_the_downlink_is_a_contender_and_no_client():
    run = trace(scenario(saturated(3), downloads(5), edca=edca(BE=15)), obeyed=False)
    assert backlogged(run) == 3
    assert run.p_obs() == pytest.approx(run.result.ac[Ac.BE].p, abs=P_ERROR)
    assert run.share(lambda decision: "downlink" in decision.reason) > 0.9


def test_uploads_make_room_for_the_many_flows_that_share_the_ap_s_turn():
    scene = scenario(saturated(4), downloads(12))
    best_mbps = max(fixed(scene, windows(BE=cw)).geomean_mbps for cw in (31, 63, 127, 255, 511))
    assert trace(scene).result.geomean_mbps >= 0.97 * best_mbps > fixed(scene).geomean_mbps


@pytest.mark.parametrize("rts", [False, True], ids=["plain", "rts"])
def test_neighbours_are_contenders_and_no_clients(rts):
    neighbour = Neighbour((saturated(4, rts=rts), light(2, 0.1)))
    run = trace(scenario(saturated(5, rts=rts), neighbours=(neighbour,)))
    assert (backlogged(run), run.usual(lambda decision: decision.neighbours)) == (5, 4)
    assert run.p_obs() == pytest.approx(run.result.ac[Ac.BE].p, abs=P_ERROR)


@pytest.mark.parametrize("ours", [2, 15])
def test_neighbours_are_neither_given_the_channel_nor_robbed_of_it(ours):
    scene = scenario(saturated(ours), neighbours=(Neighbour((saturated(5),)),), duration_s=10)
    result, untouched = trace(scene).result, fixed(scene)
    assert result.geomean_mbps >= 0.97 * untouched.geomean_mbps
    assert result.neighbours_mbps >= 0.95 * untouched.neighbours_mbps


def test_the_long_slot_is_learnt_from_the_beacon():
    cell, p_obs = Cell(scenario(saturated(10, rts=True), phy=Phy(slot_us=20), edca=edca(BE=255))), []
    pipeline = Pipeline([cell.bssid])
    for _ in range(40):
        frames = cell.step().frames
        beacons = tuple(replace(beacon, freq_mhz=2437) for beacon in frames.beacons)
        p_obs += [decision.ac[Ac.BE].p_obs for decision in pipeline.feed(replace(frames, beacons=beacons))]
    truth = cell.totals()
    assert np.mean(p_obs[10:]) == pytest.approx(truth.collisions.sum() / truth.attempts.sum(), abs=P_ERROR)


def without_rates(frames):
    return replace(frames, rate_mbps=frames.rate_mbps * 0, preamble_us=frames.preamble_us * 0)


def without_wmm(frames):
    return replace(frames, beacons=tuple(replace(beacon, edca=None) for beacon in frames.beacons))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (without_rates, "no rates"),
        (without_wmm, "WMM"),
        (lambda frames: frames[frames.kind != dot11.BEACON], "no beacon"),
    ],
    ids=["no rates", "no wmm", "no beacons"],
)
def test_a_capture_that_lacks_what_it_takes_changes_nothing_and_names_the_lack(spoil, cause):
    cell = Cell(scenario(saturated(20)))
    pipeline = Pipeline([cell.bssid])
    decisions = [decision for _ in range(20) for decision in pipeline.feed(spoil(cell.step().frames))]
    assert {decision.windows for decision in decisions} == {DEFAULTS}
    assert decisions[-1].state is State.BLIND
    assert cause in decisions[-1].reason


THIN = {
    "95% missed": MonitorProfile(miss=0.95),
    "only acks": MonitorProfile(control_only=True),
}


@pytest.mark.parametrize("monitor", THIN.values(), ids=THIN)
def test_too_thin_evidence_holds_the_operator_s_values(monitor):
    assert {decision.windows for decision in heard(SENDERS["plain"], monitor).decisions} == {DEFAULTS}


@pytest.mark.parametrize("monitor", THIN.values(), ids=THIN)
def test_too_thin_evidence_is_not_reported_as_an_idle_cell(monitor):
    assert heard(SENDERS["plain"], monitor).share(lambda decision: decision.state is State.IDLE) < 0.1


def test_missing_the_beacons_that_carry_a_change_does_not_hide_the_backlog():
    scene = scenario(saturated(4), saturated(3, Ac.VI), saturated(1, Ac.VO))
    cell, pipeline, wanted, to_miss = Cell(scene), Pipeline([BSSID], settings()), [], 0
    for _ in range(40):
        frames = cell.step().frames
        heard = frames[frames.kind != dot11.BEACON] if to_miss else frames
        to_miss = max(to_miss - 1, 0)
        for decision in pipeline.feed(heard):
            if decision.windows != cell.windows:
                wanted.append(decision.windows)
                cell.advertise(decision.windows)
                to_miss = 6
    assert wanted and all(windows[Ac.VI].cwmin >= 63 and windows[Ac.VO].cwmin >= 31 for windows in wanted)
