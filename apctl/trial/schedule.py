"""Whose parameters are in force when, and which stretches of time are measured.

A *pair* is one phase of each arm, in an order left to chance, so that a change of load favours neither.
A pair begins only while apctl asks for something. It then counts whatever apctl does, since dropping
those in which it backs off would hide its failures.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from random import Random

from apctl.trial.throughput import ByteTotals, ThroughputMeter, Transfer

# Totals come about once a second, and a phase begins and ends with them. So each of these takes 2 s.
SETTLE_US = 1_300_000  # for TCP and rate control, once the parameters are in force
MEASURE_US = 1_800_000
# For parameters to come into force, and for the next totals. It is longer than an idle daemon's polls.
PATIENCE_US = 5_000_000
LAPSE_US = 1_500_000  # for apctl's to return, when it has let go and asks again
MOST_IN_ONE_ORDER = 3  # pairs in a row: with more, a steady rise of load could pass for a gain


class Arm(StrEnum):
    OPERATOR = "operator"
    APCTL = "apctl"


Phase = Mapping[Transfer, float]  # Mb/s in its measured part
Pair = Mapping[Arm, Phase]


class Schedule:
    def __init__(self, seed: int) -> None:
        self.pairs: list[Pair] = []
        self.unapplied = 0  # pairs given up because their parameters did not come into force, or stay so
        self._random = Random(seed)
        self._asking = False
        self._arms: list[Arm] = []  # that the open pair still needs
        self._phases: dict[Arm, Phase] = {}  # that it has
        self._due_us = 0  # by when the arm's parameters must be in force, or be so again
        self._in_force_us: int | None = None
        self._meter: ThroughputMeter | None = None
        self._last: ByteTotals | None = None

    @property
    def arm(self) -> Arm | None:
        """None between pairs, when the operator's parameters stand."""
        return self._arms[0] if self._arms else None

    def tick(self, now_us: int, asking: bool, in_force: Mapping[Arm, bool]) -> None:
        self._asking = asking
        fresh = self._last is not None and abs(now_us - self._last.time_us) <= PATIENCE_US
        if not fresh:
            self._abandon()
        elif self.arm is None:
            self._open_pair(now_us)
        elif in_force[self.arm]:
            self._in_force_us = now_us if self._in_force_us is None else self._in_force_us
            self._due_us = now_us + (LAPSE_US if self.arm is Arm.APCTL else 0)
        elif now_us > self._due_us:
            self.give_up()

    def read(self, totals: ByteTotals) -> None:
        before, self._last = self._last, totals
        if before is None or not _follows(before, totals):
            self._abandon()
        elif self._meter:
            self._meter.add(totals)
            if self._meter.length_us >= MEASURE_US:
                self._close_phase(self._meter, totals)
        elif self._in_force_us is not None and totals.time_us - self._in_force_us >= SETTLE_US:
            self._meter = ThroughputMeter(totals)

    def stop(self) -> None:
        """Open no further pair, unless `tick` is called again."""
        self._asking = False
        self._abandon()

    def give_up(self) -> None:
        """Drop the open pair, whose parameters are not in force."""
        self.unapplied += self.arm is not None
        self._abandon()

    def _abandon(self) -> None:
        self._arms, self._phases, self._meter, self._in_force_us = [], {}, None, None

    def _open_pair(self, now_us: int) -> None:
        if self._asking:
            self._arms = self._random.sample(list(Arm), len(Arm))
            if [list(pair) for pair in self.pairs[-MOST_IN_ONE_ORDER:]] == [self._arms] * MOST_IN_ONE_ORDER:
                self._arms.reverse()
            self._due_us = now_us + PATIENCE_US

    def _close_phase(self, meter: ThroughputMeter, totals: ByteTotals) -> None:
        ended = self._arms.pop(0)
        self._phases[ended] = meter.mbps()
        if not self._arms:
            self.pairs.append(self._phases)
            self._phases = {}
            self._open_pair(totals.time_us)
        if self.arm is ended:  # nothing changes, so nothing has to settle
            self._meter = ThroughputMeter(totals)
        else:
            self._meter, self._in_force_us, self._due_us = None, None, totals.time_us + PATIENCE_US


def _follows(before: ByteTotals, totals: ByteTotals) -> bool:
    step_us = totals.time_us - before.time_us
    return before.from_counters == totals.from_counters and 0 <= step_us <= PATIENCE_US
