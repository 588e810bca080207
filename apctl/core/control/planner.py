"""Keeps a plan for the present cell, and spreads the search for it over several beacons."""

from __future__ import annotations

from dataclasses import dataclass, replace

from apctl.core.control.calibration import Measured
from apctl.core.control.choice import Choice, Context
from apctl.core.control.goal import Goal, Outcome
from apctl.core.control.pacing import is_upheaval
from apctl.core.control.search import Plan, plan
from apctl.core.estimate.estimator import Estimate
from apctl.dot11.edca import Windows

REPLAN_IN_MOTION_S = 0.2
REPLAN_AT_REST_S = 3.0
REPLAN_SETTLED_S = 10.0  # once the best windows have stayed the same for...
SETTLED_S = 15.0
SURVEY_S = 10.0  # between looks for a higher summit from the same one
MOST_STEPS = 8  # of one climb, a step each interval
HASTY_STEPS = 4  # after which apctl acts on the best so far


@dataclass(frozen=True, slots=True)
class _Basis:
    time_s: float
    estimate: Estimate
    restrained: bool


class Planner:
    def __init__(self) -> None:
        self.plan: Plan | None = None  # None while there is nothing to plan for
        self._basis: _Basis | None = None
        self._steps = 0
        self._surveyed_s = self._moved_s = 0.0
        self._surveyed_from: Windows | None = None

    @property
    def climbing(self) -> bool:
        return self.plan is not None and self.plan.onward is not None and self._steps < MOST_STEPS

    @property
    def ready(self) -> bool:
        """Whether the climb has come far enough to act on."""
        return not self.climbing or self._steps >= HASTY_STEPS

    @property
    def restrained(self) -> bool:
        return self._basis is not None and self._basis.restrained

    def is_outdated_by(self, estimate: Estimate) -> bool:
        return self._basis is not None and is_upheaval(self._basis.estimate, estimate)

    def drop(self) -> None:
        self.plan = None
        self.start_over()

    def start_over(self) -> None:
        self._basis, self._steps = None, 0

    def note_adopted(self, outcome: Outcome) -> None:
        self.plan = self.plan and replace(self.plan, present=outcome)

    def is_due(self, estimate: Estimate, now_s: float, in_motion: bool) -> bool:
        if self._basis is None or self.climbing:
            return True
        age_s = now_s - self._basis.time_s
        if in_motion or self.is_outdated_by(estimate):
            return age_s >= REPLAN_IN_MOTION_S
        return age_s >= (REPLAN_SETTLED_S if now_s - self._moved_s > SETTLED_S else REPLAN_AT_REST_S)

    def step(
        self, estimate: Estimate, context: Context, choice: Choice, measured: Measured, now_s: float
    ) -> None:
        """Go on with the climb, or begin one: from the last summit if the cell is much the same."""
        cell = estimate.cell() if estimate.cell else None
        if cell is None or not cell.groups:
            self.drop()
            return
        last, start = self.plan if self._basis else None, None
        outdated, survey = self.is_outdated_by(estimate), False
        if last and self.climbing and not outdated:
            start = last.onward
        else:
            self._steps = 0
            if last and not outdated and last.best.windows != last.operator.windows:
                start = last.best.windows
            survey = start != self._surveyed_from or start is None or now_s - self._surveyed_s >= SURVEY_S
        if survey:
            self._surveyed_s, self._surveyed_from = now_s, start
        self._steps += 1
        limits = context.operator, context.settings, context.floors
        goal = Goal(cell, *limits, estimate.calls, choice.overridden, measured)
        self.plan = plan(goal, choice.untrimmed(context), start, survey)
        if last is None or last.best.windows != self.plan.best.windows:
            self._moved_s = now_s
        self._basis = _Basis(now_s, estimate, goal.restrained)
