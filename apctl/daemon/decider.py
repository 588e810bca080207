"""The pipeline as the live daemon drives it. It learns everything from rows, as it does in a replay."""

from __future__ import annotations

import time
from dataclasses import replace

from apctl.core.decision import Decision, StationReport
from apctl.core.pipeline import Pipeline
from apctl.core.settings import Settings
from apctl.core.verdict import Tally
from apctl.daemon.api.trials import TrialHost
from apctl.daemon.apply.messages import Basis, View
from apctl.daemon.listen.timeline import Timeline
from apctl.dot11.radio import Report, Setup
from apctl.dot11.regulation import limit_parameters

STATIONS_PERIOD_S = 1.0  # the table of a large cell is too dear to make for every question


class Decider:
    def __init__(self, settings: Settings) -> None:
        self.decision: Decision | None = None
        self.basis: Basis | None = None  # of that decision
        self.tally = Tally()
        self.malformed = 0
        self.trials = TrialHost()
        self._settings = settings
        self._pipeline: Pipeline | None = None
        self._setup: Setup | None = None
        self._stated: Basis | None = None  # what the pipeline has been told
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

    def decide(self, view: View, timeline: Timeline, until_us: int) -> None:
        setup = view.setup
        if self._pipeline is None:
            timeline.skip(until_us)
            if setup is None:
                return
            self._pipeline = Pipeline(setup.bssids, self._settings)
        latest = setup or self._setup_without_hostapd(view)
        if latest != self._setup:
            timeline.add_report(until_us, Report(setup=latest))
        beaconing = view.status is not None and view.status.enabled
        for decision in self.trials.feed(self._pipeline, self._setup, timeline.take(until_us)):
            if beaconing:  # or the silence would pass for a cell that needs no help
                self.tally.add(decision)
            self.malformed += decision.malformed
            self.decision, self.basis = decision, self._stated
        self._setup = latest
        if setup is None:
            self.decision = None
        else:
            self._stated = view.basis

    def _setup_without_hostapd(self, view: View) -> Setup | None:
        """The last one, but with only those of apctl's values that may have outlived its socket."""
        if (last := self._setup) is None:
            return None
        in_force = limit_parameters(view.in_force, last.regulation) if view.in_force else last.operator
        return replace(last, in_force=in_force)
