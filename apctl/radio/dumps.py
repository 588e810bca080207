"""Station and survey dumps, which come every second, read straight from their bytes."""

from __future__ import annotations

import struct
import sys
from collections.abc import Iterable
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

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
_MAX_LAYOUTS = 128
_NUMBER_CODES = {4: "I", 8: "Q"}  # by size
# Each is the first of these attributes that the station has.
_NUMBERS = (
    *((_CONNECTED_TIME,), (_RX_DURATION,), (_TX_DURATION,)),
    *((_RX_BYTES64, _RX_BYTES), (_TX_BYTES64, _TX_BYTES)),
    *((_RX_PACKETS,), (_TX_PACKETS,), (_TX_RETRIES,), (_TX_FAILED,)),
)

_Span = tuple[int, int]  # where an attribute's payload starts and ends
_NOWHERE = (0, 0)


class StationReading(NamedTuple):
    """One station as the driver has it. Together the two tuples are the fields of `StationCounters`."""

    counts: tuple[int | None, ...]
    levels: tuple[int | None, float | None, float | None]
    connected_s: int | None


class _StationLayout:
    """Where the values lie among a station's 300 attributes. Most stations of a dump share that."""

    def __init__(self, reply: bytes) -> None:
        self.mask = 0  # of every attribute header on the way to a value
        self._reply = reply
        top = self._walk(BODY_AT, len(reply))
        info = self._walk(*top.get(_STA_INFO, _NOWHERE))
        self.is_station = _STA_INFO in top and _MAC in top
        numbers = [
            next((info[n] for n in choice if _size(info.get(n)) in _NUMBER_CODES), None)
            for choice in _NUMBERS
        ]
        blobs = [top.get(_MAC), *(info.get(number) for number in (_STA_FLAGS, _RX_BITRATE, _TX_BITRATE))]
        queues = [
            self._walk(*tid).get(_TXQ_STATS) for tid in self._walk(*info.get(_TID_STATS, _NOWHERE)).values()
        ]
        backlogs = [self._walk(*queue, until=_BACKLOG_BYTES).get(_BACKLOG_BYTES) for queue in queues if queue]
        numbers += [span for span in backlogs if _size(span) in _NUMBER_CODES]
        self.headers = int.from_bytes(reply, "little") & self.mask

        codes = {span: f"{_size(span)}s" for span in blobs if span}
        codes |= {span: _NUMBER_CODES[_size(span)] for span in numbers if span}
        spans = sorted(codes)
        ends = [0, *(end for _, end in spans)]
        self._values = struct.Struct(
            "=" + "".join(f"{span[0] - end}x{codes[span]}" for end, span in zip(ends, spans, strict=False))
        )
        self._in_order = itemgetter(*(spans.index(span) if span else -1 for span in blobs + numbers))

    def read(self, reply: bytes) -> tuple[Any, ...]:
        """The address, the flags and both rates as bytes, then `_NUMBERS`, then each TID's backlog."""
        values: tuple[Any, ...] = self._in_order((*self._values.unpack_from(reply), None))
        return values

    def _walk(self, at: int, end: int, until: int | None = None) -> dict[int, _Span]:
        found: dict[int, _Span] = {}
        while at + 4 <= end and until not in found:
            length, number = ATTRIBUTE.unpack_from(self._reply, at)
            self.mask |= 0xFFFFFFFF << 8 * at
            if not 4 <= length <= end - at:
                break
            found[number & NUMBER_BITS] = at + 4, at + length
            at += (length + 3) & ~3
        return found


def _size(span: _Span | None) -> int:
    return span[1] - span[0] if span else 0


_layouts: dict[int, list[_StationLayout]] = {}  # by length


def _layout_of(reply: bytes) -> _StationLayout:
    bits = int.from_bytes(reply, "little")
    for layout in _layouts.get(len(reply), ()):
        if bits & layout.mask == layout.headers:
            return layout
    if sum(map(len, _layouts.values())) >= _MAX_LAYOUTS:
        _layouts.clear()
    _layouts.setdefault(len(reply), []).append(layout := _StationLayout(reply))
    return layout


def _number(payload: bytes | None) -> int | None:
    return None if payload is None else int.from_bytes(payload, sys.byteorder)


@lru_cache(maxsize=256)
def _rate_mbps(data: bytes | None) -> float | None:
    rate = attributes(data) if data else {}
    units = _number(rate.get(_BITRATE32) or rate.get(_BITRATE))
    return units / _RATE_UNITS_PER_MBPS if units else None


def read_stations(replies: Iterable[bytes]) -> dict[int, StationReading]:
    """Those that are only authenticating are left out."""
    stations = {}
    for reply in replies:
        layout = _layout_of(reply)
        if not layout.is_station:
            continue
        values = layout.read(reply)
        address, flags, rx_rate, tx_rate, connected_s, rx_duration_us, tx_duration_us = values[:7]
        if flags and len(flags) == _FLAGS.size:
            reported, are_set = _FLAGS.unpack(flags)
            if reported & ~are_set & _ASSOCIATED:
                continue
        # mac80211 reports 0 for a driver that measures no airtime, and even joining takes some.
        counts = (*values[7:13], rx_duration_us or None, tx_duration_us or None)
        backlogs = values[13:]
        levels = sum(backlogs) if backlogs else None, _rate_mbps(rx_rate), _rate_mbps(tx_rate)
        stations[int.from_bytes(address, "big")] = StationReading(counts, levels, connected_s)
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
