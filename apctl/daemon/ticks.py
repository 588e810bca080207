"""When the loop ticks: at each beacon while frames matter, and otherwise only when there is news."""

from __future__ import annotations

from apctl.capture.live import HANDOVER_US
from apctl.daemon.listen.sources import Sources

MIN_TICK_US = 100_000
IDLE_TICK_US = 500_000  # with the monitor open: well within what the capture's ring holds
MAX_TICK_US = 4_000_000  # longer than an idle radio's polls
BUSY_FRAMES_PER_S = 100  # beacons aside
STAY_BUSY_US = 3_000_000


class Ticks:
    def __init__(self, watchdog_s: float = 0) -> None:
        self.due_us = 0
        self.busy = False  # the monitor shows traffic
        self._longest_us = min(round(watchdog_s * 1e6) or MAX_TICK_US, MAX_TICK_US)
        self._interval_us = MIN_TICK_US
        self._ticked_us = self._busy_until_us = 0
        self._news_due_us: int | None = None
        self._in_stretch = False

    def ticked(self, now_us: int, interval_us: int, frames: int, urgent: bool, sources: Sources) -> None:
        """Plan the next one. `interval_us` is between beacons, and `frames` were read in this tick."""
        if frames > BUSY_FRAMES_PER_S * max(now_us - self._ticked_us, MIN_TICK_US) / 1e6:
            self._busy_until_us = now_us + STAY_BUSY_US
        self.busy, self._ticked_us, self._interval_us = now_us < self._busy_until_us, now_us, interval_us
        period_us = self._longest_us
        if sources.listener.is_open:
            period_us = min(max(interval_us, MIN_TICK_US) if urgent or self.busy else period_us, IDLE_TICK_US)
        if self._news_due_us is not None and self._news_due_us <= now_us:
            self._news_due_us = None
        times_us = now_us + period_us, sources.gap_end_us, self._news_due_us
        self.due_us = min(time_us for time_us in times_us if time_us is not None)
        self._in_stretch = sources.stretch_end_us is not None
        if sources.stretch_end_us is not None:  # it is read at once, since each batch has a fixed cost
            self.due_us = sources.stretch_end_us + HANDOVER_US

    def note_news(self, now_us: int) -> None:
        """News shows in a decision only when its beacon interval has ended."""
        self._news_due_us = now_us + self._interval_us + HANDOVER_US
        if not self._in_stretch:
            self.due_us = min(self.due_us, self._news_due_us)

    def hurry(self) -> None:
        if not self._in_stretch:
            self.due_us = min(self.due_us, self._ticked_us + MIN_TICK_US)
