"""The JSON in which a recording holds a `Report`, in both directions.

The reader takes what it can: it skips unknown keys, and reads a value that cannot be right as absent.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from typing import Any

from apctl.dot11.address import GROUP_BIT, format_mac, parse_mac
from apctl.dot11.edca import ACS, ALL_KNOBS, TXOP_UNIT_US, AcParams, Edca, Knob, ParameterSet, cw_of
from apctl.dot11.frames import MALFORMED, REPORT, Frames, blank_row
from apctl.dot11.radio import Counters, Report, Setup, StationCounters, Survey
from apctl.parse.beacon import TIME_UNIT_US

_MAX_COUNT = (1 << 53) - 1  # a float holds it exactly, and no counter gets there honestly
_MAX_RATE_MBPS = 100_000  # twice the fastest that 802.11 defines
_MAX_FREQ_MHZ = 100_000
_MAX_INTERVAL_US = 0xFFFF * TIME_UNIT_US
# The most that each field's place in a beacon, or in nl80211, can hold.
_MAX_OF_PARAMETER = {"cwmin": cw_of(15), "cwmax": cw_of(15), "aifsn": 0xFF, "txop_us": 0xFFFF * TXOP_UNIT_US}

_STATION_KEYS = tuple(field.name for field in fields(StationCounters))
_RATE_KEYS = tuple(key for key in _STATION_KEYS if key.endswith("_mbps"))
_COUNT_KEYS = tuple(key for key in _STATION_KEYS if key not in _RATE_KEYS)

Document = dict[str, Any]


def parse_reports(records: Iterable[tuple[int, bytes, int]]) -> Frames:
    """One row for each record: a report, or MALFORMED."""
    rows, reports = [], []
    for row, (time_us, packet, _original_bytes) in enumerate(records):
        report = read_report(packet, row)
        rows.append(blank_row(time_us, REPORT if report else MALFORMED))
        if report:
            reports.append(report)
    return replace(Frames.from_rows(rows), reports=tuple(reports))


def read_report(packet: bytes, row: int = 0) -> Report | None:
    """None unless the packet is a JSON object."""
    try:
        # As a float, a number of thousands of digits spoils only itself.
        document = json.loads(packet.rstrip(b"\0"), parse_int=float)
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict):
        return None
    counters = None
    if "stations" in document or "survey" in document:
        counters = Counters(_stations(document.get("stations")), _survey(_object(document.get("survey"))))
    return Report(row, counters, _setup(_object(document.get("setup"))), _switch(document.get("listening")))


def write_report(report: Report) -> bytes:
    document: Document = {}
    if counters := report.counters:
        if counters.survey:
            document["survey"] = _known(asdict(counters.survey))
        if counters.stations is not None:
            document["stations"] = {
                format_mac(address): _known({key: getattr(station, key) for key in _STATION_KEYS})
                for address, station in counters.stations.items()
            }
        document = document or {"stations": None}  # a poll that gave nothing is news too
    if report.setup:
        document["setup"] = _setup_document(report.setup)
    if report.listening is not None:
        document["listening"] = report.listening
    return json.dumps(document, separators=(",", ":")).encode()


def _known(document: Document) -> Document:
    return {key: value for key, value in document.items() if value is not None}


def _setup_document(setup: Setup) -> Document:
    return _known(
        {
            "operator": _parameters_document(setup.operator),
            "in_force": _parameters_document(setup.in_force),
            "tunable": [knob.value for knob in Knob if knob in setup.tunable],
            "regulation": setup.regulation and _parameters_document(setup.regulation),
            "freq_mhz": setup.freq_mhz,
            "interval_us": setup.interval_us,
            "short_slot": setup.short_slot,
            "bssids": [format_mac(bssid) for bssid in sorted(setup.bssids)],
            "unsteered": [format_mac(bssid) for bssid in sorted(setup.unsteered)],
        }
    )


def _parameters_document(parameters: ParameterSet) -> Document:
    """Under the keys that a tick has for them."""
    sides = {"ac": parameters.clients, "ap": parameters.ap}
    return {side: {ac.name: asdict(edca[ac]) for ac in ACS} for side, edca in sides.items()}


def _object(value: object) -> Document:
    return value if isinstance(value, dict) else {}


def _list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _switch(value: object) -> bool | None:
    return value if isinstance(value, bool) else None


def _number(value: object, most: float) -> float | None:
    return value if isinstance(value, float) and 0 <= value <= most else None  # NaN fails too


def _count(value: object, least: int = 0, most: int = _MAX_COUNT) -> int | None:
    return round(value) if isinstance(value, float) and least <= value <= most else None


def _address(value: object) -> int | None:
    try:
        address = parse_mac(str(value))
    except ValueError:
        return None
    return None if address & GROUP_BIT else address


def _addresses(value: object) -> frozenset[int]:
    addresses = (_address(item) for item in _list(value) if isinstance(item, str))
    return frozenset(address for address in addresses if address is not None)


def _survey(document: Document) -> Survey | None:
    time_ms, busy_ms = _count(document.get("time_ms")), _count(document.get("busy_ms"))
    if time_ms is None or busy_ms is None:
        return None
    return Survey(time_ms, busy_ms, _count(document.get("tx_ms")))


def _stations(value: object) -> dict[int, StationCounters] | None:
    if not isinstance(value, dict):
        return None
    entries = ((_address(name), entry) for name, entry in value.items())
    return {address: _station(_object(entry)) for address, entry in entries if address is not None}


def _station(document: Document) -> StationCounters:
    values: Document = {key: _count(document.get(key)) for key in _COUNT_KEYS}
    values |= {key: _number(document.get(key), _MAX_RATE_MBPS) for key in _RATE_KEYS}
    return StationCounters(**values)


def _setup(document: Document) -> Setup | None:
    operator, in_force = _parameters(document.get("operator")), _parameters(document.get("in_force"))
    if operator is None or in_force is None:
        return None
    tunable = _list(document.get("tunable", list(ALL_KNOBS)))
    return Setup(
        operator,
        in_force,
        tunable=frozenset(knob for knob in Knob if knob in tunable),
        regulation=_parameters(document.get("regulation")),
        freq_mhz=_count(document.get("freq_mhz"), 1, _MAX_FREQ_MHZ),
        interval_us=_count(document.get("interval_us"), TIME_UNIT_US, _MAX_INTERVAL_US),
        short_slot=_switch(document.get("short_slot")),
        bssids=_addresses(document.get("bssids")),
        unsteered=_addresses(document.get("unsteered")),
    )


def _parameters(value: object) -> ParameterSet | None:
    clients, ap = (_edca(_object(_object(value).get(side))) for side in ("ac", "ap"))
    return ParameterSet(clients, ap) if clients and ap else None


def _edca(document: Document) -> Edca | None:
    edca = []
    for ac in ACS:
        entry = _object(document.get(ac.name))
        values: Document = {key: _count(entry.get(key), most=most) for key, most in _MAX_OF_PARAMETER.items()}
        if None in values.values():
            return None
        edca.append(AcParams(**values))
    return tuple(edca)
