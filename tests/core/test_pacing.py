"""When the windows change, and when they must not."""

from dataclasses import replace
from itertools import pairwise

import pytest

from apctl.core.decision import State
from apctl.dot11.edca import DEFAULT_EDCA, Ac, windows_of
from apctl.sim.scenario import Flow, MonitorProfile, Neighbour, Stations
from tests.core.bench import (
    CALL,
    DEFAULTS,
    OWN_EDCA,
    calls,
    downloads,
    fixed,
    light,
    saturated,
    scenario,
    trace,
    windows,
)

KINDS = {
    "plain": {},
    "rts": {"rts": True},
    "a-mpdu": {"rate_mbps": 130, "ampdu": 16},
}


def share_of_best(stations, advertised):
    """In total throughput, which for equal stations under one fixed window ranks as the utility does."""
    scene = scenario(stations, settle_s=0.2)
    best_mbps = max(fixed(scene, windows(BE=2**exponent - 1)).total_mbps for exponent in range(4, 11))
    return fixed(scene, advertised).total_mbps / best_mbps


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_join_is_followed_within_a_second(kind):
    run = trace(scenario(saturated(4, **kind), saturated(28, start_s=3, **kind)))
    before, after = run.between(0, 3)[-1], run.between(0, 4)[-1]
    assert after.ac[Ac.BE].cwmin > before.ac[Ac.BE].cwmin
    assert share_of_best(saturated(32, **kind), after.windows) > 0.95


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_leave_is_followed_within_a_second(kind):
    run = trace(scenario(saturated(4, **kind), saturated(28, stop_s=3, **kind)))
    before, after = run.between(0, 3)[-1], run.between(0, 4)[-1]
    assert after.ac[Ac.BE].cwmin < before.ac[Ac.BE].cwmin
    assert share_of_best(saturated(4, **kind), after.windows) > 0.96


def test_every_one_of_many_comings_and_goings_is_followed():
    waves = [saturated(25, start_s=start_s, stop_s=start_s + 2) for start_s in (2, 6, 10)]
    run = trace(scenario(saturated(3), *waves, duration_s=12))
    cwmin = [run.between(0, event_s + 1)[-1].ac[Ac.BE].cwmin for event_s in range(2, 14, 2)]
    assert min(cwmin[::2]) >= 127 > 31 >= max(cwmin[1::2])


VIDEO = Flow(Ac.VI, 1, "cbr")
STEADY = {
    "plain": [saturated(20)],
    "between two windows": [saturated(12)],
    "barely worth it": [saturated(5)],
    "noisy a-mpdu": [saturated(12, rate_mbps=65, ampdu=16, loss=0.2)],
    "four acs": [saturated(3, ac) for ac in Ac],
    "mixed": [saturated(8), saturated(2, Ac.VI), light(6, 0.4), calls(2), downloads(3)],
    "loads near the fair share": [saturated(4), light(10, 1.5)],
    "very noisy": [saturated(8, loss=0.7)],
    "video class": [Stations(15, (VIDEO, replace(VIDEO, downlink=True)))],
    "load at capacity": [light(20, 1.1)],
}


@pytest.mark.parametrize("stations", STEADY.values(), ids=STEADY)
def test_a_steady_network_sees_at_most_one_change_in_five_seconds(stations):
    run = trace(scenario(*stations, monitor=MonitorProfile(miss=0.1), duration_s=13))
    changes_s = [time_s for time_s in run.changes_s if time_s > 3]
    assert run.decisions[-1].state is not State.IDLE
    assert [(a, b) for a, b in pairwise(changes_s) if b - a < 5] == []


@pytest.mark.parametrize(
    "staying",
    [
        [],
        [light(5, 0.3), calls(1)],
        [saturated(1)],
        [downloads(3)],
    ],
    ids=["nobody", "light flows", "one upload", "downloads"],
)
def test_the_operator_s_own_values_return_when_congestion_ends(staying):
    run = trace(scenario(saturated(30, stop_s=3), *staying, edca=OWN_EDCA, duration_s=4))
    assert run.between(0, 3)[-1].state is State.CONTROLLING
    assert {decision.windows for decision in run.between(4)} == {windows_of(OWN_EDCA)}
    assert State.CONTROLLING not in {decision.state for decision in run.between(4)}


LIGHT = {
    "a few browsers": scenario(light(5, 0.5)),
    "many at half the capacity": scenario(light(40, 0.3)),
    "calls and video": scenario(calls(10), light(3, 2, Ac.VI), light(5, 0.3)),
    "many calls": scenario(Stations(25, (CALL, replace(CALL, downlink=True)))),
    "noisy": scenario(light(10, 0.6, loss=0.4)),
    "slow": scenario(light(8, 0.3, rate_mbps=6)),
    "aggregating": scenario(light(10, 1, rate_mbps=130, ampdu=32, rts=True)),
    "patchy monitor": scenario(light(20, 0.5), monitor=MonitorProfile(miss=0.3, batch_us=4000, tsft=False)),
    "beside downloads": scenario(light(8, 0.2), downloads(4)),
    "beside a busy neighbour": scenario(light(5, 0.2), neighbours=(Neighbour((saturated(8),)),)),
}


@pytest.mark.parametrize("scene", LIGHT.values(), ids=LIGHT)
def test_a_light_cell_is_never_touched(scene):
    run = trace(scene)
    assert {decision.windows for decision in run.decisions} == {DEFAULTS}
    assert run.usual(lambda decision: sum(ac.stations for ac in decision.ac)) == 0


def test_only_the_backlogged_ac_is_touched():
    run = trace(scenario(saturated(20), light(2, 0.3, Ac.VI), calls(2), light(2, 0.05, Ac.BK)))
    touched = {ac for each in run.decisions for ac in Ac if each.windows[ac] != DEFAULT_EDCA[ac].window}
    assert touched == {Ac.BE}


def test_the_state_is_controlling_exactly_while_it_wants_other_windows():
    run = trace(scenario(saturated(20, start_s=1, stop_s=3), light(2, 0.2)))
    assert {(each.state is State.CONTROLLING, each.windows != DEFAULTS) for each in run.decisions} == {
        (True, True),
        (False, False),
    }
    assert run.between(0, 3)[-1].reason.startswith("20 stations are backlogged in BE")
