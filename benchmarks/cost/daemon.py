"""The live daemon on a real packet socket, and `apctl status` asking it.

This process plays the air and hostapd: it sends the simulator's frames down a veth pair in real
time, and its stations follow the windows that the daemon sets.
"""

import re
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from apctl.daemon.api import client
from apctl.dot11.frames import BEACON
from apctl.errors import ApctlError
from apctl.sim.cell import Cell
from apctl.sim.pcap import encode
from benchmarks.cost.figure import APCTL, MAX_MEMORY_MB, Figure, least_costs
from benchmarks.cost.traffic import BUSY
from tests.capture.wire import MONITOR, wire
from tests.hostapd.standin import FIRST_BSSID, OPERATOR_EDCA, RADIOTAP_RECEIVED, FakeHostapd, beacon_frame

IFACE = "wlan0"
SETTLE_S = 6
MEASURE_S = 20
NEIGHBOURS = 5
STATUS_REPEATS = 21
INTERVAL_S = BUSY.beacon_interval_us / 1e6
BURST_S = 0.002  # the sender sleeps only when it is this far ahead


class Bench:
    def __init__(self, stack, folder):
        self.air = stack.enter_context(wire())
        self.hostapd = stack.enter_context(FakeHostapd(folder / "hostapd"))
        self.cell = Cell(replace(BUSY, edca=OPERATOR_EDCA), bssid=FIRST_BSSID)
        self.state_dir = folder / "apctl"
        self.sent = 0
        stations = ",".join(str(flow.address) for flow in self.cell.flows)
        argv = [sys.executable, "-m", "benchmarks.cost.daemon_process", stations, "run", IFACE]
        argv += ["--monitor", MONITOR, "--hostapd-dir", self.hostapd.directory, "--state-dir", self.state_dir]
        self.log = folder / "log"
        self.daemon = stack.enter_context(
            subprocess.Popen(argv, stderr=stack.enter_context(self.log.open("w")))
        )
        stack.callback(self.daemon.terminate)
        while not self._has_heard_a_beacon():
            if self.daemon.poll() is not None:
                sys.exit(f"the daemon ended: {self.log.read_text()}")
            self.play(self.idle, 1)

    def _has_heard_a_beacon(self):
        with suppress(ApctlError, OSError):
            return self.status()["source"] == "beacon"

    def status(self):
        return client.status(self.state_dir / IFACE)

    def idle(self):
        """One beacon interval: each frame with its offset in seconds."""
        return [(0, beacon) for beacon in self.hostapd.beacons()]

    def idle_among_neighbours(self):
        others = (beacon_frame(FIRST_BSSID + 1 + number, OPERATOR_EDCA) for number in range(NEIGHBOURS))
        return self.idle() + [(0, RADIOTAP_RECEIVED + beacon) for beacon in others]

    def busy(self):
        self.cell.advertise(self.hostapd.wmm.advertised)
        step = self.cell.step()
        packets = encode(step.frames[step.frames.kind != BEACON])
        return self.idle() + [
            ((packet.time_us - step.start_us) / 1e6, packet.radiotap + packet.padded()) for packet in packets
        ]

    def play(self, interval, seconds):
        """Returns the frames per second that were sent, and the daemon's CPU time as a percentage."""
        started_s, cpu_s, sent = time.monotonic(), self._cpu_s(), self.sent
        for number in range(round(seconds / INTERVAL_S)):
            for offset_s, frame in interval():
                if (early_s := started_s + number * INTERVAL_S + offset_s - time.monotonic()) > BURST_S:
                    time.sleep(early_s)
                self.air.send(frame)
                self.sent += 1
        elapsed_s = time.monotonic() - started_s
        return (self.sent - sent) / elapsed_s, 100 * (self._cpu_s() - cpu_s) / elapsed_s

    def settled(self, interval):
        self.play(interval, SETTLE_S)
        return self.play(interval, MEASURE_S)

    def _cpu_s(self):
        """Of all the daemon's threads. The clock's number is that of clock_getcpuclockid(3)."""
        return time.clock_gettime(~self.daemon.pid << 3 | 2)

    def peak_memory_mb(self):
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6


def measure(folder):
    with ExitStack() as stack:
        bench = Bench(stack, folder)
        yield Figure("idle BSS", bench.settled(bench.idle)[1], "% of a core", at_most=0.5)
        _, percent = bench.settled(bench.idle_among_neighbours)
        yield Figure(f"  hearing {NEIGHBOURS} neighbours' beacons too", percent, "% of a core", at_most=0.5)

        unheard = bench.sent - bench.status()["counters"]["captured"]
        rate, percent = bench.settled(bench.busy)
        bench.play(bench.idle, 2)
        counters = bench.status()["counters"]
        yield Figure("congested BSS", percent, "% of a core", at_most=5)
        yield Figure("  sent", rate, "frames/s", at_least=10_000)
        yield Figure("  written to hostapd", len(bench.hostapd.sets), "values", at_least=1)
        yield Figure("  captured", 100 * counters["captured"] / (bench.sent - unheard), "%", at_least=99.9)
        yield Figure("  kernel drops", counters["drops"], "frames", at_most=0)
        yield Figure("  memory", bench.peak_memory_mb(), "MB", at_most=MAX_MEMORY_MB)

        commands = [
            (*APCTL, "status", "--state-dir", bench.state_dir),
            (sys.executable, "-c", "import json, socket, argparse"),
        ]
        status, python = least_costs(commands, STATUS_REPEATS)
        yield Figure("apctl status", 1000 * status.cpu_s, "ms")
        yield Figure('  python -c "import json, socket, argparse"', 1000 * python.cpu_s, "ms")
        yield Figure("  apctl against python", status.cpu_s / python.cpu_s, "x", at_most=2)
