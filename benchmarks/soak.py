"""A simulated day through the daemon's pipeline and its log, to show that neither grows.

    python -m benchmarks.soak [--hours 24]

Every six minutes bring a spell of congestion by stations with new random addresses, a flood of frames with
an address each, and then quiet. Exit status 1 if memory grows or too much is logged.
"""

import argparse
import ctypes
import gc
import logging
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apctl.core.settings import Settings
from apctl.daemon.apply.in_force import WmmSource
from apctl.daemon.apply.messages import View
from apctl.daemon.decider import Decider
from apctl.daemon.listen.timeline import Timeline
from apctl.daemon.process.logs import RepeatLimit, log_change
from apctl.dot11.address import GROUP_BIT
from apctl.dot11.edca import DEFAULT_EDCA, ParameterSet
from apctl.dot11.frames import QOS_DATA, Frames
from apctl.dot11.radio import Counters, Report, StationCounters
from apctl.hostapd.access_point import ApStatus, Bss
from apctl.progress import Progress
from apctl.sim.air import FREQ_MHZ
from apctl.sim.cell import BSSID, Cell
from apctl.sim.scenario import Flow, Scenario, Stations
from benchmarks.networks import random_network

IFACE = "wlan0"
INTERVAL_US = Scenario.beacon_interval_us
ROUND_S, BUSY_S, FLOOD_S, CALM_S = 360, 15, 5, 15  # the rest of a round is quiet
IDLE_TICK_INTERVALS = 5  # how seldom the daemon reads an idle monitor

MAX_GROWTH_MB = 1.0
MAX_PEAK_GROWTH_MB = 5.0
MAX_GROWTH_BLOCKS = 2000  # of Python's allocator: an object kept every 20 s would show
MAX_LINES_PER_ROUND = 18
MIN_ROUNDS = 8

FLOOD = Scenario((Stations(flows=(Flow(load_mbps=1, packet_bytes=100),)),))
QUIET = Scenario((Stations(3, flows=(Flow(load_mbps=0.01, packet_bytes=200),)),))


class Sample(NamedTuple):
    resident_mb: float
    blocks: int
    lines: int  # logged in this round
    quiet_lines: int  # those of them that came once the network had been calm for a while
    windows_restored: bool


class LineCounter(logging.Handler):
    lines = 0
    characters = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.lines += 1
        self.characters += len(self.format(record)) + 1


class Day:
    """The daemon's decider and log on simulated time. A simulated cell replaces hostapd and the radio."""

    def __init__(self) -> None:
        self.now_us = 0
        self.frames = self.addresses = 0
        self.log = LineCounter()
        self.log.addFilter(RepeatLimit(lambda: self.now_us / 1e6))
        self._random = np.random.default_rng(1)
        self._decider = Decider(Settings())
        self._parameters = ParameterSet()
        self._timeline = Timeline()
        self._timeline.set_listening(0, True)
        bsses = (Bss(IFACE, BSSID),)
        status = ApStatus("ENABLED", "phy0", FREQ_MHZ, INTERVAL_US, 2, True, bsses, True)
        self._view = View(
            problem=None,
            status=status,
            bsses=bsses,
            operator=ParameterSet(),
            in_force=ParameterSet(),
            source=WmmSource.BEACON,
        )

    def round(self, number: int) -> Sample:
        end_us, lines_before = self.now_us + ROUND_S * 10**6, self.log.lines
        informed = number % 2 == 0  # without the driver's list of stations, every address reaches the tables
        for frames in self._cell(replace(random_network(number), edca=DEFAULT_EDCA), BUSY_S, informed):
            self._tick(frames)
        for frames in self._cell(FLOOD, FLOOD_S, informed):
            self._tick(self._forged(frames))
        calm = []
        for frames in self._cell(QUIET, CALM_S, informed):
            self._tick(frames)
            calm.append(frames)

        # Simulating the quiet hours would cost more than all the rest, so they repeat the calm's last ticks.
        lines_in_calm = self.log.lines
        tick, tick_end_us = Frames.concatenate(calm[-IDLE_TICK_INTERVALS:]), self.now_us
        while self.now_us < end_us:
            self.now_us += IDLE_TICK_INTERVALS * INTERVAL_US
            time_us = tick.time_us + self.now_us - tick_end_us
            self._tick(replace(tick, time_us=time_us, tsft_us=time_us))

        self._decider.stations()
        gc.collect()
        # glibc keeps up to 20 MB that were freed, more or less by chance, which would hide or fake a leak.
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
        return Sample(
            resident_mb=resident_pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            blocks=sys.getallocatedblocks(),
            lines=self.log.lines - lines_before,
            quiet_lines=self.log.lines - lines_in_calm,
            windows_restored=self._parameters == ParameterSet(),
        )

    def _new_addresses(self, count: int) -> np.ndarray:
        self.addresses += count
        return self._random.integers(1 << 48, size=count) & ~GROUP_BIT

    def _forged(self, frames: Frames) -> Frames:
        data, transmitter = frames.kind == QOS_DATA, frames.transmitter.copy()
        transmitter[data] = self._new_addresses(np.count_nonzero(data))
        return replace(frames, transmitter=transmitter)

    def _cell(self, scenario: Scenario, seconds: float, informed: bool) -> Iterator[Frames]:
        groups = [
            replace(group, addresses=tuple(self._new_addresses(group.count).tolist()))
            for group in scenario.stations
        ]
        associated = {address: StationCounters() for group in groups for address in group.addresses}
        self._timeline.add_report(self.now_us, Report(counters=Counters(associated if informed else None)))
        cell = Cell(replace(scenario, stations=tuple(groups), seed=self.now_us), start_us=self.now_us)
        for _ in range(round(seconds * 1e6 / INTERVAL_US)):
            cell.advertise(self._parameters)
            step = cell.step()
            self.now_us = step.end_us
            yield step.frames

    def _tick(self, frames: Frames) -> None:
        self.frames += len(frames)
        self._timeline.add_frames(frames)
        self._decider.decide(self._view, self._timeline, self.now_us)
        decision = self._decider.decision
        if decision and decision.parameters != self._parameters:
            restoring = decision.parameters == ParameterSet()
            log_change(
                IFACE, self._parameters, decision.parameters, decision.reason, decision.gain, restoring
            )
            self._parameters = decision.parameters
            self._view = replace(self._view, in_force=self._parameters)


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
        ("rounds that ended with apctl's windows", sum(not each.windows_restored for each in samples), 0),
        ("a day on which apctl never acted", not day.log.lines, 0),
    )
    for label, value, limit in checks:
        print(f"{'ok  ' if value <= limit else 'FAIL'} {label}: {value:.4g} (at most {limit:g})")
    return any(value > limit for _, value, limit in checks)


if __name__ == "__main__":
    sys.exit(main())
