"""The file that outlives a daemon that is killed: what it may have changed, and the values to restore."""

from __future__ import annotations

import json
import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from apctl.daemon.apply.operator_queues import BssQueues
from apctl.daemon.apply.queues import SavedQueues
from apctl.dot11.edca import ACS, TXOP_UNIT_US, Ac, AcParams, Edca, cw_of
from apctl.errors import ApctlError, InputError
from apctl.hostapd.identity import HostapdInstance, ProcessIdentity, SocketIdentity
from apctl.hostapd.ownership import FIELDS, WINDOW_FIELDS, Ownership, is_valid

VERSION = 2  # version 1 is named after the phy, and has the windows only
_MAX_FILE_BYTES = 1 << 16
_WINDOWS = frozenset(cw_of(exponent) for exponent in range(16))
_ALLOWED: dict[str, Collection[int]] = {
    "cwmin": _WINDOWS,
    "cwmax": _WINDOWS,
    "aifsn": range(256),
    "txop_us": range(0, TXOP_UNIT_US << 16, TXOP_UNIT_US),
    "link_id": range(16),
    "ifindex": range(1 << 31),
    "number": range(-(1 << 64), 1 << 64),
}


class CannotSave(ApctlError):
    pass


class SavedState(NamedTuple):
    iface: str
    phy: str
    hostapd: HostapdInstance
    ownership: Ownership | None  # None once that hostapd has ended
    queues: SavedQueues | None

    @property
    def names(self) -> frozenset[str]:
        """All that the radio goes by."""
        return self.hostapd.names | {self.iface}


class StateFile:
    """It exists only while some value may be apctl's."""

    def __init__(self, directory: Path, iface: str, phy: str) -> None:
        self.path = self._own_path = directory / f"{iface}.json"
        self._phy = phy
        self._written: dict[str, Any] | None = None

    def find(self, names: Collection[str]) -> tuple[Path, SavedState] | None:
        """What was saved for the radio that has a BSS of one of these names."""
        for path in sorted(self._own_path.parent.glob("*.json")):
            try:
                saved = read_state(path)
            except InputError:
                if path.stem in (*names, self._phy):
                    raise
            else:
                if saved is not None and not saved.names.isdisjoint(names):
                    return path, saved
        return None

    def save(self, saved: SavedState) -> None:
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

    def take_over(self, path: Path) -> None:
        """Go on in an earlier daemon's file, so that there are never two."""
        self.path, self._written = path, {}

    def clear(self) -> None:
        if self._written is not None:
            with suppress(OSError):  # a file that stays only makes the next start restore once more
                self.path.unlink()
        self.path, self._written = self._own_path, None


def read_state(path: Path) -> SavedState | None:
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MAX_FILE_BYTES))
        if document["version"] in (1, VERSION):
            return _decode(_upgrade(document, path) if document["version"] == 1 else document)
        fault = f"has format version {document['version']!r}, and this apctl reads up to {VERSION}"
    except FileNotFoundError:
        return None
    except OSError as error:
        raise ApctlError(f"cannot read the saved state in {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, RecursionError):
        fault = "is corrupt"
    raise InputError(
        f"the saved state in {path} {fault}, so the values in force may not be yours. "
        "Restart hostapd, which brings back its configured values, then delete the file."
    )


def _encode(saved: SavedState) -> dict[str, Any]:
    hostapd, ownership, queues = saved.hostapd, saved.ownership, saved.queues
    document = {
        "version": VERSION,
        "iface": saved.iface,
        "phy": saved.phy,
        "hostapd": hostapd.first._asdict(),
        "sockets": hostapd.sockets,
        "process": hostapd.process and hostapd.process._asdict(),
        "config_file": hostapd.config_file,
        "operator": ownership and _table(ownership.operator),
        "configured": ownership and ownership.configured and _table(ownership.configured),
        "possible": ownership
        and {
            ac.name: {field.name: sorted(ownership.possible[field]) for field in FIELDS if field.ac == ac}
            for ac in ACS
        },
        "queues": None,
    }
    if queues is not None:
        document["queues"] = {
            "configured": _table(queues.configured),
            "bsses": [bss._asdict() | {"operator": _table(bss.operator)} for bss in queues.bsses],
            "touched": [ac.name for ac in queues.touched],
        }
    return document


def _table(edca: Edca) -> dict[str, dict[str, int]]:
    return {ac.name: asdict(edca[ac]) for ac in ACS}


def _upgrade(document: dict[str, Any], path: Path) -> dict[str, Any]:
    possible = {ac.name: {"txop_us": [document["operator"][ac.name]["txop_us"]]} for ac in ACS}
    for field in WINDOW_FIELDS:
        possible[field.ac.name][field.name] = document["possible"][field.ac.name][field.name]
    unknown = dict.fromkeys(("process", "config_file", "configured", "queues"))
    sockets = [document["hostapd"]["socket"]]
    return document | unknown | {"phy": path.stem, "sockets": sockets, "possible": possible}


def _decode(document: dict[str, Any]) -> SavedState:
    socket, process, config_file = document["hostapd"], document["process"], document["config_file"]
    hostapd = HostapdInstance(
        SocketIdentity(_text(socket["socket"]), _number(socket["inode"]), _number(socket["made_ns"])),
        tuple(map(_text, _some(document["sockets"]))),
        None
        if process is None
        else ProcessIdentity(_number(process["pid"]), _number(process["start_ticks"])),
        None if config_file is None else _text(config_file),
    )
    ownership = None if document["operator"] is None else _decode_ownership(document)
    queues = None if document["queues"] is None else _decode_queues(document["queues"])
    return SavedState(_name(document["iface"]), _name(document["phy"]), hostapd, ownership, queues)


def _decode_ownership(document: dict[str, Any]) -> Ownership:
    possible = {
        field: [_number(each, field.name) for each in _some(document["possible"][field.ac.name][field.name])]
        for field in FIELDS
    }
    configured = None if document["configured"] is None else _edca(document["configured"])
    return Ownership.recovered(_edca(document["operator"]), possible, configured)


def _decode_queues(queues: dict[str, Any]) -> SavedQueues:
    bsses = tuple(
        BssQueues(
            _text(bss["name"]),
            _number(bss["ifindex"], "ifindex"),
            None if bss["link_id"] is None else _number(bss["link_id"], "link_id"),
            _edca(bss["operator"]),
        )
        for bss in _some(queues["bsses"])
    )
    return SavedQueues(
        _edca(queues["configured"]), bsses, tuple(Ac[name] for name in _some(queues["touched"]))
    )


def _edca(table: dict[str, Any]) -> Edca:
    keys = ("cwmin", "cwmax", "aifsn", "txop_us")
    edca = tuple(AcParams(*(_number(table[ac.name][key], key) for key in keys)) for ac in ACS)
    if not is_valid(edca):
        raise ValueError(edca)
    return edca


def _number(value: object, kind: str = "number") -> int:
    if type(value) is not int or value not in _ALLOWED[kind]:
        raise ValueError(value)
    return value


def _text(value: object) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError(value)
    return value


def _name(value: object) -> str:
    """One that goes into the name of a file."""
    if "/" in (name := _text(value)):
        raise ValueError(value)
    return name


def _some(value: object) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise ValueError(value)
    return value
