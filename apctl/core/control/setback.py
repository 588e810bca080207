"""The wait after a change that did not work, which grows each time."""

from __future__ import annotations

import math

FIRST_WAIT_S = 10.0
LONGEST_WAIT_S = 640.0
TOLERATED_COST = 0.01  # of throughput, for tries that fail
MOST_COST_S = 0.4  # counted for one try, so that a single misjudgement is soon put right
NEW_HOPE = 0.7  # in utility: a plan that promises twice what the failed one did is another plan
RELAPSE_S = 1.0  # congestion that is back this soon after a hand-back had not ended
RELAPSES_APART_S = 10.0


class Setback:
    def __init__(self) -> None:
        self.change: float | None = None  # in utility, as measured; None unless it is waiting
        self.wait_s = 0.0
        self._next_wait_s = FIRST_WAIT_S
        self._promised = 0.0
        self._relapsed_s = -math.inf

    def __bool__(self) -> bool:
        return self.change is not None

    def note_failure(self, change: float, tried_s: float, promised: float) -> None:
        """The wait is long enough for tries that lose this much to cost little on the whole."""
        cost_s = min(-change * tried_s, MOST_COST_S)
        self.wait_s = min(max(self._next_wait_s, cost_s / TOLERATED_COST), LONGEST_WAIT_S)
        self.change, self._promised, self._next_wait_s = change, promised, 2 * self.wait_s

    def note_success(self) -> None:
        self._next_wait_s = max(self._next_wait_s / 2, FIRST_WAIT_S)

    def note_onset(self, now_s: float, handed_back_s: float) -> None:
        """Congestion that ends with every change, and returns with every hand-back, was misread."""
        if now_s - handed_back_s < RELAPSE_S and not self:
            if now_s - self._relapsed_s < RELAPSES_APART_S or self._next_wait_s > FIRST_WAIT_S:
                self.note_failure(0.0, 0.0, math.inf)
            self._relapsed_s = now_s

    def pass_time(self, elapsed_s: float, promised: float, others_came: bool) -> None:
        """The wait ends early for other stations, or for a plan that promises far more."""
        self.wait_s = max(self.wait_s - elapsed_s, 0.0)
        if not self.wait_s or others_came or promised > self._promised + NEW_HOPE:
            self.change = None
