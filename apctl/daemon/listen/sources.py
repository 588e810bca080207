"""Fills the timeline from the counters, and from the monitor when and as far as that is worth its cost."""

from __future__ import annotations

import logging
from collections.abc import Collection
from typing import NamedTuple

from apctl.daemon.listen.demand import MonitorDemand
from apctl.daemon.listen.listener import Listener
from apctl.daemon.listen.recording_thread import RecordingThread
from apctl.daemon.listen.sampling import Sampler
from apctl.daemon.listen.silence import SilenceCheck
from apctl.daemon.listen.timeline import Timeline
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Counters, Report

log = logging.getLogger(__name__)


class Listening(NamedTuple):
    """How the daemon listens at present, for its status."""

    share: float = 0.0  # of the time, for which frames are read
    reason: str = ""
    monitor: str | None = None  # while it is open
    recording: bool = False

    @property
    def mode(self) -> str:
        return "counters" if self.share == 0 else "frames" if self.share == 1 else "sampled"


class Sources:
    """Its times are on the listener's clock."""

    def __init__(
        self, listener: Listener, no_monitor: bool = False, recording: RecordingThread | None = None
    ) -> None:
        self.listener = listener
        self.timeline = Timeline(recording.add if recording else None)
        self._no_monitor = no_monitor
        self._recording = recording
        self._demand = MonitorDemand()
        self._silence = SilenceCheck()
        self._sampler: Sampler | None = None  # while the monitor is open
        self._opened_us = 0

    @property
    def switch_us(self) -> int | None:
        """When `sample` has to be called next, to begin or end a stretch."""
        return self._sampler.switch_us if self._sampler else None

    @property
    def in_stretch(self) -> bool:
        return self._sampler is not None and self._sampler.listening and self.switch_us is not None

    def read(self, bssids: Collection[int]) -> Frames:
        recording = self._recording is not None and self._recording.active
        frames, packets, dropped = self.listener.read(bssids, with_packets=recording)
        now_us = self.listener.clock.now_us()
        self.timeline.add_frames(frames, packets)
        if dropped and len(frames):
            self.timeline.mark_lost(int(frames.time_us[-1]), now_us)
        if self._sampler is not None:
            self._sampler.count(now_us, frames, dropped)
            self._silence.hear(frames, bssids)
        return frames

    def add_poll(self, poll_us: int, counters: Counters) -> None:
        self.timeline.add_report(poll_us, Report(counters=counters))
        if self._sampler is None or poll_us < self._opened_us:
            return
        was_silent = self._silence.silent
        self._silence.count(poll_us, counters, self._sampler.share)
        if self._silence.silent and not was_silent:
            log.warning("%s; working from the driver's counters", self._silence_text())
            self._demand.rest(poll_us)

    def direct(self, contended: bool, needed: bool) -> None:
        """Bring the monitor up or take it down. It is `needed` for what no counter can tell."""
        listener = self.listener
        now_us = listener.clock.now_us()
        self._demand.update(now_us, contended or needed)
        if not self._no_monitor and (listener.monitor.given or self._demand.up):
            listener.keep_open()
        elif listener.is_open:
            listener.set_down()
        if listener.is_open and self._sampler is None:
            self._opened_us = now_us = listener.clock.now_us()  # a driver can take long to bring it up
            self._sampler, self._silence = Sampler(now_us), SilenceCheck()
        if self._sampler is not None:
            self._sampler.set_contended(now_us, contended)
        self.sample()

    def sample(self) -> None:
        """Begin or end a stretch if that is due, and tell the timeline whether frames are coming."""
        sampler, listener = self._sampler, self.listener
        now_us = listener.clock.now_us()
        if sampler is not None and sampler.switch_us is not None and now_us >= sampler.switch_us:
            # The kernel passes frames for a little longer than the timeline is told, never for less.
            listener.set_listening(not sampler.listening)
            now_us = now_us if sampler.listening else listener.clock.now_us()
            sampler.switch(now_us)
        if not listener.is_open:
            self._sampler = sampler = None
        self.timeline.set_listening(
            now_us, sampler is not None and sampler.listening and not self._silence.silent
        )

    def summary(self) -> Listening:
        share = self._sampler.share if self._sampler and not self._silence.silent else 0.0
        monitor = self.listener.monitor.name if self.listener.is_open else None
        return Listening(
            share, self._reason(share), monitor, bool(self._recording and self._recording.active)
        )

    def _reason(self, share: float) -> str:
        if share == 1:
            return "every frame is read"
        if share:
            return f"counts of frames are sampled: the monitor is read for {share:.0%} of the time"
        if self._no_monitor:
            return "no monitor is used, as configured"
        if self._silence.silent:
            return self._silence_text()
        return self.listener.problem or "the monitor stays down until the counters suggest contention"

    def _silence_text(self) -> str:
        return f"the monitor {self.listener.monitor.name} shows none of the packets that clients send"
