"""Decides, each interval, which windows to ask for."""

from __future__ import annotations

import math
from dataclasses import dataclass

from apctl.core.control.calibration import Calibration
from apctl.core.control.goal import Goal, Outcome
from apctl.core.control.pacing import Pacing, is_upheaval
from apctl.core.control.review import Review
from apctl.core.control.search import Plan, plan
from apctl.core.control.trim import NARROWEST_OCTAVES, Trim
from apctl.core.estimate.estimator import Estimate
from apctl.core.settings import Settings
from apctl.dot11.edca import ACS, Ac, Edca, Window, Windows, windows_of

ONSET_S = 0.4  # congestion has to last this long: a page load is over by then
ONSET_ACCESSES = 35  # of backlogged clients, in about the last...
ONSET_MEMORY_S = 1.5  # ...this long: fewer are too thin a sample to act on
FULL_BUSY = 0.8
QUIET_S = 0.3  # and a quiet channel this long
MEASURING_S = 0.3  # after the windows in force change, the estimates are too young to plan on
REPLAN_S = (0.2, 2.0)  # while something is in motion, and at rest
CALM_S = 0.6  # with nothing under way for this long, the controller is at rest
MOST_STEPS = 8  # of one climb, a step each interval
HASTY_STEPS = 3  # after which apctl acts on the best so far
WORTHWHILE = 0.006  # in score, for a change from one of apctl's choices to another
URGENT = 0.012  # and for one that does not wait for the steady gap, this soon after an upheaval:
STIRRED_S = 3.0
ALWAYS_URGENT = 0.08
UNEXPLAINED = 0.08  # of the channel's time; more is no error of the model
NEW_HOPE = 0.7  # in utility: a plan that promises twice what the failed one did is another plan
DEAR_COLLISIONS = 2.5
LEAST_TRIMMED = 3  # backlogged clients; among fewer, p shows only the model's own error
RELAPSE_S = 1.0  # congestion that is back this soon after a hand-back had not ended
RELAPSES_APART_S = 10.0
RELEASE_SHARE = 0.2  # of `min_gain`, below which apctl hands back


@dataclass(frozen=True, slots=True)
class Context:
    operator: Edca
    in_force: Edca
    settings: Settings
    floors: Windows | None


@dataclass(frozen=True, slots=True)
class Choice:
    """The model's windows, None for an AC left alone, and the LQI's trim of them in octaves."""

    windows: tuple[Window | None, ...] = (None,) * len(ACS)
    octaves: int = 0

    @property
    def overridden(self) -> frozenset[Ac]:
        return frozenset(ac for ac in ACS if self.windows[ac])

    def untrimmed(self, context: Context) -> Windows:
        return tuple(
            window or params.window for window, params in zip(self.windows, context.operator, strict=True)
        )

    def trimmed(self, context: Context) -> Windows:
        """Every limit is applied here, last, so that no path gets around one."""
        windows = []
        for ac, window in enumerate(self.windows):
            limits, floor = context.settings.ac[ac], context.floors[ac] if context.floors else Window(1, 1)
            if window is None or limits.exclude:
                windows.append(context.operator[ac].window)
                continue
            cw = int((window.cwmin + 1) * 2.0**self.octaves) - 1
            cw = max(min(max(cw, limits.cw_floor), limits.cw_ceiling), floor.cwmin)
            windows.append(Window(cw, max(cw, floor.cwmax)))
        return tuple(windows)


HANDS_OFF = Choice()


