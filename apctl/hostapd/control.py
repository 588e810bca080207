"""A client of hostapd's control protocol: one datagram out, one back, with nothing to pair them."""

from __future__ import annotations

import fcntl
import itertools
import os
import re
import socket
import struct
import termios
from contextlib import suppress
from pathlib import Path

from apctl.errors import ApctlError

REPLY_TIMEOUT_S = 2.0
UNKNOWN_COMMAND = "UNKNOWN COMMAND"

_MAX_REPLY_BYTES = 16384
_MAX_EVENTS_PER_READ = 256
_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid
_REPLY_FILE_PREFIX = "apctl-reply-"
_serial = itertools.count()


class HostapdError(ApctlError):
    """hostapd did not do what was asked."""


class HostapdGone(HostapdError):
    """Nothing listens on the socket any more."""


class NoReply(HostapdError):
    """The command may have run, may run later, or may never run."""


def is_stale(path: Path) -> bool:
    """Whether a socket file is missing or was left behind by a process that died."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect(str(path))
        except OSError as error:
            return isinstance(error, ConnectionRefusedError | FileNotFoundError)
    return False


def unread_bytes(sock: socket.socket) -> int:
    """Memory held by datagrams that `sock` has sent and their receivers have not yet read."""
    return int(struct.unpack("i", fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)))[0])


def parse_pairs(reply: str) -> dict[str, str]:
    """The `key=value` lines of a reply. A last line without its newline was cut, and is dropped."""
    pairs = (line.partition("=") for line in reply.split("\n")[:-1])
    return {key: value for key, equals, value in pairs if equals}


class Control:
    """A connection to one BSS's socket.

    Replies come to an abstract address, which needs no file, no rights and no cleaning up, and which
    a jail's mounts cannot hide. Where that gets no reply (hostapd has its own network namespace, or a
    security policy forbids it) they come to a file in hostapd's own directory, open to its group.
    """

    def __init__(self, path: Path, timeout_s: float = REPLY_TIMEOUT_S, *, by_file: bool = False) -> None:
        self.path = path
        self.by_file = by_file
        self.pid: int | None = None  # hostapd's, once it has replied
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None
        self._reply_file: Path | None = None
        self._overdue = False

    def request(self, command: str) -> str:
        sock = self._ready_socket()
        self._overdue = True
        try:
            sock.send(command.encode())
            reply = self._receive(sock)
            while reply.startswith("<"):  # an event
                reply = self._receive(sock)
        except OSError as error:
            raise self._explain(error) from error
        self._overdue = False
        return reply

    def post(self, command: str) -> None:
        """Leave a command in hostapd's queue, to run whenever it next reads its socket."""
        sock = self._socket or self._open()
        self._overdue = True
        try:
            sock.send(command.encode())
        except OSError as error:
            raise self._explain(error) from error

    def events(self) -> list[str]:
        """The events that have arrived since ATTACH or the last call, without their priorities."""
        events: list[str] = []
        if self._socket is None:
            return events
        self._socket.setblocking(False)
        with suppress(OSError):
            for _ in range(_MAX_EVENTS_PER_READ):
                if event := re.match(r"<\d+>(.+)", self._receive(self._socket)):
                    events.append(event[1])
        self._socket.settimeout(self._timeout_s)
        return events

    def fileno(self) -> int:
        return (self._socket or self._open()).fileno()

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
        if self._reply_file is not None:
            with suppress(OSError):
                self._reply_file.unlink()
            self._reply_file = None

    def _ready_socket(self) -> socket.socket:
        if self._socket is not None and self._overdue:
            if unread_bytes(self._socket):
                # More commands would only fill the queue of a hostapd that is stopped.
                raise NoReply(f"hostapd does not answer on {self.path}")
            # A late reply must not pass for the next command's, so it loses its address.
            self.close()
            if self.pid is None:
                self.by_file = not self.by_file
        return self._socket or self._open()

    def _open(self) -> socket.socket:
        sock = self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        try:
            sock.settimeout(self._timeout_s)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
            name = f"{_REPLY_FILE_PREFIX}{os.getpid()}-{next(_serial)}"
            if self.by_file:
                self._bind_file(sock, self.path.with_name(name))
            else:
                sock.bind("")  # the kernel picks an unused abstract address
            sock.connect(str(self.path))
        except OSError as error:
            self.close()
            self.by_file = self.by_file and self.pid is not None
            raise self._explain(error) from error
        return sock

    def _bind_file(self, sock: socket.socket, path: Path) -> None:
        for leftover in path.parent.glob(f"{_REPLY_FILE_PREFIX}*"):
            if is_stale(leftover):
                leftover.unlink(missing_ok=True)
        sock.bind(str(path))
        self._reply_file = path
        path.chmod(0o660)
        with suppress(PermissionError):
            os.chown(path, -1, self.path.stat().st_gid)

    def _receive(self, sock: socket.socket) -> str:
        data, ancillary, _, _ = sock.recvmsg(_MAX_REPLY_BYTES, socket.CMSG_SPACE(_CREDENTIALS.size))
        for _, kind, payload in ancillary:
            if kind == socket.SCM_CREDENTIALS:
                self.pid = _CREDENTIALS.unpack(payload)[0]
        return data.decode(errors="replace")

    def _explain(self, error: OSError) -> HostapdError:
        if isinstance(error, TimeoutError | BlockingIOError):
            return NoReply(f"hostapd does not answer on {self.path}")
        self.close()
        if isinstance(error, ConnectionError | FileNotFoundError):
            return HostapdGone(f"hostapd no longer listens on {self.path}")
        return HostapdError(f"cannot talk to hostapd on {self.path}: {error.strerror or error}")
