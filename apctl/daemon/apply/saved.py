"""What outlives a daemon that is killed: the values to restore, and the lock on its radio."""

from __future__ import annotations

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from apctl.dot11.edca import ACS, AcParams, cw_of
from apctl.errors import ApctlError, InputError
from apctl.hostapd.access_point import Identity
from apctl.hostapd.ledger import FIELDS, Ledger, is_valid

VERSION = 1
_MAX_FILE_BYTES = 1 << 16
_WINDOWS = frozenset(cw_of(exponent) for exponent in range(16))


class CannotSave(ApctlError):
    pass


class RadioTaken(ApctlError):
    pass


class Saved(NamedTuple):
    iface: str
    hostapd: Identity
    ledger: Ledger


class StateFile:
    """It exists only while some window may be apctl's."""

    def __init__(self, directory: Path, phy: str) -> None:
        self.path = directory / f"{phy}.json"
        self._written: dict[str, Any] | None = None

    def load(self) -> Saved | None:
        try:
            with self.path.open("rb") as file:
                document = json.loads(file.read(_MAX_FILE_BYTES))
            if document["version"] == VERSION:
                return _decode(document)
            fault = f"has format version {document['version']!r}, and this apctl reads version {VERSION}"
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError, RecursionError):
            fault = "is corrupt"
        raise InputError(
            f"the saved state in {self.path} {fault}, so the windows in force may not be yours. "
            "Restart hostapd, which brings back its configured values, then delete the file."
        )

    def save(self, saved: Saved) -> None:
        document = _encode(saved)
        if document == self._written and self.path.exists():
            return
        draft = self.path.with_suffix(".tmp")
        try:
            with draft.open("w") as file:
                json.dump(document, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise CannotSave(
                f"cannot save the operator's values in {self.path} ({error.strerror}), so they stay in force"
            ) from error
        self._written = document

    def clear(self) -> None:
        self._written = None
        with suppress(OSError):  # a file that stays only makes the next start restore once more
            self.path.unlink()


def _encode(saved: Saved) -> dict[str, Any]:
    possible: dict[str, dict[str, list[int]]] = {ac.name: {} for ac in ACS}
    for field in FIELDS:
        possible[field.ac.name][field.bound] = sorted(saved.ledger.possible[field])
    return {
        "version": VERSION,
        "iface": saved.iface,
        "hostapd": saved.hostapd._asdict(),
        "operator": {ac.name: asdict(saved.ledger.operator[ac]) for ac in ACS},
        "possible": possible,
    }


def _decode(document: dict[str, Any]) -> Saved:
    operator = tuple(AcParams(**document["operator"][ac.name]) for ac in ACS)
    possible = {field: list(document["possible"][field.ac.name][field.bound]) for field in FIELDS}
    hostapd = Identity(**document["hostapd"])
    windows = [cw for field in FIELDS for cw in (field.of(operator), *possible[field])]
    numbers = [*windows, *(params.aifsn for params in operator), *(params.txop_us for params in operator)]
    sound = (
        all(type(number) is int for number in (*numbers, hostapd.inode, hostapd.made_ns))
        and all(isinstance(text, str) and "\0" not in text for text in (document["iface"], hostapd.socket))
        and all(possible.values())
        and _WINDOWS.issuperset(windows)
        and is_valid(operator)
    )
    if not sound:
        raise ValueError("not a state that apctl could have saved")
    return Saved(document["iface"], hostapd, Ledger.recovered(operator, possible))


@contextmanager
def radio_lock(directory: Path, phy: str) -> Iterator[None]:
    """The kernel frees the lock however its holder ends. The file stays empty, so a full disk is no bar."""
    try:
        directory.mkdir(mode=0o755, parents=True, exist_ok=True)
        descriptor = os.open(directory / f"{phy}.lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except OSError as error:
        hint = " (run apctl as root)" if isinstance(error, PermissionError) else ""
        raise ApctlError(f"cannot use {directory}: {error.strerror}{hint}") from error
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RadioTaken(
                f"another apctl is already running on {phy}; one daemon serves all the BSSs of a radio"
            ) from None
        yield
    finally:
        os.close(descriptor)
