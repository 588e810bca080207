"""The paper's optimisation in η = log α, solved by scipy from several starts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from apctl.dot11.edca import Ac
from apctl.maths import Array, constrained
from apctl.maths.equal_airtime import equal_airtime_tau
from apctl.paper import delay, throughput
from apctl.paper.network import COLLISION_US, SLOT_US, Network

ETA_BOUNDS = (-20.0, 12.0)  # α = e^12 stands for a station that never waits
START_SHIFTS = (0.0, -2.0, -1.0, 1.0, 2.0, 3.0)
TILT = 2.0


def first_guess(network: Network) -> Array:
    return np.log(equal_airtime_tau(network.counts, network.success_us, COLLISION_US, SLOT_US))


def starts(network: Network) -> list[Array]:
    """The constraints are not convex: also start with all ACs shyer or bolder, and with each alone."""
    guess = first_guess(network)
    tilts = TILT * np.eye(len(guess))
    return [*(guess + shift for shift in START_SHIFTS), *(guess + tilts), *(guess - tilts)]


def problem(network: Network, deadlines_us: Mapping[Ac, float]) -> constrained.Problem:
    """Maximise the mean log throughput; a load is a burst's delay over its deadline, D_i / (m_i d_i)."""
    limits_us = network.burst_packets * network.per_ac(deadlines_us)
    bound = np.isfinite(limits_us)
    stations = float(network.counts.sum())
    return constrained.Problem(
        objective=lambda eta: throughput.utility(network, np.exp(eta)) / stations,
        gradient=lambda eta: throughput.utility_gradient(network, np.exp(eta)) / stations,
        loads=lambda eta: (delay.burst_delay_us(network, np.exp(eta)) / limits_us)[bound],
        load_jacobian=lambda eta: (delay.burst_delay_jacobian(network, np.exp(eta)).T / limits_us).T[bound],
        bounds=[ETA_BOUNDS] * len(network.acs),
    )


def optimal_alpha(network: Network, deadlines_us: Mapping[Ac, float]) -> Array:
    """α*, or the α that comes closest when the deadlines cannot be met."""
    return np.exp(constrained.maximise(problem(network, deadlines_us), starts(network)))
