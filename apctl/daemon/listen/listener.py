"""Frames from the monitor, which may vanish and come back."""

from __future__ import annotations

import errno
import logging
import time
from collections.abc import Callable, Collection

from apctl.capture.live import LiveCapture
from apctl.daemon.listen.clock import SteadyClock
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.dot11.frames import Frames
from apctl.errors import ApctlError
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import RadioError

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LAST_RETRY_S = 300.0  # making a monitor again and again has crashed drivers
GIVEN_RETRY_S = 2.0
_HOPELESS = (errno.EPERM, errno.EACCES, errno.EOPNOTSUPP)


class Listener:
    def __init__(self, monitor: Monitor, open_capture: Callable[[str], LiveCapture]) -> None:
        self.monitor = monitor
        self.clock = SteadyClock()
        self.beacons = OwnBeacons()
        self.problem: str | None = "the monitor is not open yet"
        self.captured = 0
        self.heard_s = 0.0  # when a frame last came
        self._open_capture = open_capture
        self._capture: LiveCapture | None = None
        self._earlier_drops = 0
        self._opened_s: float | None = None
        self._retry_s = FIRST_RETRY_S
        self._retry_at_s = 0.0

    def drops(self) -> int:
        return self._earlier_drops + (self._capture.drops() if self._capture else 0)

    def keep_open(self) -> None:
        """Raises only when a first attempt shows that no later one can work."""
        now_s = time.monotonic()
        if self._capture is not None or now_s < self._retry_at_s:
            return
        try:
            self.open(self.monitor.ensure())
        except (ApctlError, OSError) as error:
            code = error.code if isinstance(error, RadioError) else getattr(error, "errno", None)
            if self._opened_s is None and code in _HOPELESS:
                raise ApctlError(f"cannot listen on {self.monitor.name}: {_cause(error)}") from error
            self._lose(error, now_s)

    def open(self, name: str) -> None:
        self._capture = self._open_capture(name)
        self._opened_s = self.heard_s = time.monotonic()
        self.beacons.listened(self._opened_s)
        self.problem = None

    def read(self, bssids: Collection[int]) -> Frames:
        if self._capture is None:
            return Frames.empty()
        now_s = time.monotonic()
        try:
            frames = self.clock.restamp(self._capture.read())
        except OSError as error:
            if self._opened_s is not None and now_s - self._opened_s > LAST_RETRY_S:
                self._retry_s = FIRST_RETRY_S
            self._lose(error, now_s)
            return Frames.empty()
        if len(frames):
            self.captured += len(frames)
            self.heard_s = now_s
            frames = self.beacons.sift(frames, bssids, self.clock.monotonic_s)
        self.beacons.listened(now_s)
        return frames

    def close(self) -> None:
        self.beacons.go_deaf()
        if self._capture is not None:
            self._earlier_drops = self.drops()
            capture, self._capture = self._capture, None
            capture.close()

    def _lose(self, error: Exception, now_s: float) -> None:
        self.close()
        self.problem = f"the monitor {self.monitor.name} is not available: {_cause(error)}"
        log.warning("the monitor %s is not available: %s", self.monitor.name, _cause(error))
        self._retry_at_s = now_s + (GIVEN_RETRY_S if self.monitor.given else self._retry_s)
        self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
