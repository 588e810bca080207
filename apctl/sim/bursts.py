"""What one channel access puts on the air, frame by frame. Each kind of burst is worked out once."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

from apctl.dot11.frames import ACK, BLOCK_ACK, CF_END, CTS, QOS_DATA, RTS
from apctl.dot11.phy import OFDM_PREAMBLE_US
from apctl.sim.rates import MODES
from apctl.sim.scenario import Phy

CONTROL_BYTES = {RTS: 20, CTS: 14, ACK: 14, BLOCK_ACK: 32, CF_END: 20}
SERVICE_AND_TAIL_BITS = 22
DELIMITER_BYTES = 4
MAX_PPDU_US = 5484
MAX_AMPDU_BYTES = {"ofdm": 0, "ht": 65_535, "vht": 1_048_575, "he": 6_500_631}
MAX_AMSDU_BYTES = {"ofdm": 0, "ht": 4_065, "vht": 11_398, "he": 11_398}  # that an A-MPDU can hold
AMSDU_HEADER_BYTES = 14
LLC_BYTES = 8
NO_AMPDU = -1


def airtime_us(phy: Phy, size_bytes: int, rate_mbps: float) -> float:
    mode = MODES[rate_mbps]
    if not phy.whole_symbols:
        return mode.preamble_us + 8 * size_bytes / rate_mbps
    symbols = math.ceil((8 * size_bytes + SERVICE_AND_TAIL_BITS) / (rate_mbps * mode.symbol_us))
    return mode.preamble_us + symbols * mode.symbol_us


def fill_amsdu(rate_mbps: float, packet_bytes: int, most: int) -> tuple[int, int]:
    """How many packets share a frame, and the size of a single packet that would make it as long."""
    subframe_bytes = AMSDU_HEADER_BYTES + LLC_BYTES + packet_bytes
    padded_bytes = 4 * math.ceil(subframe_bytes / 4)
    packets = min(most, MAX_AMSDU_BYTES[MODES[rate_mbps].family] // padded_bytes)
    if packets < 2:
        return 1, packet_bytes
    return packets, (packets - 1) * padded_bytes + subframe_bytes - LLC_BYTES


def control_us(phy: Phy, kind: int) -> float:
    return airtime_us(phy, CONTROL_BYTES[kind], phy.control_rate_mbps)


def timeout_us(phy: Phy) -> float:
    """How long a sender waits for a response to begin."""
    return phy.sifs_us + phy.slot_us + OFDM_PREAMBLE_US


class Row(NamedTuple):
    """One frame of a burst. Times count from the burst's start."""

    start_us: float
    end_us: float
    kind: int
    response: bool  # sent by the flow's receiver
    nav_us: int
    packet: int  # its place in the burst; that of the first packet, for a control frame
    length: int
    rate_mbps: float
    preamble_us: float
    ampdu: int  # the place of its A-MPDU's first packet
    lost: bool = False  # to noise


_PACKET_FIELD = Row._fields.index("packet")


@dataclass(frozen=True, slots=True, eq=False)
class Burst:
    exchanges: tuple[int, ...]  # packets in each transmission
    packets: int
    rts: int
    first_frame_us: float  # what is on the air if it collides
    busy_us: float  # until the others may count their AIFS
    sender_lag_slots: int  # the sender starts its AIFS this much later than they do
    arrivals_us: tuple[float, ...]  # when each packet has been received
    rows: tuple[Row, ...]
    # The time on the air of its data, of all that its sender sends, and of the responses.
    data_us: float = 0
    sender_us: float = 0
    response_us: float = 0


