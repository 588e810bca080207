"""Decides, each interval, which windows to ask for."""

from __future__ import annotations

import math
from dataclasses import replace

from apctl.core.control.calibration import Calibration
from apctl.core.control.choice import HANDS_OFF, Choice, Context
from apctl.core.control.goal import Outcome
from apctl.core.control.onset import Onset, is_contended
from apctl.core.control.pacing import Pacing, is_upheaval
from apctl.core.control.planner import Planner
from apctl.core.control.review import Review
from apctl.core.control.search import Plan
from apctl.core.control.setback import Setback
from apctl.core.control.trim import NARROWEST_OCTAVES, Trim
from apctl.core.estimate.estimator import Estimate
from apctl.dot11.edca import Ac, windows_of

QUIET_S = 0.3  # of a quiet channel, after which apctl hands back
MEASURING_S = 0.3  # after the windows in force change, the estimates are too young to plan on
IN_MOTION_S = 2.0  # after a change, while what it brings to light may call for another
CALM_S = 0.6  # with nothing under way for this long, the controller is at rest

# The rise in score that is needed...
WORTHWHILE = 0.006  # ...for a change from one of apctl's choices to another,
URGENT = 0.012  # ...for one that skips the steady gap soon after an upheaval,
ALWAYS_URGENT = 0.08  # ...at any time,
DIRE = 0.2  # ...and even after several others.
RELEASE_SHARE = 0.2  # of `min_gain`, below which apctl hands back

UNEXPLAINED = 0.08  # of the channel's time; more is no error of the model
DEAR_COLLISIONS = 2.5  # times as long as their frames
LEAST_TRIMMED = 3  # backlogged clients; among fewer, p shows only the model's own error


