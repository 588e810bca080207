"""The commands on the daemon's socket, answered as hostapd would, so that hostapd_cli can ask them."""

from __future__ import annotations

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, Protocol

from apctl.core.decision import StationReport
from apctl.dot11.address import parse_mac
from apctl.text import printable

OK, FAIL, UNKNOWN = "OK\n", "FAIL\n", "UNKNOWN COMMAND\n"
STATIONS_PER_PAGE = 32
_MAX_LISTED = 24  # hostapd_cli reads only 4 KB
_address = attrgetter("address")


class Subject(Protocol):
    def status(self) -> dict[str, Any]: ...
    def stations(self) -> Sequence[StationReport]:
        """In order of address."""

    def set_paused(self, paused: bool) -> None: ...
    def trial(self, command: str, argument: str) -> dict[str, Any]: ...


def answer(subject: Subject, request: str) -> str:
    command, _, argument = request.partition(" ")
    match command, bool(argument):
        case "PING", False:
            return "PONG\n"
        case "STATUS", False:
            return _lines(_status_pairs(subject.status()))
        case "STATUS-JSON", False:
            return json.dumps(subject.status()) + "\n"
        case (("PAUSE" | "RESUME"), False):
            subject.set_paused(command == "PAUSE")
            return OK
        case (("TRIAL-START" | "TRIAL" | "TRIAL-STOP"), True):
            return json.dumps(subject.trial(command, argument)) + "\n"
        case (("ATTACH" | "DETACH"), _):  # an interactive hostapd_cli asks; there are no events to send
            return OK
        case ("STA-FIRST", False) | (("STA-NEXT" | "STA"), True) | ("STATIONS-JSON", _):
            try:
                address = parse_mac(argument) if argument else -1
            except ValueError:
                return FAIL
            return _about_stations(subject.stations(), command, address)
        case (("STA-NEXT" | "STA"), False):  # how hostapd_cli's all_sta ends
            return FAIL
    return UNKNOWN


def _about_stations(stations: Sequence[StationReport], command: str, address: int) -> str:
    if command == "STA":
        at = bisect_left(stations, address, key=_address)
        return _station(stations[at]) if at < len(stations) and stations[at].address == address else FAIL
    after = bisect_right(stations, address, key=_address)
    if command == "STATIONS-JSON":
        return json.dumps([each.to_json() for each in stations[after : after + STATIONS_PER_PAGE]]) + "\n"
    return _station(stations[after]) if after < len(stations) else ""


def _station(station: StationReport) -> str:
    document = station.to_json()
    mac, flows = document.pop("mac"), document.pop("ac")
    return f"{mac}\n" + _lines(iter([*document.items(), *_per_ac(flows)]))


def _status_pairs(status: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in status.items():
        if key == "ac":
            yield from _per_ac(value)
        elif key in ("operator", "in_force", "ap", "ap_operator", "ap_in_force"):
            yield from _parameters(key, value or {})
        elif key == "left_out":
            yield from ((f"{key}[{number}]", sentence) for number, sentence in enumerate(value))
        elif key == "counters":
            yield from value.items()
        elif key == "verdict":
            yield key, value["text"]
        else:
            yield key, value


def _parameters(key: str, table: dict[str, dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    for ac, params in table.items():
        yield f"{key}[{ac}]", None if params["cwmin"] is None else f"{params['cwmin']}/{params['cwmax']}"
        yield f"{key}_txop_us[{ac}]", params["txop_us"]
        if key.startswith("ap"):  # the clients' is never changed, and stands under `aifsn`
            yield f"{key}_aifsn[{ac}]", params["aifsn"]


def _per_ac(table: dict[str, dict[str, Any]]) -> Iterator[tuple[str, Any]]:
    for ac, values in table.items():
        for key, value in values.items():
            yield f"{key}[{ac}]", value


def _lines(pairs: Iterator[tuple[str, Any]]) -> str:
    return "".join(f"{key}={_text(value)}\n" for key, value in pairs)


def _text(value: Any) -> str:
    if value is None:
        return "N/A"  # as hostapd has it
    if isinstance(value, list):
        return " ".join(value[:_MAX_LISTED]) + (" ..." if len(value) > _MAX_LISTED else "")
    return str(int(value)) if isinstance(value, bool) else printable(str(value))
