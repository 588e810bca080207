"""Locks between the apctl processes of one machine."""

from __future__ import annotations

import fcntl
import os
from pathlib import Path

from apctl.errors import ApctlError


class LockFiles:
    """The kernel frees them however their holder ends. The files stay empty, so a full disk is no bar."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._descriptors: dict[str, int] = {}

    def try_take(self, name: str, shared: bool = False) -> bool:
        if name in self._descriptors:
            return True
        try:
            self._directory.mkdir(mode=0o755, parents=True, exist_ok=True)
            descriptor = os.open(
                self._directory / f"{name}.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600
            )
        except OSError as error:
            hint = " (run apctl as root)" if isinstance(error, PermissionError) else ""
            raise ApctlError(f"cannot use {self._directory}: {error.strerror}{hint}") from error
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return False
        self._descriptors[name] = descriptor
        return True

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.popitem()[1])
