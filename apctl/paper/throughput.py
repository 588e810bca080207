"""The saturation model: collisions, windows, throughput, airtime and utility.

All are functions of α = τ / (1 - τ), the odds that a station attempts in a slot. Derivatives are
taken in η = log α, and row i of a Jacobian is the gradient of AC i's value.
"""

from __future__ import annotations

import numpy as np

from apctl.maths import Array
from apctl.paper.network import COLLISION_US, SLOT_US, Network


def attempt_probability(alpha: Array) -> Array:
    """τ_i."""
    return alpha / (1 + alpha)


def log_idle_probability(network: Network, alpha: Array) -> float:
    """log P^idle. Kept as a logarithm, since P^idle underflows in a crowd."""
    return -float(network.counts @ np.log1p(alpha))


def clear_probability(network: Network, alpha: Array) -> Array:
    """1 - p_i: no other station attempts in the slot."""
    return np.exp(-network.rivals @ np.log1p(alpha))


def collision_probability(network: Network, alpha: Array) -> Array:
    """p_i, given that a station of AC i attempts."""
    return 1 - clear_probability(network, alpha)


def collision_jacobian(network: Network, alpha: Array) -> Array:
    return clear_probability(network, alpha)[:, None] * network.rivals * attempt_probability(alpha)


def window(network: Network, alpha: Array) -> Array:
    """W_i: the fixed window that yields these odds, when busy slots freeze the countdown."""
    unblocked = clear_probability(network, alpha) ** network.quiet_slots
    return 2 * unblocked / alpha + 1


def window_elasticity(network: Network, alpha: Array) -> Array:
    """The Jacobian of log(W - 1)."""
    through_blocking = network.quiet_slots[:, None] * network.rivals * attempt_probability(alpha)
    return -np.eye(len(alpha)) - through_blocking


def window_jacobian(network: Network, alpha: Array) -> Array:
    return (window(network, alpha) - 1)[:, None] * window_elasticity(network, alpha)


def success_probability(network: Network, alpha: Array) -> Array:
    """P_i^succ: a slot holds a success by one given station of AC i."""
    return attempt_probability(alpha) * clear_probability(network, alpha)


def mean_slot_us(network: Network, alpha: Array) -> float:
    """The mean length of a slot, be it idle, a success or a collision: X T^col P^idle."""
    idle = float(np.exp(log_idle_probability(network, alpha)))
    successes = network.counts * success_probability(network, alpha)
    collided = 1 - idle - float(successes.sum())
    return idle * SLOT_US + float(successes @ network.success_us) + collided * COLLISION_US


def throughput_mbps(network: Network, alpha: Array) -> Array:
    """s_i, of one station."""
    burst_bits = network.burst_packets * network.packet_bits
    return success_probability(network, alpha) * burst_bits / mean_slot_us(network, alpha)


def airtime(network: Network, alpha: Array) -> Array:
    """T_i^air: the share of time that one station spends in its successes and its collisions."""
    p = collision_probability(network, alpha)
    attempt_us = (1 - p) * network.success_us + p * COLLISION_US
    return attempt_probability(alpha) * attempt_us / mean_slot_us(network, alpha)


def utility(network: Network, alpha: Array) -> float:
    """U' = Σ n_i (log α_i - log X): the sum of log throughput, less a constant."""
    log_x = np.log(mean_slot_us(network, alpha) / COLLISION_US) - log_idle_probability(network, alpha)
    return float(network.counts @ (np.log(alpha) - log_x))


def utility_gradient(network: Network, alpha: Array) -> Array:
    """∂ log X / ∂η_i is AC i's total airtime, so the gradient is zero where each station has 1/n of it."""
    return network.counts * (1 - float(network.counts.sum()) * airtime(network, alpha))
