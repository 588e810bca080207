"""Signals as flags that the loop reads, so that none interrupts a write."""

from __future__ import annotations

import signal
import socket
from contextlib import suppress
from typing import Self

HANDLED = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)


def hold() -> None:
    """Keep signals waiting until `Signals` takes over: on a router, the imports alone take seconds."""
    signal.pthread_sigmask(signal.SIG_BLOCK, HANDLED)


class Signals:
    """Readable when a signal has come."""

    def __init__(self) -> None:
        self.stop = False
        self.reload = False
        self._reader, self._writer = socket.socketpair(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)

    def __enter__(self) -> Self:
        self._wakeup_before = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._handlers_before = {number: signal.signal(number, self._note) for number in HANDLED}
        self._mask_before = signal.pthread_sigmask(signal.SIG_UNBLOCK, HANDLED)
        return self

    def __exit__(self, *_: object) -> None:
        # If they were held, a second SIGTERM cannot turn a clean exit into a killed one.
        signal.pthread_sigmask(signal.SIG_SETMASK, self._mask_before)
        for number, handler in self._handlers_before.items():
            if number not in self._mask_before:
                signal.signal(number, handler)
        signal.set_wakeup_fd(self._wakeup_before)
        self._reader.close()
        self._writer.close()

    def fileno(self) -> int:
        return self._reader.fileno()

    def drain(self) -> None:
        with suppress(BlockingIOError):
            self._reader.recv(4096)

    def _note(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        else:
            self.stop = True
