"""When apctl may change the windows: at once after a join or a leave, seldom otherwise."""

from __future__ import annotations

import math

from apctl.core.estimate.estimator import Estimate

STEADY_GAP_S = 5.0
URGENT_GAP_S = 0.4  # a change has to be measured before the next is made
URGENT_CHANGES = 4  # that may follow one upheaval without the steady gap
CONFIRMATION_S = 0.15  # a need has to last this long
FIRST_WAIT_S = 10.0  # after a change that made things worse; doubled each time
LONGEST_WAIT_S = 640.0
MOST_COST_S = 0.4  # counted for one try, so that a single misjudgement is soon put right
TOLERATED_COST = 0.01  # of throughput, for tries that fail
UPHEAVAL_RATIO = 1.4  # in the number of backlogged clients of an AC


def is_upheaval(before: Estimate, after: Estimate) -> bool:
    """Whether so many came or went that the best windows may be others."""
    counts = zip((*before.backlogged, before.neighbours), (*after.backlogged, after.neighbours), strict=True)
    return any(max(pair) > UPHEAVAL_RATIO * min(pair) for pair in counts) or (
        before.downlink,
        before.calls,
        before.ignoring,
    ) != (after.downlink, after.calls, after.ignoring)


class Pacing:
    def __init__(self) -> None:
        self.changed_s = -math.inf
        self.wait_until_s = -math.inf
        self._next_wait_s = FIRST_WAIT_S
        self._urgent_left = float(URGENT_CHANGES)
        self._needed_since_s: float | None = None

    @property
    def pending(self) -> bool:
        """Whether a change is wanted that will soon be permitted."""
        return self._needed_since_s is not None

    def pass_time(self, elapsed_s: float) -> None:
        self._urgent_left = min(self._urgent_left + elapsed_s / STEADY_GAP_S, URGENT_CHANGES)

    def make_way(self) -> None:
        """Flows really came or went, so at least two changes may follow at once."""
        self._urgent_left = max(self._urgent_left, 2.0)

    def no_need(self) -> None:
        self._needed_since_s = None

    def permits(self, now_s: float, urgent: bool) -> bool:
        if self._needed_since_s is None:
            self._needed_since_s = now_s
        gap_s = URGENT_GAP_S if urgent and self._urgent_left >= 1 else STEADY_GAP_S
        return now_s - self._needed_since_s >= CONFIRMATION_S and now_s - self.changed_s >= gap_s

    def note_change(self, now_s: float) -> None:
        self.changed_s, self._needed_since_s = now_s, None
        self._urgent_left = max(self._urgent_left - 1, 0.0)

    def note_failure(self, now_s: float, loss: float) -> None:
        """The wait is long enough for tries that lose this share to cost little on the whole."""
        cost_s = min(loss * (now_s - self.changed_s), MOST_COST_S)
        wait_s = min(max(self._next_wait_s, cost_s / TOLERATED_COST), LONGEST_WAIT_S)
        self.wait_until_s, self._next_wait_s = now_s + wait_s, 2 * wait_s

    def note_success(self) -> None:
        self._next_wait_s = max(self._next_wait_s / 2, FIRST_WAIT_S)
