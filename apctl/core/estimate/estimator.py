"""Follows the cell from one interval to the next."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.backlog import update_backlog
from apctl.core.estimate.balance import Balance, Evidence, note_retries, strike_balance
from apctl.core.estimate.collisions import (
    Probability,
    Surprise,
    clear_by_retries,
    find_surprise,
    probabilities,
    promptness,
)
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.forecast import Forecast
from apctl.core.estimate.groups import describe_cell, downlink_flows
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
LEAST_CONGESTED_BUSY = 0.12
CONGESTED_FILL = 0.85
CALM_FILL = 0.75
# Retries that are mostly noise and would not even fit into the time are no ground for anything.
MOST_COHERENT_FILL = 1.35
NOISY = 0.25
FILL_MEMORY_S = 0.2
CALL_PACKET_HZ = 8.0  # a voice or video flow this steady is a call

# Contenders that cannot be heard, or long collisions, also leave time unexplained. The cell still
# counts as congested if enough flows collide as backlogged ones do, and nobody leaves slots unused.
LEAST_UNEXPLAINED_FILL = 0.25
LEAST_COLLIDING_FLOWS = 4
MOST_CLEAR_RATIO = 1.1
LEAST_PROMPTNESS = 0.75
COLLAPSED_P = 0.65  # so few accesses get through that their promptness cannot be measured

_NONE_PER_AC = (None,) * len(ACS)


@dataclass(frozen=True, slots=True)
class Backlog:
    """What the BSS's own backlogged flows got since the last estimate."""

    keys: Sequence[int] = ()
    delivered_us: Sequence[float] = ()  # airtime of data
    accesses: Sequence[float] = ()
    weights: Sequence[float] = ()  # how many flows each stands for: the AP's may be several


