"""Each station's throughput both ways, from running totals of bytes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from apctl.core.decision import StationReport
from apctl.dot11.radio import Counters

_IMPOSSIBLE_MBPS = 50_000  # above the fastest rate of 802.11


class Transfer(NamedTuple):
    """One station's traffic in one direction."""

    address: int
    uplink: bool

    @property
    def reverse(self) -> Transfer:
        return Transfer(self.address, not self.uplink)


class ByteTotals(NamedTuple):
    time_us: int
    from_counters: bool  # or else from frames
    bytes: Mapping[Transfer, int]


def totals_of_counters(time_us: int, counters: Counters) -> ByteTotals | None:
    """None if the driver does not count bytes."""
    if counters.stations is None:
        return None
    totals = {
        Transfer(address, uplink): total
        for address, station in counters.stations.items()
        for uplink, total in ((True, station.rx_bytes), (False, station.tx_bytes))
        if total is not None
    }
    return ByteTotals(time_us, True, totals) if totals or not counters.stations else None


def totals_of_stations(time_us: int, stations: Iterable[StationReport]) -> ByteTotals:
    totals = {}
    for station in stations:
        totals[Transfer(station.address, True)] = sum(flow.bytes for flow in station.flows)
        if station.downlink_bytes:  # some monitors never show the AP's own frames
            totals[Transfer(station.address, False)] = station.downlink_bytes
    return ByteTotals(time_us, False, totals)


class ThroughputMeter:
    """From one reading to the latest. A station that is away delivers nothing."""

    def __init__(self, first: ByteTotals) -> None:
        self._start_us = first.time_us
        self._last = first
        self._bytes: Counter[Transfer] = Counter()
        self._unknown_us: Counter[Transfer] = Counter()  # in which a total wrapped, was reset or ran wild

    @property
    def length_us(self) -> int:
        return self._last.time_us - self._start_us

    def add(self, totals: ByteTotals) -> None:
        step_us = totals.time_us - self._last.time_us
        for transfer, total in totals.bytes.items():
            step = total - self._last.bytes.get(transfer, total)
            if 0 <= 8 * step <= _IMPOSSIBLE_MBPS * step_us:
                self._bytes[transfer] += step
            else:
                self._unknown_us[transfer] += step_us
        self._last = totals

    def mbps(self) -> dict[Transfer, float]:
        known_us = {transfer: self.length_us - self._unknown_us[transfer] for transfer in self._bytes}
        return {transfer: 8 * self._bytes[transfer] / us for transfer, us in known_us.items() if us}
