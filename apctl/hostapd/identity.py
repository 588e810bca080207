"""Tells whether the hostapd that was given apctl's values may still hold them.

They live in the process, and outlive any one socket: OpenWrt deletes and adds again a BSS that was edited.
"""

from __future__ import annotations

import time
from pathlib import Path
from typing import NamedTuple

from apctl.hostapd.control import HostapdError, HostapdGone, is_stale

_STATE_FIELD, _START_FIELD = 0, 19  # of /proc/PID/stat, counted from after the command's name
_UNLINK_WITHIN_S = 0.1  # a live hostapd removes a socket's file just after it has closed the socket


class SocketIdentity(NamedTuple):
    """Each life of a BSS makes its socket anew."""

    socket: str
    inode: int
    made_ns: int

    @classmethod
    def of(cls, path: Path) -> SocketIdentity:
        try:
            stat = path.stat()
        except FileNotFoundError as error:
            raise HostapdGone(f"hostapd no longer listens on {path}") from error
        except OSError as error:
            raise HostapdError(f"cannot reach {path}: {error.strerror}") from error
        return cls(str(path), stat.st_ino, stat.st_mtime_ns)


class ProcessIdentity(NamedTuple):
    pid: int
    start_ticks: int  # since boot; a pid alone comes round again

    @classmethod
    def of(cls, pid: int | None) -> ProcessIdentity | None:
        """None for a process that has ended, or that cannot be seen from here."""
        try:
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        except OSError:
            return None
        ended = len(fields) <= _START_FIELD or fields[_STATE_FIELD] in (b"Z", b"X")
        return None if pid is None or ended else cls(pid, int(fields[_START_FIELD]))


class HostapdInstance(NamedTuple):
    """hostapd as it runs one radio."""

    first: SocketIdentity
    sockets: tuple[str, ...]  # the paths for all its BSSs
    process: ProcessIdentity | None = None
    config_file: str | None = None

    @property
    def names(self) -> frozenset[str]:
        return frozenset(Path(path).name for path in self.sockets)

    def listens(self) -> bool:
        return not all(is_stale(Path(path)) for path in self.sockets)

    def has_ended(self) -> bool:
        """False whenever that is not certain."""
        if self.process is not None and ProcessIdentity.of(self.process.pid) != self.process:
            return True
        if not self._left_its_sockets():
            return False
        time.sleep(_UNLINK_WITHIN_S)
        return self._left_its_sockets()

    def _left_its_sockets(self) -> bool:
        return not self.listens() and all(Path(path).exists() for path in self.sockets)
