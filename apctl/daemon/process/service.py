"""systemd: readiness, the watchdog, the status line and the journal. Elsewhere it does nothing."""

from __future__ import annotations

import logging
import os
import socket
import sys
import time
from contextlib import suppress

from apctl.text import printable

_STATUS_PERIOD_S = 2.0
_FEEDS_PER_WATCHDOG_PERIOD = 4
_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}
_ERROR_PRIORITY = 3


def _send(message: str) -> None:
    """sd_notify is one datagram. systemd-python is not used for it: it needs a compiler, so is optional."""
    address = os.environ["NOTIFY_SOCKET"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
        sock.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


class Service:
    def __init__(self) -> None:
        self._supervised = bool(os.environ.get("NOTIFY_SOCKET"))
        period_us = os.environ.get("WATCHDOG_USEC", "")
        self.feed_period_s = int(period_us) / 1e6 / _FEEDS_PER_WATCHDOG_PERIOD if period_us.isdecimal() else 0
        self._feed_at_s = self._status_at_s = 0.0
        self._status = ""

    def ready(self) -> None:
        self._notify("READY=1")

    def reloading(self) -> None:
        self._notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._notify("STOPPING=1")

    def alive(self, state: str, reason: str) -> None:
        if not self._supervised:
            return
        now_s = time.monotonic()
        if self.feed_period_s and now_s >= self._feed_at_s:
            self._feed_at_s = now_s + self.feed_period_s
            self._notify("WATCHDOG=1")
        status = f"{state}: {reason}"
        if status != self._status and now_s >= self._status_at_s:
            self._status, self._status_at_s = status, now_s + _STATUS_PERIOD_S
            self._notify(f"STATUS={printable(status)}")

    def _notify(self, message: str) -> None:
        if self._supervised:
            with suppress(OSError):
                _send(message)


class _Journal(logging.Handler):
    def __init__(self) -> None:
        from systemd.journal import send

        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        priority = _PRIORITY.get(record.levelno, _ERROR_PRIORITY)
        try:
            fields = getattr(record, "fields", {})
            self._send(printable(record.getMessage()), PRIORITY=priority, SYSLOG_IDENTIFIER="apctl", **fields)
        except OSError:
            self.handleError(record)


def log_to_journal_if_there() -> None:
    """Where standard error leads to the journal, write to it directly, with fields to filter by."""
    with suppress(ImportError, OSError, ValueError, AttributeError):
        stat = os.fstat(sys.stderr.fileno())
        if os.environ.get("JOURNAL_STREAM") == f"{stat.st_dev}:{stat.st_ino}":
            logging.getLogger().handlers[:] = [_Journal()]
