"""A measured figure with its target, and how to time a whole process."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from typing import NamedTuple

APCTL = (os.path.join(os.path.dirname(sys.executable), "apctl"),)
MAX_MEMORY_MB = 45
# Ten times the work may take this many times as long and still count as linear, given the noise.
LINEAR_GROWTH = 12


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def holds(self):
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )

    def row(self):
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        bounds = (("at most", self.at_most), ("at least", self.at_least))
        target = ", ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
        return self.name, f"{value} {self.unit}", target, target and ("holds" if self.holds else "MISSED")


class Cost(NamedTuple):
    cpu_s: float  # user and system time, which other load on the machine disturbs least
    memory_mb: float  # peak resident


def program(name):
    return shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin") or sys.exit(
        f"this benchmark needs {name}"
    )


def cost_of(*argv):
    """Run a command with its output discarded.

    GNU time measures the memory, because a child of this process would inherit its peak.
    """
    with tempfile.NamedTemporaryFile("r") as memory, tempfile.TemporaryFile("w+") as errors:
        timed = [program("time"), "--format=%M", f"--output={memory.name}", *map(str, argv)]
        process = subprocess.Popen(timed, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{' '.join(map(str, argv))} failed: {errors.read()}")
        return Cost(usage.ru_utime + usage.ru_stime, int(memory.read()) * 1024 / 1e6)


def least_costs(commands, repeats):
    """Each command's least time, since a shared machine only ever adds to it, and its most memory.

    The commands take turns, so that a change in the machine's load touches them all.
    """
    rounds = [[cost_of(*argv) for argv in commands] for _ in range(repeats)]
    return [
        Cost(min(cost.cpu_s for cost in costs), max(cost.memory_mb for cost in costs))
        for costs in zip(*rounds, strict=True)
    ]