class Link:
    """The bursts of senders that share a rate, a packet size and their access rules."""

    def __init__(
        self, phy: Phy, rate_mbps: float, packet_bytes: int, rts: bool, ampdu: int, txop_us: int
    ) -> None:
        self._phy = phy
        self._rate_mbps = rate_mbps
        self._mpdu_bytes = packet_bytes + phy.overhead_bytes
        self._subframe_bytes = DELIMITER_BYTES + 4 * math.ceil(self._mpdu_bytes / 4)
        self._rts = rts
        self._txop_us = txop_us
        self._most_per_ppdu = min(ampdu, MAX_AMPDU_BYTES[MODES[rate_mbps].family] // self._subframe_bytes)
        self._bursts: dict[tuple[int, bool], Burst] = {}
        self._longest = self._fill_txop()
        self.most_packets = sum(self._longest)
        self._ends_us: list[float] = []  # of the bursts of 1, 2, ... packets

    def packets_within(self, left_us: float) -> int:
        """The most packets whose burst ends in time."""
        ends_us = self._ends_us
        while len(ends_us) < self.most_packets and (not ends_us or ends_us[-1] <= left_us):
            ends_us.append(self._end_us(self._split(len(ends_us) + 1)))
        return bisect_right(ends_us, left_us)

    def burst(self, packets: int, answered: bool = True) -> Burst:
        """The burst of this many packets; its last transmission may get no response."""
        try:
            return self._bursts[packets, answered]
        except KeyError:
            return self._bursts.setdefault((packets, answered), self._build(packets, answered))

    def _data_us(self, packets: int) -> float:
        size_bytes = self._mpdu_bytes if packets == 1 else packets * self._subframe_bytes
        return airtime_us(self._phy, size_bytes, self._rate_mbps)

    def _transmissions(self, packets: int, first: bool) -> list[tuple[int, float]]:
        """The kind and length of each part of one exchange. A SIFS lies between them."""
        protected = self._rts and (first or self._phy.rts_per_frame)
        kinds = [RTS, CTS] * protected + [QOS_DATA, ACK if packets == 1 else BLOCK_ACK]
        return [
            (kind, self._data_us(packets) if kind == QOS_DATA else control_us(self._phy, kind))
            for kind in kinds
        ]

    def _exchange_us(self, packets: int, first: bool) -> float:
        parts = self._transmissions(packets, first)
        return sum(length_us for _, length_us in parts) + (len(parts) - 1) * self._phy.sifs_us

    def _fill_txop(self) -> list[int]:
        """As many full exchanges as the TXOP limit allows; one packet always goes."""
        exchanges: list[int] = []
        left_us = self._txop_us or math.inf
        while not exchanges or self._txop_us:
            first = not exchanges
            packets = max(1, self._most_per_ppdu)
            while packets and (
                self._data_us(packets) > MAX_PPDU_US or self._exchange_us(packets, first) > left_us
            ):
                packets -= 1
            if not packets:
                return exchanges or [1]
            exchanges.append(packets)
            left_us -= self._exchange_us(packets, first) + self._phy.sifs_us
        return exchanges

    def _split(self, packets: int) -> list[int]:
        exchanges = []
        for most in self._longest:
            if packets > 0:
                exchanges.append(min(packets, most))
                packets -= most
        return exchanges

    def _end_us(self, exchanges: list[int]) -> float:
        lengths_us = (self._exchange_us(count, not place) for place, count in enumerate(exchanges))
        return sum(lengths_us) + (len(exchanges) - 1) * self._phy.sifs_us

    def _build(self, packets: int, answered: bool) -> Burst:
        phy = self._phy
        exchanges = self._split(packets)
        end_us = self._end_us(exchanges)
        reserved_us = self._txop_us if phy.reserve_txop else 0
        if self._rts and not phy.rts_per_frame:
            reserved_us = max(reserved_us, math.ceil(end_us))

        rows: list[Row] = []
        now_us, packet = 0.0, 0
        for count in exchanges:
            nav_end_us = max(reserved_us, now_us + self._exchange_us(count, not packet))
            for kind, part_us in self._transmissions(count, not packet):
                rows += self._rows(kind, now_us, part_us, nav_end_us, range(packet, packet + count))
                now_us += part_us + phy.sifs_us
            packet += count

        busy_us, sender_free_us = end_us, end_us
        if not answered:  # bystanders heard the data, and keep the response's time free
            rows.pop()
            rows[-exchanges[-1] :] = [row._replace(lost=True) for row in rows[-exchanges[-1] :]]
            sender_free_us = rows[-1].end_us + timeout_us(phy)
        elif phy.reserve_txop and self._txop_us - end_us > control_us(phy, CF_END):
            rows += self._rows(CF_END, now_us, control_us(phy, CF_END), 0, range(1))
            busy_us = sender_free_us = rows[-1].end_us
        elif phy.reserve_txop:
            busy_us = max(end_us, self._txop_us)
        ppdus = {row.start_us: row for row in rows}.values()
        return Burst(
            exchanges=tuple(exchanges),
            packets=packets,
            rts=sum(row.kind == RTS for row in rows),
            first_frame_us=rows[0].end_us,
            busy_us=busy_us,
            sender_lag_slots=round((sender_free_us - busy_us) / phy.slot_us),
            arrivals_us=tuple(row.end_us for row in rows if row.kind == QOS_DATA),
            rows=tuple(rows),
            data_us=sum(row.end_us - row.start_us for row in ppdus if row.kind == QOS_DATA),
            sender_us=sum(row.end_us - row.start_us for row in ppdus if not row.response),
            response_us=sum(row.end_us - row.start_us for row in ppdus if row.response),
        )

    def _rows(
        self, kind: int, start_us: float, length_us: float, nav_end_us: float, packets: range
    ) -> list[Row]:
        end_us = start_us + length_us
        control = Row(
            start_us=start_us,
            end_us=end_us,
            kind=kind,
            response=kind in (CTS, ACK, BLOCK_ACK),
            nav_us=max(0, math.ceil(round(nav_end_us - end_us, 3))),
            packet=packets[0],
            length=CONTROL_BYTES.get(kind, self._mpdu_bytes),
            rate_mbps=self._phy.control_rate_mbps,
            preamble_us=OFDM_PREAMBLE_US,
            ampdu=NO_AMPDU,
        )
        if kind != QOS_DATA:
            return [control]
        data = control._replace(
            rate_mbps=MODES[self._rate_mbps].rate_mbps,
            preamble_us=MODES[self._rate_mbps].preamble_us,
            ampdu=packets[0] if len(packets) > 1 else NO_AMPDU,
        )
        before, after = data[:_PACKET_FIELD], data[_PACKET_FIELD + 1 :]
        return [Row._make((*before, packet, *after)) for packet in packets]  # `_replace` is much slower
