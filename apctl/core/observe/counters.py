"""What nl80211's running totals say of the time between two polls."""

from __future__ import annotations

from collections.abc import Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from apctl.core.tolerances import MEASURING_ERROR
from apctl.dot11.radio import StationCounters, Survey
from apctl.dot11.timing import HEADER_BYTES
from apctl.maths import Array, Integers

_TOTALS = attrgetter(
    "rx_bytes", "tx_bytes", "rx_packets", "tx_packets", "rx_duration_us", "tx_duration_us", "tx_retries"
)
_LEVELS = attrgetter("rx_rate_mbps", "tx_rate_mbps", "backlog_bytes")


class Polled(NamedTuple):
    """An entry per station; a first axis of two is uplink, then downlink. What is not known is 0."""

    addresses: Integers  # ascending
    bytes: Array
    packets: Array
    duration_us: Array
    rate_mbps: Array
    tx_retries: Array
    backlog_bytes: Array


class Polls:
    def __init__(self) -> None:
        self.stations: Mapping[int, StationCounters] | None = None  # as last listed
        self._addresses: Integers = np.zeros(0, np.int64)
        self._totals: Array = np.zeros((0, 0))
        self._survey: Survey | None = None

    def difference(self, stations: Mapping[int, StationCounters], span_us: float) -> Polled:
        """Since the last call. A total that fell was reset or has wrapped, and tells nothing."""
        listed = sorted(stations)
        addresses = np.array(listed, dtype=np.int64)
        rows = [(*_TOTALS(stations[address]), *_LEVELS(stations[address])) for address in listed]
        values = np.array(rows, dtype=np.float64).reshape(len(listed), 10).T  # None becomes NaN
        totals, levels = values[:7], np.fmax(values[7:], 0)
        grown = np.zeros_like(totals)
        if len(self._addresses):
            before = np.searchsorted(self._addresses[:-1], addresses)
            grown = np.fmax(totals - self._totals[:, before], 0) * (self._addresses[before] == addresses)
        self._addresses, self._totals = addresses, totals
        size, packets, duration_us = grown[:6].reshape(3, 2, -1)
        # Stations that share a PPDU are each charged all of it by some drivers.
        duration_us = duration_us * (duration_us.sum() < MEASURING_ERROR * span_us)
        size = size + HEADER_BYTES * packets  # which a monitor counts, and a driver need not
        return Polled(addresses, size, packets, duration_us, levels[:2], grown[6], levels[2])

    def busy(self, survey: Survey) -> float | None:
        """The share of time since the last survey. Some run backwards, stand still or clear when read."""
        before, self._survey = self._survey, survey
        if before is None:
            return None
        time_ms, busy_ms = survey.time_ms - before.time_ms, survey.busy_ms - before.busy_ms
        return min(busy_ms / time_ms, 1.0) if 0 < busy_ms < MEASURING_ERROR * time_ms else None
