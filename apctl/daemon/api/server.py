"""The daemon's own socket. It never waits for a client, and spends a bounded time on them."""

from __future__ import annotations

import grp
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from apctl.errors import ApctlError, InputError
from apctl.hostapd.control import unread_bytes

SECONDS_PER_TICK = 0.01  # then clients wait until the next decision is made
_MAX_COMMAND_BYTES = 256


def group_id(group: str | None) -> int | None:
    if group is None:
        return None
    try:
        return int(group) if group.isdecimal() else grp.getgrnam(group).gr_gid
    except KeyError:
        raise InputError(f"socket_group: there is no group called {group}") from None


class Server:
    def __init__(self, path: Path, gid: int | None, answer: Callable[[str], str]) -> None:
        self._path = path
        self._gid = gid
        self._answer = answer
        self._spent_s = 0.0
        try:
            self._socket = self._listen()
        except OSError as error:
            raise ApctlError(f"cannot listen at {path}: {error.strerror or error}") from error

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def has_time(self) -> bool:
        return self._spent_s < SECONDS_PER_TICK

    def new_tick(self) -> None:
        self._spent_s = 0.0

    def serve_one(self) -> None:
        started_s = time.monotonic()
        with suppress(OSError):  # the client has gone, or cannot be reached from here
            command, client = self._socket.recvfrom(_MAX_COMMAND_BYTES)
            if client:
                self._reply(self._answer(command.decode(errors="replace").strip()).encode(), client)
        self._spent_s += time.monotonic() - started_s

    def close(self) -> None:
        self._socket.close()
        with suppress(OSError):
            self._path.unlink()

    def _reply(self, reply: bytes, client: str | bytes) -> None:
        self._socket.sendto(reply, client)
        # Replies that nobody reads stay charged to this socket, and would in the end stop all others.
        if unread_bytes(self._socket) > self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) * 3 // 4:
            clogged, self._socket = self._socket, self._listen()
            clogged.close()

    def _listen(self) -> socket.socket:
        """The socket gets its name only once its rights are set, and so replaces a stale one at a stroke."""
        draft = self._path.with_name(f".{self._path.name}")
        sock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            draft.unlink(missing_ok=True)
            os.fchmod(sock.fileno(), 0o600)  # Linux gives the file the mode of the unbound socket
            sock.bind(str(draft))
            if self._gid is not None:
                os.chown(draft, -1, self._gid)
                draft.chmod(0o660)
            draft.replace(self._path)
        except OSError:
            sock.close()
            raise
        return sock