class Controller:
    def __init__(self) -> None:
        self.choice = HANDS_OFF
        self.onset, self.pacing, self.setback = Onset(), Pacing(), Setback()
        self._planner, self._review, self._trim, self._calibration = (
            Planner(),
            Review(),
            Trim(),
            Calibration(),
        )
        self._fallback = HANDS_OFF  # for when the change under review fails
        self._context: Context | None = None
        self._acted_on: Estimate | None = None
        self._now_s = self._moved_s = self._in_force_s = self._quiet_s = 0.0

    @property
    def outcome(self) -> Outcome | None:
        """What is expected of the choice, or of the best one while hands are off; None with no contention."""
        plan = self._planner.plan
        if plan is None:
            return None
        return plan.best if self.choice == HANDS_OFF else plan.present

    def p_target(self, ac: Ac, estimate: Estimate) -> float | None:
        """The optimum spends as long on collisions as on idle slots, so dearer ones must be rarer."""
        p = outcome.p[ac] if (outcome := self.outcome) else None
        return None if p is None else p / math.sqrt(estimate.surprise.collision_cost)

    def is_at_rest(self, context: Context) -> bool:
        """Whether nothing is under way that needs a fresh estimate every interval."""
        return context == self._context and self._now_s - self._moved_s >= CALM_S

    def step(self, estimate: Estimate, context: Context, length_s: float, elapsed_s: float) -> None:
        self._now_s += elapsed_s
        self.pacing.pass_time(elapsed_s)
        self._notice(context)
        self._in_force_s += length_s
        self._quiet_s = self._quiet_s + elapsed_s if estimate.cell is None else 0.0
        if self.choice == HANDS_OFF and not self.onset.contended_s and is_contended(estimate):
            self.setback.note_onset(self._now_s, self.pacing.changed_s)
        self.onset.update(estimate, length_s, elapsed_s)

        in_effect = windows_of(context.in_force) == self.choice.trimmed(context)
        self._check_work(estimate, length_s, elapsed_s, in_effect)
        measured = self._in_force_s >= MEASURING_S
        if measured and context.in_force == context.operator:
            self._calibration.observe_operator(estimate.access_hz)

        if self._quiet_s >= QUIET_S or (self.choice == HANDS_OFF and not self.onset.contended_s):
            self.hand_back()
        elif estimate.cell is not None and (measured or self._planner.plan is None):
            self._steer(estimate, context, length_s if in_effect and measured else 0.0)

        changing = self._in_force_s < CALM_S or self.pacing.pending or self.pacing.changed_s == self._now_s
        if changing or self._planner.is_outdated_by(estimate):
            self._moved_s = self._now_s

    def hand_back(self) -> None:
        if self.choice != HANDS_OFF:
            self._adopt(HANDS_OFF)
        self._planner.drop()
        self.pacing.no_need()

    def _notice(self, context: Context) -> None:
        before, self._context = self._context, context
        if before is None or before == context:
            return
        if before.in_force != context.in_force:
            self._in_force_s = 0.0
        if replace(before, in_force=context.in_force) != context:
            self._planner.start_over()
            self.pacing.make_way()
            self._review.cancel()

    def _check_work(self, estimate: Estimate, length_s: float, elapsed_s: float, in_effect: bool) -> None:
        change = self._review.observe(estimate, length_s, in_effect)
        promised = plan.best.utility if (plan := self._planner.plan) else 0.0
        if change is not None and change < 0:
            self.setback.note_failure(change, self._now_s - self.pacing.changed_s, promised)
            # Contenders that are not heard, and gain from wider windows, gain from the earlier ones too.
            self._adopt(HANDS_OFF if estimate.unexplained > UNEXPLAINED else self._fallback)
            self._planner.start_over()
        elif change is not None:
            self.setback.note_success()
        elif self.setback:
            others_came = self.onset.contended_s > IN_MOTION_S and self._others_came(estimate)
            self.setback.pass_time(elapsed_s, promised, others_came)

    def _others_came(self, estimate: Estimate) -> bool:
        """Whether the cell is no longer the one that the last change was made for."""
        if self._acted_on is None or not estimate.congested or self._in_force_s < 2 * MEASURING_S:
            return False
        then, now = self._acted_on.backlog, estimate.backlog
        return len(then.keys() & now.keys()) < max(len(then), len(now)) / 2

    def _steer(self, estimate: Estimate, context: Context, in_effect_s: float) -> None:
        """`in_effect_s` is the time that the estimate covers, if the choice was in force throughout."""
        in_motion = self.pacing.pending or self._now_s - self.pacing.changed_s < IN_MOTION_S
        if fresh := self._planner.is_due(estimate, self._now_s, in_motion):
            self._planner.step(estimate, context, self.choice, self._calibration.measured, self._now_s)
        if (plan := self._planner.plan) is None:
            self.hand_back()
            return
        # While flows come or go, the estimates mix two cells and agree with neither's model.
        settled = estimate.steady and not self._planner.is_outdated_by(estimate)
        if context.settings.feedback and in_effect_s and settled:
            self._feed_back(plan, estimate, context, in_effect_s)
        self._consider(plan, estimate, context, fresh)

    def _feed_back(self, plan: Plan, estimate: Estimate, context: Context, length_s: float) -> None:
        if not self.choice.octaves:
            self._calibration.observe(plan.present.access_hz, estimate.access_hz, length_s)
        # Where a promise decides the windows, moving them would break it.
        shared_call = any(estimate.backlogged[ac] for ac in estimate.calls)
        bound = estimate.neighbours or estimate.ignoring or shared_call or context.has_deadlines
        if bound or sum(estimate.backlogged) < LEAST_TRIMMED:
            self._trim.reset()
            return
        steered = [ac for ac in sorted(self.choice.overridden) if estimate.backlogged[ac]]
        pairs = [(estimate.p[ac], self.p_target(ac, estimate)) for ac in steered]
        known = [(p, target) for p, target in pairs if p is not None and target is not None]
        if known and not self.setback:
            measured, targets = zip(*known, strict=True)
            least = 0.0 if self._planner.restrained else NARROWEST_OCTAVES
            self._trim.update(measured, targets, self.choice.octaves, length_s, least)

    def _target(self, plan: Plan, estimate: Estimate, context: Context) -> Outcome:
        # The model underrates what there is to gain from dear collisions; the feedback can find out.
        dear = context.settings.feedback and estimate.surprise.collision_cost > DEAR_COLLISIONS
        eager = is_contended(estimate) and (self.choice != HANDS_OFF or dear)
        worth = math.log1p(context.settings.min_gain) * (RELEASE_SHARE if eager else 1)
        if plan.best.score - plan.operator.score <= worth:
            return plan.operator
        better = plan.best.score - plan.present.score > WORTHWHILE
        return plan.best if better and not self.setback else plan.present

    def _consider(self, plan: Plan, estimate: Estimate, context: Context, fresh: bool) -> None:
        target, hands_off = self._target(plan, estimate, context), self.choice == HANDS_OFF
        pairs = zip(target.windows, plan.operator.windows, strict=True)
        windows = tuple(None if window == own else window for window, own in pairs)
        others_came = self._others_came(estimate)
        upheaval = hands_off or self._acted_on is None or is_upheaval(self._acted_on, estimate)
        if others_came:
            self.pacing.make_way()
        barred = not context.settings.feedback or (self._planner.restrained and self._trim.octaves < 0)
        if barred or others_came or (upheaval and windows != self.choice.windows):
            self._trim.reset()
        choice = Choice(windows, self._trim.rounded(self.choice.octaves) if any(windows) else 0)
        if choice.trimmed(context) == self.choice.trimmed(context):
            self.pacing.no_need()
            if others_came and fresh and not self._planner.climbing:
                self._acted_on = estimate
            return

        stirred = upheaval or self._now_s < self.pacing.stirred_until_s
        rise = target.score - plan.present.score
        urgent = (
            hands_off
            or rise > (URGENT if stirred else ALWAYS_URGENT)
            or not is_contended(estimate)
            or plan.present.windows != self.choice.untrimmed(context)  # an AC may no longer have its window
            or ((stirred or barred) and choice.octaves != self.choice.octaves)
        )
        permitted = self.pacing.permits(self._now_s, urgent, dire=rise > DIRE and not hands_off)
        if permitted and fresh and self._planner.ready and (self.onset.ripe or not hands_off):
            if not self._review.running:
                self._fallback = self.choice
            self._review.begin(target.utility - plan.present.utility)
            if barred and self.choice.octaves:  # not by choice, so there is no going back
                self._review.cancel()
            self._adopt(choice, upheaval)
            self._planner.note_adopted(target)
            self._acted_on = estimate

    def _adopt(self, choice: Choice, upheaval: bool = False) -> None:
        if choice == HANDS_OFF:
            self._review.cancel()
        if choice == HANDS_OFF or self.setback:
            self._trim.reset(choice.octaves)
        self.choice = choice
        self._review.forget()
        self.pacing.note_change(self._now_s, upheaval)
