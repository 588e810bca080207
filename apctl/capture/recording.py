"""Writes a recording: frames' headers and the radio's reports, as one pcapng file."""

from __future__ import annotations

import bisect
import contextlib
import itertools
import logging
import math
import os
import stat
from collections.abc import Iterable, Iterator
from typing import Self

from apctl.dot11.radio import Report
from apctl.errors import InputError
from apctl.parse.link import LinkType
from apctl.parse.pcapng import MAGIC, file_header, packet_block
from apctl.parse.records import MAX_RECORD_BYTES
from apctl.parse.reports import write_report
from apctl.parse.trim import trim_record

log = logging.getLogger(__name__)

_INTERFACES = (LinkType.RADIOTAP, LinkType.REPORTS)
_FRAMES, _REPORTS = range(len(_INTERFACES))
_OWNER_ONLY = 0o600


class Recorder:
    """Replaces the file at `path`, or raises InputError. After that it never raises: it stops, and says why.

    Each call writes whole blocks at once, so the file can be read at any time, also after a kill.
    """

    def __init__(self, path: str | os.PathLike[str], max_bytes: float, leave_room: bool = False) -> None:
        """With `leave_room`, it takes no more than half of the space that is free now."""
        self._path = os.fspath(path)
        self._max_bytes = max_bytes
        self._bound = f"its bound of {max_bytes / 1e6:g} MB"
        self._written_bytes = 0
        self.why_full = ""
        self._descriptor: int | None = _create(self._path)
        if leave_room and (half_bytes := _free_bytes(self._descriptor) / 2) < max_bytes:
            self._max_bytes, self._bound = half_bytes, f"{half_bytes / 1e6:.1f} MB, half of the free space"
        self._write([file_header(_INTERFACES)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    @property
    def full(self) -> bool:
        """Whether it has stopped, at its bound or because the disk takes no more."""
        return bool(self.why_full)

    def add_frames(self, records: Iterable[tuple[int, bytes, int]]) -> None:
        """Radiotap records, each as its time in µs, its captured bytes and its length before any cut."""
        if self._descriptor is not None:
            self._write(
                [
                    packet_block(_FRAMES, time_us, trim_record(record, original), max(original, len(record)))
                    for time_us, record, original in records
                ]
            )

    def add_report(self, time_us: int, report: Report) -> None:
        if self._descriptor is not None:
            packet = write_report(report)
            # Readers refuse a whole file for one longer packet. It takes about a thousand stations.
            self._write([packet_block(_REPORTS, time_us, packet[:MAX_RECORD_BYTES], len(packet))])

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)

    def _write(self, blocks: list[bytes]) -> None:
        assert self._descriptor is not None
        ends = list(itertools.accumulate(map(len, blocks), initial=self._written_bytes))
        fitting = max(bisect.bisect_right(ends, self._max_bytes) - 1, 0)
        rest = memoryview(b"".join(blocks[:fitting]))
        try:
            while rest:
                written = os.write(self._descriptor, rest)
                self._written_bytes += written
                rest = rest[written:]
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, ends[bisect.bisect_right(ends, self._written_bytes) - 1])
            self._stop(str(error.strerror))
        else:
            if fitting < len(blocks):
                self._stop(f"it has reached {self._bound}")

    def _stop(self, why: str) -> None:
        log.warning("the recording %s ends here: %s", self._path, why)
        self.why_full = why
        self.close()


def keep_previous(path: str | os.PathLike[str]) -> None:
    """Moves a recording to `path`.1, so that the restart after a crash keeps the record of that crash."""
    path = os.fspath(path)
    with _refusing(path):
        if _check_replaceable(path) and os.path.getsize(path) > len(file_header(_INTERFACES)):
            _check_replaceable(previous := path + ".1")
            os.replace(path, previous)


def _free_bytes(descriptor: int) -> float:
    with contextlib.suppress(OSError):
        if (disk := os.fstatvfs(descriptor)).f_blocks:  # ramfs states no size
            return disk.f_bavail * disk.f_frsize
    return math.inf


def _is_replaceable(path: str) -> bool:
    if path.lower().endswith((".pcapng", ".pcapng.1")):
        return True
    with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        return file.read(len(MAGIC)) in (b"", MAGIC)


def _check_replaceable(path: str) -> bool:
    """Returns whether there is a file. Raises InputError if there is one that must not be replaced."""
    try:
        mode = os.lstat(path).st_mode
    except FileNotFoundError:
        return False
    if not stat.S_ISREG(mode):
        what = "a symbolic link" if stat.S_ISLNK(mode) else "not a regular file"
        raise InputError(f"cannot record to {path}: it is {what}")
    if not _is_replaceable(path):
        raise InputError(f"cannot record to {path}: that would overwrite a file that is no recording")
    return True


@contextlib.contextmanager
def _refusing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot record to {path}: {error.strerror}") from None


def _create(path: str) -> int:
    """Always a new file: an old one may be another user's, open in their program, or have a second name."""
    with _refusing(path):
        if _check_replaceable(path):
            os.unlink(path)
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _OWNER_ONLY)  # O_EXCL follows no link
