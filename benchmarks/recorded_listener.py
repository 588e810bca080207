"""A monitor that gives frames that already exist, on their own clock, for the daemon's `Sources`."""

from types import SimpleNamespace

from apctl.daemon.listen.listener import Batch
from apctl.dot11.frames import Frames


class RecordedListener:
    """Takes the place of `Listener` and of the kernel's filter. Its user sets `now_us`."""

    problem = None

    def __init__(self, given):
        self.monitor = SimpleNamespace(name="of the recording", given=given)
        self.clock = SimpleNamespace(now_us=lambda: self.now_us)
        self.now_us = 0
        self.is_open = self._listening = False
        self._waiting = []

    def arrive(self, frames):
        if self.is_open and self._listening:
            self._waiting.append(frames)

    def keep_open(self):
        if not self.is_open:
            self.is_open = self._listening = True

    def set_down(self):
        self.is_open, self._waiting = False, []

    def set_listening(self, listening):
        self._listening = listening

    def read(self, _bssids, with_packets):
        waiting, self._waiting = self._waiting, []
        return Batch(Frames.concatenate(waiting))
