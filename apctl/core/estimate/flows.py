"""The table of flows: one column per sender and AC, with its counts smoothed in two ways."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from apctl.core.observe import tally as col
from apctl.core.observe.attribute import Sender, split_key
from apctl.core.observe.exchanges import Integers, Mask
from apctl.core.observe.tally import COUNTS, Tally
from apctl.maths import Array

MAX_FLOWS = 8192  # 2,007 stations, the most a BSS can have, in four ACs; downlink flows count too
MAX_NEIGHBOUR_FLOWS = 512
RETIRE_AFTER_S = 20.0

# Rates are averaged over as long as the whole cell takes for this many accesses, within limits.
RECENT_ACCESSES = 250
RECENT_RANGE_S = (0.25, 1.0)
# A flow's habits, such as the length of its accesses, are averaged over its own last few.
USUAL_ACCESSES = 30
USUAL_LONGEST_S = 5.0

# What the estimator keeps for each flow: the rows of `Flows.state`.
(
    QUIET_S,  # since it was last heard
    PACKET_HZ,  # a slow average
    INTERVALS_HEARD,  # under the windows now in force; fades as `usual` does
    WON,  # accesses, against...
    DUE,  # ...those that it would have won if backlogged
    DUE_IN_SILENCE,
    CONTENDING,
    BACKLOGGED,
    CALL,
    EMPTIED,  # its accesses end on an empty queue
    EXTRA_RETRIES,  # beyond the share that all flows have, out of...
    RETRY_SAMPLES,
    LEAD_WON,  # accesses under the windows now in force, against...
    LEAD_DUE,  # ...those that a client who follows them would have won
    DEFIANCE_S,  # for how long it has won more than the advertised windows allow
) = range(STATES := 15)
_PACKET_MEMORY_S = 1.5


class Flows:
    def __init__(self) -> None:
        self.recent_s = 0.0  # the time that `recent` covers
        self.unread_s = 0.0  # and `unread`: the counts since the last estimate
        self.layout = 0  # rises whenever columns come or go
        self.retirements = 0  # and this whenever some go, which moves the others
        self.retired: list[tuple[int, Array]] = []  # keys and totals, for the caller to take away
        self._arrange([], np.zeros((4 * COUNTS + STATES, 0)))

    def _arrange(self, keys: list[int], table: Array) -> None:
        self.keys, self._table = keys, table
        self._column = {key: column for column, key in enumerate(keys)}
        self.recent, self.usual, self.totals, self.unread = np.split(table[:-STATES], 4)
        self.state = table[-STATES:]
        self.key_array = np.array(keys, dtype=np.int64)
        self.address, self.sender, self.ac = split_key(self.key_array)
        self.layout += 1

    def add(self, tallies: Sequence[Tally], length_s: float, skipped_s: float) -> None:
        """Take in one interval."""
        columns = self._columns([key for tally in tallies for key in tally.keys])
        by_flow = np.zeros((len(self.keys) + 1, COUNTS))  # the last row takes what does not fit
        for tally in tallies:
            by_flow[columns[: len(tally.keys)]] += tally.counts.T
            columns = columns[len(tally.keys) :]
        counts = np.ascontiguousarray(by_flow[:-1].T)

        elapsed_s = length_s + skipped_s
        accesses_hz = (self.recent[col.ACCESSES].sum() + 1) / (self.recent_s + length_s)
        memory_s = min(max(RECENT_ACCESSES / accesses_hz, RECENT_RANGE_S[0]), RECENT_RANGE_S[1])
        kept = math.exp(-elapsed_s / memory_s)
        self.recent *= kept
        self.recent += counts
        self.recent_s = self.recent_s * kept + min(elapsed_s, length_s + memory_s)
        habits_kept = usual_kept(counts, elapsed_s)
        self.usual *= habits_kept
        self.usual += counts
        self.totals += counts
        self.unread += counts
        self.unread_s += elapsed_s

        state = self.state
        state[QUIET_S] = (state[QUIET_S] + elapsed_s) * (counts[col.AIRTIME_US] == 0)
        state[INTERVALS_HEARD] = state[INTERVALS_HEARD] * habits_kept + (counts[col.ACCESSES] > 0)
        state[PACKET_HZ] *= math.exp(-elapsed_s / _PACKET_MEMORY_S)
        state[PACKET_HZ] += np.maximum(counts[col.FRAMES], counts[col.EXCHANGES]) / _PACKET_MEMORY_S

    def read(self) -> tuple[Array, float]:
        """The counts since the last call, and the time that they cover."""
        counts, elapsed_s = self.unread.copy(), self.unread_s
        self.unread[:], self.unread_s = 0, 0.0
        return counts, elapsed_s

    def proven_light(self) -> Mask:
        """Flows that have won so little of their due that chance cannot be why."""
        return np.asarray(self.state[WON] < 0.4 * self.state[DUE] - 3)

    def forget_rates(self) -> None:
        """Rates won under other windows say nothing about the present ones."""
        self.recent[:] = self.state[LEAD_WON] = self.state[LEAD_DUE] = 0
        self.state[INTERVALS_HEARD] = self.recent_s = 0.0

    def retire_quiet(self) -> None:
        if self.keys and self.state[QUIET_S].max() > RETIRE_AFTER_S:
            self._retire(self.state[QUIET_S] > RETIRE_AFTER_S * 0.9)

    def _retire(self, leaving: Mask) -> None:
        self.retired += [(self.keys[i], self.totals[:, i].copy()) for i in np.flatnonzero(leaving).tolist()]
        self.retirements += 1
        staying = np.flatnonzero(~leaving)
        self._arrange([self.keys[i] for i in staying.tolist()], self._table.take(staying, axis=1))

    def _columns(self, keys: list[int]) -> Integers:
        columns = [self._column.get(key, -1) for key in keys]
        if -1 in columns:
            self._make_room()
            new = np.array(sorted({key for key in keys if key not in self._column}), dtype=np.int64)
            neighbour = _of_neighbour(split_key(new)[1])
            room = MAX_NEIGHBOUR_FLOWS - int(_of_neighbour(self.sender).sum())
            new = np.concatenate((new[~neighbour], new[neighbour][:room]))[: MAX_FLOWS - len(self.keys)]
            blank = np.zeros((len(self._table), len(new)))
            self._arrange(self.keys + new.tolist(), np.concatenate((self._table, blank), axis=1))
            columns = [self._column.get(key, -1) for key in keys]
        return np.array(columns, dtype=np.int64)

    def _make_room(self) -> None:
        """In a full table the flows that were heard least give way, as random addresses are heard once."""
        neighbour = _of_neighbour(self.sender)
        for among, limit in ((neighbour, MAX_NEIGHBOUR_FLOWS), (np.ones_like(neighbour), MAX_FLOWS)):
            if among.sum() >= limit:
                heard = np.where(among, self.usual[col.ACCESSES], np.inf)
                leaving = np.zeros_like(among)
                leaving[np.argsort(heard)[: limit // 4]] = True
                self._retire(leaving)
                return


def usual_kept(counts: Array, elapsed_s: float) -> Array:
    """The share of each flow's habits that outlasts these counts."""
    kept: Array = np.exp(counts[col.ACCESSES] / -USUAL_ACCESSES - elapsed_s / USUAL_LONGEST_S)
    return kept


def _of_neighbour(sender: np.ndarray) -> Mask:
    return np.asarray((sender == Sender.NEIGHBOUR) | (sender == Sender.NEIGHBOUR_AP))
