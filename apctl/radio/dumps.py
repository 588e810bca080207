"""Station and survey dumps, which come every second, read straight from their bytes."""

from __future__ import annotations

import struct
import sys
from collections.abc import Iterable
from typing import NamedTuple

from apctl.dot11.radio import Survey
from apctl.radio.netlink import ATTRIBUTE, BODY_AT, NUMBER_BITS, attributes

# Numbered as in the kernel's nl80211.h.
_MAC, _STA_INFO, _SURVEY_INFO = 6, 21, 84
_RX_BYTES, _TX_BYTES, _RX_BYTES64, _TX_BYTES64 = 2, 3, 23, 24
_RX_PACKETS, _TX_PACKETS, _TX_RETRIES, _TX_FAILED = 9, 10, 11, 12
_RX_DURATION, _TX_DURATION = 32, 39
_TX_BITRATE, _RX_BITRATE, _CONNECTED_TIME, _STA_FLAGS, _TID_STATS = 8, 14, 16, 17, 31
_BITRATE, _BITRATE32 = 1, 5
_TXQ_STATS, _BACKLOG_BYTES = 6, 1
_FREQUENCY, _IN_USE, _TIME, _TIME_BUSY, _TIME_TX = 1, 3, 4, 5, 8

_FLAGS = struct.Struct("=II")  # which flags are reported, and which are set
_ASSOCIATED = 1 << 7
_RATE_UNITS_PER_MBPS = 10
_MAX_LAYOUTS = 32


class StationReading(NamedTuple):
    """One station as the driver has it. Together the two tuples are the fields of `StationCounters`."""

    counts: tuple[int | None, ...]
    levels: tuple[int | None, float | None, float | None]
    connected_s: int | None


class _TidLayout(NamedTuple):
    """Where the backlogs lie among a station's 300 per-TID attributes. Stations nearly always share that."""

    headers: struct.Struct  # picks every attribute header on the way to a backlog
    expected: tuple[int, ...]
    backlogs: struct.Struct

    @classmethod
    def of(cls, data: bytes) -> _TidLayout:
        headers: list[int] = []
        backlogs: list[int] = []

        def walk(at: int, end: int, path: tuple[int | None, ...]) -> None:
            while at + 4 <= end:
                length, number = ATTRIBUTE.unpack_from(data, at)
                headers.append(at)
                if not 4 <= length <= end - at:
                    return
                if path[0] in (None, number & NUMBER_BITS):
                    if path[1:]:
                        walk(at + 4, at + length, path[1:])
                    elif length == 8:
                        backlogs.append(at + 4)
                        return
                at += (length + 3) & ~3

        walk(0, len(data), (None, _TXQ_STATS, _BACKLOG_BYTES))
        picker = _words_at(headers)
        return cls(picker, picker.unpack_from(data), _words_at(backlogs))


def _words_at(offsets: list[int]) -> struct.Struct:
    gaps = (at - before - 4 for before, at in zip([-4, *offsets], offsets, strict=False))
    return struct.Struct("=" + "".join(f"{gap}xI" for gap in gaps))


_layouts: dict[int, _TidLayout] = {}  # by length


def _backlog_bytes(data: bytes | None) -> int | None:
    if data is None:
        return None
    layout = _layouts.get(len(data))
    if layout is None or layout.headers.unpack_from(data) != layout.expected:
        if len(_layouts) >= _MAX_LAYOUTS:
            _layouts.clear()
        layout = _layouts[len(data)] = _TidLayout.of(data)
    backlogs = layout.backlogs.unpack_from(data)
    return sum(backlogs) if backlogs else None


def _number(payload: bytes | None) -> int | None:
    return None if payload is None else int.from_bytes(payload, sys.byteorder)


def _rate_mbps(data: bytes | None) -> float | None:
    rate = attributes(data) if data else {}
    units = _number(rate.get(_BITRATE32) or rate.get(_BITRATE))
    return units / _RATE_UNITS_PER_MBPS if units else None


def read_stations(replies: Iterable[bytes]) -> dict[int, StationReading]:
    """Those that are only authenticating are left out."""
    stations = {}
    for reply in replies:
        message = attributes(reply, BODY_AT)
        if _STA_INFO not in message or _MAC not in message:
            continue
        get = attributes(message[_STA_INFO]).get
        if len(flags := get(_STA_FLAGS, b"")) == _FLAGS.size:
            reported, are_set = _FLAGS.unpack(flags)
            if reported & ~are_set & _ASSOCIATED:
                continue
        counts = (
            _number(get(_RX_BYTES64) or get(_RX_BYTES)),
            _number(get(_TX_BYTES64) or get(_TX_BYTES)),
            _number(get(_RX_PACKETS)),
            _number(get(_TX_PACKETS)),
            _number(get(_TX_RETRIES)),
            _number(get(_TX_FAILED)),
            # mac80211 reports 0 for a driver that measures no airtime, and even joining takes some.
            _number(get(_RX_DURATION)) or None,
            _number(get(_TX_DURATION)) or None,
        )
        levels = _backlog_bytes(get(_TID_STATS)), _rate_mbps(get(_RX_BITRATE)), _rate_mbps(get(_TX_BITRATE))
        address = int.from_bytes(message[_MAC], "big")
        stations[address] = StationReading(counts, levels, _number(get(_CONNECTED_TIME)))
    return stations


def read_survey(replies: Iterable[bytes], freq_mhz: int | None) -> Survey | None:
    """The raw counters of the channel in use. A phy with several radios has several such channels."""
    for reply in replies:
        info = attributes(attributes(reply, BODY_AT).get(_SURVEY_INFO, b""))
        if _IN_USE in info and freq_mhz in (None, _number(info.get(_FREQUENCY))):
            time_ms, busy_ms = _number(info.get(_TIME)), _number(info.get(_TIME_BUSY))
            if time_ms is not None and busy_ms is not None:
                return Survey(time_ms, busy_ms, _number(info.get(_TIME_TX)))
    return None
