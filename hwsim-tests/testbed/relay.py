"""Sits between apctl and the real hostapd, to stop the daemon at an exact command."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from testbed.access_point import AccessPoint


class Relay:
    """Give apctl `--hostapd-dir folder`. Commands pass, from a thread, until close(); events do not."""

    def __init__(self, folder: Path, ap: AccessPoint, before: Callable[[str], bool]) -> None:
        """`before` sees each command first, and returns whether it is to be passed on."""
        self._ap = ap
        self._before = before
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(folder / ap.interface))
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self) -> None:
        while True:
            command, sender = self._socket.recvfrom(4096)
            if not command:
                return
            if self._before(command.decode()):
                with suppress(OSError):  # the sender has gone
                    self._socket.sendto(self._ap.ask(command.decode()).encode(), sender)

    def close(self) -> None:
        self._socket.shutdown(socket.SHUT_RD)
        self._thread.join()
        self._socket.close()
