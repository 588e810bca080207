"""The paper's optimum, by scipy and by Algorithm 1."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apctl.dot11.edca import Ac
from apctl.maths import constrained
from apctl.paper import delay, optimum, subgradient, throughput
from apctl.paper.network import Network

TABLE_STATIONS = {Ac.BE: 1, Ac.VI: 2, Ac.VO: 2, Ac.BK: 1}
CASE_I = {Ac.BE: 900, Ac.VI: 300, Ac.VO: 250, Ac.BK: 1800}
CASE_II = dict.fromkeys(Ac, 5000)
SWEEP_DEADLINES = {Ac.BE: 1000, Ac.VI: 250}
TWO_VIDEOS = Network({Ac.BE: 1, Ac.VI: 2})


@pytest.mark.parametrize(
    ("deadlines_us", "published", "total"),
    [(CASE_I, [0.1565, 0.1530, 0.1550, 0.1562], 0.9287), (CASE_II, [0.1667] * 4, 1)],
)
def test_airtime_table_to_four_decimals(deadlines_us, published, total):
    network = Network(TABLE_STATIONS)
    airtime = throughput.airtime(network, optimum.optimal_alpha(network, deadlines_us))
    assert airtime.round(4).tolist() == published
    assert round(network.counts @ airtime, 4) == total


def test_with_the_product_case_one_is_met_by_colliding():
    network = Network(TABLE_STATIONS, product_y=True)
    alpha = optimum.optimal_alpha(network, CASE_I)
    assert throughput.airtime(network, alpha) == pytest.approx([0.2046, 0.1646, 0.1949, 0.2017], abs=5e-5)
    assert throughput.collision_probability(network, alpha).min() > 0.55


@settings(max_examples=15)
@given(
    stations=st.dictionaries(st.sampled_from(Ac), st.integers(1, 60), min_size=1),
    rate_mbps=st.sampled_from([6, 54, 600]),
    packet_bits=st.integers(800, 12_000),
    product_y=st.booleans(),
)
def test_slack_deadlines_give_equal_airtimes_that_sum_to_one(stations, rate_mbps, packet_bits, product_y):
    network = Network(stations, rate_mbps, packet_bits, product_y)
    airtime = throughput.airtime(network, optimum.optimal_alpha(network, dict.fromkeys(Ac, 1e7)))
    assert airtime * network.counts.sum() == pytest.approx(1, abs=1e-4)


def test_one_start_is_not_enough():
    network = Network(TABLE_STATIONS)
    problem = optimum.problem(network, CASE_I)
    utilities = [problem.objective(eta) for eta in constrained.local_maxima(problem, optimum.starts(network))]
    assert max(utilities) > min(utilities) + 0.01


@pytest.mark.parametrize("video_stations", [2, 4, 5, 10])
def test_no_point_of_a_grid_beats_the_optimum(video_stations):
    problem = optimum.problem(network := Network({Ac.BE: 1, Ac.VI: video_stations}), SWEEP_DEADLINES)
    grid = (np.array([be, vi]) for be in np.linspace(-4, 2, 30) for vi in np.linspace(-5, 1, 30))
    on_grid = max(problem.objective(eta) for eta in grid if problem.worst_load(eta) <= 1)
    assert problem.objective(np.log(optimum.optimal_alpha(network, SWEEP_DEADLINES))) >= on_grid


@pytest.mark.parametrize("product_y", [False, True])
@pytest.mark.parametrize("deadlines_us", [CASE_I, CASE_II])
def test_algorithm_one_agrees_with_scipy(deadlines_us, product_y):
    network = Network(TABLE_STATIONS, product_y=product_y)
    run = subgradient.iterate(network, deadlines_us, subgradient.AUGMENTED, optimum.first_guess(network))
    assert run.converged
    assert run.alpha == pytest.approx(optimum.optimal_alpha(network, deadlines_us), rel=1e-4)


def test_algorithm_one_finds_the_best_of_several_local_optima():
    network, deadlines_us = Network({Ac.BE: 1, Ac.VI: 2, Ac.VO: 1}), CASE_I
    best = optimum.optimal_alpha(network, deadlines_us)
    assert subgradient.best_run(network, deadlines_us).alpha == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("rule", [subgradient.PRINTED, subgradient.PRINTED_RELATIVE])
def test_a_step_of_one_over_t_squared_stalls(rule):
    run = subgradient.iterate(TWO_VIDEOS, SWEEP_DEADLINES, rule, optimum.first_guess(TWO_VIDEOS), 60)
    errors = np.abs(np.log(run.alphas / optimum.optimal_alpha(TWO_VIDEOS, SWEEP_DEADLINES))).max(axis=1)
    assert not run.converged
    assert errors[-1] > max(0.4, 0.9 * errors[30])


def test_a_constant_step_converges():
    start = optimum.first_guess(TWO_VIDEOS)
    run = subgradient.iterate(TWO_VIDEOS, SWEEP_DEADLINES, subgradient.CONSTANT, start, 1000)
    assert run.converged
    assert delay.packet_delay_us(TWO_VIDEOS, run.alpha) == pytest.approx([1000, 250], rel=1e-5)


def test_algorithm_one_does_not_claim_deadlines_out_of_reach():
    start = optimum.first_guess(TWO_VIDEOS)
    assert not subgradient.iterate(TWO_VIDEOS, {Ac.BE: 50}, subgradient.AUGMENTED, start, 10).converged
