"""What a choice must not do, whatever it gains. A new constraint is a function and a line in CONSTRAINTS.

Each returns, for every choice, by how much it is broken: a logarithm, and 0 where it holds. Row 0 is the
operator's values. Bounds on the parameters themselves are in `options`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from apctl.core.control.objective import fairness_gain, log_rates, throughput_gain
from apctl.core.control.situation import Situation, is_changed
from apctl.core.model.channel import Role
from apctl.core.model.contention import CWMIN, TXOP_US, Prediction
from apctl.core.tolerances import MODEL_ERROR, ROUGH_ERROR
from apctl.dot11.edca import Ac
from apctl.maths import TINY, Array

_CALL_MARGIN = 1.25  # on `call_delay_us`, which a call should keep to most of the time
_ACKS_PER_BURST = 0.7  # accesses of the AP; a TCP window holds more than one burst
_SHUT_OUT = 0.15  # the excess of the operator's values at most, since nobody may be waiting
_OPEN_ENOUGH = 0.02  # the share of slots in which a newcomer can make itself heard within a second or so


def _deadlines(situation: Situation, model: Prediction, _: Array) -> Array:
    deadlines_us = [ac.deadline_us or np.inf for ac in situation.settings.ac]
    if min(deadlines_us) == np.inf:
        return np.zeros(len(model.p))
    return _beyond(situation.delays_us(model) * (1 + MODEL_ERROR) / deadlines_us)


def _calls(situation: Situation, model: Prediction, table: Array) -> Array:
    """A call may not wait longer than under the operator's values.

    But a backlogged client in VI or VO could then never be reined in. A call beside one may wait up to its
    `call_delay_us`, or for half of what the model says it had, since after a collision its short frame is
    over first.
    """
    g = situation.channel.columns
    shared = situation.busy_acs[g.ac] & (g.ac >= Ac.VI)
    changed = (table[:, Role.CLIENT, g.ac] != table[0, Role.CLIENT, g.ac]).any(axis=2)
    aim_us = np.array([ac.call_delay_us or np.inf for ac in situation.settings.ac])[g.ac] / _CALL_MARGIN
    wait_us = situation.waits_us(model, table)
    had_us = wait_us[0] * (1 + ROUGH_ERROR)
    allowed_us = np.where(shared, np.maximum(had_us / (1 + changed), aim_us), had_us)
    return _beyond(wait_us / allowed_us * (g.call & g.ours))


def _neighbours(situation: Situation, model: Prediction, _: Array) -> Array:
    rates = log_rates(situation, model)[:, ~situation.channel.columns.ours]
    return np.asarray(np.maximum(rates[0] - rates - MODEL_ERROR / 2, 0).sum(axis=1))


def _throughput(situation: Situation, model: Prediction, table: Array) -> Array:
    """What a call is given comes out of the gain, not out of what the operator's values deliver."""
    gain = throughput_gain(situation, model) + fairness_gain(situation, model)
    return np.asarray(
        np.maximum(situation.level - gain - MODEL_ERROR, 0) * is_changed(table) * situation.has_call
    )


def _acknowledgements(situation: Situation, model: Prediction, table: Array) -> Array:
    """Without a TXOP the AP answers one station in an access, and uploads stall if it falls behind."""
    g = situation.channel.columns
    bursts_hz = (model.access_hz * g.count * g.tcp) @ (g.ac == g.ac[:, None])
    one_at_a_time = (g.role == Role.AP) & (table[:, Role.AP, g.ac, TXOP_US] == 0)
    load = _ACKS_PER_BURST * bursts_hz / (model.capacity_hz + TINY) + g.backlogged
    return _beyond(load * one_at_a_time) * is_changed(table)


def _newcomers(situation: Situation, model: Prediction, table: Array) -> Array:
    """The slowest AC must keep a way in, or its stations' need could not even be seen."""
    aifsns = np.array([each.aifsn for each in situation.setup.operator.clients])
    open_share = model.open_share_at(int(aifsns.max()))
    shut = np.log(np.maximum(_OPEN_ENOUGH / (open_share + TINY), 1.0))
    shut = _SHUT_OUT * np.minimum(shut, 1.0) + np.maximum(shut - max(shut[0], 1.0), 0)
    always_first = situation.busy_acs & (aifsns + table[:, Role.CLIENT, :, CWMIN] <= aifsns.max())
    return np.asarray(shut + (always_first.any(axis=1) & is_changed(table)))


def _beyond(ratio: Array) -> Array:
    return np.asarray(np.log(np.maximum(ratio, 1.0)).sum(axis=1))


class Constraint(NamedTuple):
    excess: Callable[[Situation, Prediction, Array], Array]
    cost: float  # in the objective's unit, for each unit of excess; this ranks the constraints
    promise: bool  # breaking it at all costs as much again
    reason: str  # given when it binds


CONSTRAINTS = (
    Constraint(_calls, 1000.0, True, "a call must not wait longer"),
    Constraint(_neighbours, 1000.0, True, "other networks must keep their share"),
    Constraint(_deadlines, 30.0, True, "the deadlines decide the parameters"),
    Constraint(_throughput, 3.0, False, "throughput must not fall"),
    Constraint(_acknowledgements, 0.3, False, "the AP must keep up with acknowledgements"),
    Constraint(_newcomers, 0.3, False, "the lower ACs must keep a way in"),
)
