"""A driver that passes received data on only after the BlockAck reorder buffer."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from apctl.dot11.frames import OWN_TX, QOS_DATA, Frames
from apctl.sim.air import SEQUENCE_MASK

TIMEOUT_US = 100_000
_HELD = np.iinfo(np.int64).max


@dataclass
class _Stream:
    """The frames of one sender and TID."""

    expected: int  # never wraps
    window: int
    held: dict[int, tuple[range, int]] = field(default_factory=dict)  # by number: its rows, and when it came

    def release(self, now_us: int) -> list[tuple[int, int]]:
        """The rows that may go by now, each with its time."""
        held, time_us = self.held, 0
        released: list[tuple[int, int]] = []
        while held:
            number = self.expected if self.expected in held else min(held)
            rows, came_us = held[number]
            if number != self.expected:
                due_us = min(since_us for _, since_us in held.values()) + TIMEOUT_US
                if due_us <= now_us:
                    came_us = max(came_us, due_us)
                elif max(held) - self.expected >= self.window:
                    came_us = now_us
                else:
                    break
            time_us = max(time_us, came_us)
            released += [(row, time_us) for row in rows]
            del held[number]
            self.expected = number + 1
        return released


class ReorderBuffer:
    def __init__(self, bssid: int, windows: dict[int, int]) -> None:
        """`windows` has the BlockAck window of each client that aggregates."""
        self._bssid, self._windows = bssid, windows
        self._streams: dict[int, _Stream] = {}
        self._held = Frames.empty()
        self._last_us = 0

    def pass_on(self, frames: Frames, now_us: int) -> Frames:
        frames = Frames.concatenate([self._held, frames])
        data = (frames.kind == QOS_DATA) & (frames.receiver == self._bssid) & (frames.status & OWN_TX == 0)
        keys = np.where(data, frames.transmitter << 3 | frames.tid, -1)
        time_us, rank = frames.time_us.copy(), np.arange(len(frames))
        for key in np.unique(keys[data]).tolist():
            if key >> 3 not in self._windows:
                continue
            rows = np.flatnonzero(keys == key)
            # The packets of a split A-MSDU follow each other with one number.
            heads = np.flatnonzero(np.diff(frames.sequence[rows], prepend=-1))
            sequences = frames.sequence[rows[heads]].astype(np.int64)
            stream = self._streams.setdefault(key, _Stream(int(sequences[0]), self._windows[key >> 3]))
            if not ((sequences - np.arange(len(heads)) - stream.expected) & SEQUENCE_MASK).any():
                stream.expected += len(heads)
                continue
            firsts = rows[heads]
            mpdus = list(map(range, firsts.tolist(), (firsts + np.diff(heads, append=len(rows))).tolist()))
            released = self._reorder(stream, mpdus, sequences.tolist(), time_us[firsts].tolist(), now_us)
            time_us[rows] = _HELD
            if released:
                order, times_us = np.array(released).T
                time_us[order], rank[order] = times_us, rows[: len(order)]

        self._held = frames[time_us == _HELD]
        time_us = np.maximum(time_us, self._last_us)
        passed = replace(frames, time_us=time_us)[
            np.lexsort((rank, time_us))[: len(frames) - len(self._held)]
        ]
        self._last_us = max([now_us, *passed.time_us[-1:].tolist()])
        return passed

    @staticmethod
    def _reorder(
        stream: _Stream, mpdus: list[range], sequences: list[int], times_us: list[int], now_us: int
    ) -> list[tuple[int, int]]:
        released = []
        for rows, sequence, time_us in zip(mpdus, sequences, times_us, strict=True):
            released += stream.release(time_us)
            ahead = (sequence - stream.expected) & SEQUENCE_MASK
            if ahead > SEQUENCE_MASK // 2:  # it was given up on
                released += [(row, time_us) for row in rows]
            else:
                stream.held[stream.expected + ahead] = rows, time_us
                released += stream.release(time_us)
        released += stream.release(now_us)
        stream.held.clear()  # they come again at the head of the next batch
        return released