@dataclass(frozen=True, slots=True)
class Estimate:
    busy: float
    unrated: bool = False  # most of the airtime rests on a guessed rate
    congested: bool = False
    coherent: bool = True  # the retries and airtimes that were heard fit into the time that there was
    backlogged: tuple[int, ...] = (0,) * len(ACS)  # clients, by AC
    downlink: bool = False  # the AP is backlogged
    neighbours: int = 0
    calls: frozenset[Ac] = frozenset()
    p: tuple[Probability | None, ...] = _NONE_PER_AC
    surprise: Surprise = field(default_factory=Surprise)
    ignoring: tuple[int, ...] = ()
    backlog: Backlog = field(default_factory=Backlog)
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
        self._fill = 0.0
        self._congested = False
        self._rts_fragility = 0.5

    def hear(self, observation: Observation, in_force: Edca) -> bool:
        """Count an interval in. Returns whether it is what the last estimate leads one to expect."""
        flows = self.flows
        flows.retire_quiet()
        if not flows.keys and not observation.tally.keys:
            return False
        if in_force != self._in_force:
            self._in_force, self._forecast = in_force, None
            flows.forget_rates()
        flows.add(observation.tally, observation.length_us / 1e6, observation.skipped_us / 1e6)
        return self._forecast is not None and self._forecast.holds(flows)

    def estimate(self, in_force: Edca, operator: Edca, slot_us: float, facts: RadioFacts) -> Estimate:
        """Judge the cell anew, from all that was heard since the last time."""
        flows = self.flows
        if not flows.keys:
            return self._quiet(0.0)
        counts, elapsed_s = flows.read()
        heard_us = flows.recent[col.AIRTIME_US] @ (flows.sender != Sender.DOWNLINK)
        if heard_us < QUIET_BUSY * flows.recent_s * 1e6:
            return self._quiet(float(heard_us) / (flows.recent_s * 1e6))

        rules = self._current_rules(in_force, operator, facts.ap_edca)
        evidence = Evidence(flows, rules, measure(flows, rules), slot_us, self._rts_fragility)
        busy = min(float(evidence.traffic.airtime_us.sum()) / (flows.recent_s * 1e6), 1.0)
        if evidence.traffic.accesses.sum() < 1:
            return self._quiet(busy)

        balance, outliers = set_outliers_aside(
            evidence, strike_balance(evidence, rules.contender, self._balance)
        )
        self._balance = balance
        note_retries(evidence, balance, counts, elapsed_s)
        self._judge_congestion(evidence, balance, busy, elapsed_s, facts.survey_busy)
        update_backlog(evidence, balance, counts, elapsed_s, self._congested)
        self.obedience.update(evidence, balance, outliers, in_force, operator, elapsed_s)
        self._forecast = Forecast(flows, balance)
        return self._sum_up(evidence, balance, counts, busy)

    def _quiet(self, busy: float) -> Estimate:
        if self._balance is not None:
            self.flows.state[kept.WON : kept.BACKLOGGED + 1] = 0
        self._balance, self._forecast, self._fill, self._congested = None, None, 0.0, False
        return Estimate(busy, ignoring=self.obedience.ignoring)

    def _current_rules(self, in_force: Edca, operator: Edca, ap_edca: Edca) -> Rules:
        source = (self.flows.layout, in_force, operator, ap_edca, self.obedience.ignoring)
        if self._rules is None or source != self._rules_from:
            self._rules = rules_for(self.flows, in_force, operator, ap_edca, self.obedience.ignoring)
            self._rules_from, self._balance = source, None
        return self._rules

    def _judge_congestion(
        self, evidence: Evidence, balance: Balance, busy: float, elapsed_s: float, survey_busy: float | None
    ) -> None:
        fill = min(max(balance.fill, busy), 1.1)
        if LEAST_UNEXPLAINED_FILL < fill < 1 and balance.busiest.sum() >= LEAST_COLLIDING_FLOWS:
            clear = clear_by_retries(evidence, balance)
            collapsed = 2 * ((balance.p > COLLAPSED_P) & balance.busiest).sum() > balance.busiest.sum()
            full = (
                collapsed
                or promptness(evidence, balance) > LEAST_PROMPTNESS
                or (survey_busy or 0) > CONGESTED_FILL
            )
            if clear is not None and clear < MOST_CLEAR_RATIO and full:
                fill = 1.0
        self._fill += (fill - self._fill) * -math.expm1(
            -elapsed_s / FILL_MEMORY_S * (2 if fill > self._fill else 1)
        )
        needed = CALM_FILL if self._congested else CONGESTED_FILL
        self._congested = self._fill >= needed and busy >= LEAST_CONGESTED_BUSY

        # An RTS lost to noise leaves no trace, so take as many for lost as make the time add up.
        traffic = evidence.traffic
        if (traffic.accesses * traffic.protected) @ balance.noise > 0.05 * traffic.accesses.sum():
            self._rts_fragility = min(max(self._rts_fragility + 0.5 * (1 - balance.fill), 0.0), 1.0)

    def _sum_up(self, evidence: Evidence, balance: Balance, counts: Array, busy: float) -> Estimate:
        flows, rules, accesses = evidence.flows, evidence.rules, evidence.traffic.accesses
        backlogged = flows.state[kept.BACKLOGGED] > 0
        ours = rules.client | rules.ap
        calls = ours & ~backlogged & (flows.ac >= Ac.VI) & (flows.state[kept.PACKET_HZ] > CALL_PACKET_HZ)
        calls &= flows.state[kept.QUIET_S] < 1
        surprise = find_surprise(evidence, balance) if self._congested else None
        own = np.flatnonzero(backlogged & ours)
        data_us = np.where(flows.usual[col.PPDUS] > 0, counts[col.PAYLOAD_US], counts[col.AIRTIME_US])
        weights = np.ones(len(backlogged))
        for index in np.flatnonzero(backlogged & rules.ap):
            weights[index] = downlink_flows(flows, flows.ac[index])
        unrated, exchanges = flows.recent[[col.UNRATED, col.EXCHANGES]] @ ours
        return Estimate(
            busy=busy,
            unrated=bool(unrated > exchanges / 2),
            congested=self._congested,
            coherent=balance.fill < MOST_COHERENT_FILL
            or bool(accesses @ balance.noise < NOISY * accesses.sum()),
            backlogged=tuple(np.bincount(flows.ac[backlogged & rules.client], minlength=len(ACS)).tolist()),
            downlink=bool((backlogged & rules.ap).any()),
            neighbours=int((backlogged & rules.neighbour).sum()),
            calls=frozenset(ACS[ac] for ac in flows.ac[calls].tolist()),
            p=probabilities(evidence, balance, surprise),
            surprise=surprise or Surprise(),
            ignoring=self.obedience.ignoring,
            backlog=Backlog(
                flows.key_array[own].tolist(),
                data_us[own].tolist(),
                counts[col.ACCESSES, own].tolist(),
                weights[own].tolist(),
            ),
            client_accesses=float(counts[col.ACCESSES] @ (backlogged & rules.client)),
            light_share=float(evidence.traffic.airtime_us @ ~backlogged) / (flows.recent_s * 1e6),
            cell=partial(describe_cell, evidence, balance, surprise or Surprise(), calls),
        )
