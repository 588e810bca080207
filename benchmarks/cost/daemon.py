"""The live daemon on a real packet socket, and `apctl status` asking it.

This process plays the air, hostapd and the kernel's side of nl80211. It sends the simulator's frames down a
veth pair in real time, its stations follow what the daemon sets, and its station dumps are netlink's bytes.
"""

import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from apctl.daemon.api import client
from apctl.errors import ApctlError
from apctl.sim.scenario import MONITORS
from benchmarks.cost.figure import APCTL, MAX_MEMORY_MB, Figure, least_costs, program
from benchmarks.cost.traffic import FASTER, WIFI_6, write_capture
from tests.capture.wire import MONITOR, ip, wire
from tests.daemon.live_cell import LiveCell
from tests.hostapd.standin import FakeHostapd
from tests.radio.standin import FakeRadio

IFACE = "wlan0"
OWN_MONITOR = "apctl0"
SETTLE_S = 10
MEASURE_S = 20
WATCH_S, WATCH_EVERY_S = 5, 0.01
LATE_S = 0.3  # three beacon intervals
BURST_S = 0.002  # the sender sleeps only when it is this far ahead
MAX_LAG_S = 0.2
STATUS_REPEATS = 21
TCPDUMP_FRAMES = 200_000


class Load(NamedTuple):
    percent: float  # of a core, for all the daemon's threads
    frames_per_s: float


class Bench(ExitStack):
    def __init__(self, folder, scenario, *flags):
        super().__init__()
        folder.mkdir()
        self.air = self.enter_context(wire())
        ip(f"link set {MONITOR} down")
        ip(f"link set {MONITOR} name {OWN_MONITOR} up")
        self.hostapd = self.enter_context(FakeHostapd(folder / "hostapd"))
        self.radio = FakeRadio()
        self.enter_context(self.radio.listen(folder / "nl80211"))
        self.cell = LiveCell(scenario, self.hostapd, self.radio)
        self.state_dir, log = folder / "apctl", folder / "log"
        argv = [
            sys.executable,
            "-m",
            "benchmarks.cost.daemon_process",
            folder / "nl80211",
            "run",
            IFACE,
            *flags,
        ]
        argv += ["--hostapd-dir", self.hostapd.directory, "--hostapd-config", self.hostapd.config]
        argv += ["--state-dir", self.state_dir]
        self.daemon = self.enter_context(subprocess.Popen(argv, stderr=self.enter_context(log.open("w"))))
        self.callback(self.daemon.terminate)
        while not self._is_ready():
            if self.daemon.poll() is not None:
                self.close()
                sys.exit(f"the daemon ended: {log.read_text()}")
            self.play(0.5, busy=False)

    def _is_ready(self):
        with suppress(ApctlError, OSError):
            return self.status()["state"] != "waiting"

    def status(self):
        return client.status(self.state_dir / IFACE)

    def play(self, seconds, busy=True):
        started_s, cpu_s, sent = time.monotonic(), self._cpu_s(), 0
        while (elapsed_s := time.monotonic() - started_s) < seconds:
            self.cell.due_s = max(self.cell.due_s, time.monotonic() - MAX_LAG_S)
            for at_s, frame in self.cell.next_interval(busy):
                if (early_s := at_s - time.monotonic()) > BURST_S:
                    time.sleep(early_s)
                self.air.send(frame)
                sent += 1
        return Load(100 * (self._cpu_s() - cpu_s) / elapsed_s, sent / elapsed_s)

    def settled(self, busy=True):
        self.play(SETTLE_S, busy)
        return self.play(MEASURE_S, busy)

    def longest_wait_s(self):
        """From a poll to a decision that has seen it. Asking costs CPU time, so it has a spell of its own."""
        playing, waits_s = threading.Thread(target=self.play, args=(WATCH_S,)), []
        playing.start()
        while playing.is_alive():
            polled_s = self.cell.dumped_s
            if self.status()["t"] < polled_s:
                waits_s.append(time.time() - polled_s)
            time.sleep(WATCH_EVERY_S)
        return max(waits_s)

    def _cpu_s(self):
        """The clock's number is that of clock_getcpuclockid(3)."""
        return time.clock_gettime(~self.daemon.pid << 3 | 2)

    def peak_memory_mb(self):
        status = Path(f"/proc/{self.daemon.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) * 1024 / 1e6


def measure(folder):
    yield from _tcpdump(folder)
    with Bench(folder / "busy", replace(FASTER, monitor=MONITORS["ideal"])) as bench:
        yield Figure("idle BSS, 20 stations", bench.settled(busy=False).percent, "% of a core", at_most=0.1)
        yield Figure("  monitors made", bench.radio.monitors_made, "interfaces", at_most=0)
        yield from _congested(bench, "congested, 20 stations", 10_000, 1.5)
        yield from _status(bench)
    with Bench(folder / "wifi-6", replace(WIFI_6, monitor=MONITORS["ideal"])) as bench:
        yield from _congested(bench, "Wi-Fi 6, 100 stations", 80_000, 2.5)
    with Bench(folder / "counters", replace(WIFI_6, monitor=MONITORS["none"]), "--no-monitor") as bench:
        yield Figure("the same with --no-monitor", bench.settled().percent, "% of a core", at_most=0.5)
        yield Figure("  changes written", bench.status()["counters"]["changes"], "changes", at_least=1)
        yield Figure("  memory", bench.peak_memory_mb(), "MB", at_most=MAX_MEMORY_MB)


def _tcpdump(folder):
    """A yardstick for the machine's speed in this run."""
    count = write_capture(folder / "air.pcap", TCPDUMP_FRAMES)
    (cost,) = least_costs([(program("tcpdump"), "-nn", "-e", "-r", folder / "air.pcap")], 3)
    yield Figure("tcpdump -nn -e -r", count / cost.cpu_s, "frames/s")


def _congested(bench, name, frames_per_s, percent):
    load = bench.settled()
    yield Figure(name, load.percent, "% of a core", at_most=percent)
    yield Figure("  sent", load.frames_per_s, "frames/s", at_least=frames_per_s)
    status = bench.status()
    yield Figure("  listened", 100 * status["listening_share"], "% of the time", at_least=1)
    yield Figure("  changes written", status["counters"]["changes"], "changes", at_least=1)
    yield Figure("  kernel drops", status["counters"]["drops"], "frames", at_most=0)
    yield Figure("  from a poll to its decision", bench.longest_wait_s(), "s", at_most=LATE_S)
    yield Figure("  memory", bench.peak_memory_mb(), "MB", at_most=MAX_MEMORY_MB)


def _status(bench):
    commands = [
        (*APCTL, "status", "--state-dir", bench.state_dir),
        (sys.executable, "-c", "import json, socket, argparse"),
    ]
    status, python = least_costs(commands, STATUS_REPEATS)
    yield Figure("apctl status", 1000 * status.cpu_s, "ms")
    yield Figure('  python -c "import json, socket, argparse"', 1000 * python.cpu_s, "ms")
    yield Figure("  apctl against python", status.cpu_s / python.cpu_s, "x", at_most=2)
