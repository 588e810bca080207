"""When the loop ticks. Waking up costs more than most ticks' work, so it waits for something to decide on."""

from __future__ import annotations

from apctl.capture.live import HANDOVER_US
from apctl.daemon.listen.sampling import MAX_STRETCH_FRAMES, MIN_STRETCH_US
from apctl.daemon.listen.sources import Sources

MIN_TICK_US = 100_000
BUSY_TICK_US = 300_000  # these two while every frame is read, well within what the capture's ring holds
IDLE_TICK_US = 500_000
MAX_TICK_US = 4_000_000  # longer than an idle radio's polls
FOLLOW_US = 500_000  # after a change, each beacon is read as it comes, for the applier to check
BUSY_FRAMES_PER_S = 100  # beacons aside
STAY_BUSY_US = 3_000_000


class Ticks:
    def __init__(self, watchdog_s: float = 0) -> None:
        self.due_us = 0
        self.busy = False  # the monitor shows traffic
        self._longest_us = min(round(watchdog_s * 1e6) or MAX_TICK_US, MAX_TICK_US)
        self._interval_us = MIN_TICK_US
        self._ticked_us = self._busy_until_us = self._follow_until_us = self._news_due_us = 0
        self._was_open = False
        self._followed: object = None

    def ticked(self, now_us: int, interval_us: int, frames: int, sources: Sources) -> None:
        """Plan the next one. `interval_us` is between beacons, and `frames` were read in this tick."""
        frames_per_s = 1e6 * frames / max(now_us - self._ticked_us, MIN_TICK_US)
        if frames_per_s > BUSY_FRAMES_PER_S:
            self._busy_until_us = now_us + STAY_BUSY_US
        self.busy, self._ticked_us, self._interval_us = now_us < self._busy_until_us, now_us, interval_us
        period_us, is_open = self._longest_us, sources.listener.is_open
        if is_open and not self._was_open:  # nothing is known yet of how fast frames come
            period_us, self._follow_until_us = MIN_STRETCH_US, now_us + FOLLOW_US
        elif is_open and now_us < self._follow_until_us:
            period_us = min(max(interval_us, MIN_TICK_US), IDLE_TICK_US)
        elif is_open and sources.switch_us is None:
            batch_us = max(round(1e6 * MAX_STRETCH_FRAMES / (frames_per_s + 1)), MIN_TICK_US)
            period_us = min(BUSY_TICK_US if self.busy else IDLE_TICK_US, batch_us)
        self._was_open = is_open
        self.due_us = now_us + period_us
        if self._news_due_us > now_us:
            self._at_latest(self._news_due_us)

    def follow(self, now_us: int, subject: object) -> None:
        """Read each beacon for a while, if `subject` differs from the last one."""
        if subject != self._followed:
            self._followed, self._follow_until_us = subject, now_us + FOLLOW_US

    def note_news(self, now_us: int) -> None:
        """News shows in a decision only when its beacon interval has ended."""
        self._news_due_us = now_us + self._interval_us + HANDOVER_US
        self._at_latest(self._news_due_us)

    def note_frames(self, now_us: int) -> None:
        """A stretch has ended, or sampling has."""
        self._at_latest(now_us + HANDOVER_US)

    def hurry(self) -> None:
        self._at_latest(self._ticked_us + MIN_TICK_US)

    def _at_latest(self, time_us: int) -> None:
        self.due_us = min(self.due_us, time_us)
