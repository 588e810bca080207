"""A flow's queue, its sequence numbers, and the count of what became of its packets."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from apctl.dot11.edca import Ac
from apctl.sim.bursts import Burst, Link
from apctl.sim.scenario import Flow, Stations

QUEUE_PACKETS = 500  # further arrivals are dropped


@dataclass(frozen=True, slots=True)
class FlowInfo:
    """One flow of one station."""

    index: int
    bss: int  # 0 is the controlled BSS; neighbours count from 1
    bssid: int
    address: int  # of the station, whichever way the flow runs
    stations: Stations
    flow: Flow
    msdus: int  # packets in each frame
    payload_bytes: int  # of each frame

    @property
    def ac(self) -> Ac:
        return self.flow.ac


# Of one delivered packet of a flow that is not saturated: the flow's index, the µs since the packet reached
# the head of its queue, and the µs since it arrived. A named tuple would take five times as long to make.
Delay = tuple[int, float, float]


def loses_subframes(stations: Stations) -> bool:
    return stations.loss > 0 and stations.ampdu > 1


class Log:
    """What got onto the air without colliding, in flat lists that numpy takes quickly."""

    def __init__(self) -> None:
        self.bursts: list[Burst] = []
        # For each burst: start, flow, first sequence number, and how many packets are retries.
        # Lost subframes leave gaps in the numbers, so there the third value is a place in `noisy_packets`.
        self.accesses: list[float] = []
        self.noisy_packets: list[tuple[int, bool, bool]] = []  # sequence number, retry, lost


@dataclass(slots=True)
class Usage:
    """What a queue has put on the air, for the driver's counters."""

    sender_us: float = 0  # of its frames that did not collide
    response_us: float = 0
    collided_us: float = 0
    data_us: float = 0  # of every attempt
    received_us: float = 0  # of the PPDUs of which something arrived
    retries: int = 0  # data frames that were sent in vain
    failed: int = 0  # at the retry limit

    def add(self, burst: Burst, delivered: int, unanswered: bool) -> None:
        self.sender_us += burst.sender_us
        self.response_us += burst.response_us
        self.data_us += burst.data_us
        self.received_us += burst.data_us
        self.retries += burst.packets - delivered
        if unanswered:
            self.received_us -= burst.rows[-1].end_us - burst.rows[-1].start_us


@dataclass(slots=True)
class Numbering:
    """The next sequence number for one sender, receiver and TID. Frames carry its low bits."""

    next: int


