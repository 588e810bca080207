"""How often to search, and how much a further change must promise."""

from __future__ import annotations

import math
from collections.abc import Set

from apctl.core.tolerances import LONG_MEMORY_S

_SAME_COUNT = 0.25  # a number of stations that changes by less seldom moves a window
_LONGEST_PERIOD_S = 20.0  # between searches
_CHANGE_GAIN = 0.006  # that one choice must promise over another to replace it...
_CHANGE_FACTOR = 3.0  # ...times this for each recent change
_UNSETTLED_GAIN = 0.3  # the same, on an account that straddles a change


class Pacing:
    def __init__(self) -> None:
        self.steady_s = 0.0  # for which the cell and the conditions have been the same
        self.changes = 0.0  # fading, and ever more slowly in a cell that stays the same
        self._same_s = 0.0
        self._unsearched_s = 0.0
        self._stations = 0
        self._kinds: Set[object] = frozenset()
        self._conditions: object = None

    def is_search_due(self, stations: int, kinds: Set[object], conditions: object, seconds: float) -> bool:
        """At once on new `conditions`, a join, a leave or a new kind of flow; then ever more seldom."""
        self.changes *= math.exp(-seconds / max(self._same_s, LONG_MEMORY_S))
        self.steady_s += seconds
        self._same_s += seconds
        self._unsearched_s += seconds
        recounted = abs(stations - self._stations) > _SAME_COUNT * self._stations
        if recounted or not kinds <= self._kinds:
            self._same_s = 0.0
        if recounted or conditions != self._conditions:
            self.steady_s, self._stations, self._conditions, self._kinds = 0.0, stations, conditions, kinds
        elif not kinds <= self._kinds:
            self.steady_s, self._kinds = 0.0, self._kinds | kinds
        due = self._unsearched_s >= min(self.steady_s / 2, _LONGEST_PERIOD_S)
        self._unsearched_s *= not due
        return due

    def margin(self, settled: bool) -> float:
        return _CHANGE_GAIN * math.pow(_CHANGE_FACTOR, self.changes) if settled else _UNSETTLED_GAIN
