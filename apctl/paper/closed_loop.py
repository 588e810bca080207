"""The adaptivity scenario in closed loop, on the paper's own equations or on the simulator."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from apctl.dot11.edca import ACS, Ac, Window, Windows
from apctl.maths import Array
from apctl.paper import plant, throughput
from apctl.paper.controller import LqiController, Weights
from apctl.paper.network import BEACON_INTERVAL_S, PACKET_BITS
from apctl.paper.timeline import PhaseSchedule
from apctl.sim import controllers, loop
from apctl.sim.cell import Cell, FlowTotals, Step
from apctl.sim.scenario import MAX_CW

Report = Callable[[float], None]  # is told the share of the run that is done


class Trace:
    """Each array has one row per beacon interval and one column per `Ac`, NaN while the AC has no station."""

    def __init__(self, intervals: int) -> None:
        empty = np.full((intervals, len(ACS)), np.nan)
        self.w = empty.copy()  # CWmin + 1
        self.attempts = empty.copy()
        self.collisions = empty.copy()
        self.station_mbps = empty.copy()


def run_on_model(timeline: PhaseSchedule, deadlines_us: Mapping[Ac, float], report: Report) -> Trace:
    """Algorithm 2 on the nonlinear equations, which report each p exactly."""
    trace = Trace(timeline.intervals)
    controller = LqiController(timeline.network_at(0), deadlines_us, Weights())
    alphas: dict[bytes, Array] = {}  # integer windows come back again and again
    for k in range(timeline.intervals):
        network = timeline.network_at(k)
        if network is not controller.network:
            controller.retarget(network)
            alphas.clear()
        window = controller.window
        if window.tobytes() not in alphas:
            alphas[window.tobytes()] = plant.alpha_of_window(network, window)
        alpha = alphas[window.tobytes()]
        p = throughput.collision_probability(network, alpha)
        present = k, list(network.acs)
        trace.w[present] = window
        trace.attempts[present] = 1.0
        trace.collisions[present] = p
        trace.station_mbps[present] = throughput.throughput_mbps(network, alpha)
        controller.update(np.ones_like(p), p)
        report(k / timeline.intervals)
    return trace


class _Meter:
    """What each AC's stations did between one reading and the next."""

    def __init__(self) -> None:
        self._totals: FlowTotals | None = None

    def read(self, cell: Cell, acs: tuple[Ac, ...]) -> tuple[Array, Array, Array]:
        """RTS sent, CTS missed and packets delivered."""
        totals = cell.totals()
        counts = totals - self._totals if self._totals else totals
        self._totals = totals
        members = np.array([[info.ac == ac for info in cell.flows] for ac in acs], dtype=float)
        return members @ counts.rts, members @ counts.cts_missing, members @ counts.delivered


class ReportingClients:
    """Algorithm 2 in the paper's world: the AP knows who is saturated, and clients report exact counts."""

    needs_frames = False

    def __init__(self, timeline: PhaseSchedule, deadlines_us: Mapping[Ac, float]) -> None:
        self._timeline = timeline
        self._controller = LqiController(timeline.network_at(0), deadlines_us, Weights())
        self._meter = _Meter()
        self._interval = 0

    def start(self, cell: Cell) -> Windows:
        self._cell = cell
        return self._windows()

    def decide(self, step: Step) -> Windows:
        rts_sent, cts_missing, _ = self._meter.read(self._cell, self._controller.network.acs)
        self._controller.update(rts_sent, cts_missing)
        self._interval += 1
        network = self._timeline.network_at(self._interval)
        if network is not self._controller.network:
            self._controller.retarget(network)
        return self._windows()

    def _windows(self) -> Windows:
        windows = list(self._cell.windows)
        for ac, w in zip(self._controller.network.acs, self._controller.window, strict=True):
            cw = min(int(w) - 1, MAX_CW)
            windows[ac] = Window(cw, cw)
        return tuple(windows)


def run_on_simulator(
    timeline: PhaseSchedule, controller: controllers.CellController, seed: int, report: Report
) -> Trace:
    trace = Trace(timeline.intervals)
    meter = _Meter()

    def record(cell: Cell, step: Step) -> None:
        k = step.start_us // cell.scenario.beacon_interval_us
        network = timeline.network_at(k)
        present = k, list(network.acs)
        trace.w[present] = [cell.windows[ac].cwmin + 1 for ac in network.acs]
        trace.attempts[present], trace.collisions[present], packets = meter.read(cell, network.acs)
        trace.station_mbps[present] = packets / network.counts * PACKET_BITS / BEACON_INTERVAL_S / 1e6
        report(k / timeline.intervals)

    loop.run(timeline.scenario(seed), controller, record)
    return trace
