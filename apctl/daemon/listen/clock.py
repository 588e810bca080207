"""A clock for frames that never jumps, although the kernel stamps them with the time of day."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from apctl.dot11.frames import Frames

_JUMP_US = 5_000  # a smaller change in the offset is only the time between reading two clocks
_MAX_WAIT_US = 2_000_000  # no frame waits longer in the kernel than this, beyond the gap between reads


class SteadyClock:
    """The monotonic clock, set to read as the time of day did at the start."""

    def __init__(self) -> None:
        self._origin_us = time.time_ns() // 1000 - time.monotonic_ns() // 1000
        self._shift_us = 0  # from the time of day to this clock
        self._shift_before_us = 0
        self._jumped_us: int | None = None
        self._last_us = 0

    def now_us(self) -> int:
        return time.monotonic_ns() // 1000 + self._origin_us

    def at_us(self, monotonic_s: float) -> int:
        return round(monotonic_s * 1e6) + self._origin_us

    def monotonic_s(self, time_us: int) -> float:
        return (time_us - self._origin_us) / 1e6

    def restamp(self, frames: Frames) -> Frames:
        """Move frames that have just been read to this clock."""
        now_us = self._notice_jump()
        if not len(frames):
            return frames
        times_us = frames.time_us + self._shift_us
        if self._jumped_us is not None and now_us - self._jumped_us < _MAX_WAIT_US:
            # Some were stamped before the jump. Of a frame's two readings, the true one is the
            # later of those that do not lie in the future.
            other_us = frames.time_us + self._shift_before_us
            earlier_us, later_us = np.minimum(times_us, other_us), np.maximum(times_us, other_us)
            times_us = np.where(later_us <= now_us + _JUMP_US, later_us, earlier_us)
        times_us = np.maximum(np.minimum(times_us, now_us), self._last_us - _MAX_WAIT_US)
        self._last_us = int(times_us[-1])
        return replace(frames, time_us=times_us)

    def _notice_jump(self) -> int:
        before_us = self.now_us()
        day_us = time.time_ns() // 1000
        now_us = self.now_us()
        # The true shift lies between these two, however long this thread was kept waiting.
        if not before_us - day_us - _JUMP_US <= self._shift_us <= now_us - day_us + _JUMP_US:
            self._shift_before_us, self._shift_us = self._shift_us, now_us - day_us
            self._jumped_us = now_us
        return now_us
