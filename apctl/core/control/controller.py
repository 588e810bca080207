"""Turns each estimate into an event, moves through the states, and holds the parameters to ask for."""

from __future__ import annotations

import math
from dataclasses import replace

from apctl.core.control.check import Check
from apctl.core.control.feedback import Trim
from apctl.core.control.options import Options
from apctl.core.control.pacing import Pacing
from apctl.core.control.search import Candidate, Plan, plan
from apctl.core.control.situation import Situation
from apctl.core.control.states import Event, next_state
from apctl.core.decision import State
from apctl.core.estimate.estimator import Estimate
from apctl.core.estimate.excess import Excess
from apctl.core.model.channel import Channel
from apctl.core.settings import Settings
from apctl.core.tolerances import LASTING_S, LEAST_RIVALS
from apctl.dot11.edca import ACS, ParameterSet
from apctl.dot11.radio import Setup

_UPSET = 0.06  # what any change may cost TCP, whose windows take long to even out again
_STAY_SHARE = 0.2  # of `min_gain`: enough to go on, once steering


class Controller:
    def __init__(self) -> None:
        self.state = State.BLIND
        self.event = Event.NO_EVIDENCE
        self.check = Check()
        self.trim = Trim()
        self.plan: Plan | None = None
        self.chosen: Candidate | None = None  # while controlling: the model's optimum...
        self.requested: Candidate | None = None  # ...and the same, trimmed
        self.pacing = Pacing()

    def step(self, estimate: Estimate | None, setup: Setup, settings: Settings, seconds: float) -> None:
        """`estimate` is None without evidence. With no `seconds`, only the setup or the settings are new."""
        if estimate is None:
            self.event = Event.NO_EVIDENCE
        else:
            self.check.observe(estimate, seconds, setup.in_force == setup.operator)
            self.event = self._judge(estimate, setup, settings, seconds)
        self.state = next_state(self.state, self.event)
        if self.event in (Event.NO_EVIDENCE, Event.CALM):
            self.plan = None
        if self.state is not State.CONTROLLING:
            self.chosen = self.requested = None
            self.trim = Trim()

    def _judge(self, estimate: Estimate, setup: Setup, settings: Settings, seconds: float) -> Event:
        situation = Situation(estimate.channel or Channel(()), setup, settings)
        in_force = self.requested is not None and self.requested.parameters == setup.in_force
        if self.requested and in_force and seconds:
            if self.check.finds_harm(self.requested, estimate, seconds):
                self.check.back_off()
                return Event.WORSE
            self._feed_back(situation, estimate, seconds)
        if not settings.feedback:
            self.trim = Trim()
        kinds = {
            (each.role, each.ac, each.call)
            for each in situation.channel.groups
            if each.backlogged or each.call
        }
        conditions = setup, settings, self.trim.applied, self.chosen is None
        due = self.pacing.is_search_due(sum(estimate.stations), kinds, conditions, seconds)
        # A lone sender collides with nobody.
        rivals = any(estimate.stations) and situation.contenders + situation.has_call > 1
        if estimate.channel is None or (not rivals and self.chosen is None):
            return Event.CALM

        # A plan's promise and the doubt about it must come from the same account.
        if (
            due
            or self.plan is None
            or (self.chosen is None and self._is_promising(self.plan.best, situation))
        ):
            self.plan = self._search(situation, estimate.excess if in_force else None)
        if self.chosen is None:
            return self._consider(self.plan.best, situation, estimate)
        event = self._review(self.plan, situation, estimate) if due else Event.GAIN
        return event if rivals or event is Event.GAIN else Event.CALM

    def _search(self, situation: Situation, excess: Excess | None) -> Plan:
        """`excess` is under apctl's parameters, if they are in force."""
        if baseline := self.check.baseline:
            spread = baseline.spread * (not situation.has_outsiders)
            level = max(baseline.level, 0.0)
            situation = replace(
                situation, spread=spread, level=level, contending=baseline.contending, p=baseline.p
            )
        if excess:
            situation = replace(situation, delivered=excess.by_ac)
        present = self.chosen.parameters if self.chosen else situation.setup.operator
        options = Options(situation, present)
        present = options.nearest(present)
        return plan(situation, options, [present, self._trimmed(present, options, situation.setup)])

    def _is_promising(self, best: Candidate, situation: Situation) -> bool:
        gain = best.score - _upset(situation) - self.check.doubt(situation.has_outsiders)
        worthwhile = best.parameters != situation.setup.operator and gain >= situation.settings.min_gain
        return worthwhile and not self.check.wait_s

    def _consider(self, best: Candidate, situation: Situation, estimate: Estimate) -> Event:
        """Whether to begin."""
        if not self._is_promising(best, situation):
            return Event.HELD if self.check.wait_s else Event.NO_GAIN
        if estimate.congested_s < LASTING_S:
            return Event.ONSET
        if not self.check.may_try(estimate):
            return Event.HELD
        self.chosen = self.requested = best
        self.pacing.changes = 0.0
        return Event.GAIN

    def _review(self, found: Plan, situation: Situation, estimate: Estimate) -> Event:
        """Whether to go on, and with what."""
        chosen, requested = found.given
        margin = self.pacing.margin(settled=estimate.excess is not None)
        if found.best.score > chosen.score + max(margin, _upset(situation)):
            chosen = requested = found.best
            self.pacing.changes += 1
            self.trim = Trim()
        least = _STAY_SHARE * situation.settings.min_gain
        if situation.has_outsiders:
            least += self.check.doubt(True)
        elif estimate.excess:
            least -= estimate.excess.sd
        elif estimate.backlogged and not estimate.settled:
            least -= margin
        # Where the trim is needed, more is gained than the model can tell.
        if chosen.parameters == situation.setup.operator or (chosen.score < least and not self.trim.applied):
            if self.check.cell_changed:
                return Event.NO_GAIN
            self.check.back_off()
            return Event.WORSE
        self.chosen, self.requested = chosen, requested
        return Event.GAIN

    def _feed_back(self, situation: Situation, estimate: Estimate, seconds: float) -> None:
        """Only where throughput alone decides the windows."""
        promised = situation.has_outsiders or any(ac.deadline_us for ac in situation.settings.ac)
        p = estimate.p[max(ACS, key=estimate.stations.__getitem__)]
        if promised or sum(estimate.stations) < LEAST_RIVALS or (self.plan and self.plan.binding):
            self.trim = Trim()
        elif p and estimate.excess:
            # The model's p without the trim, for the cell as it is now: the search may be some seconds old.
            optimum = _scaled(p.modelled, 2**self.trim.applied / math.sqrt(estimate.collision_cost))
            self.trim.update(p.value - p.sd, optimum, seconds)

    def _trimmed(self, parameters: ParameterSet, options: Options, setup: Setup) -> ParameterSet:
        clients = tuple(
            each
            if each.window == usual.window
            else replace(each, cwmin=(each.cwmin + 1 << self.trim.applied) - 1)
            for each, usual in zip(parameters.clients, setup.operator.clients, strict=True)
        )
        return options.nearest(replace(parameters, clients=clients)) if self.trim.applied else parameters

    def p_target(self, ac: int, estimate: Estimate) -> float | None:
        """p at the optimum, which falls with the square root of what a collision costs."""
        best = self.chosen or (self.plan and self.plan.best)
        p = best.p[ac] if best else None
        return None if p is None else _scaled(p, 1 / math.sqrt(estimate.collision_cost))


def _upset(situation: Situation) -> float:
    return _UPSET * float(situation.transfers.sum())


def _scaled(p: float, attempts: float) -> float:
    """The collision probability with so many times the attempts."""
    return 1 - math.pow(max(1 - p, 0.0), attempts)
