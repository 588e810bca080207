"""The default model's continuous optimum, against the daemon's search, the paper and the simulator."""

import pytest

from apctl.core.control.options import Options
from apctl.core.control.search import plan
from apctl.core.control.situation import Situation
from apctl.core.settings import AcSettings, Settings
from apctl.dot11.edca import ACS, Ac, Knob, ParameterSet, Window, windows_of
from apctl.dot11.radio import Setup
from apctl.sim.controllers import Fixed
from apctl.sim.loop import run
from apctl.sim.scenario import Flow, Scenario, Stations
from apctl.solve.default_model import DefaultModel, saturated_cell
from apctl.solve.point import geometric_mean_mbps, overruns, pin

MIXES = [
    ({Ac.BE: 10}, False),
    ({Ac.BE: 30}, True),
    ({Ac.BE: 100}, False),
    ({Ac.BE: 8, Ac.VI: 3}, False),
    ({Ac.BK: 6, Ac.VO: 6}, True),
    ({Ac.BK: 1, Ac.BE: 1, Ac.VI: 2, Ac.VO: 2}, True),
    ({Ac.BK: 3, Ac.BE: 3, Ac.VI: 3, Ac.VO: 3}, False),
]


def model_of(stations, rts=False):
    return DefaultModel(saturated_cell(stations, 54, 1000, rts, 1), 8000)


def daemons_point(model, deadlines_us):
    settings = Settings(ac=tuple(AcSettings(deadline_us=deadlines_us.get(ac)) for ac in ACS))
    usual = ParameterSet()
    situation = Situation(model.cell, Setup(usual, usual, frozenset({Knob.CW})), settings)
    best = plan(situation, Options(situation, usual), [usual]).best
    return model.at_windows(windows_of(best.parameters.clients))


@pytest.mark.parametrize(("stations", "rts"), MIXES)
def test_the_daemons_search_lands_near_the_continuous_optimum(stations, rts):
    model = model_of(stations, rts)
    share = geometric_mean_mbps(daemons_point(model, {})) / geometric_mean_mbps(model.optimum({}))
    assert 0.97 < share < 1.01


def test_the_daemons_search_meets_a_deadline_at_little_more_cost():
    model, deadlines_us = model_of({Ac.BE: 10, Ac.VO: 2}), {Ac.VO: 1500}
    continuous, discrete = model.optimum(deadlines_us), daemons_point(model, deadlines_us)
    assert continuous[Ac.VO].delay_us == pytest.approx(1500, rel=1e-4)
    assert not overruns(discrete, deadlines_us)
    assert geometric_mean_mbps(discrete) > 0.85 * geometric_mean_mbps(continuous)


@pytest.mark.parametrize(("stations", "rts"), MIXES)
def test_without_deadlines_airtime_is_about_equal(stations, rts):
    for row in model_of(stations, rts).optimum({}).values():
        assert row.airtime * sum(stations.values()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("count", [20, 200, 2007])
def test_a_crowd_gains_nothing_from_tiny_windows(count):
    assert count * model_of({Ac.BE: count}).at({Ac.BE: 2.0})[Ac.BE].throughput_mbps < 1


def test_an_unreachable_deadline_is_approached_without_starving_the_rest():
    point = model_of({Ac.BE: 4, Ac.VI: 2}).optimum({Ac.VI: 100})
    alone = model_of({Ac.VI: 2}).optimum({})
    assert 1 < point[Ac.VI].delay_us / alone[Ac.VI].delay_us < 1.06
    assert 4 * point[Ac.BE].airtime > 0.03


def test_the_pinned_windows_deliver_in_the_simulator_what_is_promised():
    stations = {Ac.BE: 8, Ac.VI: 3}
    model = model_of(stations)
    pinned = pin(model, model.optimum({}), {})
    cws = [round(pinned[ac].w) - 1 if ac in pinned else 15 for ac in ACS]
    scenario = Scenario(tuple(Stations(n, (Flow(ac),)) for ac, n in stations.items()), settle_s=0.2)
    result = run(scenario, Fixed(tuple(Window(cw, cw) for cw in cws)))
    assert result.geomean_mbps == pytest.approx(geometric_mean_mbps(pinned), rel=0.04)
    assert result.ac[Ac.BE].p == pytest.approx(pinned[Ac.BE].p, abs=0.02)
