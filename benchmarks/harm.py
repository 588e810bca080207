"""Whether a controller harms a network with TCP, or steers a light one. docs/simulator.md has the rule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, geometric_mean, variance
from typing import NamedTuple

import numpy as np

from apctl.sim.cell import Cell, Step
from apctl.sim.controllers import CellController, Fixed
from apctl.sim.loop import run
from apctl.sim.result import STARVED_PACKETS, Result
from apctl.sim.scenario import MONITORS, Scenario
from benchmarks.cache import cached
from benchmarks.networks import to_toml
from benchmarks.tcp_networks import is_call

SEEDS = (1, 2, 3, 4)
STANDARD_ERRORS = 2.5
THROUGHPUT_SHARE = 0.97
NEIGHBOUR_SHARE = 0.9
CALL_FACTOR, CALL_SLACK_MS = 1.25, 2
LIGHT_BUSY = 0.6  # of the busiest second under default EDCA


class Figures(NamedTuple):
    """Of one run. None where the network has no such flow."""

    transfers_mbps: float | None  # geometric mean
    call_p95_ms: float | None  # of the worse direction
    neighbour_mbps: float | None  # mean of its transfers

    @staticmethod
    def of(scenario: Scenario, result: Result) -> "Figures":
        transfers = [flow for flow in result.flows if flow.info.flow.window_bytes]
        mbps = [flow.mbps_of(max(flow.delivered, STARVED_PACKETS)) for flow in transfers]
        logs = np.average(np.log(mbps), weights=[flow.seconds for flow in transfers]) if mbps else None
        delays_us: dict[bool, list[float]] = {}
        for flow in result.flows:
            if is_call(flow.info.flow):
                starved = [flow.seconds * 1e6]
                delays_us.setdefault(flow.info.flow.downlink, []).extend(flow.total_delays_us or starved)
        others = [group for bss in scenario.neighbours for group in bss.stations]
        busy = sum(group.count for group in others if group.flows[0].window_bytes)
        return Figures(
            None if logs is None else math.exp(logs),
            max((float(np.percentile(each, 95)) / 1e3 for each in delays_us.values()), default=None),
            max(result.neighbours_mbps / busy, 1e-3) if busy else None,
        )


@dataclass(frozen=True)
class Baseline:
    runs: list[Figures]  # default EDCA on each seed
    busiest: float  # the busy share of the first run's busiest second

    @property
    def light(self) -> bool:
        return self.busiest < LIGHT_BUSY


def _default_runs(scenario: Scenario) -> dict:
    surveys = []

    def survey(_cell: Cell, step: Step) -> None:
        surveys.extend(report.counters.survey for report in step.frames.reports)

    results = [run(replace(scenario, seed=SEEDS[0]), Fixed(), survey, frames=True)]
    results += [run(replace(scenario, seed=seed), Fixed()) for seed in SEEDS[1:]]
    return {
        "runs": [Figures.of(scenario, result) for result in results],
        "busiest": max((b.busy_ms - a.busy_ms) / (b.time_ms - a.time_ms) for a, b in pairwise(surveys)),
    }


def baseline(scenario: Scenario) -> Baseline:
    """Kept for as long as the simulator plays the network's first moments in the same way."""
    scenario = replace(scenario, monitor=MONITORS["none"])
    opening = run(replace(scenario, settle_s=0, duration_s=0.5), Fixed())
    key = to_toml(scenario), SEEDS, [(flow.delivered, flow.attempts) for flow in opening.flows]
    key += Figures.of(scenario, opening), opening.neighbours_mbps
    known = cached("baselines", key, lambda: _default_runs(scenario))
    return Baseline([Figures(*each) for each in known["runs"]], known["busiest"])


def shortfalls(ours: Sequence[Figures], default: Sequence[Figures], errors: float) -> list[str]:
    """The figures whose mean is past its limit by more than this many standard errors."""

    def below(values: Sequence[float], limits: Sequence[float]) -> bool:
        samples = [[math.log(value) for value in each] for each in (values, limits)]
        error = math.sqrt(sum(variance(each) / len(each) for each in samples if len(each) > 1))
        return fmean(samples[0]) + errors * error < fmean(samples[1])

    (transfers, calls, neighbour), (their_transfers, their_calls, their_neighbour) = (
        zip(*runs, strict=True) for runs in (ours, default)
    )
    found = []
    if transfers[0] and below(transfers, [THROUGHPUT_SHARE * mbps for mbps in their_transfers]):
        found.append("transfers")
    if calls[0] and below([CALL_FACTOR * ms + CALL_SLACK_MS for ms in their_calls], calls):
        found.append("calls")
    if neighbour[0]:  # it need not keep more than ours get
        due_mbps = [min(mbps, geometric_mean(transfers)) for mbps in their_neighbour]
        if below(neighbour, [NEIGHBOUR_SHARE * mbps for mbps in due_mbps]):
            found.append("neighbour")
    return found


@dataclass(frozen=True)
class Judgement:
    default: Baseline
    ours: list[Figures]
    steered: bool  # at any time, while it settled too
    changes: int  # of the first run, after it settled

    @property
    def harmed(self) -> list[str]:
        confirmed = len(self.ours) > 1
        return shortfalls(self.ours, self.default.runs, STANDARD_ERRORS) if confirmed else []

    @property
    def light_steered(self) -> bool:
        return self.default.light and self.steered

    def ratio(self, name: str) -> float | None:
        """Of a figure to default EDCA's, on the same seeds."""
        pairs = zip(self.ours, self.default.runs, strict=False)
        ratios = [getattr(a, name) / getattr(b, name) for a, b in pairs if getattr(a, name)]
        return geometric_mean(ratios) if ratios else None


def judge(
    scenario: Scenario,
    make_controller: Callable[[], CellController],
    on_step: Callable[[Cell, Step], None] | None = None,
    seeds: Sequence[int] = SEEDS,
) -> Judgement:
    """One run, and the other seeds only if that one is past a limit."""
    default = baseline(scenario)
    in_force = set()

    def watch(cell: Cell, step: Step) -> None:
        in_force.add(cell.parameters)
        if on_step:
            on_step(cell, step)

    first = run(replace(scenario, seed=seeds[0]), make_controller(), watch)
    ours = [Figures.of(scenario, first)]
    if ours[0] != default.runs[0] and shortfalls(ours, default.runs, errors=0):
        ours += [
            Figures.of(scenario, run(replace(scenario, seed=seed), make_controller())) for seed in seeds[1:]
        ]
    steered = any((each.clients, each.ap) != (scenario.edca, scenario.ap_edca) for each in in_force)
    return Judgement(default, ours, steered, first.changes)
