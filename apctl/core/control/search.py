"""Climbs through the parameter sets that are allowed, from a closed-form guess."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from apctl.core.control.constraints import CONSTRAINTS
from apctl.core.control.objective import CHANGE_COST, fairness_gain, other_terms, throughput_gain
from apctl.core.control.options import QUEUES, Options, params_of
from apctl.core.control.situation import Situation
from apctl.core.model.channel import Role
from apctl.core.model.contention import predict
from apctl.dot11.edca import ACS, AcParams, ParameterSet, Window
from apctl.dot11.timing import FAILURE_WAIT_US
from apctl.maths import TINY, Array
from apctl.maths.equal_airtime import equal_airtime_tau

_MOST_STEPS = 4  # the next search goes on from where this one ends

_Queue = tuple[int, int, int]  # cwmin, cwmax and TXOP limit
_Point = tuple[_Queue, ...]  # in the order of QUEUES


@dataclass(frozen=True, slots=True)
class Candidate:
    """What the model expects of one parameter set. Gains are over the operator's; tuples are by AC."""

    parameters: ParameterSet
    score: float  # the objective, less the cost of broken constraints
    gain: float  # in throughput
    p: tuple[float | None, ...]
    delay_us: tuple[float | None, ...]


@dataclass(frozen=True, slots=True)
class Plan:
    operator: Candidate
    given: tuple[Candidate, ...]
    best: Candidate
    binding: str | None  # the reason of a constraint that rules out something better


def plan(situation: Situation, options: Options, given: Sequence[ParameterSet]) -> Plan:
    """Weighs the `given` sets, and searches from those and from the guesses."""
    fixed = [_point(each) for each in (situation.setup.operator, *given)]
    weighed = _Weighed(situation, [*fixed, *_guesses(situation, options, fixed[0])])
    for _ in range(_MOST_STEPS):
        # The operator's values may be a summit by themselves, and a higher one lie far from them.
        summit = 1 + int(np.argmax([-np.inf if each == fixed[0] else s for each, s in weighed.scores()][1:]))
        centre = weighed.points[summit]
        weighed = _Weighed(situation, [*fixed, centre, *_around(centre, options, fixed[0])])
        if weighed.score[len(fixed) :].max() <= weighed.score[len(fixed)] + CHANGE_COST / 2:
            break
    best, wanted = int(weighed.score.argmax()), int(weighed.objective.argmax())
    broken = [each.reason for each, excess in zip(CONSTRAINTS, weighed.excess, strict=True) if excess[wanted]]
    operator, *others = map(weighed.candidate, range(len(fixed)))
    return Plan(
        operator, tuple(others), weighed.candidate(best), broken[0] if broken and best != wanted else None
    )


class _Weighed:
    def __init__(self, situation: Situation, points: list[_Point]) -> None:
        self._situation, self.points = situation, points
        table: Array = np.array(points, dtype=np.float64).reshape(len(points), 2, len(ACS), 3)
        self._model = predict(situation.channel, table)
        self._gain = throughput_gain(situation, self._model) + fairness_gain(situation, self._model)
        self.objective = self._gain + other_terms(situation, self._model, table)
        self.excess = np.array([each.excess(situation, self._model, table) for each in CONSTRAINTS])
        self.score = self.objective - [each.cost for each in CONSTRAINTS] @ self.excess
        self.score -= [each.cost * each.promise for each in CONSTRAINTS] @ (self.excess > 0)
        self.score -= self.score[0]

    def scores(self) -> Iterator[tuple[_Point, float]]:
        return zip(self.points, self.score.tolist(), strict=True)

    def candidate(self, row: int) -> Candidate:
        situation, model, g = self._situation, self._model, self._situation.channel.columns
        queues = [
            AcParams(cwmin, cwmax, params_of(situation.setup.operator, *queue).aifsn, txop_us)
            for queue, (cwmin, cwmax, txop_us) in zip(QUEUES, self.points[row], strict=True)
        ]
        weight = g.count * model.access_hz[row] * (g.ours & (g.role != Role.AP))
        counts, sums = (
            np.bincount(g.ac, each, len(ACS)).tolist() for each in (weight, weight * model.p[row])
        )
        return Candidate(
            parameters=ParameterSet(tuple(queues[: len(ACS)]), tuple(queues[len(ACS) :])),
            score=float(self.score[row]),
            gain=float(self._gain[row]),
            p=tuple(total / count if count else None for count, total in zip(counts, sums, strict=True)),
            delay_us=tuple(each or None for each in situation.delays_us(model)[row].tolist()),
        )


def _point(parameters: ParameterSet) -> _Point:
    return tuple((each.cwmin, each.cwmax, each.txop_us) for each in parameters.clients + parameters.ap)


def _nearest(windows: list[Window], cw: float, queue: _Queue) -> tuple[int, int]:
    closest = min(windows, key=lambda each: max(each.cwmin / cw, cw / each.cwmin), default=queue[:2])
    return closest[0], closest[1]


def _guesses(situation: Situation, options: Options, operator: _Point) -> Iterator[_Point]:
    """Equal airtime at about Bianchi's best rate of attempts, and an octave or two from it, for each TXOP."""
    g = situation.channel.columns
    flows = g.count * g.flows * g.backlogged + TINY
    collision_us = float(flows @ g.first_us / flows.sum()) + FAILURE_WAIT_US
    tau = equal_airtime_tau(flows, g.access_us, collision_us, situation.channel.slot_us)
    cws = 2 * (np.bincount(g.ac, flows, len(ACS)) + TINY) / (np.bincount(g.ac, flows * tau, len(ACS)) + TINY)
    clients = range(len(ACS))
    txops_us = sorted({0, *(us for i in clients for us in options.txops_us[i])})
    # The AP's queues start from their other end, and the climb takes back what is needless.
    ap = [
        (*max(windows, default=queue[:2]), max(txops, default=queue[2]))
        for queue, windows, txops in zip(operator, options.windows, options.txops_us, strict=True)
    ][len(ACS) :]
    for factor in (0.25, 0.5, 1, 2, 4):
        windows = [_nearest(options.windows[i], float(cws[i]) * factor, operator[i]) for i in clients]
        for us in txops_us:
            guess = ((*windows[i], us if us in options.txops_us[i] else operator[i][2]) for i in clients)
            yield (*guess, *ap)


def _around(centre: _Point, options: Options, operator: _Point) -> Iterator[_Point]:
    """All the clients' windows a step up, down or not at all; and each queue by itself at all its values."""
    steps = []
    for i, queue in enumerate(centre):
        near = [each for each in options.windows[i] if queue[0] // 2 <= each.cwmin <= 2 * queue[0] + 1]
        steps.append(list(dict.fromkeys([queue, *((*each, queue[2]) for each in near * (i < len(ACS)))])))
        windows = dict.fromkeys([operator[i][:2], queue[:2], *options.windows[i]])
        for window, txop_us in product(windows, dict.fromkeys([operator[i][2], *options.txops_us[i]])):
            if (window[0], window[1], txop_us) != queue:
                yield (*centre[:i], (window[0], window[1], txop_us), *centre[i + 1 :])
    yield from product(*steps)
