"""The real commands, with the real pipeline, in a process of their own. Only the kernel is a stand-in.

Run as `python -m tests.daemon.rig FOLDER COMMAND ...`. nl80211 is a socket in FOLDER, and the monitor
reads the end of a file there. The counters are polled faster than usual, to keep the tests short.
"""

import errno
import fcntl
import os
import struct
import sys
import time
from collections import deque
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from apctl import cli
from apctl.capture import live
from apctl.parse.records import Buffer, Records
from apctl.radio import nl80211, poller
from tests.radio.connection import Connection

RECORD = struct.Struct("=qI")  # before each frame: its time of day in µs, and its length
POLL_PERIOD_S = 0.35


@contextmanager
def locked(file):
    """So that nobody reads half a record."""
    fcntl.flock(file, fcntl.LOCK_EX)
    try:
        yield
    finally:
        fcntl.flock(file, fcntl.LOCK_UN)


def transmit(folder, frames):
    """Each is given with its time on the monotonic clock."""
    to_day_s = time.time() - time.monotonic()
    data = b"".join(RECORD.pack(round(1e6 * (at_s + to_day_s)), len(frame)) + frame for at_s, frame in frames)
    with (folder / "air").open("ab", buffering=0) as file, locked(file):
        file.write(data)


class FileCapture:
    def __init__(self, folder, _name):
        self._folder = folder
        self._check()
        self._file = (folder / "air").open("rb")
        with locked(self._file):
            self._file.seek(0, os.SEEK_END)
        self._early = deque()  # frames are written before their time

    def _check(self):
        if (self._folder / "no-monitor").exists():
            raise OSError(errno.ENETDOWN, "Network is down")
        if (self._folder / "crash").exists():
            raise ZeroDivisionError("a bug")

    def set_listening(self, listening):
        """The timeline leaves out what the kernel would have."""

    def read_records(self):
        self._check()
        with locked(self._file):
            while header := self._file.read(RECORD.size):
                time_us, length = RECORD.unpack(header)
                self._early.append((time_us, self._file.read(length)))
        due = []
        while self._early and self._early[0][0] <= time.time_ns() // 1000:
            due.append(self._early.popleft())
        if not due:
            return None
        times_us, frames = zip(*due, strict=True)
        lengths = np.array([len(frame) for frame in frames])
        return Records(
            Buffer(b"".join(frames)), np.array(times_us), np.cumsum(lengths) - lengths, lengths, lengths
        )

    def drops(self):
        return 0

    def close(self):
        self._file.close()


if __name__ == "__main__":
    folder = Path(sys.argv.pop(1))
    nl80211.Nl80211, live.LiveCapture = (
        partial(Connection.to, folder / "nl80211"),
        partial(FileCapture, folder),
    )
    poller.BUSY_PERIOD_S = poller.IDLE_PERIOD_S = POLL_PERIOD_S
    sys.exit(cli.main())
