"""The one pipeline with a trial around it, as `replay --trial`, the simulator and the daemon run it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from apctl.core.decision import Decision, State
from apctl.core.pipeline import Pipeline
from apctl.dot11.edca import Edca, ParameterSet
from apctl.dot11.frames import Beacon, Frames
from apctl.dot11.radio import Report, Setup
from apctl.trial.result import Findings
from apctl.trial.schedule import PATIENCE_US, Arm, Schedule
from apctl.trial.throughput import ByteTotals, totals_of_counters, totals_of_stations

LONGEST_S = 3600  # every pair is kept
_READING_US = 1_000_000  # without counters, the stations' totals are read this often
_OPERATORS_TURN = "a trial is measuring your parameters"


class TrialTick(NamedTuple):
    decision: Decision  # with the operator's parameters, unless it is apctl's turn
    so_far: dict[str, Any]

    def to_json(self) -> dict[str, Any]:
        return {**self.decision.to_json(), "trial": self.so_far}


class Trial:
    """Stands in for `pipeline`, which to itself is in a dry run whenever it is not apctl's turn.

    After LONGEST_S it gives the operator's parameters for good.
    """

    def __init__(
        self, pipeline: Pipeline, seed: int, bssid: int | None = None, setup: Setup | None = None
    ) -> None:
        """The beacons of `bssid` tell what is in force, until a setup does, such as an earlier `setup`."""
        self.suspended = False  # while the access point cannot be steered, no pair is measured
        self._pipeline = pipeline
        self._bssid = bssid
        self._schedule = Schedule(seed)
        self._findings = Findings(self._schedule)
        self._setup = setup
        self._advertised: Edca | None = None
        self._operator = setup.operator if setup else None
        self._read_us: int | None = None
        self._wait_us = _READING_US  # from then until the pipeline's totals are read

    def feed(self, frames: Frames) -> list[TrialTick]:
        ticks, start = [], 0
        for news in self._news(frames):
            ticks += self._feed_and_read(frames[start : news.row + 1])
            start = news.row + 1
            self._learn(news, int(frames.time_us[news.row]))
        return ticks + self._feed_and_read(frames[start:] if start else frames)

    def advance(self, now_us: int) -> list[TrialTick]:
        return self._overrule_all(self._pipeline.advance(now_us))

    def finish(self) -> list[TrialTick]:
        """The last tick carries the whole result."""
        ticks = self._overrule_all(self._pipeline.finish())
        return [*ticks[:-1], *(tick._replace(so_far=tick.so_far | self.result()) for tick in ticks[-1:])]

    def so_far(self) -> dict[str, Any]:
        """The verdict and the gain."""
        return self._findings.so_far()

    def result(self) -> dict[str, Any]:
        """All that has been found so far."""
        return self._findings.to_json()

    def _news(self, frames: Frames) -> Iterator[Beacon | Report]:
        placed: list[Beacon | Report] = [*frames.beacons, *frames.reports]
        for each in sorted(placed, key=lambda each: each.row):
            if isinstance(each, Report):
                if each.counters or each.setup:
                    yield each
            elif each.bssid == self._bssid and each.edca not in (None, self._advertised):
                yield each

    def _learn(self, news: Beacon | Report, time_us: int) -> None:
        if isinstance(news, Beacon):
            self._advertised = news.edca
            if news.edca and not self._operator:
                self._operator = ParameterSet(news.edca)
            return
        if news.setup:
            self._setup, self._operator = news.setup, news.setup.operator
        if news.counters and (totals := totals_of_counters(time_us, news.counters)):
            self._take(totals)

    def _feed_and_read(self, frames: Frames) -> list[TrialTick]:
        """Where the driver's totals stay away, stop once a second for the pipeline's own."""
        ticks: list[TrialTick] = []
        while len(frames):
            if self._read_us is None:
                self._read_us = int(frames.time_us[0])
            due = np.flatnonzero(np.abs(frames.time_us - self._read_us) >= self._wait_us)
            if not len(due):
                return ticks + self._overrule_all(self._pipeline.feed(frames))
            stop = int(due[0]) + 1
            ticks += self._overrule_all(self._pipeline.feed(frames[:stop]))
            self._take(totals_of_stations(int(frames.time_us[stop - 1]), self._pipeline.stations()))
            frames = frames[stop:]
        return ticks

    def _take(self, totals: ByteTotals) -> None:
        self._read_us = totals.time_us
        self._wait_us = PATIENCE_US if totals.from_counters else _READING_US
        arm = self._schedule.arm
        self._schedule.read(totals)
        self._findings.count_new_pair()
        if arm is Arm.APCTL:
            self._findings.note_obedience(self._pipeline.stations())

    def _overrule_all(self, decisions: list[Decision]) -> list[TrialTick]:
        return [self._overrule(decision) for decision in decisions]

    def _overrule(self, decision: Decision) -> TrialTick:
        asking = decision.state is State.CONTROLLING
        if not asking and not self._setup and self._advertised:
            self._operator = decision.parameters
        operator = self._operator or ParameterSet()
        if self._findings.elapsed_s < LONGEST_S:
            self._findings.add(decision, operator)
            if self.suspended:
                self._schedule.give_up()
            else:
                self._schedule.tick(decision.end_us, asking, self._in_force(decision.parameters, operator))
        else:
            self._schedule.stop()
        if asking and self._schedule.arm is not Arm.APCTL:
            decision = _with_parameters(decision, operator)
        return TrialTick(decision, self.so_far())

    def _in_force(self, wanted: ParameterSet, operator: ParameterSet) -> dict[Arm, bool]:
        """What cannot be seen, as the AP's own queues in a capture, is taken to be as was asked."""
        if self._setup:
            own, same = self._setup.in_force == operator, wanted == operator
        elif self._advertised:
            own, same = self._advertised == operator.clients, wanted.clients == operator.clients
        else:
            own = same = True
        # apctl may change its mind faster than it is obeyed, so any parameters but the operator's are its.
        return {Arm.OPERATOR: own, Arm.APCTL: same or not own}


def _with_parameters(decision: Decision, parameters: ParameterSet) -> Decision:
    acs = tuple(
        replace(ac, cwmin=params.cwmin, cwmax=params.cwmax, aifsn=params.aifsn, txop_us=params.txop_us)
        for ac, params in zip(decision.ac, parameters.clients, strict=True)
    )
    return replace(decision, state=State.WATCHING, reason=_OPERATORS_TURN, ac=acs, ap=parameters.ap)
