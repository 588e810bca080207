"""A simulated day through the daemon's listening, pipeline and log, to show that none of them grows.

    python -m benchmarks.soak [--hours 24]

Every six minutes bring a spell of congestion by stations with new random addresses, a flood of frames with
an address each, and then quiet, each time as another driver shows it.
Exit status 1 if memory grows or too much is logged.
"""

import argparse
import ctypes
import gc
import logging
import os
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apctl.core.settings import Settings
from apctl.daemon.apply.messages import View
from apctl.daemon.decider import Decider
from apctl.daemon.listen.sources import Sources
from apctl.daemon.process.logs import RepeatLimit, log_change
from apctl.dot11.address import GROUP_BIT
from apctl.dot11.edca import ParameterSet
from apctl.dot11.frames import QOS_DATA, REPORT, Frames
from apctl.dot11.radio import Counters, StationCounters, Survey
from apctl.hostapd.access_point import ApStatus, Bss
from apctl.progress import Progress
from apctl.sim.air import FREQ_MHZ
from apctl.sim.cell import BSSID, Cell, _link_of
from apctl.sim.scenario import MONITORS, Flow, MonitorProfile, Scenario, Stations
from benchmarks.networks import random_network
from benchmarks.recorded_listener import RecordedListener

IFACE = "wlan0"
INTERVAL_US = Scenario.beacon_interval_us
ROUND_S, BUSY_S, FLOOD_S, CALM_S = 360, 15, 5, 15  # the rest of a round is quiet
IDLE_POLL_US = 3_000_000
OPERATOR = ParameterSet()
# Taking turns. The last has no counters, and without a list of stations every address reaches the tables.
DRIVERS = (*MONITORS.values(), MonitorProfile())

MAX_GROWTH_MB = 1.0
MAX_PEAK_GROWTH_MB = 5.0
MAX_GROWTH_BLOCKS = 2000  # of Python's allocator: an object kept every 20 s would show
MAX_LINES_PER_ROUND = 18
MIN_ROUNDS = 4 * len(DRIVERS)  # each quarter has them all

FLOOD = Scenario((Stations(flows=(Flow(load_mbps=1, packet_bytes=100),)),))
QUIET = Scenario((Stations(3, flows=(Flow(load_mbps=0.01, packet_bytes=200),)),))


class Sample(NamedTuple):
    resident_mb: float
    blocks: int
    lines: int  # logged in this round
    quiet_lines: int  # those of them that came once the network had been calm for a while
    restored: bool
    monitor_left_up: bool


class LineCounter(logging.Handler):
    lines = 0
    characters = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.lines += 1
        self.characters += len(self.format(record)) + 1


