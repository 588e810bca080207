"""What chooses a cell's parameters. Those that listen get nothing but the driver's recording."""

import inspect
import json
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, Protocol

from apctl.dot11.address import parse_mac
from apctl.dot11.edca import (
    ACS,
    DEFAULT_AP_EDCA,
    DEFAULT_EDCA,
    Ac,
    AcParams,
    Edca,
    ParameterSet,
    with_windows,
)
from apctl.dot11.frames import Frames
from apctl.errors import ApctlError
from apctl.parse.stream import CaptureParser
from apctl.sim.cell import Cell, Step
from apctl.sim.controllers import Cac
from apctl.sim.scenario import Scenario, Stations
from benchmarks.ns3.simulator import BEACON_INTERVAL_US, Child, spawn

TITLES = {"default": "default EDCA", "cac": "CAC", "fixed": "fixed tuning", "apctl": "apctl"}


def _with_be(edca: Edca, params: AcParams) -> Edca:
    return tuple(params if ac is Ac.BE else edca[ac] for ac in ACS)


# What an operator who expects a crowd of uploads could write into hostapd.conf once and for all.
TUNING = ParameterSet(
    clients=_with_be(DEFAULT_EDCA, AcParams(511, 511, 3, 4096)),
    ap=_with_be(DEFAULT_AP_EDCA, AcParams(31, 63, 3, 4096)),
)


class Steering(Protocol):
    def decide(self, recording: bytes, now_us: int) -> ParameterSet:
        """The parameters for the next beacon, given the recording's part since the last."""


@dataclass(frozen=True)
class Constant:
    parameters: ParameterSet

    def decide(self, recording: bytes, now_us: int) -> ParameterSet:
        return self.parameters


class RecordedCac:
    """The built-in simulator's CAC, on the frames of the recording."""

    def __init__(self, bssid: str) -> None:
        self._parser = CaptureParser()
        self._cac = Cac()
        # It takes only the BSSID, the default windows and the 5 GHz timing from this cell.
        self._cac.start(Cell(Scenario((Stations(),)), frames=False, bssid=parse_mac(bssid)))

    def decide(self, recording: bytes, now_us: int) -> ParameterSet:
        frames = Frames.concatenate(list(self._parser.feed(recording)))
        windows = self._cac.decide(Step(now_us - BEACON_INTERVAL_US, now_us, frames, ()))
        return ParameterSet(with_windows(DEFAULT_EDCA, windows))


def parameters_of(tick: dict[str, Any]) -> ParameterSet:
    def edca(by_ac: dict[str, Any]) -> Edca:
        return tuple(AcParams(*(by_ac[ac.name][key.name] for key in fields(AcParams))) for ac in ACS)

    return ParameterSet(edca(tick["ac"]), edca(tick["ap"]))


class Replay:
    """`apctl replay`, in lockstep, so that a result does not depend on the speed of the machine."""

    # A tick is printed once a later frame is read, and only the beacon is sure to come in each interval.
    # So the newest tick that can be waited for ends up to this long ago.
    LAG_US = 2 * BEACON_INTERVAL_US
    PATIENCE_S = 120

    def __init__(self, child: Child) -> None:
        self._child = child
        self._decided_us: int | None = None
        self._parameters = ParameterSet()

    def decide(self, recording: bytes, now_us: int) -> ParameterSet:
        if self._decided_us is None:
            self._decided_us = now_us - BEACON_INTERVAL_US  # where the recording begins
        watchdog = threading.Timer(self.PATIENCE_S, self._child.process.kill)
        watchdog.start()
        try:
            self._child.write(recording)
            while self._decided_us < now_us - self.LAG_US:
                if not (line := self._child.output.readline()):
                    raise ApctlError(f"apctl gave no tick, and ended with {self._child.last_words()}")
                tick = json.loads(line)
                self._decided_us, self._parameters = round(tick["t"] * 1e6), parameters_of(tick)
        finally:
            watchdog.cancel()
        return self._parameters


CONSTANTS = {"default": ParameterSet(), "fixed": TUNING}


@contextmanager
def steering(name: str, bssid: str) -> Iterator[Steering]:
    if name == "apctl":
        with spawn(sys.executable, "-m", "apctl", "replay", "-", "--json", "--bssid", bssid) as child:
            yield Replay(child)
    else:
        yield RecordedCac(bssid) if name == "cac" else Constant(CONSTANTS[name])


def fingerprint(name: str) -> str | None:
    """What a controller's cached results hold for. apctl's are never cached."""
    if name == "cac":
        return inspect.getsource(Cac) + inspect.getsource(RecordedCac)
    return repr(CONSTANTS[name]) if name in CONSTANTS else None
