"""Turns batches of frames, cut anywhere, into one observation per beacon interval."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from apctl.core.facts import RadioFacts
from apctl.core.observe.attribute import Attributor
from apctl.core.observe.clock import Clock
from apctl.core.observe.exchanges import Integers, Mask, find_exchanges
from apctl.core.observe.tally import Tally, merged, tally
from apctl.dot11 import frames as dot11
from apctl.dot11.edca import AC_OF_TID, ACS, DEFAULT_EDCA, Edca
from apctl.dot11.frames import Frames

MAX_HELD_FRAMES = 2048  # two exchanges of the longest A-MPDU there is
_MOST_TALLIES = 4
_AC_OF_TID = np.array(AC_OF_TID)


@dataclass(slots=True)
class Observation:
    end_us: int = 0
    length_us: int = 0
    skipped_us: int = 0  # silence between the previous observation and this one
    rows: int = 0
    malformed: int = 0
    beaconed: bool = False  # one of the BSS's own was heard
    frames: list[int] = field(default_factory=lambda: [0] * len(ACS))  # uplink QoS data, by AC
    retries: list[int] = field(default_factory=lambda: [0] * len(ACS))
    tallies: list[Tally] = field(default_factory=list)  # one for each batch that reached into it


class Observer:
    """An exchange counts in the interval of the frame after it, since only that shows it complete."""

    def __init__(self, bssids: Collection[int]) -> None:
        self.clock = Clock()
        self._bssids = tuple(bssids)
        self._attributor = Attributor(bssids)
        self._rates_mbps: dict[int, float] = {}
        self._open = Observation()
        self._held = Frames.empty()  # the last exchange that was counted, and the one after it
        self._held_counted = 0  # exchanges among them that were counted
        self.set_edca(DEFAULT_EDCA)

    def set_edca(self, edca: Edca) -> None:
        self._bursting: Mask = np.array([params.txop_us > 0 for params in edca])

    def inform(self, facts: RadioFacts) -> None:
        self._attributor.admit(facts.stations)
        stations = facts.stations or {}
        self._rates_mbps = {
            address: each.rx_rate_mbps for address, each in stations.items() if each.rx_rate_mbps
        }

    def feed(self, frames: Frames) -> list[Observation]:
        """Return the intervals that these frames close."""
        touched, sizes, row = [self._open], [], 0
        while row < len(frames):
            sizes.append(self.clock.rows_in_interval(frames.time_us[row:]))
            self._open.rows += sizes[-1]
            row += sizes[-1]
            if row < len(frames):
                self._close(int(frames.time_us[row]))
                touched.append(self._open)
        ends = list(accumulate(sizes))
        for beacon in frames.beacons:
            touched[bisect(ends, beacon.row)].beaconed |= beacon.bssid in self._bssids
        if len(frames) > len(frames.beacons) or len(self._held):  # an idle channel costs next to nothing
            interval = np.repeat(np.arange(len(sizes)), sizes)
            intact = (frames.kind != dot11.MALFORMED) & (frames.status & dot11.BAD_FCS == 0)
            self._count_frames(frames, intact, interval, touched)
            self._count_exchanges(frames, intact, interval, touched)
        return touched[:-1]

    def advance(self, now_us: int) -> list[Observation]:
        if self.clock.end_us is None:
            self.clock.move_to(now_us)
        elif now_us >= self.clock.end_us:
            return [self._close(now_us)]
        return []

    def finish(self) -> list[Observation]:
        if self.clock.end_us is None or not self._open.rows:
            return []
        if len(self._held):
            self._tally(self._held, np.zeros(len(self._held), dtype=np.int64), [self._open], complete=True)
        return [self._close(self.clock.end_us)]

    def _close(self, now_us: int) -> Observation:
        closed = self._open
        closed.end_us, closed.length_us = self.clock.end_us or 0, self.clock.interval_us
        self._open = Observation(skipped_us=self.clock.move_to(now_us))
        return closed

    def _count_frames(
        self, frames: Frames, intact: Mask, interval: Integers, touched: list[Observation]
    ) -> None:
        ours = np.logical_or.reduce([frames.receiver == bssid for bssid in self._bssids])
        uplink = np.flatnonzero(
            intact
            & ours
            & (frames.kind == dot11.QOS_DATA)
            & (frames.flags & (dot11.TO_DS | dot11.FROM_DS) == dot11.TO_DS)
            & (frames.tid >= 0)
            & (frames.tid < len(AC_OF_TID))
        )
        retry = frames.flags[uplink] & dot11.RETRY != 0
        bins = (interval[uplink] * len(ACS) + _AC_OF_TID[frames.tid[uplink]]) * 2 + retry
        counted = np.bincount(bins, minlength=len(touched) * len(ACS) * 2).reshape(-1, len(ACS), 2).tolist()
        malformed = np.bincount(interval[frames.kind == dot11.MALFORMED], minlength=len(touched)).tolist()
        for observation, by_ac, broken in zip(touched, counted, malformed, strict=True):
            observation.malformed += broken
            for ac, (new, retried) in enumerate(by_ac):
                observation.frames[ac] += new + retried
                observation.retries[ac] += retried

    def _count_exchanges(
        self, frames: Frames, intact: Mask, interval: Integers, touched: list[Observation]
    ) -> None:
        if not intact.all():
            frames, interval = frames[intact], interval[intact]
        if len(frames):
            interval = np.concatenate((np.zeros(len(self._held), dtype=np.int64), interval))
            frames = Frames.concatenate([self._held, frames])
            self._tally(frames, interval, touched, complete=frames.kind[-1] == dot11.BEACON)

    def _tally(self, frames: Frames, interval: Integers, touched: list[Observation], complete: bool) -> None:
        """Count the exchanges that are new and over, and hold back what the next batch needs."""
        exchanges = find_exchanges(frames, self._rates_mbps)
        flows = self._attributor.attribute(exchanges)
        first_row = exchanges.first_row
        kept_from = int(first_row[max(len(first_row) - 2, 0)])
        complete = complete or len(frames) - kept_from > MAX_HELD_FRAMES
        chosen = slice(self._held_counted, len(first_row) - (not complete))
        self._held = Frames.empty() if complete else frames[kept_from:]
        self._held_counted = 0 if complete else min(len(first_row) - 1, 1)

        counted_in = interval[np.concatenate((first_row[1:], (len(frames) - 1,)))[chosen]]
        if len(counted_in):
            parts = tally(exchanges, flows, self._bursting, chosen, counted_in, len(touched))
            for observation, part in zip(touched, parts, strict=True):
                if part.keys:
                    observation.tallies.append(part)
            if len(touched[-1].tallies) > _MOST_TALLIES:
                touched[-1].tallies = [merged(touched[-1].tallies)]
