"""From what the flows delivered to the figures of one run, and of a cell's runs."""

import math
from collections.abc import Sequence
from statistics import fmean, geometric_mean
from typing import NamedTuple

from benchmarks.ns3.cells import CellPlan

STARVED_MBPS = 0.01  # the least that a flow counts as, so that one with nothing does not zero the mean
DELAY_QUANTILE = 0.95


class Delivery(NamedTuple):
    """Of one flow, while it was measured."""

    mbps: float
    delays_us: Sequence[int | None] = ()  # of each UDP packet that was sent; None if it never arrived


class Figures(NamedTuple):
    """Throughput is that of the TCP flows, or in a BSS that has none, of the calls."""

    geomean_mbps: float
    total_mbps: float
    worst_mbps: float
    delay_ms: float | None  # that 95% of the calls' packets meet; infinite if over 5% never arrive
    neighbour_mbps: float | None  # the geometric mean in the other BSS


Results = dict[str, dict[str, list[Figures]]]  # by cell, then controller, with one entry for each seed


def _geomean(rates_mbps: Sequence[float]) -> float:
    return geometric_mean(max(rate, STARVED_MBPS) for rate in rates_mbps)


def figures_of(cell: CellPlan, deliveries: Sequence[Delivery]) -> Figures:
    transfers: list[Delivery] = []
    calls: list[Delivery] = []
    neighbours: list[Delivery] = []
    for (_, group, traffic), delivery in zip(cell.flows(), deliveries, strict=True):
        (neighbours if group.neighbour else calls if traffic.pace else transfers).append(delivery)
    rates = [flow.mbps for flow in transfers or calls]
    delays_ms = sorted(math.inf if us is None else us / 1000 for call in calls for us in call.delays_us)
    return Figures(
        geomean_mbps=_geomean(rates),
        total_mbps=sum(rates),
        worst_mbps=min(rates),
        delay_ms=delays_ms[math.ceil(DELAY_QUANTILE * len(delays_ms)) - 1] if delays_ms else None,
        neighbour_mbps=_geomean([flow.mbps for flow in neighbours]) if neighbours else None,
    )


def mean(runs: Sequence[Figures]) -> Figures:
    return Figures._make(None if None in column else fmean(column) for column in zip(*runs, strict=True))


class Gain(NamedTuple):
    """In the geometric mean over default EDCA; 0.2 is 20%."""

    overall: float  # of the means over the seeds
    by_seed: list[float]


def gain(runs: Sequence[Figures], default: Sequence[Figures]) -> Gain:
    by_seed = [run.geomean_mbps / base.geomean_mbps - 1 for run, base in zip(runs, default, strict=True)]
    return Gain(mean(runs).geomean_mbps / mean(default).geomean_mbps - 1, by_seed)


def format_gain(share: float) -> str:
    return f"{share:+.0%}" if round(100 * share) else "0%"


def format_delay(delay_ms: float) -> str:
    return "lost" if math.isinf(delay_ms) else f"{delay_ms:.{int(delay_ms < 10)}f}"
