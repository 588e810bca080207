"""What apctl maximises: the paper's sum of log throughput, and a short wait for calls.

The unit is the logarithm of the geometric mean, so 0.01 is 1%. Row 0 of a prediction is the operator's
values, and every result is a gain over those.
"""

from __future__ import annotations

import numpy as np

from apctl.core.control.situation import STARVED_HZ, Situation, is_changed
from apctl.core.model.channel import Role
from apctl.core.model.contention import TXOP_US, Prediction
from apctl.maths import TINY, Array

_HEADROOM = 1.15  # a light flow counts as served when it could send this much more than it does
_CALL_WEIGHT = 0.08  # a wait of twice the aim costs 4% of the throughput, and one of four times 15%
_TCP_COST = 0.5  # for each unit of p: as much again as the airtime that collisions waste
_UNEVEN_COST = 0.05  # of A-MPDUs whose lengths differ by about a third
CHANGE_COST = 0.002  # for each value that differs from the operator's, so that a tie leaves it alone


def log_rates(situation: Situation, model: Prediction) -> Array:
    """By choice and group. A light flow gains nothing beyond its demand."""
    g = situation.channel.columns
    capacity_hz = model.capacity_hz * model.trusted * model.airtime.stretch + STARVED_HZ
    served = np.minimum(capacity_hz / (np.where(g.backlogged, 1.0, g.demand_hz) * _HEADROOM), 1.0)
    return np.log(np.where(g.backlogged, (model.access_hz + STARVED_HZ) * model.airtime.payload_us, served))


def throughput_gain(situation: Situation, model: Prediction) -> Array:
    g, rates = situation.channel.columns, log_rates(situation, model)
    # Light flows were seen to be served. That can be apctl's doing only where it has changed their AC.
    changed = [
        now != usual
        for now, usual in zip(situation.setup.in_force.clients, situation.setup.operator.clients, strict=True)
    ]
    relieved = np.take(changed, g.ac) & (g.role == Role.CLIENT) & ~situation.busy_acs[g.ac]
    gains = np.where(g.backlogged | relieved, rates - rates[0], np.minimum(rates - rates[0], 0))
    flows = g.count * g.ours * np.where(g.backlogged, g.flows, 1.0)
    return np.asarray(gains @ flows / max(float(flows @ (g.backlogged | (relieved & (rates[0] < 0)))), 1.0))


def fairness_gain(situation: Situation, model: Prediction) -> Array:
    """Collisions do not hit all stations alike. What that costs is a variance, so it falls with p²."""
    g = situation.channel.columns
    p = model.p @ (g.count * (g.backlogged & g.ours)) + TINY
    return np.asarray(situation.spread * (1 - (p / p[0]) ** 2))


def call_gain(situation: Situation, model: Prediction, table: Array) -> Array:
    """For the call that is furthest from its AC's `call_delay_us`. Nothing is gained below that."""
    g = situation.channel.columns
    aim_us = np.array([ac.call_delay_us or np.inf for ac in situation.settings.ac])[g.ac]
    late = np.log(
        np.maximum(situation.waits_us(model, table) * (g.call & (g.role != Role.NEIGHBOUR)) / aim_us, 1.0)
    ).max(axis=1)
    return np.asarray(_CALL_WEIGHT * (late[0] ** 2 - late**2))


def tcp_gain(situation: Situation, model: Prediction, table: Array) -> Array:
    """Rate control takes a collision for a bad link, and TCP its delay for congestion.

    Under the operator's values TCP may keep senders from contending, so there the measured p counts.
    And a sender with a wider TCP window sends longer A-MPDUs, unless a TXOP limit evens them out.
    """
    g = situation.channel.columns
    usual = np.minimum(model.p[0], situation.p * (not situation.has_outsiders))
    uneven = (table[:, Role.CLIENT, g.ac, TXOP_US] == 0) & g.aggregates
    gains = _TCP_COST * (usual - model.p) - _UNEVEN_COST * uneven
    return np.asarray(gains @ situation.transfers * is_changed(table))


def other_terms(situation: Situation, model: Prediction, table: Array) -> Array:
    """The objective is this, `throughput_gain` and `fairness_gain` together."""
    changed = (table[..., :2] != table[0, ..., :2]).any(axis=3).astype(np.float64) + (
        table[..., 2] != table[0, ..., 2]
    )
    gain = call_gain(situation, model, table) + tcp_gain(situation, model, table)
    return np.asarray(gain - CHANGE_COST * changed.sum(axis=(1, 2)))
