"""The paper's controller on the linear plant, on the nonlinear one and on the simulator."""

from dataclasses import replace

import numpy as np
import pytest

from apctl.dot11.edca import Ac, Window
from apctl.maths.lqi import spectral_radius
from apctl.paper import closed_loop, optimum, plant, throughput
from apctl.paper.controller import MIN_WINDOW, LqiController, Weights, step_response
from apctl.paper.network import BEACON_INTERVAL_S, COLLISION_US, SIFS_US, SLOT_US, Network
from apctl.paper.timeline import PhaseSchedule
from apctl.sim import loop
from apctl.sim.bursts import Link
from apctl.sim.controllers import Fixed
from apctl.sim.scenario import Flow, Stations

DEADLINES_US = {Ac.BE: 900, Ac.VI: 300, Ac.VO: 250, Ac.BK: 1800}
NETWORK = Network({Ac.BE: 1, Ac.VI: 2, Ac.VO: 1})


def ignore(share):
    pass


@pytest.fixture(scope="module")
def alpha():
    return optimum.optimal_alpha(NETWORK, DEADLINES_US)


def test_the_loop_is_stable_only_with_both_corrections(alpha):
    b, printed = plant.linearise(NETWORK, alpha).T, plant.linearise_as_printed(NETWORK, alpha).T
    radii = [
        spectral_radius(b, Weights().gain(design), BEACON_INTERVAL_S) for design in (b, -b, printed, -printed)
    ]
    assert radii[0] < 1 < min(radii[1:])


def test_the_controller_applies_the_law_of_the_step_response(alpha):
    b = plant.linearise(NETWORK, alpha).T
    controller = LqiController(NETWORK, DEADLINES_US, Weights())
    start, step = controller.window, np.array([-0.01, -0.03, -0.03])
    expected = step_response(b, step, Weights(), 401)

    # The linear plant, which lags its input by one interval in the same way.
    for _ in range(400):
        output = b @ (controller.window - start)
        controller.update(np.ones(3), controller.p_target + output - step)
    assert output == pytest.approx(expected[-1], abs=1e-3)
    assert output == pytest.approx(step, rel=0.15)


def test_windows_are_integers_above_one_and_do_not_wind_up():
    controller = LqiController(Network({Ac.BE: 5}), {}, Weights())
    for _ in range(500):
        controller.update(np.array([100.0]), np.array([0.0]))
    assert controller.window == [MIN_WINDOW]
    controller.update(np.array([100.0]), np.array([90.0]))
    assert controller.window[0] > MIN_WINDOW
    assert controller.window[0].is_integer()


def test_an_interval_without_reports_moves_nothing():
    controller = LqiController(NETWORK, DEADLINES_US, Weights())
    before = controller.window
    controller.update(np.zeros(3), np.zeros(3))
    assert controller.window.tolist() == before.tolist()


def test_on_its_own_model_it_reaches_each_phases_optimum():
    timeline = PhaseSchedule(500)
    assert [int(network.counts.sum()) for network in timeline.networks] == [4, 5, 4, 5, 4]
    trace = closed_loop.run_on_model(timeline, DEADLINES_US, ignore)
    for phase, network in enumerate(timeline.networks, start=1):
        best = throughput.window(network, optimum.optimal_alpha(network, DEADLINES_US))
        assert trace.w[phase * timeline.phase_intervals - 1, list(network.acs)] == pytest.approx(
            best, rel=0.08
        )


def test_the_simulated_world_has_the_papers_durations():
    timeline = PhaseSchedule(5)
    scenario, network = timeline.scenario(seed=1), timeline.networks[-1]
    for i, ac in enumerate(network.acs):
        link = Link(scenario.phy, 54, 1000, True, 1, scenario.edca[ac].txop_us)
        burst = link.burst(link.most_packets)
        assert burst.packets == network.burst_packets[i]
        aifs_us = SIFS_US + scenario.edca[ac].aifsn * SLOT_US
        assert burst.busy_us + aifs_us == pytest.approx(network.success_us[i], abs=SIFS_US + 0.1)
        assert burst.first_frame_us == pytest.approx(COLLISION_US - 88.67, abs=0.01)


def test_on_the_simulator_it_brings_p_to_the_target(alpha):
    timeline = PhaseSchedule(125)
    controller = closed_loop.ReportingClients(timeline, DEADLINES_US)
    trace = closed_loop.run_on_simulator(timeline, controller, 1, ignore)
    third_phase = slice(2 * timeline.phase_intervals, 3 * timeline.phase_intervals), list(NETWORK.acs)
    p = trace.collisions[third_phase].sum(axis=0) / trace.attempts[third_phase].sum(axis=0)
    assert p == pytest.approx(throughput.collision_probability(NETWORK, alpha), abs=0.015)
    assert any(w & (w - 1) for w in trace.w[:, Ac.BE].astype(int))
    bk_present = ~np.isnan(trace.w[:, Ac.BK])
    assert bk_present.argmax() == 3 * timeline.phase_intervals
    assert trace.station_mbps[bk_present, Ac.BK].mean() > 2


def test_at_the_papers_windows_a_long_aifs_moves_p_off_its_target():
    network = Network(dict.fromkeys(Ac, 1))
    alpha = optimum.optimal_alpha(network, DEADLINES_US)
    windows = tuple(Window(round(w) - 1, round(w) - 1) for w in throughput.window(network, alpha))
    stations = tuple(Stations(flows=(Flow(ac),), rts=True) for ac in Ac)
    result = loop.run(replace(PhaseSchedule(30).scenario(seed=1), stations=stations), Fixed(windows))
    excess = [result.ac[ac].p for ac in Ac] - throughput.collision_probability(network, alpha)
    assert excess[Ac.BK] > 0.02
    assert excess[Ac.VI] + excess[Ac.VO] < 0
