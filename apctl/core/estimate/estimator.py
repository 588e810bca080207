"""Follows the cell from one interval to the next."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.backlog import update_backlog
from apctl.core.estimate.balance import Balance, Evidence, note_retries, strike_balance
from apctl.core.estimate.collisions import (
    Probability,
    Surprise,
    find_surprise,
    mean_noise,
    probabilities,
)
from apctl.core.estimate.congestion import Congestion
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.forecast import Forecast
from apctl.core.estimate.groups import LOSS_GROUPS, describe_cell, downlink_flows, loss_steps
from apctl.core.estimate.jam import find_jam
from apctl.core.estimate.obedience import Obedience, set_outliers_aside
from apctl.core.estimate.rules import Rules, rules_for
from apctl.core.estimate.traffic import measure
from apctl.core.facts import RadioFacts
from apctl.core.model import Cell
from apctl.core.observe import tally as col
from apctl.core.observe.attribute import Sender
from apctl.core.observe.observer import Observation
from apctl.dot11.edca import ACS, Ac, Edca
from apctl.maths import Array

QUIET_BUSY = 0.06  # below this share of airtime there is nothing to estimate
# Retries that are mostly noise and would not even fit into the time are no ground for anything.
MOST_COHERENT_FILL = 1.35
NOISY = 0.25

# A monitor that hears this many answers a second, but hardly any of the frames that they answer, is deaf.
DEAF_ANSWERS_HZ = 100.0
DEAF_SHARE = 0.2
STEADY_AFTER_S = 0.35  # of intervals that were as forecast

_NONE_PER_AC = (None,) * len(ACS)


# The BSS's own backlogged flows, by key. Each has a weight, the number of flows that it stands for,
# and a kind: flows of one kind have the same chances.
Backlog = Mapping[int, tuple[float, int]]


@dataclass(frozen=True, slots=True)
class Deliveries:
    """What the BSS's own flows got since the last estimate, if they got anything."""

    keys: Sequence[int] = ()
    data_us: Sequence[float] = ()  # airtime
    accesses: Sequence[float] = ()


@dataclass(frozen=True, slots=True)
class Estimate:
    busy: float
    unrated: bool = False  # most of the airtime rests on a guessed rate
    deaf: bool = False  # it hears answers, but not what they answer
    congested: bool = False
    jammed: bool = False  # nearly all attempts collide
    steady: bool = False  # no flow has just come or gone
    coherent: bool = True  # the retries and airtimes that were heard fit into the time that there was
    backlogged: tuple[int, ...] = (0,) * len(ACS)  # clients, by AC
    access_hz: tuple[float, ...] = (0.0,) * len(ACS)  # of one of them
    downlink: bool = False  # the AP is backlogged
    neighbours: int = 0
    calls: frozenset[Ac] = frozenset()
    p: tuple[Probability | None, ...] = _NONE_PER_AC
    unexplained: float = 0.0  # share of time, on a congested channel, that the heard flows leave over
    surprise: Surprise = field(default_factory=Surprise)
    ignoring: tuple[int, ...] = ()
    backlog: Backlog = field(default_factory=dict)
    deliveries: Deliveries = field(default_factory=Deliveries)
    client_accesses: float = 0.0  # of backlogged clients, since the last estimate
    light_share: float = 0.0  # of time, taken by flows that are not backlogged
    cell: Callable[[], Cell] | None = None  # costs too much to build every interval; good until the next


