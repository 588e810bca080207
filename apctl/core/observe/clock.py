"""Cuts the frames' own time into beacon intervals."""

from __future__ import annotations

import numpy as np

from apctl.dot11.timing import DEFAULT_INTERVAL_US
from apctl.maths import Integers

# A frame stamped this long before the open interval means that the clock was set back. Anything
# less is a frame delivered late, and counts in the open interval.
SET_BACK_US = 1_000_000
MOST_ROWS = 4096  # are worked on at a time, so that work stays linear; no access has more


class Clock:
    def __init__(self) -> None:
        self.interval_us = DEFAULT_INTERVAL_US
        self.end_us: int | None = None  # of the open interval

    def rows_in_interval(self, time_us: Integers) -> int:
        """How many leading rows belong to the open interval."""
        if self.end_us is None:
            self.end_us = int(time_us[0]) + self.interval_us
        earliest_us = self.end_us - self.interval_us - SET_BACK_US
        for start in range(0, len(time_us), MOST_ROWS):
            part = time_us[start : start + MOST_ROWS]
            outside = (part >= self.end_us) | (part < earliest_us)
            first = int(np.argmax(outside))
            if outside[first]:
                return start + first
        return len(time_us)

    def move_to(self, now_us: int) -> int:
        """Open the interval that holds `now_us`; return the time that was skipped on the way."""
        if self.end_us is None or now_us < self.end_us:
            self.end_us = now_us + self.interval_us
            return 0
        skipped_us = (now_us - self.end_us) // self.interval_us * self.interval_us
        self.end_us += skipped_us + self.interval_us
        return skipped_us
