"""What a real monitor interface makes of the frames on the air."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from random import Random

import numpy as np
from numpy.typing import NDArray

from apctl.dot11 import frames as dot11
from apctl.dot11.frames import OWN_TX, QOS_DATA, UNKNOWN, Frames
from apctl.sim.air import AMPDU_MASK, Air
from apctl.sim.rates import MODE_OF_FRAME_RATE, slowest_like
from apctl.sim.reorder import ReorderBuffer
from apctl.sim.scenario import MonitorProfile
from apctl.sim.traffic import FlowInfo

SAMPLE_US = 250_000  # between the TX statuses for one station, where they are sampled
QOS_BYTES = 2
_RESPONSES = (dot11.CTS, dot11.ACK, dot11.BLOCK_ACK)
_MISSED = 0x80  # in `status`, until the frame has been through the reorder buffer

Mask = NDArray[np.bool_]


class SimulatedMonitor:
    def __init__(self, monitor: MonitorProfile, seed: int, bssid: int, flows: Sequence[FlowInfo]) -> None:
        self._monitor = monitor
        self._random = np.random.default_rng(Random(f"monitor {seed}").getrandbits(64))
        self._sampled_us: dict[int, int] = {}  # by station
        self._references = 0
        windows = {info.address: info.stations.block_ack_window for info in flows if info.stations.ampdu > 1}
        self._buffer = ReorderBuffer(bssid, windows) if monitor.reorder else None

    def hear(self, air: Air, now_us: int) -> Frames:
        monitor = self._monitor
        own = (air.frames.status & OWN_TX) != 0
        data = air.frames.kind == QOS_DATA
        # The subframes of an A-MPDU share their start.
        first = np.diff(air.start_us, prepend=-1) != 0
        kept = self._kept(air, own, data)
        frames = self._received(self._stamped(air, own, first), ~own, data, first)
        frames = self._sent(frames, own, own & data, first)
        if monitor.miss:
            missed = self._random.random(len(frames)) < monitor.miss
            frames = replace(frames, status=frames.status | (missed * _MISSED).astype(np.uint8))

        rows = np.flatnonzero(kept)
        if monitor.own_data in ("status", "sampled"):  # each follows its response
            rows = rows[np.lexsort(((own & data)[rows], frames.time_us[rows]))]
            frames = frames[rows]
        elif len(rows) < len(frames):
            frames = frames[rows]
        if monitor.split_amsdu:
            frames = replace(frames, length=(frames.length - air.split_bytes[rows]).astype(np.int32))
            frames = frames[np.repeat(np.arange(len(frames)), air.msdus[rows])]
        if self._buffer:
            frames = self._buffer.pass_on(frames, now_us)
        if monitor.miss:
            frames = frames[frames.status & _MISSED == 0]
        return replace(frames, time_us=-(-frames.time_us // monitor.batch_us) * monitor.batch_us)

    def _kept(self, air: Air, own: Mask, data: Mask) -> Mask:
        monitor, kind = self._monitor, air.frames.kind
        kept = air.intact.copy()
        if monitor.control_only:
            kept &= own | ~data
        if not monitor.own_responses:
            kept &= ~(own & np.isin(kind, _RESPONSES))
        if not monitor.own_control:
            kept &= ~own | data | (kind == dot11.BEACON)
        if not monitor.own_beacons:
            kept &= ~(own & (kind == dot11.BEACON))
        if monitor.own_data != "sent":
            acknowledged = own & data & air.arrived
            kept &= ~(own & data)
            if monitor.own_data == "status":
                kept |= acknowledged
            elif monitor.own_data == "sampled":
                kept[self._sample(air.frames, np.flatnonzero(acknowledged))] = True
        return kept

    def _sample(self, frames: Frames, rows: NDArray[np.intp]) -> list[int]:
        rows = rows[np.diff(frames.time_us[rows], prepend=-1) != 0]
        picked = []
        columns = rows.tolist(), frames.receiver[rows].tolist(), frames.time_us[rows].tolist()
        for row, station, time_us in zip(*columns, strict=True):
            if time_us - self._sampled_us.get(station, -SAMPLE_US) >= SAMPLE_US:
                self._sampled_us[station] = time_us
                picked.append(row)
        return picked

    def _stamped(self, air: Air, own: Mask, first: Mask) -> Frames:
        monitor, frames = self._monitor, air.frames
        time_us = frames.time_us
        if monitor.stamp != "end":
            time_us = np.where(own | (monitor.stamp == "start"), air.start_us, time_us)
        if not monitor.tsft:
            return replace(frames, time_us=time_us, tsft_us=np.full_like(time_us, UNKNOWN))
        if monitor.tsft_at == "stamp":
            return replace(frames, time_us=time_us, tsft_us=time_us)
        tsft_us = air.start_us
        if monitor.tsft_at == "last":
            tsft_us = np.where(np.roll(first, -1), tsft_us, UNKNOWN)
        elif monitor.tsft_at == "subframe":  # at its first bit, after the preamble
            ppdu = np.cumsum(first) - 1
            share = (np.arange(len(frames)) - np.flatnonzero(first)[ppdu]) / np.bincount(ppdu)[ppdu]
            payload_us = frames.time_us - tsft_us - frames.preamble_us
            tsft_us = tsft_us + np.rint(frames.preamble_us + share * payload_us).astype(np.int64)
        return replace(frames, time_us=time_us, tsft_us=np.where(own, time_us, tsft_us))

    def _received(self, frames: Frames, received: Mask, data: Mask, first: Mask) -> Frames:
        """With what the driver leaves out of others' frames, or gets wrong."""
        monitor = self._monitor
        if monitor.ampdu_reference == "none":
            frames = replace(frames, ampdu=np.full_like(frames.ampdu, UNKNOWN))
        elif monitor.ampdu_reference == "all":
            references = (self._references + np.cumsum(first)) & AMPDU_MASK
            self._references += int(first.sum())
            frames = replace(frames, ampdu=np.where(data, references, UNKNOWN))
        if monitor.wrong_mcs:
            rate_mbps, preamble_us = frames.rate_mbps.copy(), frames.preamble_us.copy()
            for rate in np.unique(rate_mbps[received & data]).tolist():
                if MODE_OF_FRAME_RATE[rate].family != "ofdm":
                    wrong = slowest_like(MODE_OF_FRAME_RATE[rate])
                    rows = received & data & (frames.rate_mbps == rate)
                    rate_mbps[rows], preamble_us[rows] = wrong.rate_mbps, wrong.preamble_us
            frames = replace(frames, rate_mbps=rate_mbps, preamble_us=preamble_us)
        if monitor.extra_bytes:
            frames = replace(frames, length=frames.length + (received * monitor.extra_bytes).astype(np.int32))
        return frames

    def _sent(self, frames: Frames, own: Mask, own_data: Mask, first: Mask) -> Frames:
        """With the AP's frames as the driver reports them."""
        monitor = self._monitor
        if monitor.own_data != "sent":
            next_ppdu = np.append(np.flatnonzero(first), len(frames) - 1)[np.cumsum(first)]
            frames = replace(
                frames,
                time_us=np.where(own_data, frames.time_us[next_ppdu], frames.time_us),
                tsft_us=np.where(own, UNKNOWN, frames.tsft_us),
                flags=np.where(own_data, frames.flags & ~np.uint8(dot11.RETRY), frames.flags),
                ampdu=np.where(own_data, UNKNOWN, frames.ampdu),
            )
        if monitor.own_rate != "each":
            rated = ~own_data | (first & (monitor.own_rate == "first"))
            frames = replace(
                frames, rate_mbps=frames.rate_mbps * rated, preamble_us=frames.preamble_us * rated
            )
        if not monitor.own_qos:
            frames = replace(
                frames,
                kind=np.where(own_data, np.uint8(dot11.DATA), frames.kind),
                tid=np.where(own_data, np.int8(UNKNOWN), frames.tid),
                length=frames.length - (own_data * QOS_BYTES).astype(np.int32),
            )
        return frames