class Estimator:
    def __init__(self) -> None:
        self.flows = Flows()
        self.obedience = Obedience()
        self._rules: Rules | None = None
        self._rules_from: object = None
        self._in_force: Edca | None = None
        self._balance: Balance | None = None
        self._forecast: Forecast | None = None
        self._congestion = Congestion()
        self.expected_s = 0.0  # for how long the forecasts have held
        self._in_transition = False

    @property
    def steady(self) -> bool:
        """Whether the latest intervals were what the estimates before them led one to expect."""
        return self.expected_s > STEADY_AFTER_S

    def hear(self, observation: Observation, in_force: Edca) -> None:
        """Count an interval in."""
        flows = self.flows
        flows.retire_quiet()
        if not flows.keys and not observation.tallies:
            self.expected_s = 0.0
            return
        # In the interval after a change, backoffs drawn under the old windows still run.
        changed = in_force != self._in_force
        if changed or self._in_transition:
            self._in_transition = changed and self._in_force is not None
            self._in_force, self._forecast = in_force, None
            flows.forget_rates()
        flows.add(observation.tallies, observation.length_us / 1e6, observation.skipped_us / 1e6)
        expected = self._forecast is not None and self._forecast.holds(flows)
        self.expected_s = self.expected_s + observation.length_us / 1e6 if expected else 0.0

    def estimate(self, in_force: Edca, operator: Edca, slot_us: float, facts: RadioFacts) -> Estimate:
        """Judge the cell anew, from all that was heard since the last time."""
        flows = self.flows
        if not flows.keys:
            return self._quiet(0.0)
        counts, elapsed_s = flows.read()
        heard_us = flows.recent[col.AIRTIME_US] @ (flows.sender != Sender.DOWNLINK)
        jam = find_jam(flows, in_force)
        jammed = bool(jam.any())
        if heard_us < QUIET_BUSY * flows.recent_s * 1e6 and not jammed:
            return self._quiet(float(heard_us) / (flows.recent_s * 1e6))

        rules = self._current_rules(in_force, operator, facts.ap_edca)
        evidence = Evidence(flows, rules, measure(flows, rules), slot_us, self._congestion.rts_fragility)
        busy = min(float(evidence.traffic.airtime_us.sum()) / (flows.recent_s * 1e6), 1.0)
        if evidence.traffic.accesses.sum() < 1:
            return self._quiet(busy)

        balance = set_outliers_aside(evidence, strike_balance(evidence, rules.contender, self._balance))
        self._balance = balance
        if self._in_transition:
            return self._sum_up(evidence, balance, counts, busy, jammed)
        note_retries(evidence, balance, counts, elapsed_s)
        self._congestion.update(evidence, balance, busy, elapsed_s, self.steady, facts.survey_busy, jammed)
        won, due = update_backlog(evidence, balance, counts, elapsed_s, self._congestion.present, jam)
        if in_force != operator:
            self.obedience.update(evidence, balance, won, due, in_force, operator, elapsed_s)
        self._forecast = Forecast(flows, balance)
        return self._sum_up(evidence, balance, counts, busy, jammed)

    def _quiet(self, busy: float) -> Estimate:
        if self._balance is not None:
            self.flows.state[kept.WON : kept.CALL + 1] = 0
        self._balance = self._forecast = None
        self._congestion.end()
        return Estimate(busy, deaf=self._is_deaf(), ignoring=self.obedience.ignoring)

    def _is_deaf(self) -> bool:
        flows = self.flows
        answers, both = flows.recent[[col.ANSWERED, col.BOTH_HEARD]].sum(axis=1)
        return bool(answers > DEAF_ANSWERS_HZ * flows.recent_s and both < DEAF_SHARE * answers)

    def _current_rules(self, in_force: Edca, operator: Edca, ap_edca: Edca) -> Rules:
        source = (self.flows.layout, in_force, operator, ap_edca, self.obedience.ignoring)
        if self._rules is None or source != self._rules_from:
            self._rules = rules_for(self.flows, in_force, operator, ap_edca, self.obedience.ignoring)
            self._rules_from, self._balance = source, None
        return self._rules

    def _sum_up(
        self, evidence: Evidence, balance: Balance, counts: Array, busy: float, jammed: bool
    ) -> Estimate:
        flows, rules, accesses = evidence.flows, evidence.rules, evidence.traffic.accesses
        backlogged, calls = flows.state[[kept.BACKLOGGED, kept.CALL]] > 0
        ours = rules.client | rules.ap
        surprise = find_surprise(evidence, balance) if self._congestion.present else None
        own, sent = np.flatnonzero(backlogged & ours), np.flatnonzero(counts[col.AIRTIME_US] * ours)
        data_us = np.where(flows.usual[col.PPDUS] > 0, counts[col.PAYLOAD_US], counts[col.AIRTIME_US])
        weights = np.ones(len(backlogged))
        for index in np.flatnonzero(backlogged & rules.ap):
            weights[index] = downlink_flows(flows, flows.ac[index])
        steps = loss_steps(balance.noise, backlogged & rules.follower)
        kinds = np.where(rules.follower, steps, LOSS_GROUPS + rules.ap).astype(np.int64) * len(ACS) + flows.ac
        described = zip(weights[own].tolist(), kinds[own].tolist(), strict=True)
        unrated, exchanges = flows.recent[[col.UNRATED, col.EXCHANGES]] @ ours
        clients = backlogged & rules.client
        count = np.bincount(flows.ac[clients], minlength=len(ACS))
        won = np.bincount(flows.ac, accesses * clients, len(ACS))
        return Estimate(
            busy=busy,
            unrated=bool(unrated > exchanges / 2),
            deaf=not self._congestion.present and self._is_deaf(),
            congested=self._congestion.present,
            jammed=jammed,
            steady=self.steady,
            coherent=balance.fill < MOST_COHERENT_FILL or mean_noise(evidence, balance) < NOISY,
            backlogged=tuple(count.tolist()),
            access_hz=tuple((won / np.maximum(count, 1) / flows.recent_s).tolist()),
            downlink=bool((backlogged & rules.ap).any()),
            neighbours=int((backlogged & rules.neighbour).sum()),
            calls=frozenset(ACS[ac] for ac in flows.ac[calls].tolist()),
            p=probabilities(evidence, balance, surprise),
            unexplained=max(1 - balance.fill, 0.0) if surprise else 0.0,
            surprise=surprise or Surprise(),
            ignoring=self.obedience.ignoring,
            backlog=dict(zip(flows.key_array[own].tolist(), described, strict=True)),
            deliveries=Deliveries(
                flows.key_array[sent].tolist(), data_us[sent].tolist(), counts[col.ACCESSES, sent].tolist()
            ),
            client_accesses=float(counts[col.ACCESSES] @ clients),
            light_share=float(evidence.traffic.airtime_us @ ~backlogged) / (flows.recent_s * 1e6),
            cell=partial(describe_cell, evidence, balance, surprise or Surprise()),
        )
