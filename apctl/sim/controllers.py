"""What can choose a simulated cell's parameters."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from apctl.core.decision import Decision, State
from apctl.core.pipeline import Pipeline
from apctl.core.settings import Settings
from apctl.dot11.edca import AC_OF_TID, DEFAULT_AP_EDCA, Ac, ParameterSet, Window, Windows
from apctl.dot11.frames import ACK, QOS_DATA, RETRY, Frames
from apctl.dot11.radio import Report, Setup
from apctl.sim.air import FREQ_MHZ
from apctl.sim.bursts import control_us
from apctl.sim.cell import SHORT_SLOT_US, Cell, Step
from apctl.sim.scenario import MAX_CW
from apctl.trial.pipeline import Trial


class CellController(Protocol):
    needs_frames: bool

    def start(self, cell: Cell) -> Windows | ParameterSet:
        """What holds from the first beacon on."""

    def decide(self, step: Step) -> Windows | ParameterSet:
        """What holds from the next beacon on."""


class Fixed:
    """Windows or parameters that never change: the operator's, unless others are given."""

    needs_frames = False

    def __init__(self, windows: Windows | ParameterSet | None = None) -> None:
        self._wanted = windows or ()

    def start(self, cell: Cell) -> Windows | ParameterSet:
        self._wanted = self._wanted or cell.parameters
        return self._wanted

    def decide(self, step: Step) -> Windows | ParameterSet:
        return self._wanted


class Apctl:
    """The daemon's pipeline. It is told the radio's setup only where the frames cannot show it."""

    needs_frames = True

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings
        self.fed = Frames.empty()  # in the last step
        self.decisions: list[Decision] = []  # those that it brought
        self.last: Decision | None = None

    def start(self, cell: Cell) -> ParameterSet:
        self.pipeline = Pipeline([cell.bssid], self._settings)
        self._cell = cell
        self._operator = cell.parameters
        self._states_setup = (
            self._operator.ap != DEFAULT_AP_EDCA or not cell.scenario.monitor.hears_own_beacons
        )
        self._stated: ParameterSet | None = None
        self._fed_us = cell.now_us  # the time of the last row
        return self._operator

    def decide(self, step: Step) -> ParameterSet:
        frames = step.frames
        assert frames is not None
        if self._states_setup and self._stated != self._cell.parameters:
            self._stated = self._cell.parameters
            report = Frames.of_report(max(step.start_us, self._fed_us), self._report(self._stated))
            frames = Frames.concatenate([report, frames])
        if len(frames):
            self._fed_us = int(frames.time_us[-1])
        self.fed = frames
        self.decisions = self._run(frames, step.end_us)
        if self.decisions:
            self.last = self.decisions[-1]
        # Until it has heard a beacon, the pipeline takes the defaults for the operator's parameters.
        return self.last.parameters if self.last and self.last.state is not State.BLIND else self._operator

    def _run(self, frames: Frames, until_us: int) -> list[Decision]:
        return self.pipeline.feed(frames) + self.pipeline.advance(until_us)

    def _report(self, in_force: ParameterSet) -> Report:
        scenario = self._cell.scenario
        setup = Setup(
            self._operator,
            in_force,
            freq_mhz=FREQ_MHZ,
            interval_us=scenario.beacon_interval_us,
            short_slot=scenario.phy.slot_us <= SHORT_SLOT_US,
        )
        return Report(setup=setup, listening=None if scenario.monitor.frames else False)


class ApctlOnTrial(Apctl):
    """The pipeline in turn with the operator's parameters, as under `apctl trial`."""

    def __init__(self, settings: Settings | None = None, seed: int = 1) -> None:
        super().__init__(settings)
        self._seed = seed
        self.verdicts: set[str] = set()  # all that any tick gave

    def start(self, cell: Cell) -> ParameterSet:
        operator = super().start(cell)
        self.trial = Trial(self.pipeline, self._seed, cell.bssid)
        return operator

    def _run(self, frames: Frames, until_us: int) -> list[Decision]:
        ticks = self.trial.feed(frames) + self.trial.advance(until_us)
        self.verdicts.update(tick.so_far["verdict"] for tick in ticks)
        return [tick.decision for tick in ticks]


class Cac:
    """Centralised adaptive control (Patras et al.): a PI loop on the share of BE frames that are retries."""

    needs_frames = True

    MIN_FRAMES = 20
    MIN_W, MAX_W = 16, 1024
    BACKOFF_STAGES = 6
    _BE_TIDS = tuple(tid for tid, ac in enumerate(AC_OF_TID) if ac is Ac.BE)

    def start(self, cell: Cell) -> Windows:
        phy = cell.scenario.phy
        self._bssid = cell.bssid
        self._windows = cell.windows
        self._slot_us = phy.slot_us
        aifs_us = phy.sifs_us + cell.scenario.edca[Ac.BE].aifsn * phy.slot_us
        self._eifs_us = phy.sifs_us + control_us(phy, ACK) + aifs_us
        self._w = float(self.MIN_W)
        self._last_error = 0.0
        self._frames = self._retries = 0
        self._airtime_us = 0.0
        return self._windows

    def decide(self, step: Step) -> Windows:
        frames = step.frames
        assert frames is not None
        uplink = (frames.kind == QOS_DATA) & (frames.receiver == self._bssid)
        heard = frames[uplink & np.isin(frames.tid, self._BE_TIDS)]
        self._frames += len(heard)
        self._retries += int(np.count_nonzero(heard.flags & RETRY))
        self._airtime_us += float(np.sum(heard.preamble_us + 8 * heard.length / heard.rate_mbps))
        if self._frames >= self.MIN_FRAMES:
            self._update(self._retries / self._frames, self._airtime_us / self._frames + self._eifs_us)
            self._frames, self._retries, self._airtime_us = 0, 0, 0.0
        return self._windows

    def _update(self, p_observed: float, collision_us: float) -> None:
        # The p at which Bianchi's throughput peaks, and Ziegler-Nichols gains for the plant's slope there.
        p = 1 - math.exp(-math.sqrt(2 * self._slot_us / collision_us))
        slope = p**2 * (1 + p * sum((2 * p) ** stage for stage in range(self.BACKOFF_STAGES)))
        proportional, integral = 0.8 / slope, 0.4 / (0.85 * slope)

        error = p_observed - p
        self._w += proportional * error + (integral - proportional) * self._last_error
        self._w = min(max(self._w, self.MIN_W), self.MAX_W)
        self._last_error = error

        w = 1 << round(math.log2(self._w))
        windows = list(self._windows)
        windows[Ac.BE] = Window(w - 1, min((w << self.BACKOFF_STAGES) - 1, MAX_CW))
        self._windows = tuple(windows)