class Day:
    """The daemon's listening, decider and log on simulated time. A simulated cell replaces the radio."""

    def __init__(self) -> None:
        self.now_us = 0
        self.frames = self.addresses = 0
        self.log = LineCounter()
        self.log.addFilter(RepeatLimit(lambda: self.now_us / 1e6))
        self._random = np.random.default_rng(1)
        self._decider = Decider(Settings())
        self._listener = RecordedListener(given=False)
        self._sources = Sources(self._listener)
        self._counted = True
        self._polled = Counters(survey=Survey(0, 0, 0))
        bsses = (Bss(IFACE, BSSID),)
        status = ApStatus("ENABLED", "phy0", FREQ_MHZ, INTERVAL_US, 2, True, bsses, True)
        self._view = View(problem=None, status=status, bsses=bsses, operator=OPERATOR, in_force=OPERATOR)

    def round(self, number: int) -> Sample:
        end_us, lines_before = self.now_us + ROUND_S * 10**6, self.log.lines
        monitor = DRIVERS[number % len(DRIVERS)]
        self._counted = monitor.counters != "none"
        for frames in self._cell(random_network(number), monitor, BUSY_S):
            self._tick(frames)
        for frames in self._cell(FLOOD, monitor, FLOOD_S):
            self._tick(self._forged(frames))
        for frames in self._cell(QUIET, monitor, CALM_S):
            self._tick(frames)

        # Simulating the quiet minutes would cost more than all the rest, so nobody sends in them.
        lines_in_calm = self.log.lines
        while self.now_us < end_us:
            self.now_us += IDLE_POLL_US
            if self._counted:
                self._poll(self._polled.stations, self._polled.survey)
            self._tick(Frames.empty())

        self._decider.stations()
        _link_of.cache_clear()  # the simulator's, which takes days of random networks to fill
        gc.collect()
        # glibc keeps up to 20 MB that were freed, more or less by chance, which would hide or fake a leak.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
        return Sample(
            resident_mb=resident_pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            blocks=sys.getallocatedblocks(),
            lines=self.log.lines - lines_before,
            quiet_lines=self.log.lines - lines_in_calm,
            restored=self._view.in_force == OPERATOR,
            monitor_left_up=self._counted and self._listener.is_open,
        )

    def _new_addresses(self, count: int) -> np.ndarray:
        self.addresses += count
        return self._random.integers(1 << 48, size=count) & ~GROUP_BIT

    def _forged(self, frames: Frames) -> Frames:
        data, transmitter = frames.kind == QOS_DATA, frames.transmitter.copy()
        transmitter[data] = self._new_addresses(np.count_nonzero(data))
        return replace(frames, transmitter=transmitter)

    def _cell(self, scenario: Scenario, monitor: MonitorProfile, seconds: float) -> Iterator[Frames]:
        groups = tuple(
            replace(group, addresses=tuple(self._new_addresses(group.count).tolist()))
            for group in scenario.stations
        )
        scenario = replace(scenario, edca=OPERATOR.clients, ap_edca=OPERATOR.ap, monitor=monitor)
        cell = Cell(replace(scenario, stations=groups, seed=self.now_us), start_us=self.now_us)
        earlier = self._polled.survey
        for _ in range(round(seconds * 1e6 / INTERVAL_US)):
            cell.advertise(self._view.in_force)
            step = cell.step()
            self.now_us = step.end_us
            for report in step.frames.reports:  # each cell's survey starts at zero, unlike a radio's
                stations, survey = report.counters.stations, report.counters.survey
                self._poll(
                    stations, Survey(0, earlier.busy_ms + survey.busy_ms, earlier.tx_ms + survey.tx_ms)
                )
            yield step.frames[step.frames.kind != REPORT]

    def _poll(self, stations: Mapping[int, StationCounters], survey: Survey) -> None:
        self._polled = Counters(stations, replace(survey, time_ms=self.now_us // 1000))
        self._sources.add_poll(self.now_us, self._polled)

    def _tick(self, frames: Frames) -> None:
        sources, listener, in_force = self._sources, self._listener, self._view.in_force
        self.frames += len(frames)
        frames = replace(frames, time_us=np.minimum(frames.time_us, self.now_us - 1))
        while sources.switch_us is not None and sources.switch_us < self.now_us:
            listener.now_us = max(sources.switch_us, listener.now_us)
            before = int(np.searchsorted(frames.time_us, listener.now_us))
            listener.arrive(frames[:before])
            frames = frames[before:]
            sources.read([BSSID])
            sources.sample()
        listener.now_us = self.now_us
        listener.arrive(frames)
        sources.read([BSSID])
        self._decider.decide(self._view, sources.timeline, self.now_us)
        decision = self._decider.decision
        sources.direct(bool(decision and decision.contended), in_force != OPERATOR or not self._counted)
        if decision and (wanted := decision.parameters) != in_force:
            log_change(IFACE, in_force, wanted, decision.reason, decision.gain, wanted == OPERATOR)
            self._view = replace(self._view, in_force=wanted)


def fill_numpy_cache() -> None:
    """numpy keeps seven freed buffers of each size below 1 kB. Gathering those would look like a leak."""
    for size in range(1, 1024):
        for _ in [np.ones(size, np.uint8) for _ in range(8)]:
            pass


def growth(values: list[float], level=min) -> float:
    """From the second quarter to the last; the first fills the caches and the tables.

    The bounded tables fill and empty from round to round, so a leak shows in the lowest level.
    """
    quarter = len(values) // 4
    return level(values[-quarter:]) - level(values[quarter : 2 * quarter])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=24)
    hours = parser.parse_args().hours
    if not MIN_ROUNDS <= hours * 3600 / ROUND_S < float("inf"):
        parser.error(f"--hours must be at least {MIN_ROUNDS * ROUND_S / 3600:g}")
    rounds, rounds_per_hour = round(hours * 3600 / ROUND_S), 3600 // ROUND_S

    fill_numpy_cache()
    day, samples = Day(), []
    logging.basicConfig(handlers=[day.log], level=logging.INFO)
    print("hour  resident MB  Python blocks  log lines")
    with Progress("soaking", rounds) as bar:
        for done in range(1, rounds + 1):
            samples.append(last := day.round(done - 1))
            bar.update(done)
            if done % rounds_per_hour == 0:
                bar.clear()
                hour = done // rounds_per_hour
                print(f"{hour:4} {last.resident_mb:12.1f} {last.blocks:14} {day.log.lines:10}", flush=True)

    print(f"\n{day.frames:,} frames, {day.addresses:,} addresses, {day.log.characters:,} bytes logged")
    checks = (
        ("growth of resident memory, MB", growth([each.resident_mb for each in samples]), MAX_GROWTH_MB),
        ("growth of its peak, MB", growth([each.resident_mb for each in samples], max), MAX_PEAK_GROWTH_MB),
        ("growth in Python's blocks", growth([each.blocks for each in samples]), MAX_GROWTH_BLOCKS),
        ("most lines logged in a round", max(each.lines for each in samples), MAX_LINES_PER_ROUND),
        ("lines logged while quiet", sum(each.quiet_lines for each in samples), 0),
        ("rounds that ended with apctl's values", sum(not each.restored for each in samples), 0),
        ("rounds that ended with the monitor up", sum(each.monitor_left_up for each in samples), 0),
        ("a day on which apctl never acted", not day.log.lines, 0),
    )
    for label, value, limit in checks:
        print(f"{'ok  ' if value <= limit else 'FAIL'} {label}: {value:.4g} (at most {limit:g})")
    return any(value > limit for _, value, limit in checks)


if __name__ == "__main__":
    sys.exit(main())
