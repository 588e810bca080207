"""What makes one choice of windows better than another: proportional fairness, within the promises made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apctl.core.control.calibration import UNMEASURED, Measured
from apctl.core.model import Cell, Group, Prediction, Role, predict
from apctl.core.settings import Settings
from apctl.dot11.edca import ACS, MAX_EXPONENT, MIN_EXPONENT, Ac, Edca, Window, Windows, cw_of, windows_of
from apctl.maths import Array

HEADROOM = 1.15  # a light flow counts as served when it could send this much more than it does
DELAY_MARGIN = 1.03  # on deadlines, for the model's error
CALL_MARGIN = 1.25  # on a call's bound, since the model knows a light flow's delay less well
# Among saturated senders with the operator's small windows a call waits less than they do:
# after a collision its short frame is over first. It is taken to have had only this share of their wait.
COLLAPSE_CREDIT = 0.5
TOLERATED_HARM = 0.015  # to a neighbour's throughput: the model's own error
TOLERATED_DELAY = 0.08  # likewise, to a call's delay

# Scores are in the unit of utility, the logarithm of the geometric mean: 0.01 is 1%.
CHANGE_COST = 0.002  # for each AC that differs from the operator's, so that a tie leaves it alone
LIGHT_CHANGE_COST = 0.02  # more, if none of its clients is backlogged
FUTILE_COST = 0.2  # for changing the windows of clients who starve all the same
SHUT_OUT_COST = 0.04  # for windows under which a station of some AC could not make itself heard
OPEN_ENOUGH = (0.002, 0.02)  # the share of slots open to the slowest AC, from shut to open
DEADLINE_COST = 10.0  # for missing one at all, and per unit of log delay beyond it
HARM_COST = 200.0  # likewise, for a call or a neighbour. The operator's values never pay this.
FAIRNESS_HORIZON_S = 3.0  # growing windows are fair in the long run, but not over this time
MOST_UNSTEADINESS = 0.08
_FUTILE_HZ = 1.5
_STARVED_HZ = 0.4  # among rates this low the model cannot tell better from worse


@dataclass(frozen=True, slots=True)
class Outcome:
    """What the model expects of one choice. Tuples are by AC, with None for an AC without such flows."""

    windows: Windows
    score: float
    utility: float  # above that of the operator's values
    opens_up: bool  # to ACs that the operator's values shut out
    p: tuple[float | None, ...]
    delay_us: tuple[float | None, ...]
    access_hz: tuple[float, ...]  # of a backlogged client, or 0


@dataclass(frozen=True, slots=True)
class Goal:
    cell: Cell
    operator: Edca
    settings: Settings
    floors: Windows | None = None  # regulatory
    calls: frozenset[Ac] = frozenset()
    overridden: frozenset[Ac] = frozenset()  # ACs that apctl has changed
    measured: Measured = UNMEASURED

    def clients(self, ac: Ac) -> list[Group]:
        return [group for group in self.cell.groups if group.ac == ac and group.role is Role.CLIENT]

    def is_backlogged(self, ac: Ac) -> bool:
        return any(group.backlogged for group in self.clients(ac))

    def choices(self, ac: Ac) -> list[Window]:
        """The windows, besides the operator's, that this AC may be given, in ascending order.

        An AC may be light only because apctl relieved it. It then stays open to choice.
        """
        limits = self.settings.ac[ac]
        relieved = ac in self.overridden and ac not in self.calls and self.clients(ac)
        if limits.exclude or not (self.is_backlogged(ac) or relieved):
            return []
        floor = self.floors[ac] if self.floors else Window(0, 0)
        least = max(limits.cw_floor, floor.cwmin, self.operator[ac].cwmin if self.restrained else 0)
        windows = map(cw_of, range(MIN_EXPONENT, MAX_EXPONENT + 1))
        return [Window(cw, max(cw, floor.cwmax)) for cw in windows if least <= cw <= limits.cw_ceiling]

    @property
    def restrained(self) -> bool:
        """Whether no window may go below the operator's: beside a call or a busy neighbour.

        Nor may a lone sender's, which would keep newcomers waiting to gain a few idle slots.
        """
        backlogged = [group for group in self.cell.groups if group.backlogged]
        lone = sum(group.count for group in backlogged) <= 1
        return bool(self.calls) or lone or any(group.role is Role.NEIGHBOUR for group in backlogged)

    def _shut_out(self, cwmin: Array, prediction: Prediction) -> Array:
        """From 0 to 1, how far the slowest AC is shut out. Its stations' need then cannot be measured.

        That is so if others nearly always send before its AIFS is over, or if one sender's window
        ends before then. Shutting it out further than the operator's values do counts beyond 1.
        """
        slowest = max(params.aifsn for params in self.operator)
        open_share = prediction.open_share_at(slowest)
        shut: Array = np.interp(np.log(open_share + 1e-9), np.log(OPEN_ENOUGH), (1.0, 0.0))
        shut += 2 * np.maximum(np.log(min(open_share[0], OPEN_ENOUGH[1]) / (open_share + 1e-12) + 1e-12), 0)
        for ac in filter(self.is_backlogged, ACS):
            shut = np.maximum(shut, self.operator[ac].aifsn + cwmin[:, ac] <= slowest)
        return shut

    def weigh(self, candidates: Sequence[Windows]) -> Weighed:
        candidates = [windows_of(self.operator), *candidates]
        windows = np.array(
            [cw for choice in candidates for window in choice for cw in window], dtype=np.float64
        )
        windows = windows.reshape(len(candidates), len(ACS), 2)
        prediction = predict(self.cell, windows[..., 0], windows[..., 1], tolerance=5e-3, rounds=16)
        groups = self.cell.groups
        backlogged = np.array([group.backlogged for group in groups])
        ours = np.array([group.role is not Role.NEIGHBOUR for group in groups])
        flows = np.array([group.count * group.flows for group in groups])

        # A light flow gains nothing beyond its demand. Constant factors drop out of a sum of logs.
        wanted_hz = np.array([1.0 if g.backlogged else g.demand_hz * HEADROOM / g.stretch for g in groups])
        served = np.minimum((prediction.capacity_hz * prediction.trusted + _STARVED_HZ) / wanted_hz, 1)
        log_rate = np.log(np.where(backlogged, prediction.access_hz + _STARVED_HZ, served))
        gained = log_rate - log_rate[0]
        wanting = max(float(flows @ (ours & (backlogged | (served[0] < 1)))), 1.0)
        utility = gained @ (flows * ours) / wanting

        delay_us = self._delays_us(prediction)
        changed = (windows != windows[0]).any(axis=2)
        harm = np.maximum(-gained[:, ~ours] - TOLERATED_HARM, 0).sum(axis=1) + self._harm_to_calls(
            delay_us, changed
        )
        lateness = self._lateness(delay_us)
        score = utility - HARM_COST * (harm + (harm > 0)) - DEADLINE_COST * (lateness + (lateness > 0))
        # The mean logarithm of a count lies below that of its mean by half its relative variance.
        unsteadiness = prediction.dispersion / (2 * FAIRNESS_HORIZON_S * (prediction.access_hz + _STARVED_HZ))
        score -= np.minimum(unsteadiness, MOST_UNSTEADINESS) @ (flows * ours * backlogged) / wanting
        score -= changed @ [CHANGE_COST + LIGHT_CHANGE_COST * (not self.is_backlogged(ac)) for ac in ACS]
        for column, group in enumerate(groups):
            if group.backlogged and group.role is Role.CLIENT:
                futile = changed[:, group.ac] & (prediction.access_hz[:, column] < _FUTILE_HZ)
                score -= FUTILE_COST * futile * group.count / wanting
        shut_out = self._shut_out(windows[..., 0], prediction)
        score -= SHUT_OUT_COST * shut_out
        return Weighed(self, candidates, score, utility, shut_out, prediction, delay_us)

    def _delays_us(self, prediction: Prediction) -> Array:
        """A backlogged flow's mean time per delivered packet; a light one's mean access delay."""
        groups = self.cell.groups
        per_access = np.array([g.packets / g.flows if g.backlogged else 1.0 for g in groups])
        per_access /= [self.measured.delay_factors[g.ac] if g.role is Role.CLIENT else 1.0 for g in groups]
        delay_us: Array = 1e6 / ((prediction.capacity_hz + _STARVED_HZ) * per_access)
        return delay_us

    def _lateness(self, delay_us: Array) -> Array:
        lateness = np.zeros(len(delay_us))
        for ac in ACS:
            deadline_us, columns = self.settings.ac[ac].deadline_us, self.columns(ac)
            if deadline_us is not None and columns:
                lateness += np.maximum(
                    np.log(delay_us[:, columns].max(axis=1) * DELAY_MARGIN / deadline_us), 0
                )
        return lateness

    def _harm_to_calls(self, delay_us: Array, changed: Array) -> Array:
        """A call may not wait longer than under the operator's values.

        The exception is one that shares its AC with a backlogged client, which could otherwise
        never be reined in: it may wait up to the configured bound.
        """
        harm = np.zeros(len(delay_us))
        for column, group in enumerate(self.cell.groups):
            if group.ac in self.calls and not group.backlogged and group.role is not Role.NEIGHBOUR:
                allowed_us = delay_us[0, column] * (1 + TOLERATED_DELAY)
                if self.is_backlogged(group.ac):
                    bound_us = self.settings.ac[group.ac].call_delay_us
                    bound_us = np.inf if bound_us is None else bound_us / CALL_MARGIN
                    had_us = COLLAPSE_CREDIT * min(allowed_us, self.measured.operator_waits_us[group.ac])
                    allowed_us = np.maximum(np.where(changed[:, group.ac], had_us, allowed_us), bound_us)
                harm += np.log(np.maximum(delay_us[:, column] / allowed_us, 1))
        return harm

    def columns(self, ac: Ac) -> list[int]:
        """Where this AC's own backlogged groups are among the cell's; failing those, its light ones."""
        groups = self.cell.groups
        own = [i for i, group in enumerate(groups) if group.ac == ac and group.role is not Role.NEIGHBOUR]
        return [i for i in own if groups[i].backlogged] or own


@dataclass(frozen=True, slots=True)
class Weighed:
    """Arrays have a row per candidate; the first is the operator's values."""

    goal: Goal
    candidates: list[Windows]
    score: Array
    utility: Array
    shut_out: Array
    prediction: Prediction
    delay_us: Array

    def outcome(self, row: int) -> Outcome:
        groups = self.goal.cell.groups
        p: list[float | None] = []
        delay_us: list[float | None] = []
        access_hz = []
        ps, delays_us, accesses_hz = (
            array[row].tolist() for array in (self.prediction.p, self.delay_us, self.prediction.access_hz)
        )
        for ac in ACS:
            columns = self.goal.columns(ac)
            clients = [
                i for i, g in enumerate(groups) if g.ac == ac and g.role in (Role.CLIENT, Role.IGNORER)
            ]
            busy = [i for i in clients if groups[i].backlogged]
            p.append(ps[(busy or clients)[0]] if clients else None)
            delay_us.append(max((delays_us[i] for i in columns), default=None))
            access_hz.append(
                sum(groups[i].count * accesses_hz[i] for i in busy)
                / max(sum(groups[i].count for i in busy), 1)
            )
        score, utility = float(self.score[row]), float(self.utility[row])
        opens_up = bool(self.shut_out[row] < self.shut_out[0] / 2)
        return Outcome(
            self.candidates[row], score, utility, opens_up, tuple(p), tuple(delay_us), tuple(access_hz)
        )
