"""How often to search, and how much a further change must promise."""

from __future__ import annotations

import math
from collections.abc import Sequence

_SAME_COUNT = 0.15  # a number of stations that changes by less moves no window
_LONGEST_PERIOD_S = 10.0  # between searches
_CHANGE_GAIN = 0.006  # that one choice must promise over another to replace it...
_CHANGE_FACTOR = 3.0  # ...times this for each change in the last...
_CHANGE_MEMORY_S = 5.0
_UNSETTLED_GAIN = 0.15  # the same, on an account that straddles a change


class Pacing:
    def __init__(self) -> None:
        self.steady_s = 0.0  # for which the cell has been the same
        self.changes = 0.0  # fading
        self._unsearched_s = 0.0
        self._stations: Sequence[int] = ()
        self._conditions: object = None

    def is_search_due(self, stations: Sequence[int], conditions: object, seconds: float) -> bool:
        """At once when the cell changes, and then ever more seldom."""
        self.changes *= math.exp(-seconds / _CHANGE_MEMORY_S)
        self.steady_s += seconds
        self._unsearched_s += seconds
        counts = zip(stations, self._stations, strict=True)
        if conditions != self._conditions or any(abs(now - was) > _SAME_COUNT * was for now, was in counts):
            self.steady_s, self._stations, self._conditions = 0.0, stations, conditions
        due = self._unsearched_s >= min(self.steady_s / 3, _LONGEST_PERIOD_S)
        self._unsearched_s *= not due
        return due

    def margin(self, settled: bool) -> float:
        return _CHANGE_GAIN * math.pow(_CHANGE_FACTOR, self.changes) if settled else _UNSETTLED_GAIN