class Controller:
    def __init__(self) -> None:
        self.choice = HANDS_OFF
        self.plan: Plan | None = None  # None while there is nothing to plan for
        self.outcome: Outcome | None = None  # expected of `choice`, or of the best choice while hands are off
        self.setback: float | None = None  # the measured change that made it go back, while it waits
        self._now_s = self._moved_s = self._failed_utility = 0.0
        self._relapsed_s = self._stirred_s = -math.inf
        self._steps = 0  # of the present climb
        self._pacing, self._review, self._trim = Pacing(), Review(), Trim()
        self._calibration = Calibration()
        self._fallback = HANDS_OFF
        self._context: Context | None = None
        self._planned: tuple[float, Estimate, Goal] | None = None
        self._acted_on: Estimate | None = None
        self._in_force_s = self._contended_s = self._quiet_s = self._heard = 0.0

    @property
    def wait_s(self) -> float:
        return max(self._pacing.wait_until_s - self._now_s, 0.0)

    @property
    def wants_change(self) -> bool:
        return self._pacing.pending

    @property
    def unsure(self) -> bool:
        return self._heard < ONSET_ACCESSES

    @property
    def has_deadlines(self) -> bool:
        return self._context is not None and any(
            ac.deadline_us is not None for ac in self._context.settings.ac
        )

    def is_at_rest(self, context: Context) -> bool:
        """Whether nothing is under way that needs a fresh estimate every interval."""
        return context == self._context and self._now_s - self._moved_s >= CALM_S

    def step(self, estimate: Estimate, context: Context, length_s: float, elapsed_s: float) -> None:
        self._now_s += elapsed_s
        self._pacing.pass_time(elapsed_s)
        self._notice(context)
        self._in_force_s += length_s
        if self.choice == HANDS_OFF and not self._contended_s and _contended(estimate):
            self._check_relapse()
        self._contended_s = self._contended_s + length_s if _contended(estimate) else 0.0
        self._heard *= math.exp(-elapsed_s / ONSET_MEMORY_S) * bool(self._contended_s)
        # On a channel that is plainly full, few accesses are no thin evidence but starvation.
        self._heard += estimate.client_accesses * (
            ONSET_ACCESSES / 4 if estimate.busy > FULL_BUSY else estimate.coherent
        )
        self._quiet_s = self._quiet_s + elapsed_s if estimate.cell is None else 0.0
        in_effect = windows_of(context.in_force) == self.choice.trimmed(context)
        self._check_work(estimate, length_s, in_effect)
        if context.in_force == context.operator and self._in_force_s >= MEASURING_S:
            self._calibration.observe_operator(estimate.access_hz)

        if self.choice == HANDS_OFF and not self._contended_s:
            self._rest()
        elif self._quiet_s >= QUIET_S:
            self.hand_back()
        elif estimate.cell is not None and (self._in_force_s >= MEASURING_S or self.plan is None):
            fresh = self._replan(estimate, context)
            if self.plan is not None:
                if context.settings.feedback and in_effect and self._in_force_s >= MEASURING_S:
                    self._feed_back(self.plan, estimate, length_s)
                self._consider(self.plan, estimate, context, fresh)
        if self._is_moving(estimate):
            self._moved_s = self._now_s

    def _is_moving(self, estimate: Estimate) -> bool:
        if self._in_force_s < CALM_S or self._pacing.pending or self._pacing.changed_s == self._now_s:
            return True
        if self.plan is None or self._planned is None:
            return False
        climbing = self.plan.onward is not None and self._steps < MOST_STEPS
        return climbing or is_upheaval(self._planned[1], estimate)

    def hand_back(self) -> None:
        if self.choice != HANDS_OFF:
            self._adopt(HANDS_OFF)
        self._review.cancel()
        self._rest()

    def _rest(self) -> None:
        self.plan = self.outcome = self._planned = None
        self._steps = 0
        self._pacing.no_need()

    def _notice(self, context: Context) -> None:
        before, self._context = self._context, context
        if before is None or before == context:
            return
        if before.in_force != context.in_force:
            self._in_force_s = 0.0
        if (before.operator, before.settings, before.floors) != (
            context.operator,
            context.settings,
            context.floors,
        ):
            self._planned = None
            self._pacing.make_way()
            self._review.cancel()

    def _check_work(self, estimate: Estimate, length_s: float, in_effect: bool) -> None:
        change = self._review.observe(estimate, length_s, in_effect)
        if change is not None and change < 0:
            # Contenders that are not heard, and gain from wider windows, gain from the earlier ones too.
            self._go_back(HANDS_OFF if estimate.unexplained > UNEXPLAINED else self._fallback, change)
        elif change is not None:
            self._pacing.note_success()
        elif self.setback is not None:
            new_hope = self.plan is not None and self.plan.best.utility > self._failed_utility + NEW_HOPE
            if not self.wait_s or new_hope or self._others_came(estimate):
                self.setback = None

    def _go_back(self, choice: Choice, change: float) -> None:
        self.setback = change
        self._failed_utility = self.plan.best.utility if self.plan else 0.0
        self._pacing.note_failure(self._now_s, -change)
        if choice != self.choice:
            self._adopt(choice)
        self._planned = None

    def _check_relapse(self) -> None:
        """Congestion that ends with every change, and returns with every hand-back, was misread."""
        if self._now_s - self._pacing.changed_s < RELAPSE_S and self.setback is None:
            if self._now_s - self._relapsed_s < RELAPSES_APART_S:
                self._go_back(HANDS_OFF, 0.0)
            self._relapsed_s = self._now_s

    def _others_came(self, estimate: Estimate) -> bool:
        """Whether the cell is no longer the one that the last change was made for."""
        if self._acted_on is None or not estimate.congested or self._in_force_s < 2 * MEASURING_S:
            return False
        then, now = set(self._acted_on.backlog), set(estimate.backlog)
        return len(then & now) < max(len(then), len(now)) / 2

    def _replan(self, estimate: Estimate, context: Context) -> bool:
        start = None
        if self._planned and self.plan:
            planned_s, planned_for, _ = self._planned
            age_s, moved = self._now_s - planned_s, is_upheaval(planned_for, estimate)
            if self.plan.onward and self._steps < MOST_STEPS:
                start = self.plan.onward
            else:
                in_motion = (
                    moved or self._pacing.pending or self._now_s - self._pacing.changed_s < REPLAN_S[1]
                )
                if age_s < REPLAN_S[not in_motion]:
                    return False
                self._steps = 0
                if not moved and self.plan.best.windows != self.plan.operator.windows:
                    start = self.plan.best.windows
        self._steps += 1
        assert estimate.cell is not None
        cell = estimate.cell()
        if not cell.groups:
            self.hand_back()
            return False
        limits = context.operator, context.settings, context.floors
        goal = Goal(cell, *limits, estimate.calls, self.choice.overridden, self._calibration.measured)
        self.plan = plan(goal, self.choice.untrimmed(context), start, survey=self._steps == 1)
        self.outcome = self.plan.best if self.choice == HANDS_OFF else self.plan.present
        self._planned = (self._now_s, estimate, goal)
        return True

    def p_target(self, ac: Ac, estimate: Estimate) -> float | None:
        """The optimum spends as long on collisions as on idle slots, so dearer ones must be rarer."""
        p = self.outcome.p[ac] if self.outcome else None
        return None if p is None else p / math.sqrt(estimate.surprise.collision_cost)

    def _feed_back(self, plan: Plan, estimate: Estimate, length_s: float) -> None:
        assert self._planned is not None
        _, planned_for, goal = self._planned
        # While flows come or go, the estimates mix two cells and agree with neither's model.
        if not estimate.steady or is_upheaval(planned_for, estimate):
            return
        if not self.choice.octaves:
            self._calibration.observe(plan.present.access_hz, estimate.access_hz, length_s)
        # Where a promise decides the windows, moving them would break it.
        bound = (
            estimate.neighbours
            or estimate.ignoring
            or any(estimate.backlogged[ac] for ac in estimate.calls)
            or self.has_deadlines
        )
        if bound or sum(estimate.backlogged) < LEAST_TRIMMED:
            self._trim.reset()
            return
        pairs = [
            (estimate.p[ac], self.p_target(ac, estimate))
            for ac in self.choice.overridden
            if estimate.backlogged[ac]
        ]
        known = [(p, target) for p, target in pairs if p is not None and target is not None]
        if known and self.setback is None:
            measured, targets = zip(*known, strict=True)
            least = 0.0 if goal.restrained else NARROWEST_OCTAVES
            self._trim.update(measured, targets, self.choice.octaves, length_s, least)

    def _consider(self, plan: Plan, estimate: Estimate, context: Context, fresh: bool) -> None:
        operator = plan.operator.windows
        # The model underrates what there is to gain from dear collisions; the feedback can find out.
        dear = context.settings.feedback and estimate.surprise.collision_cost > DEAR_COLLISIONS
        eager = _contended(estimate) and (self.choice != HANDS_OFF or dear)
        worth = math.log1p(context.settings.min_gain) * (RELEASE_SHARE if eager else 1)
        if plan.best.score - plan.operator.score <= worth:
            target = plan.operator
        elif plan.best.score - plan.present.score > WORTHWHILE and self.setback is None:
            target = plan.best
        else:
            target = plan.present
        windows = tuple(
            None if window == own else window for window, own in zip(target.windows, operator, strict=True)
        )
        others_came = self._others_came(estimate)
        upheaval = self.choice == HANDS_OFF or self._acted_on is None or is_upheaval(self._acted_on, estimate)
        if others_came or (upheaval and windows != self.choice.windows):
            self._trim.reset()
        choice = Choice(windows, self._trim.rounded(self.choice.octaves) if any(windows) else 0)
        if choice.trimmed(context) == self.choice.trimmed(context):
            self._pacing.no_need()
            self._acted_on = estimate if others_came else self._acted_on
            return

        if others_came:
            self._pacing.make_way()
        stirred = upheaval or self._now_s - self._stirred_s < STIRRED_S
        rise = target.score - plan.present.score
        urgent = (
            rise > (URGENT if stirred else ALWAYS_URGENT)
            or self.choice == HANDS_OFF
            or not _contended(estimate)
            or plan.present.windows != self.choice.untrimmed(context)
            or (stirred and choice.octaves != self.choice.octaves)
        )
        ripe = self.choice != HANDS_OFF or (self._contended_s >= ONSET_S and not self.unsure)
        if (
            self._pacing.permits(self._now_s, urgent)
            and ripe
            and fresh
            and (not plan.onward or self._steps >= HASTY_STEPS)
        ):
            if not self._review.running:
                self._fallback = self.choice
            if choice == HANDS_OFF:
                self._review.cancel()
            else:
                self._review.begin(target.utility - plan.present.utility)
            self._adopt(choice)
            self._stirred_s = self._now_s if upheaval else self._stirred_s
            self.outcome, self._acted_on = plan.best if choice == HANDS_OFF else target, estimate
            self.plan = Plan(plan.operator, target, plan.best, plan.onward)

    def _adopt(self, choice: Choice) -> None:
        if choice == HANDS_OFF or self.setback is not None:
            self._trim.reset(choice.octaves)
        self.choice = choice
        self._review.forget()
        self._pacing.note_change(self._now_s)


def _contended(estimate: Estimate) -> bool:
    """A lone sender collides with nobody, and is left alone unless it can starve the lower ACs."""
    clients = sum(estimate.backlogged)
    rivals = clients + estimate.downlink + estimate.neighbours
    return clients > 0 and (rivals > 1 or any(estimate.backlogged[Ac.VI :]))
