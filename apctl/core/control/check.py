"""The self-check: one comparison and one back-off, for every way in which the model can be wrong.

Stations come and go, so what is compared before and after a change is each flow's throughput over an equal
share of the time.
"""

from __future__ import annotations

import math

from apctl.core.control.search import Candidate
from apctl.core.estimate.estimator import Estimate
from apctl.core.estimate.excess import Excess
from apctl.core.observe.counts import split_key
from apctl.core.tolerances import LASTING_S, LONG_MEMORY_S, MODEL_ERROR

_CERTAIN = 3.0  # standard deviations; a smaller loss must last as many times longer
_FIRST_WAIT_S = 15.0
_LONGEST_WAIT_S = 960.0  # six doublings
_SAME_CELL = 0.6  # share of the backlogged flows that two moments have in common


class Check:
    def __init__(self) -> None:
        self.baseline: Excess | None = None  # under the operator's values
        self.wait_s = 0.0
        self.loss: float | None = None  # that caused the wait, if it was measured
        self._tried: frozenset[int] = frozenset()  # the backlogged flows for which the last change was made
        self._next_wait_s = _FIRST_WAIT_S
        self._gain = self._harmed_s = self._others_s = 0.0
        self._since_try_s = math.inf
        self.cell_changed = False  # since the last try began

    def observe(self, estimate: Estimate, seconds: float, as_operator: bool) -> None:
        self.wait_s = max(self.wait_s - seconds, 0.0)
        self._next_wait_s = max(self._next_wait_s - seconds * (not self.wait_s) / 4, _FIRST_WAIT_S)
        self._since_try_s += seconds
        self.cell_changed |= not self.is_same_cell(estimate)
        self._others_s = (self._others_s + seconds) * self._are_others(estimate)
        if self._others_s:
            self._since_try_s = math.inf
        if self._others_s > 2 * LASTING_S:
            self.wait_s = 0.0
        if as_operator and estimate.excess:
            self.baseline = estimate.excess

    def may_try(self, estimate: Estimate) -> bool:
        """Congestion that vanishes under a change and returns with the operator's values is a failure too."""
        if self._since_try_s < LONG_MEMORY_S and self.is_same_cell(estimate):
            self.back_off()
        if not self.wait_s:
            self._tried, self._since_try_s, self._harmed_s = estimate.backlogged, 0.0, 0.0
            self.cell_changed = False
        return not self.wait_s

    def is_same_cell(self, estimate: Estimate) -> bool:
        """Not if a starved AC has come to light: the baseline knew nothing of what that was getting."""
        acs, tried_acs = ({split_key(key)[2] for key in each} for each in (estimate.backlogged, self._tried))
        common = len(self._tried & estimate.backlogged)
        return acs <= tried_acs and common >= _SAME_CELL * max(len(self._tried), len(estimate.backlogged), 1)

    def _are_others(self, estimate: Estimate) -> bool:
        return len(self._tried & estimate.backlogged) < (1 - _SAME_CELL) * len(estimate.backlogged)

    def doubt(self, has_outsiders: bool) -> float:
        """How much of a promised gain must not be counted on before it is tried.

        What the operator's values already deliver beyond the model is not there to be won. What they
        fall short by may go to outsiders, and then the model is not to be trusted by that much either.
        """
        if self.baseline is None:
            return 0.0
        if has_outsiders:
            return abs(self.baseline.level) + self.baseline.misfit + self.baseline.spread + self.baseline.sd
        return max(self.baseline.level + self.baseline.sd, 0.0)

    def finds_harm(self, in_force: Candidate, estimate: Estimate, seconds: float) -> bool:
        """Whether the same flows have for some time been getting clearly less than before."""
        now, before = estimate.excess, self.baseline
        if now is None or before is None:
            return False
        self._gain = now.efficiency - before.efficiency
        # A deadline or a call may be worth a loss, but not much more than was reckoned with.
        allowed = min(max(in_force.score - in_force.gain, 0.0), max(-in_force.gain, 0.0) + MODEL_ERROR)
        deviations = -(self._gain + allowed) / math.hypot(now.sd, before.sd)
        if estimate.ignoring:  # the model's promise is void, so it is the gain that must show
            deviations += 2
        self._harmed_s = (self._harmed_s + seconds) * (deviations > 1 and self.is_same_cell(estimate))
        return self._harmed_s > (LASTING_S if deviations > _CERTAIN else _CERTAIN * LASTING_S)

    def back_off(self) -> None:
        self.loss = -math.expm1(self._gain) if self._harmed_s and self._gain < -MODEL_ERROR else None
        self.wait_s, self._harmed_s = self._next_wait_s, 0.0
        self._next_wait_s = min(2 * self._next_wait_s, _LONGEST_WAIT_S)
