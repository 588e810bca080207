"""Bounds the frames that the daemon reads, by listening in whole stretches of time. Reads no clock.

The counters give the totals. The frames have to show only how the air is used, and a stretch shows that
whole: every frame of each channel access, and the idle time between them.
"""

from __future__ import annotations

import numpy as np

from apctl.dot11.frames import DATA, OWN_TX, Frames

FRAMES_PER_S = 2_000
# Frames tell the most while the pipeline is getting to know a contended cell.
ONSET_FRAMES_PER_S = 20_000
ONSET_US = 2_000_000
ONSET_EVERY_US = 20_000_000  # at most, however often contention comes and goes
ACCESSES_PER_S = 40  # what the pipeline needs of a contended cell, whatever that costs in frames
LONGEST_ACCESS_US = 5_000  # about the longest PPDU

MIN_STRETCH_US = 50_000
MAX_STRETCH_US = 200_000  # a longer one would leave a long gap
MAX_STRETCH_FRAMES = 4_000  # this bounds the memory that parsing takes
CYCLE_US = 900_000  # two stretches and their gap, so that a whole one lies between any two polls
MAX_SHARE = 0.7  # a shorter gap saves less than it costs

_TYPE_BITS = 0xF0


class Sampler:
    """Listens all the time until that proves too much. Call `switch` once `switch_us` has come."""

    def __init__(self, now_us: int) -> None:
        self.listening = True
        self.switch_us: int | None = None
        self.share = 1.0  # of the time
        self._gap_us = 0
        self._contended = False
        self._onset_us = now_us - ONSET_EVERY_US
        self._frames_per_s = 0.0
        self._began_us = now_us  # these four are of the latest stretch
        self._length_us = self._frames = self._accesses = 0

    def set_contended(self, now_us: int, contended: bool) -> None:
        if contended and not self._contended and now_us - self._onset_us >= ONSET_EVERY_US:
            self._onset_us = now_us
            if not self.listening:
                self.switch_us = now_us
        self._contended = contended

    def count(self, now_us: int, frames: Frames, dropped: int = 0) -> None:
        """Take note of what has been read up to now, and of how many frames the kernel had no room for."""
        self._frames += len(frames) + dropped
        if len(frames) > len(frames.beacons):
            senders = frames.transmitter[(frames.kind & _TYPE_BITS == DATA) & (frames.status & OWN_TX == 0)]
            self._accesses += int(np.count_nonzero(senders[1:] != senders[:-1]))
        if self.switch_us is None and now_us - self._began_us >= MIN_STRETCH_US:
            self._length_us = now_us - self._began_us
            if self._plan(now_us) is None:
                self._begin(now_us)
            else:
                self.switch_us = now_us

    def switch(self, now_us: int) -> None:
        self.listening = not self.listening
        if self.listening:
            stretch_us = self._plan(now_us)
            self.switch_us = None if stretch_us is None else now_us + stretch_us
            self._begin(now_us)
        else:
            self._length_us = now_us - self._began_us
            self.switch_us = now_us + self._gap_us

    def _begin(self, now_us: int) -> None:
        self._began_us, self._length_us = now_us, 0
        self._frames = self._accesses = 0

    def _plan(self, now_us: int) -> int | None:
        """From the stretch that has ended, the length of the next. None if there need be no gaps."""
        length_s = max(self._length_us, 1) / 1e6
        # A lull may be over by the next stretch, so it is believed only by degrees.
        self._frames_per_s = rate = max(self._frames / length_s, self._frames_per_s / 2, 1.0)
        share = (ONSET_FRAMES_PER_S if now_us - self._onset_us < ONSET_US else FRAMES_PER_S) / rate
        if self._contended:
            share = max(share, ACCESSES_PER_S / max(self._accesses / length_s, 1e6 / LONGEST_ACCESS_US))
        if share > MAX_SHARE:
            self.share = 1.0
            return None
        longest_us = min(CYCLE_US * share / (1 + share), MAX_STRETCH_US, 1e6 * MAX_STRETCH_FRAMES / rate)
        stretch_us = max(round(longest_us), MIN_STRETCH_US)
        self._gap_us = min(round(stretch_us / share) - stretch_us, CYCLE_US - 2 * stretch_us)
        self.share = stretch_us / (stretch_us + self._gap_us)
        return stretch_us
