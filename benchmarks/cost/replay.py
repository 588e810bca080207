"""`apctl replay --json` as a whole process, beside tcpdump, tshark and scapy on the same file."""

import compileall
import subprocess
import sys
import time
from pathlib import Path

import apctl
from apctl.capture.files import read_capture
from benchmarks.cost import traffic
from benchmarks.cost.figure import APCTL, LINEAR_GROWTH, Figure, cost_of, least_costs, program

FRAMES = 900_000
TSHARK_FRAMES = 200_000  # the slow peers get only the start of the file
SCAPY_FRAMES = 10_000
REPEATS = 5
TIMES_TCPDUMP = 6
MAX_MEMORY_MB = 45

_SCAPY = """import sys, scapy.layers.dot11, scapy.utils
for frame in scapy.utils.PcapReader(sys.argv[1]): pass"""


def measure(folder):
    plain, mixed, long, start = (folder / f"{name}.pcap" for name in ("plain", "mixed", "long", "start"))
    frames = traffic.write_capture(plain, FRAMES)
    layouts = traffic.write_with_mixed_layouts(mixed, plain)
    pcapng = plain.with_suffix(".pcapng")
    subprocess.run([program("editcap"), "-F", "pcapng", plain, pcapng], check=True)
    compileall.compile_dir(Path(apctl.__file__).parent, quiet=1)  # as an installation does

    costs = {}
    labels = f"{frames:,} frames", "the same as pcapng", f"the same in {layouts} radiotap layouts"
    for path, label in zip((plain, pcapng, mixed), labels, strict=True):
        commands = [(*APCTL, "replay", path, "--json"), (program("tcpdump"), "-nn", "-e", "-r", path)]
        costs[path], tcpdump = least_costs(commands, REPEATS)
        yield Figure(f"apctl replay --json, {label}", frames / costs[path].cpu_s, "frames/s")
        yield Figure("  reading and parsing alone", frames / _parsing_s(path), "frames/s")
        yield Figure("  tcpdump -nn -e -r", frames / tcpdump.cpu_s, "frames/s")
        yield Figure(
            "  apctl against tcpdump", tcpdump.cpu_s / costs[path].cpu_s, "x", at_least=TIMES_TCPDUMP
        )
        yield Figure("  memory", costs[path].memory_mb, "MB", at_most=MAX_MEMORY_MB)

    traffic.write_repeated(long, plain, 10)
    longer = cost_of(*APCTL, "replay", long, "--json")
    yield Figure("ten times as long: time", longer.cpu_s / costs[plain].cpu_s, "x", at_most=LINEAR_GROWTH)
    yield Figure("  memory", longer.memory_mb, "MB", at_most=MAX_MEMORY_MB)
    yield Figure(
        "  memory against the usual length", longer.memory_mb / costs[plain].memory_mb, "x", at_most=1.05
    )

    peers = {
        "tshark -n -r": (TSHARK_FRAMES, (program("tshark"), "-n", "-r", start)),
        "scapy's PcapReader": (SCAPY_FRAMES, (sys.executable, "-c", _SCAPY, start)),
    }
    for name, (count, argv) in peers.items():
        traffic.write_start(start, plain, count)
        yield Figure(f"{name}, first {count:,} frames", count / cost_of(*argv).cpu_s, "frames/s")


def _parsing_s(path):
    started_s = time.process_time()
    for _ in read_capture(path):
        pass
    return time.process_time() - started_s
