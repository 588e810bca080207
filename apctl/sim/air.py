"""Turns the log of channel accesses into the frames that an ideal monitor on the AP would hear."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apctl.dot11 import frames as dot11
from apctl.dot11.address import BROADCAST, NO_ADDRESS
from apctl.dot11.frames import UNKNOWN, Beacon, Frames
from apctl.dot11.phy import OFDM_PREAMBLE_US
from apctl.sim.bursts import NO_AMPDU, Burst, Row, airtime_us
from apctl.sim.scenario import Phy
from apctl.sim.traffic import FlowInfo, Log, loses_subframes

TID_OF_AC = (1, 0, 5, 6)
FREQ_MHZ = 5180
BEACON_BYTES = 120
BEACON_RATE_MBPS = 6
SEQUENCE_MASK = 0xFFF
AMPDU_MASK = 0xFFFFFFFF


class Air(NamedTuple):
    frames: Frames  # stamped at their end
    start_us: NDArray[np.int64]
    intact: NDArray[np.bool_]  # clear for frames that noise kept from the AP
    arrived: NDArray[np.bool_]  # clear for data that noise kept from its receiver
    msdus: NDArray[np.int64]  # packets in each frame
    split_bytes: NDArray[np.int64]  # by which a frame of just one of them would be shorter


def beacon_burst(phy: Phy) -> Burst:
    end_us = airtime_us(phy, BEACON_BYTES, BEACON_RATE_MBPS)
    row = Row(
        0, end_us, dot11.BEACON, False, 0, 0, BEACON_BYTES, BEACON_RATE_MBPS, OFDM_PREAMBLE_US, NO_AMPDU
    )
    return Burst((), 0, 0, end_us, end_us, 0, (), (row,))


class FrameBuilder:
    """The sources in its log are the flows, followed by each BSS's beacons."""

    def __init__(self, flows: Sequence[FlowInfo], bssids: Sequence[int]) -> None:
        self.log = Log()
        self._beacons: list[tuple[int, Beacon]] = []  # with their places in the log
        self._first_beacon_source = len(flows)
        self._own_bssid = bssids[0]
        self._packets = 0  # counts on, to give each A-MPDU a reference of its own
        self._places: dict[Burst, int] = {}  # of each burst's rows in the table
        self._table = np.empty((len(Row._fields), 0))

        sources = [self._describe(info) for info in flows]
        sources += [(bssid, BROADCAST, 0, UNKNOWN, False, 1, 0) for bssid in bssids]
        self._sources = np.array(sources, dtype=np.int64).T.copy()

    @staticmethod
    def _describe(info: FlowInfo) -> tuple[int, ...]:
        split_bytes = info.payload_bytes - info.flow.packet_bytes
        rest = TID_OF_AC[info.ac], loses_subframes(info.stations), info.msdus, split_bytes
        if info.flow.downlink:
            return info.bssid, info.address, dot11.FROM_DS, *rest
        return info.address, info.bssid, dot11.TO_DS, *rest

    def add_beacon(self, start_us: float, bss: int, burst: Burst, sequence: int, beacon: Beacon) -> None:
        self._beacons.append((len(self.log.bursts), beacon))
        self.log.bursts.append(burst)
        self.log.accesses += (start_us, self._first_beacon_source + bss, sequence, 0)

    def _row_places(self) -> NDArray[np.int64]:
        fresh = [burst for burst in dict.fromkeys(self.log.bursts) if burst not in self._places]
        rows: list[Row] = []
        for burst in fresh:
            self._places[burst] = self._table.shape[1] + len(rows)
            rows += burst.rows
        if rows:
            self._table = np.hstack([self._table, np.array(rows).T])
        return np.array([self._places[burst] for burst in self.log.bursts], dtype=np.int64)

    def take(self) -> Air:
        """Empty the log."""
        log = self.log
        sizes = np.array([len(burst.rows) for burst in log.bursts], dtype=np.int64)
        first_rows = np.cumsum(sizes) - sizes
        places = np.repeat(self._row_places() - first_rows, sizes) + np.arange(sizes.sum())
        rows = self._table.take(places, axis=1)
        start_us, end_us, kinds, response, nav_us, packet, length, rate_mbps, preamble_us, ampdu, lost = rows

        accesses = np.repeat(np.array(log.accesses, dtype=np.float64).reshape(-1, 4).T, sizes, axis=1)
        source, first_sequence, retries = accesses[1:].astype(np.int64)
        sender, receiver, direction, tid, noisy, msdus, split_bytes = self._sources.take(source, axis=1)
        kind = kinds.astype(np.uint8)
        data = kind == dot11.QOS_DATA
        has_tid = data | (kind == dot11.BLOCK_ACK)
        sender, receiver = np.where(response, receiver, sender), np.where(response, sender, receiver)
        own = sender == self._own_bssid

        sequence = first_sequence + packet.astype(np.int64)
        retry = packet < retries
        intact = lost == 0
        if log.noisy_packets:
            listed = np.flatnonzero(noisy)
            numbers, resent, lost = np.array(log.noisy_packets, dtype=np.int64)[sequence[listed]].T
            sequence[listed], retry[listed], intact[listed] = numbers, resent, lost == 0

        earlier_packets = self._packets + np.cumsum(data) - 1 - packet  # before this row's burst
        self._packets += int(data.sum())
        time_us = np.rint(accesses[0] + end_us).astype(np.int64)
        frames = Frames(
            time_us=time_us,
            tsft_us=time_us,
            kind=kind,
            flags=((direction | retry * dot11.RETRY) * data).astype(np.uint8),
            status=(own * dot11.OWN_TX).astype(np.uint8),
            receiver=np.where(kind == dot11.CF_END, BROADCAST, receiver),
            transmitter=np.where((kind == dot11.CTS) | (kind == dot11.ACK), NO_ADDRESS, sender),
            nav_us=nav_us.astype(np.int32),
            tid=np.where(has_tid, tid, UNKNOWN).astype(np.int8),
            sequence=np.where(has_tid | (kind == dot11.BEACON), sequence & SEQUENCE_MASK, UNKNOWN).astype(
                np.int16
            ),
            length=length.astype(np.int32),
            rate_mbps=rate_mbps.astype(np.float32),
            preamble_us=preamble_us.astype(np.float32),
            ampdu=np.where(
                ampdu == NO_AMPDU, UNKNOWN, (earlier_packets + ampdu).astype(np.int64) & AMPDU_MASK
            ),
            beacons=tuple(beacon.at(int(first_rows[place])) for place, beacon in self._beacons),
        )
        starts_us = np.rint(accesses[0] + start_us).astype(np.int64)
        air = Air(
            frames, starts_us, intact | own | ~data, intact, np.where(data, msdus, 1), split_bytes * data
        )
        for entries in (log.bursts, log.accesses, log.noisy_packets, self._beacons):
            entries.clear()
        return air
