"""Replays a recording that holds every frame, but listens to it only as the daemon would.

    python -m benchmarks.sampled --bssid MAC [--monitor-given] < air.pcapng

It prints ticks as `apctl replay - --json` does, so a closed-loop judge can run it in that command's place.
The daemon's own code takes the monitor up and down and samples it. The recording's beacons stand in for
hostapd, which tells the daemon the parameters in force whether or not it listens.
"""

import argparse
import json
import os
import sys
from dataclasses import replace

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the apctl command does, and before numpy loads

import numpy as np

from apctl import config
from apctl.capture.files import STANDARD_INPUT, read_capture
from apctl.core.decision import State
from apctl.core.pipeline import Pipeline
from apctl.daemon.listen.sources import Sources
from apctl.dot11.address import parse_mac
from apctl.dot11.edca import DEFAULT_AP_EDCA, ParameterSet
from apctl.dot11.frames import REPORT, Frames
from apctl.dot11.radio import Report, Setup
from apctl.sim.controllers import Apctl
from benchmarks.recorded_listener import RecordedListener

TICK_US = 50_000  # under half a beacon interval, so that the ticks keep up with a judge that waits for them


class SampledPipeline:
    """`feed` is given every row, and the pipeline only those that the daemon would have."""

    def __init__(self, bssid, settings=None, monitor_given=False):
        self._bssid = bssid
        self._pipeline = Pipeline([bssid], settings)
        self._listener = RecordedListener(monitor_given)
        self.sources = Sources(self._listener)
        self._setup = self._decision = None
        self._setup_recorded = False
        self._due_us = 0

    def feed(self, rows):
        decisions = []
        rows = replace(rows, time_us=np.maximum(np.maximum.accumulate(rows.time_us), self._listener.now_us))
        while len(rows):
            switch_us = self.sources.switch_us
            due = int(np.searchsorted(rows.time_us, min(self._due_us, switch_us or self._due_us)))
            self._arrive(rows[:due])
            rows = rows[due:]
            if len(rows):
                decisions += self._tick(min(int(rows.time_us[0]), switch_us or int(rows.time_us[0])))
        return decisions

    def finish(self):
        return self._tick(self._listener.now_us + 1) + self._pipeline.finish()

    def _arrive(self, rows):
        if not len(rows):
            return
        self._listener.now_us = int(rows.time_us[-1])
        self._listener.arrive(rows[rows.kind != REPORT] if rows.reports else rows)
        for report in rows.reports:
            if report.counters:
                self.sources.add_poll(int(rows.time_us[report.row]), report.counters)
            if report.setup:
                self._setup_recorded = True
                self._state(int(rows.time_us[report.row]), report.setup)
        for beacon in rows.beacons:
            if beacon.bssid == self._bssid and beacon.edca and not self._setup_recorded:
                advertised = ParameterSet(
                    beacon.edca, self._decision.ap if self._setup and self._decision else DEFAULT_AP_EDCA
                )
                setup = Setup(
                    operator=self._setup.operator if self._setup else advertised,
                    in_force=advertised,
                    freq_mhz=beacon.freq_mhz,
                    interval_us=beacon.interval_us,
                    short_slot=beacon.short_slot,
                    bssids=frozenset([self._bssid]),
                )
                self._state(int(rows.time_us[beacon.row]), setup)

    def _state(self, time_us, setup):
        if setup != self._setup:
            self._setup = setup
            self.sources.timeline.add_report(time_us, Report(setup=setup))

    def _tick(self, now_us):
        self._listener.now_us, self._due_us = now_us, now_us + TICK_US
        self.sources.read([self._bssid])
        decisions = self._pipeline.feed(self.sources.timeline.take(now_us))
        self._decision = decision = decisions[-1] if decisions else self._decision
        self.sources.direct(
            contended=bool(decision and decision.contended),
            needed=bool(decision and decision.state == State.CONTROLLING),
        )
        return decisions


class SampledApctl(Apctl):
    """The same for the built-in simulator."""

    def start(self, cell):
        operator = super().start(cell)
        given = cell.scenario.monitor.counters == "none"  # the daemon then needs it all the time
        self.sampled = SampledPipeline(cell.bssid, self._settings, given)
        return operator

    def _run(self, frames, until_us):
        return self.sampled.feed(Frames.concatenate([frames, Frames.of_report(until_us - 1, Report())]))


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.sampled",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("--bssid", type=parse_mac, metavar="MAC", required=True)
    parser.add_argument("--monitor-given", action="store_true", help="keep it up, as `run --monitor` does")
    config.add_arguments(parser)
    args = parser.parse_args()
    pipeline = SampledPipeline(args.bssid, config.load(args).settings, args.monitor_given)

    def emit(decisions):
        sys.stdout.write("".join(json.dumps(decision.to_json()) + "\n" for decision in decisions))
        sys.stdout.flush()

    for rows in read_capture(STANDARD_INPUT):
        emit(pipeline.feed(rows))
    emit(pipeline.finish())


if __name__ == "__main__":
    main()
