"""Tells a silent monitor from a quiet BSS, by the driver's counters. Reads no clock.

Beacons prove nothing either way: some drivers never show their own, and others show nothing else.
"""

from __future__ import annotations

from collections.abc import Collection

from apctl.dot11.frames import OWN_TX, Frames
from apctl.dot11.radio import Counters

SILENT_AFTER_US = 2_000_000
SILENT_AFTER_PACKETS = 100


class SilenceCheck:
    """A monitor is silent once the driver has counted many packets from clients, and it has shown none."""

    def __init__(self) -> None:
        self.silent = False
        self._poll_us: int | None = None  # of the last poll, unless a client has been heard since
        self._packets = 0
        self._listened_us = self._unheard = 0.0

    def hear(self, frames: Frames, bssids: Collection[int]) -> None:
        if len(frames) > len(frames.beacons):
            received = frames.receiver[frames.status & OWN_TX == 0]
            if any((received == bssid).any() for bssid in bssids):
                self.silent, self._poll_us = False, None

    def count(self, poll_us: int, counters: Counters, share: float) -> None:
        """`share` is of the time, for which the monitor is read."""
        packets = sum(station.rx_packets or 0 for station in (counters.stations or {}).values())
        if self._poll_us is None:
            self._listened_us = self._unheard = 0.0
        else:
            self._listened_us += share * (poll_us - self._poll_us)
            self._unheard += share * max(packets - self._packets, 0)  # the sum falls when a station leaves
            self.silent = self._listened_us >= SILENT_AFTER_US and self._unheard >= SILENT_AFTER_PACKETS
        self._poll_us, self._packets = poll_us, packets
