"""The paper's delay: from the start of contention until a burst is sent *or dropped*.

With no retries one collision drops a burst, so this delay falls as collisions rise. It is not the time
that a station takes to deliver a packet.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from apctl.maths import Array
from apctl.paper import throughput
from apctl.paper.network import COLLISION_US, SLOT_US, Network

# No burst is over sooner than one collision after the shortest mean countdown.
SHORTEST_BURST_DELAY_US = COLLISION_US + SLOT_US / 2


class DelayParts(NamedTuple):
    countdown_us: Array
    blocking_us: Array
    retransmission_us: Array
    success_us: Array

    @property
    def total_us(self) -> Array:
        return self.countdown_us + self.blocking_us + self.retransmission_us + self.success_us


def backoff_delay(network: Network, alpha: Array, first_window: Array, retry_limit: int) -> DelayParts:
    """A burst's delay when the window doubles at each of up to M = `retry_limit` retries."""
    p = throughput.collision_probability(network, alpha)

    # Stage g is reached with probability p^g, which folds the paper's double sums into single ones.
    stages = np.arange(retry_limit + 1)[:, None]
    reached = p**stages
    countdown_slots = (reached * 2.0**stages).sum(axis=0) * first_window / 2
    collisions = reached.sum(axis=0) * p

    # A countdown slot is blocked by exactly one rival (its success) or by several (their collision).
    one_rival = (1 - p)[:, None] * network.rivals * alpha
    several_rivals = p - one_rival.sum(axis=1)
    blocked_us = one_rival @ network.success_us + several_rivals * COLLISION_US

    return DelayParts(
        countdown_us=countdown_slots * SLOT_US,
        blocking_us=countdown_slots * blocked_us,
        retransmission_us=collisions * COLLISION_US,
        success_us=(1 - p ** (retry_limit + 1)) * network.success_us,
    )


def _clear_term(network: Network, alpha: Array) -> tuple[Array, Array]:
    """Y_i / (1 + α_i)^(n_i - 1) and its Jacobian.

    With Y_i as a product this is 1 - p_i. The printed sum agrees with that only for two ACs.
    """
    if network.product_y:
        return throughput.clear_probability(network, alpha), -throughput.collision_jacobian(network, alpha)
    tau = throughput.attempt_probability(alpha)
    own_silent = np.exp(-(network.counts - 1) * np.log1p(alpha))
    ac_silent = np.exp(-network.counts * np.log1p(alpha))
    terms = np.outer(own_silent, ac_silent) * (1 - np.eye(len(alpha)))
    value = terms.sum(axis=1)
    return value, -terms * network.counts * tau - np.diag(value * (network.counts - 1) * tau)


def _rival_terms_us(network: Network, alpha: Array) -> Array:
    """Row i sums to Z_i + (T_i^succ - T^col)(n_i - 1) α_i, and is also that sum's gradient."""
    return network.rivals * (network.success_us - COLLISION_US) * alpha


def burst_delay_us(network: Network, alpha: Array) -> Array:
    """D_i for M = 0, in the paper's closed form."""
    half_window = throughput.window(network, alpha) / 2
    clear, _ = _clear_term(network, alpha)
    rivals_us = _rival_terms_us(network, alpha).sum(axis=1) - COLLISION_US
    countdown_slot_us = SLOT_US + COLLISION_US + clear * rivals_us
    attempt_us = COLLISION_US + clear * (network.success_us - COLLISION_US)
    return np.asarray(half_window * countdown_slot_us + attempt_us)


def burst_delay_jacobian(network: Network, alpha: Array) -> Array:
    half_window = throughput.window(network, alpha) / 2
    clear, clear_jacobian = _clear_term(network, alpha)
    rival_terms_us = _rival_terms_us(network, alpha)
    rivals_us = rival_terms_us.sum(axis=1) - COLLISION_US

    by_window = (SLOT_US + COLLISION_US + clear * rivals_us) / 2
    by_clear = half_window * rivals_us + network.success_us - COLLISION_US
    by_rivals = half_window * clear
    return np.asarray(
        by_window[:, None] * throughput.window_jacobian(network, alpha)
        + by_clear[:, None] * clear_jacobian
        + by_rivals[:, None] * rival_terms_us
    )


def packet_delay_us(network: Network, alpha: Array) -> Array:
    """D_i / m_i, which a deadline d_i bounds."""
    return burst_delay_us(network, alpha) / network.burst_packets
