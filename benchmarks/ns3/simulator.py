"""Builds the ns-3 program, and talks to it."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from apctl.dot11.edca import ACS, ParameterSet
from apctl.errors import ApctlError

BEACON_INTERVAL_US = 102_400
CHECKOUT = Path(__file__).resolve().parents[2]

_SOURCES = Path(__file__).parent / "program"
_FLAGS = ("-std=c++17", "-O1", "-Wall", "-fno-access-control")  # reorder_timeout.h explains the last
_MODULES = (
    *("core", "network", "mobility", "wifi"),
    *("point-to-point", "internet", "traffic-control", "applications"),
)


class Ns3Crash(ApctlError):
    """ns-3 failed one of its own assertions, as it does in a rare run."""


def build() -> Path:
    """The program, compiled unless these very sources have been."""
    sources = [path.read_bytes() for path in sorted(_SOURCES.iterdir()) if path.suffix in (".cc", ".h")]
    program = CHECKOUT / "build" / f"ns3-{hashlib.sha256(repr((sources, _FLAGS)).encode()).hexdigest()[:16]}"
    if program.exists():
        return program
    print("compiling the ns-3 program", file=sys.stderr)
    program.parent.mkdir(exist_ok=True)
    draft = program.with_suffix(f".{os.getpid()}")
    command = ["g++", *_FLAGS, str(_SOURCES / "main.cc"), "-o", str(draft)]
    try:
        subprocess.run([*command, *(f"-lns3-{module}" for module in _MODULES)], check=True)
    except (OSError, subprocess.CalledProcessError):
        raise ApctlError("cannot compile the program: it needs g++ and ns-3.37, as in Debian 12") from None
    return draft.replace(program)


def edca_commands(bss: int, parameters: ParameterSet) -> Iterator[str]:
    for side, edca in (("clients", parameters.clients), ("ap", parameters.ap)):
        for ac, each in zip(ACS, edca, strict=True):
            yield f"edca {bss} {side} {ac.name} {each.cwmin} {each.cwmax} {each.aifsn} {each.txop_us}"


class Child:
    """A process with a pipe each way, whose standard error is kept to explain its end."""

    def __init__(self, process: subprocess.Popen[bytes], errors: IO[bytes]) -> None:
        assert process.stdin and process.stdout
        self.process, self._input, self.output, self._errors = process, process.stdin, process.stdout, errors

    def write(self, data: bytes) -> None:
        with suppress(BrokenPipeError):  # the next read finds that it has ended
            self._input.write(data)
            self._input.flush()

    def last_words(self) -> str:
        status = self.process.wait()
        self._errors.seek(0)
        return f"status {status}: {self._errors.read().decode(errors='replace').strip() or 'no message'}"


@contextmanager
def spawn(*command: str) -> Iterator[Child]:
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile() as errors,
        suppress(BrokenPipeError),  # from closing the input of a child that has ended
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, cwd=CHECKOUT) as process,
    ):
        try:
            yield Child(process, errors)
        finally:
            process.kill()


class Simulator:
    def __init__(self, child: Child) -> None:
        self._child = child
        self.now_us = 0

    def tell(self, *commands: str) -> None:
        self._child.write("".join(f"{command}\n" for command in commands).encode())

    def start(self, view: str) -> str:
        """Starts the traffic, and returns the BSSID."""
        answer = self._ask(f"start {view}")
        self.now_us = answer["now_us"]
        return str(answer["bssid"])

    def step(self) -> bytes:
        """Runs one beacon interval, and returns its part of the recording."""
        answer = self._ask("step")
        self.now_us = answer["now_us"]
        return self._child.output.read(answer["bytes"])

    def flows(self) -> list[dict[str, Any]]:
        return list(self._ask("flows"))

    def _ask(self, command: str) -> Any:
        self.tell(command)
        if line := self._child.output.readline():
            return json.loads(line)
        crashed = -self._child.process.wait() in (signal.SIGABRT, signal.SIGSEGV)
        raise (Ns3Crash if crashed else ApctlError)(f"ns-3 ended with {self._child.last_words()}")
