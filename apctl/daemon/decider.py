"""The pipeline as the live daemon drives it: told what is in force and who is associated."""

from __future__ import annotations

import time
from dataclasses import replace

from apctl.core.decision import Decision, StationReport
from apctl.core.facts import RadioFacts
from apctl.core.pipeline import Pipeline
from apctl.core.settings import Settings
from apctl.core.verdict import Tally
from apctl.daemon.evidence import Source
from apctl.daemon.exchange import Basis, View
from apctl.dot11.frames import Beacon, Frames
from apctl.radio.poller import NOBODY

STATIONS_PERIOD_S = 1.0  # the table of a large cell is too dear to make for every question


class Decider:
    def __init__(self, settings: Settings) -> None:
        self.decision: Decision | None = None
        self.basis: Basis | None = None  # of that decision
        self.tally = Tally()
        self.malformed = 0
        self._settings = settings
        self._pipeline: Pipeline | None = None
        self._cell: object = None
        self._parameters: object = None
        self._facts: tuple[RadioFacts | None, object] | None = None
        self._timing: object = None
        self._stations: tuple[StationReport, ...] = ()
        self._stations_due_s = 0.0

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        if self._pipeline is not None:
            self._pipeline.reconfigure(settings)

    def stations(self) -> tuple[StationReport, ...]:
        if (now_s := time.monotonic()) >= self._stations_due_s:
            self._stations_due_s = now_s + STATIONS_PERIOD_S
            self._stations = self._pipeline.stations() if self._pipeline else ()
        return self._stations

    def decide(self, view: View, facts: RadioFacts | None, frames: Frames, until_us: int) -> None:
        if view.status is None or view.operator is None or view.in_force is None or not view.bsses:
            self._pipeline = self.decision = None
            return
        # What was learned of one cell says nothing about the next: another channel, or another hostapd.
        cell = view.bsses, view.status.freq_mhz, view.since_s
        if self._pipeline is None or cell != self._cell:
            self._pipeline = Pipeline([bss.bssid for bss in view.bsses], self._settings)
            self._cell = cell
            self.decision = self._parameters = self._facts = self._timing = None
        pipeline = self._pipeline
        if (view.operator, view.in_force) != self._parameters:
            self._parameters = view.operator, view.in_force
            pipeline.set_parameters(view.operator, view.in_force)
        limits = view.floors, view.ap_edca
        if self._facts is None or self._facts[0] is not facts or self._facts[1] != limits:
            self._facts = facts, limits
            known = replace(facts or NOBODY, freq_mhz=view.status.freq_mhz)
            pipeline.inform(replace(known, floors=view.floors, ap_edca=view.ap_edca))
        decisions = pipeline.feed(self._with_timing(frames, view)) if len(frames) else []
        for decision in (*decisions, *pipeline.advance(until_us)):
            self.tally.add(decision)
            self.malformed += decision.malformed
            self.decision, self.basis = decision, Basis(view.since_s, view.operator)

    def _with_timing(self, frames: Frames, view: View) -> Frames:
        """The pipeline learns the interval and the slot from beacons; failing those, hostapd's word does."""
        status = view.status
        if status is None or view.source == Source.BEACON:
            return frames
        timing = status.interval_us, status.short_slot
        if timing == self._timing:
            return frames
        self._timing = timing
        told = Beacon(0, view.bsses[0].bssid, *timing, view.in_force, None, b"", status.freq_mhz)
        return replace(frames, beacons=(told, *(beacon for beacon in frames.beacons if beacon.row)))
