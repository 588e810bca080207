"""Frames from the monitor, which may not exist, and may vanish and come back."""

from __future__ import annotations

import errno
import logging
import time
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from apctl.capture.live import LiveCapture
from apctl.daemon.listen.clock import SteadyClock
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.daemon.listen.recording_thread import Packet
from apctl.dot11.frames import Frames
from apctl.errors import ApctlError
from apctl.parse.batch import parse_batch
from apctl.parse.link import LinkType
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import RadioError

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LAST_RETRY_S = 300.0  # making a monitor again and again has crashed drivers
GIVEN_RETRY_S = 2.0
_HOPELESS = (errno.EPERM, errno.EACCES, errno.EOPNOTSUPP)


class Batch(NamedTuple):
    frames: Frames = Frames.empty()
    packets: Sequence[Packet] = ()  # those that the frames were parsed from, if they were asked for
    dropped: int = 0  # frames after these that found the ring full


class Listener:
    def __init__(self, monitor: Monitor, open_capture: Callable[[str], LiveCapture]) -> None:
        self.monitor = monitor
        self.clock = SteadyClock()
        self.beacons = OwnBeacons()
        self.problem: str | None = None  # why it could not be opened, or did not stay open
        self.captured = self.drops = 0
        self._open_capture = open_capture
        self._capture: LiveCapture | None = None
        self._earlier_drops = 0
        self._opened_s = 0.0
        self._retry_s = FIRST_RETRY_S
        self._retry_at_s = 0.0

    @property
    def is_open(self) -> bool:
        return self._capture is not None

    def keep_open(self) -> None:
        now_s = time.monotonic()
        if self._capture is not None or now_s < self._retry_at_s:
            return
        try:
            self.open(self.monitor.ensure())
        except (ApctlError, OSError) as error:
            self._lose(error, now_s)
            if (error.code if isinstance(error, RadioError) else getattr(error, "errno", None)) in _HOPELESS:
                self._retry_at_s = float("inf")
            self.set_down()

    def open(self, name: str) -> None:
        self._capture = self._open_capture(name)
        self._opened_s = time.monotonic()
        self._earlier_drops = self.drops
        self.beacons.listened(self._opened_s)
        self.problem = None

    def set_listening(self, listening: bool) -> None:
        """The radio's own beacons come in any case."""
        try:
            if self._capture is not None:
                self._capture.set_listening(listening)
        except OSError as error:
            self._lose(error, time.monotonic())
            self.set_down()

    def read(self, bssids: Collection[int], with_packets: bool = False) -> Batch:
        """Beacons that bear one of `bssids` but were not sent by the radio are left out."""
        if self._capture is None:
            return Batch()
        now_s = time.monotonic()
        try:
            records = self._capture.read_records()
        except OSError as error:
            if now_s - self._opened_s > LAST_RETRY_S:
                self._retry_s = FIRST_RETRY_S
            self._lose(error, now_s)
            return Batch()
        if records is None:
            self.beacons.listened(now_s)
            return Batch()
        drops_before, self.drops = self.drops, self._earlier_drops + self._capture.drops()
        frames = self.clock.restamp(parse_batch(LinkType.RADIOTAP, records))
        self.captured += len(frames)
        if foreign := self.beacons.sift(frames, bssids, self.clock.monotonic_s):
            kept = np.delete(np.arange(len(frames)), foreign)
            frames, records = frames[kept], records.select(kept)
        self.beacons.listened(now_s)
        packets = [(data, length) for _, data, length in records.each()] if with_packets else []
        return Batch(frames, packets, self.drops - drops_before)

    def set_down(self) -> None:
        self.close()
        try:
            self.monitor.set_down()
        except ApctlError as error:
            log.warning("%s", error)

    def close(self) -> None:
        self.beacons.forget()
        if self._capture is not None:
            capture, self._capture = self._capture, None
            capture.close()

    def _lose(self, error: Exception, now_s: float) -> None:
        self.close()
        cause = getattr(error, "strerror", None) or str(error)
        self.problem = f"the monitor {self.monitor.name} is not available: {cause}"
        log.warning("%s; working from the driver's counters", self.problem)
        self._retry_at_s = now_s + (GIVEN_RETRY_S if self.monitor.given else self._retry_s)
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