class FlowQueue:
    """The sending end of a flow. It counts in frames, so an A-MSDU is one of its packets."""

    def __init__(self, info: FlowInfo, link: Link, seed: int, delays: list[Delay], log: Log | None) -> None:
        self.info = info
        self.usage: Usage | None = None
        self.saturated = info.flow.load_mbps is None
        self.next_arrival_us = 0.0
        self.unanswered = False  # the last burst ended without a response...
        self.progressed = False  # ...but an earlier exchange of it had one
        self.delivered = self.dropped = self.attempts = self.collisions = 0
        self.first_lost = self.rts_answered = 0

        self._index = info.index
        self.use(link)
        self._loss = info.stations.loss
        self._loses_subframes = loses_subframes(info.stations)
        self._clear_scale = 1 / math.log1p(-self._loss) if 0 < self._loss < 1 else 0.0
        self._even = info.flow.arrivals == "cbr"
        self._delays = delays
        self._log = log
        # Streams of their own give every controller the same arrivals.
        self._arrival_random = Random(f"arrivals {seed} {info.index}")
        self._noise_random = Random(f"noise {seed} {info.index}").random
        self._gap_us = 8 * info.flow.packet_bytes / (info.flow.load_mbps or 1)
        self._waiting: deque[float] = deque()  # arrival times
        self._last_departure_us = 0.0
        self.numbering = Numbering(self._arrival_random.randrange(4096))
        self._on_air = 0  # packets from the next number on that have been on the air
        self._holes: list[int] = []  # earlier ones that noise took from an A-MPDU

    def use(self, link: Link) -> None:
        self.link = link
        self._full_burst = link.burst(link.most_packets)

    @property
    def queued(self) -> int:
        return QUEUE_PACKETS if self.saturated else len(self._waiting)

    def start(self, now_us: float) -> None:
        """Set the time of the first packet."""
        self.next_arrival_us = now_us + (
            0 if self.saturated else self._arrival_random.random() * self._gap_us
        )

    def backlog(self, now_us: float) -> int:
        """Take in the packets that have arrived by now, and count those that wait."""
        waiting = self._waiting
        while self.next_arrival_us <= now_us:
            if len(waiting) < QUEUE_PACKETS:
                waiting.append(self.next_arrival_us)
            else:
                self.dropped += 1
            gaps = 1.0 if self._even else -math.log(1 - self._arrival_random.random())
            self.next_arrival_us += gaps * self._gap_us
        return len(waiting)

    def send(self, start_us: float, most: int = 0) -> Burst:
        """Use a channel access that nobody else took, or the rest of one that has room for `most` packets."""
        if most:
            burst = self._next_burst(start_us, most)
        else:
            self.attempts += 1
            whole = self.saturated and not self._holes
            burst = self._full_burst if whole else self._next_burst(start_us, self.link.most_packets)
        if self._loses_subframes:
            return self._send_aggregates_through_noise(start_us, burst)
        packets = burst.packets
        if self._loss:  # the number of packets before the first loss is geometric
            clear = int(math.log(1 - self._noise_random()) * self._clear_scale)
            self.unanswered = clear < packets
            if self.unanswered:
                burst, packets = self._cut_short(clear + 1, progressed=clear > 0), clear
        if log := self._log:
            log.bursts.append(burst)
            log.accesses += (start_us, self._index, self.numbering.next, self._on_air)
        if self.usage:
            self.usage.add(burst, packets, self.unanswered)
        self.numbering.next += packets
        self._on_air = burst.packets - packets
        self.delivered += packets
        self.rts_answered += burst.rts
        if not self.saturated:
            self._depart(start_us, burst.arrivals_us[:packets])
        return burst

    def collide(self, start_us: float) -> float:
        """Lose a channel access to a collision; return the length of the frame that was sent."""
        self.attempts += 1
        self.collisions += 1
        whole = self.saturated and not self._holes
        burst = self._full_burst if whole else self._next_burst(start_us, self.link.most_packets)
        if not burst.rts:  # a collided RTS leaves the data's Retry bit clear
            self._on_air = max(self._on_air, burst.exchanges[0] - len(self._holes))
        if usage := self.usage:
            usage.collided_us += burst.first_frame_us
            if not burst.rts:
                usage.data_us += burst.first_frame_us
                usage.retries += burst.exchanges[0]
        return burst.first_frame_us

    def drop(self, now_us: float) -> None:
        """Give up on the oldest packet."""
        self.dropped += 1
        if self.usage:
            self.usage.failed += 1
        if self._holes:
            del self._holes[0]
        else:
            self.numbering.next += 1
            self._on_air = max(0, self._on_air - 1)
        if not self.saturated:
            self._waiting.popleft()
            self._last_departure_us = now_us

    def _next_burst(self, now_us: float, packets: int) -> Burst:
        if not self.saturated:
            waiting = self.backlog(now_us) if packets > 1 else 1
            packets = waiting if waiting < packets else packets
        if self._holes:  # the BlockAck window starts at the oldest hole
            room = self._holes[0] + self.info.stations.block_ack_window - self.numbering.next
            packets = min(packets, len(self._holes) + max(0, room))
        return self.link.burst(packets)

    def _cut_short(self, packets: int, progressed: bool) -> Burst:
        burst = self.link.burst(packets, answered=False)
        self.progressed = progressed
        self.first_lost += not (progressed or burst.rts)
        return burst

    def _depart(self, start_us: float, offsets_us: Sequence[float]) -> None:
        for offset_us in offsets_us:
            now_us, arrival_us = start_us + offset_us, self._waiting.popleft()
            at_head_us = arrival_us if arrival_us > self._last_departure_us else self._last_departure_us
            self._delays.append((self._index, now_us - at_head_us, now_us - arrival_us))
            self._last_departure_us = now_us

    def _send_aggregates_through_noise(self, start_us: float, burst: Burst) -> Burst:
        """Each packet is lost on its own; the burst ends at an exchange of which none arrives."""
        random, loss = self._noise_random, self._loss
        sequence = self.numbering.next
        lost: list[bool] = []
        for count in burst.exchanges:
            exchange = [random() < loss for _ in range(count)]
            self.unanswered = all(exchange)
            lost += exchange
            if self.unanswered:
                burst = self._cut_short(len(lost), progressed=len(lost) > count)
                break

        resent = self._holes[: len(lost)]
        fresh = len(lost) - len(resent)
        numbers = [*resent, *range(sequence, sequence + fresh)]
        if log := self._log:
            log.bursts.append(burst)
            log.accesses += (start_us, self._index, len(log.noisy_packets), 0)
            never_sent = sequence + self._on_air
            log.noisy_packets += [(n, n < never_sent, gone) for n, gone in zip(numbers, lost, strict=True)]
        self._holes[: len(resent)] = [n for n, gone in zip(numbers, lost, strict=True) if gone]
        if self.usage:
            self.usage.add(burst, lost.count(False), self.unanswered)
        self.numbering.next += fresh
        self._on_air = max(0, self._on_air - fresh)
        self.delivered += lost.count(False)
        self.rts_answered += burst.rts
        if not self.saturated:
            arrivals = zip(burst.arrivals_us, lost, strict=True)
            self._depart(start_us, [offset_us for offset_us, gone in arrivals if not gone])
        return burst
