"""Cuts frames into beacon intervals, and draws up an account of the air at each poll of the counters.

Without counters it does so a few times a second. Rows wait until then, so what is counted does not
depend on how they were cut into batches.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.accesses import Members, count_accesses
from apctl.core.observe.account import Account, completed
from apctl.core.observe.clock import MOST_ROWS, Clock
from apctl.core.observe.counters import Polled, Polls
from apctl.core.observe.counts import NO_COUNTS, Counts, scaled
from apctl.core.observe.delivery import AC_OR_BE, as_on_air
from apctl.core.observe.exchanges import find_exchanges
from apctl.core.observe.reconcile import Reconciler
from apctl.core.observe.visibility import Reception, lack_of_frames, lack_of_rates, seen_share
from apctl.dot11 import frames as dot11
from apctl.dot11.edca import AC_OF_TID, ACS
from apctl.dot11.frames import Frames
from apctl.dot11.radio import Counters, Setup

SHORTEST_SPAN_US = 300_000  # some fifty of the longest accesses
_STALE_US = 7_000_000  # an idle daemon polls every 3 s, and a survey can block for 3


@dataclass(slots=True)
class Interval:
    end_us: int = 0
    rows: int = 0
    malformed: int = 0
    beaconed: bool = False  # one of the BSS's own was heard
    uplink: list[int] = field(default_factory=lambda: [0] * 2 * len(ACS))  # QoS data by AC: new, retried


class Observer:
    def __init__(self, setup: Setup) -> None:
        self.clock = Clock()
        self.polls = Polls()
        self.listening = True
        self.span_us = 0  # since the last account
        self._reconciler = Reconciler()
        self._open = Interval()
        self._now_us: int | None = None
        self._listened_us = 0
        self._settled = True
        self._since_poll_us = self._since_survey_us = _STALE_US
        self._busy: float | None = None
        self._waiting: list[tuple[Frames, int, int]] = []  # runs of rows
        self._waiting_rows = 0
        self._last_access = Frames.empty()  # which may go on
        self._heard = self._totals = NO_COUNTS
        self._reception = Reception()
        self._setup = setup
        self._enrol()

    @property
    def has_counters(self) -> bool:
        return self._since_poll_us < _STALE_US

    def configure(self, setup: Setup) -> None:
        if setup.in_force != self._setup.in_force:
            if self.has_counters:  # which cannot be cut in two
                self._count()
                self._settled = False
            else:
                self.account()
        self._setup = setup
        self._enrol()

    def hear(self, frames: Frames) -> Iterator[Interval]:
        """Yields the intervals that these frames close, each before any later frame is taken in."""
        uplink, sort = self._uplink(frames)
        malformed = (frames.kind == dot11.MALFORMED).nonzero()[0]
        beacons = [each.row for each in frames.beacons if each.bssid in self._setup.bssids]
        start = 0
        while start < len(frames):
            end = start + self.clock.rows_in_interval(frames.time_us[start:])
            if end > start:
                goes_on = start and self._waiting
                self._waiting.append((frames, self._waiting.pop()[1] if goes_on else start, end))
                self._waiting_rows += end - start
                self._open.rows += end - start
                self._open.beaconed |= bisect_left(beacons, start) < bisect_left(beacons, end)
                first, last = uplink.searchsorted((start, end)).tolist()
                if last > first:
                    found = np.bincount(sort[first:last], minlength=2 * len(ACS)).tolist()
                    self._open.uplink = [a + b for a, b in zip(self._open.uplink, found, strict=True)]
                if len(malformed):
                    self._open.malformed += int(np.diff(malformed.searchsorted((start, end)))[0])
                if self._waiting_rows > 16 * MOST_ROWS:  # the timestamps stand still
                    self._count()
            if end < len(frames):
                yield self._close(int(frames.time_us[end]))
            start = end

    def advance(self, now_us: int) -> Iterator[Interval]:
        if self.clock.end_us is None:
            self.clock.move_to(now_us)
        elif now_us >= self.clock.end_us:
            yield self._close(now_us)

    def finish(self) -> Iterator[Interval]:
        if self.clock.end_us is not None and self._open.rows:
            yield self._close(self.clock.end_us)
            self._since_poll_us = _STALE_US  # no poll will cover the rest

    def pass_time(self, now_us: int) -> None:
        if self._now_us is None:
            self._now_us = (self.clock.end_us or now_us) - self.clock.interval_us
        passed_us = max(now_us - self._now_us, 0)
        self._now_us += passed_us
        self.span_us += passed_us
        self._listened_us += passed_us * self.listening
        self._since_poll_us += passed_us
        self._since_survey_us += passed_us

    def poll(self, counters: Counters) -> Account | None:
        """An account, unless this poll is the first or follows hard on another."""
        if counters.survey is not None:
            self._busy, self._since_survey_us = self.polls.busy(counters.survey), 0
        if counters.stations is None:
            return None
        if counters.stations.keys() != (self.polls.stations or {}).keys() or self.polls.stations is None:
            self.polls.stations = counters.stations
            self._enrol()
        self.polls.stations = counters.stations
        had_counters = self.has_counters
        if had_counters and self.span_us < SHORTEST_SPAN_US:
            return None
        polled = self.polls.difference(counters.stations, self.span_us)
        self._since_poll_us = 0
        account = self.account(polled if had_counters else None)
        return account if had_counters else None

    def account(self, polled: Polled | None = None) -> Account:
        """Of the time since the last one."""
        self._count()
        seconds, heard, reception = max(self.span_us, 1) / 1e6, self._heard, self._reception
        listened = self._listened_us / 1e6 / seconds
        busy = self._busy if self._since_survey_us < _STALE_US / 2 else None
        counts = self._reconciler.reconcile(
            NO_COUNTS if polled and reception.spoilt else heard, listened, polled
        )
        counts = completed(counts, seconds, self._setup.in_force, busy)
        self._totals = self._of_stations([self._totals, counts])
        lack = None
        if polled is None:
            lack = lack_of_frames(reception, heard) if reception.rows else "the monitor hears nothing"
            counts = scaled(counts, 1 / seen_share(counts))
        lack = lack or lack_of_rates(counts, seconds, busy)
        account = Account(seconds, counts, busy, self._settled, lack, listened > 0)
        self._heard, self._reception, self._settled = NO_COUNTS, Reception(), True
        self.span_us = self._listened_us = 0
        return account

    def totals(self) -> Counts:
        """Of each station's flows, since it was first heard. With counters, as far as they have vouched."""
        if self.has_counters:
            return self._totals
        on_air, aside = as_on_air(self._waiting_frames(), self._members.bssids, self._setup.freq_mhz)
        on_air = Frames.concatenate([self._last_access, on_air])
        newest = count_accesses(find_exchanges(on_air), self._members, True)[0] if len(on_air) else NO_COUNTS
        return self._of_stations([self._totals, self._heard, aside, newest])

    def _of_stations(self, parts: list[Counts]) -> Counts:
        keys, rows = c.merged(parts)
        address, sender, _ = c.split_key(keys)
        kept = (sender <= c.UNSTEERED) | (sender == c.DOWNLINK) | (sender == c.TRIGGERED)
        if self._members.associated is not None:
            kept &= c.among(address, self._members.associated)
        return Counts(keys[kept], rows[:, kept])

    def _enrol(self) -> None:
        setup, stations = self._setup, self.polls.stations
        bursting = np.zeros((c.NOBODY + 1, len(ACS)), dtype=np.bool_)
        bursting[: c.AP] = [params.txop_us > 0 for params in setup.operator.clients]
        bursting[c.CLIENT] |= [params.txop_us > 0 for params in setup.in_force.clients]
        bursting[c.AP] = [params.txop_us > 0 for params in setup.in_force.ap]
        bssids, unsteered, associated = (
            np.array(sorted(each), dtype=np.int64) for each in (setup.bssids, setup.unsteered, stations or ())
        )
        self._members = Members(bssids, unsteered, None if stations is None else associated, bursting)

    def _close(self, now_us: int) -> Interval:
        closed, self._open = self._open, Interval()
        closed.end_us = self.clock.end_us or 0
        self.pass_time(closed.end_us)
        self.pass_time(closed.end_us + self.clock.move_to(now_us))
        self._now_us = (self.clock.end_us or 0) - self.clock.interval_us  # the clock may have been set back
        if self._waiting_rows > MOST_ROWS:
            self._count()
        return closed

    def _uplink(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """The rows that a tick counts, and each one's place in `Interval.uplink`."""
        rows = (
            (frames.kind == dot11.QOS_DATA)
            & c.among(frames.receiver, self._members.bssids)
            & (frames.flags & (dot11.TO_DS | dot11.FROM_DS) == dot11.TO_DS)
            & (frames.status & dot11.BAD_FCS == 0)
            & (frames.tid.view(np.uint8) < len(AC_OF_TID))
        ).nonzero()[0]
        return rows, 2 * AC_OR_BE[frames.tid[rows]] + (frames.flags[rows] & dot11.RETRY != 0)

    def _waiting_frames(self) -> Frames:
        runs = (replace(frames, beacons=(), reports=())[start:end] for frames, start, end in self._waiting)
        return Frames.concatenate(list(runs))

    def _count(self) -> None:
        idle = not len(self._last_access) and all(
            (frames.kind[start:end] == dot11.BEACON).all() for frames, start, end in self._waiting
        )
        frames, rows = Frames.empty() if idle else self._waiting_frames(), self._waiting_rows
        self._waiting, self._waiting_rows = [], 0
        if idle:  # such a channel costs next to nothing
            self._reception.rows += rows
            return
        on_air, aside = as_on_air(frames, self._members.bssids, self._setup.freq_mhz)
        self._reception.add(frames, on_air, aside, self._members.bssids)
        over = not len(on_air) or on_air.kind[-1] == dot11.BEACON or len(self._last_access) > MOST_ROWS
        on_air, self._last_access = Frames.concatenate([self._last_access, on_air]), Frames.empty()
        counted = NO_COUNTS
        if len(on_air):
            counted, rest = count_accesses(find_exchanges(on_air), self._members, bool(over))
            if rest is not None:
                self._last_access = on_air[np.arange(rest, len(on_air))]
        self._heard = c.merged([self._heard, aside, counted])
