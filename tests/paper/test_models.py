"""The paper's throughput and delay models, and every analytic derivative."""

import itertools

import numpy as np
import pytest

from apctl.dot11.edca import Ac
from apctl.paper import delay, optimum, plant, throughput
from apctl.paper.network import COLLISION_US, SLOT_US, Network

SEEDS = range(12)


def random_point(seed, product_y=False, most=6):
    rng = np.random.default_rng(seed)
    acs = rng.permutation(4)[: 1 + seed % 4]
    network = Network({Ac(ac): int(rng.integers(2, most + 1)) for ac in acs}, product_y=product_y)
    return network, optimum.first_guess(network) + rng.uniform(-2, 1, len(acs))


def differences(function, x, step=1e-5):
    columns = [(function(x + nudge) - function(x - nudge)) / (2 * step) for nudge in step * np.eye(len(x))]
    return np.array(columns).T


def test_bursts_and_durations():
    network = Network({Ac.BE: 1, Ac.VI: 1, Ac.VO: 1, Ac.BK: 1})
    assert network.burst_packets.tolist() == [1, 12, 6, 1]
    assert network.success_us == pytest.approx([383.16, 3001.16, 1568.25, 419.16], abs=0.005)
    assert pytest.approx(135.34) == COLLISION_US


@pytest.mark.parametrize("seed", range(4))
def test_throughput_and_airtime_against_every_outcome_of_a_slot(seed):
    network, eta = random_point(seed, most=3)
    alpha = np.exp(eta)
    ac_of = np.repeat(np.arange(len(alpha)), network.counts.astype(int))
    tau = (alpha / (1 + alpha))[ac_of]
    sends = np.array(list(itertools.product([0, 1], repeat=len(ac_of))))
    chance = np.where(sends, tau, 1 - tau).prod(axis=1)
    senders = sends.sum(axis=1)
    length_us = np.select(
        [senders == 0, senders == 1], [SLOT_US, sends @ network.success_us[ac_of]], COLLISION_US
    )
    successes = (chance * (senders == 1)) @ sends

    bits = successes * network.burst_packets[ac_of] * network.packet_bits
    assert throughput.throughput_mbps(network, alpha)[ac_of] == pytest.approx(bits / (chance @ length_us))
    busy_us = (chance * length_us) @ sends
    assert throughput.airtime(network, alpha)[ac_of] == pytest.approx(busy_us / (chance @ length_us))
    assert throughput.collision_probability(network, alpha)[ac_of] == pytest.approx(1 - successes / tau)


@pytest.mark.parametrize("product_y", [False, True])
@pytest.mark.parametrize(
    ("value", "derivative"),
    [
        (throughput.utility, throughput.utility_gradient),
        (throughput.collision_probability, throughput.collision_jacobian),
        (throughput.window, throughput.window_jacobian),
        (lambda network, alpha: np.log(throughput.window(network, alpha) - 1), throughput.window_elasticity),
        (delay.burst_delay_us, delay.burst_delay_jacobian),
    ],
)
def test_derivatives_against_finite_differences(value, derivative, product_y):
    for seed in SEEDS:
        network, eta = random_point(seed, product_y)
        expected = differences(lambda x, network=network: value(network, np.exp(x)), eta)
        np.testing.assert_allclose(derivative(network, np.exp(eta)), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
def test_h_against_finite_differences(seed):
    network, eta = random_point(seed)
    alpha = np.exp(eta)
    window = throughput.window(network, alpha)
    assert plant.alpha_of_window(network, window) == pytest.approx(alpha)

    def p_of(window):
        return throughput.collision_probability(network, plant.alpha_of_window(network, window))

    b = differences(p_of, window, step=1e-3)
    np.testing.assert_allclose(plant.linearise(network, alpha).T, b, rtol=1e-4, atol=1e-9)
    printed_is_right = np.allclose(plant.linearise_as_printed(network, alpha).T, b, rtol=0.1, atol=0)
    assert printed_is_right == (len(alpha) == 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_closed_form_delay_follows_from_the_general_one_only_with_the_product(seed):
    printed, eta = random_point(seed)
    corrected, _ = random_point(seed, product_y=True)
    alpha = np.exp(eta)
    general_us = delay.backoff_delay(printed, alpha, throughput.window(printed, alpha), 0).total_us
    assert delay.burst_delay_us(corrected, alpha) == pytest.approx(general_us)
    assert np.allclose(delay.burst_delay_us(printed, alpha), general_us) == (len(alpha) == 2)


@pytest.mark.parametrize("retry_limit", [0, 1, 6])
def test_backoff_delay_against_a_sum_over_how_a_burst_ends(retry_limit):
    network = Network({Ac.BE: 3, Ac.VI: 2})
    alpha, window = np.array([0.08, 0.05]), np.array([16.0, 8.0])
    p = throughput.collision_probability(network, alpha)
    blocked_us = delay.backoff_delay(network, alpha, window, 0).blocking_us / (window / 2)

    def countdown_us(stages):
        return (2**stages - 1) * window / 2 * (SLOT_US + blocked_us)

    tries = retry_limit + 1
    dropped_us = p**tries * (countdown_us(tries) + tries * COLLISION_US)
    sent_us = sum(
        p**g * (1 - p) * (countdown_us(g + 1) + g * COLLISION_US + network.success_us) for g in range(tries)
    )
    parts = delay.backoff_delay(network, alpha, window, retry_limit)
    assert parts.total_us == pytest.approx(dropped_us + sent_us)
