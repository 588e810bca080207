"""Flows that wait for acknowledgements, and the wire behind the AP."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from apctl.sim.medium import Medium
from apctl.sim.scenario import Wire
from apctl.sim.traffic import FlowQueue

ACK_BYTES = 52  # IP and TCP headers, with timestamps
PACKETS_PER_ACK = 2
# Linux's values.
DELAYED_ACK_US = 40_000
RETRANSMISSION_US = 200_000
INITIAL_WINDOW = 10  # packets
DECREASE = 0.7
OPENING_US = 100_000  # flows that start together open within this time


class TcpQueue(FlowQueue):
    """A queue that a connection fills, and that tells it what became of each frame."""

    on_delivery: Callable[[int, float], None]
    on_drop: Callable[[float], None]

    def start(self, now_us: float) -> None:
        self.saturated = False
        self.next_arrival_us = math.inf

    @property
    def queued(self) -> int:
        return len(self._waiting)

    def push(self, medium: Medium, frames: int, now_us: float) -> None:
        was_empty = not self._waiting
        self._waiting.extend([now_us] * frames)
        if was_empty:
            medium.wake(self, now_us)

    def drop(self, now_us: float) -> None:
        super().drop(now_us)
        self.on_drop(now_us)

    def _depart(self, start_us: float, offsets_us: Sequence[float]) -> None:
        if offsets_us:
            for _ in offsets_us:
                self._waiting.pop()
            self.on_delivery(len(offsets_us), start_us + offsets_us[-1])


class Path:
    """One direction of the wire, which its flows share. It has the whole round trip's delay."""

    def __init__(self, wire: Wire, mbps: float | None) -> None:
        self.rtt_us = wire.rtt_ms * 1e3
        self._buffer_us = wire.buffer_ms * 1e3
        self._mbps = mbps
        self._free_us = 0.0

    def carry(self, frames: int, frame_bytes: int, now_us: float) -> list[tuple[int, float]]:
        """How many frames come out, and when."""
        if self._mbps is None:
            return [(frames, now_us + self.rtt_us)]
        start_us, each_us = max(now_us, self._free_us), 8 * frame_bytes / self._mbps
        self._free_us = start_us + frames * each_us
        return [(1, start_us + (place + 1) * each_us + self.rtt_us) for place in range(frames)]

    def congested(self, now_us: float) -> bool:
        return self._free_us - now_us > self._buffer_us


class Connection:
    """Both ends of one flow. The counts are of packets since it opened, and ACKs are cumulative."""

    def __init__(self, data: TcpQueue, acks: TcpQueue, path: Path, medium: Medium, seed: int) -> None:
        self._data, self._acks, self._path, self._medium = data, acks, path, medium
        self._flow = flow = data.info.flow
        self._msdus = msdus = data.info.msdus
        self._frame_bytes = msdus * flow.packet_bytes
        self._random = Random(f"tcp {seed} {data.info.index}").random
        data.on_delivery, data.on_drop = self._data_delivered, self._data_dropped
        acks.on_delivery, acks.on_drop = self._acks_delivered, self._ack_dropped

        assert flow.window_bytes
        self._most = max(msdus, flow.window_bytes // flow.packet_bytes)
        self._least = min(self._most, max(msdus, PACKETS_PER_ACK))
        self._cwnd = self._threshold = float(self._most)
        self._sent = self._acknowledged = 0
        self._recovered = 0  # the window shrinks at most once until this much is acknowledged
        self._file_end = 0.0
        self._received = self._reported = 0
        self._queued_acks: deque[int] = deque()  # what each acknowledges

    def open(self, now_us: float) -> None:
        self._medium.at(now_us + self._random() * OPENING_US, self._begin_file)

    def _begin_file(self, now_us: float) -> None:
        size_bytes = self._flow.file_bytes
        self._file_end += math.ceil(size_bytes / self._frame_bytes) * self._msdus if size_bytes else math.inf
        self._cwnd = min(self._most, max(self._least, INITIAL_WINDOW))
        self._send(now_us)

    def _send(self, now_us: float) -> None:
        frames = int(min(self._acknowledged + self._cwnd, self._file_end) - self._sent) // self._msdus
        if frames <= 0:
            return
        self._sent += frames * self._msdus
        if self._flow.downlink:
            self._cross_wire(frames, now_us, partial(self._data.push, self._medium))
        else:
            self._data.push(self._medium, frames, now_us)

    def _cross_wire(self, frames: int, now_us: float, arrive: Callable[[int, float], None]) -> None:
        for count, time_us in self._path.carry(frames, self._frame_bytes, now_us):
            self._medium.at(time_us, partial(arrive, count))
        if self._path.congested(now_us):
            self._slow_down()

    def _slow_down(self) -> None:
        if self._acknowledged >= self._recovered:
            self._recovered = self._sent
            self._cwnd = self._threshold = max(self._least, self._cwnd * DECREASE)

    def _data_delivered(self, frames: int, time_us: float) -> None:
        if self._flow.downlink:
            self._medium.at(time_us, partial(self._receive, frames))
        else:
            self._cross_wire(frames, time_us, self._receive)

    def _data_dropped(self, now_us: float) -> None:
        """Later packets reveal the gap within a round trip; without any, a timer does."""
        self._slow_down()
        wait_us = self._path.rtt_us + (0 if self._data.queued else RETRANSMISSION_US)
        self._medium.at(now_us + wait_us, partial(self._data.push, self._medium, 1))

    def _receive(self, frames: int, now_us: float) -> None:
        self._received += frames * self._msdus
        self._report(range(self._reported + PACKETS_PER_ACK, self._received + 1, PACKETS_PER_ACK), now_us)
        if self._reported < self._received:
            self._medium.at(now_us + DELAYED_ACK_US, partial(self._report_late, self._received))

    def _report_late(self, received: int, now_us: float) -> None:
        if self._reported < received:
            self._report([received], now_us)

    def _report(self, counts: Sequence[int], now_us: float) -> None:
        if counts:
            self._reported = counts[-1]
            self._queued_acks.extend(counts)
            self._acks.push(self._medium, len(counts), now_us)

    def _acks_delivered(self, frames: int, time_us: float) -> None:
        counts = [self._queued_acks.popleft() for _ in range(frames)]
        self._medium.at(time_us, partial(self._acknowledge, counts[-1]))

    def _ack_dropped(self, now_us: float) -> None:
        """Unless a later one makes up for it, the sender asks again."""
        self._medium.at(now_us + RETRANSMISSION_US, partial(self._acknowledge, self._queued_acks.popleft()))

    def _acknowledge(self, count: int, now_us: float) -> None:
        fresh = count - self._acknowledged
        if fresh <= 0:
            return
        self._acknowledged = count
        self._cwnd = min(
            self._most, self._cwnd + (fresh if self._cwnd < self._threshold else fresh / self._cwnd)
        )
        if count < self._file_end:
            self._send(now_us)
        else:
            self._medium.at(now_us + 2e6 * self._flow.pause_s * self._random(), self._begin_file)
