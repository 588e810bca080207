"""When apctl may change the windows: at once after a join or a leave, seldom otherwise."""

from __future__ import annotations

import math

from apctl.core.estimate.estimator import Estimate

STEADY_GAP_S = 5.0
URGENT_GAP_S = 0.4  # a change has to be measured before the next is made
URGENT_CHANGES = 4  # that may follow one another without the steady gap
DIRE_CHANGES = 2
CONFIRMATION_S = 0.15  # a need has to last this long
UPHEAVAL_RATIO = 1.4  # in the number of backlogged clients of an AC
NEGLIGIBLE_SHARE = 0.05  # of all of them, unless they are an AC's first or last
STIRRED_S = 3.0  # after the change that follows an upheaval, while the estimates still sharpen


def is_upheaval(before: Estimate, after: Estimate) -> bool:
    """Whether so many came or went that the best windows may be others."""
    counts = zip((*before.backlogged, before.neighbours), (*after.backlogged, after.neighbours), strict=True)
    others = [(estimate.downlink, estimate.calls, estimate.ignoring) for estimate in (before, after)]
    few = NEGLIGIBLE_SHARE * sum(before.backlogged)
    moved = (max(pair) > UPHEAVAL_RATIO * min(pair) + few * all(pair) for pair in counts)
    return any(moved) or others[0] != others[1]


class Pacing:
    def __init__(self) -> None:
        self.changed_s = -math.inf
        self.stirred_until_s = -math.inf
        self._urgent_left = float(URGENT_CHANGES)
        self._needed_since_s: float | None = None
        self._soon = False

    @property
    def wanted(self) -> bool:
        return self._needed_since_s is not None

    @property
    def pending(self) -> bool:
        """Whether a change is wanted that will soon be permitted."""
        return self.wanted and self._soon

    def pass_time(self, elapsed_s: float) -> None:
        self._urgent_left = min(self._urgent_left + elapsed_s / STEADY_GAP_S, URGENT_CHANGES)

    def make_way(self) -> None:
        """Flows really came or went, so at least two changes may follow at once."""
        self._urgent_left = max(self._urgent_left, 2.0)

    def no_need(self) -> None:
        self._needed_since_s = None

    def permits(self, now_s: float, urgent: bool, dire: bool) -> bool:
        """An `urgent` change skips the steady gap if few came before it, and a `dire` one even after more."""
        if self._needed_since_s is None:
            self._needed_since_s = now_s
        gap_s = URGENT_GAP_S if urgent and self._urgent_left >= 1 - DIRE_CHANGES * dire else STEADY_GAP_S
        self._soon = now_s - self.changed_s >= gap_s - URGENT_GAP_S
        return now_s - self._needed_since_s >= CONFIRMATION_S and now_s - self.changed_s >= gap_s

    def note_change(self, now_s: float, upheaval: bool) -> None:
        self.changed_s, self._needed_since_s = now_s, None
        self._urgent_left = max(self._urgent_left - 1, -DIRE_CHANGES)
        if upheaval:
            self.stirred_until_s = now_s + STIRRED_S
