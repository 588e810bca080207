"""An operating point, and the best point near it that a beacon can carry."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Protocol

from apctl.dot11.edca import MAX_EXPONENT, MIN_EXPONENT, Ac

DEADLINE_TOLERANCE = 1e-4  # of a deadline; more than the solver's own

Deadlines = Mapping[Ac, float]


@dataclass(frozen=True)
class AcPoint:
    """Throughput and airtime are per station, and times are per packet."""

    stations: int
    tau: float
    p: float
    w: float  # CW + 1
    throughput_mbps: float
    delay_us: float  # what a deadline bounds in this model
    delivery_us: float  # the real mean time per delivered packet
    airtime: float


Point = Mapping[Ac, AcPoint]


class Model(Protocol):
    def optimum(self, deadlines_us: Deadlines) -> Point:
        """The proportionally fair point; a fallback of the model's choice if the deadlines cannot be met."""

    def at(self, w: Mapping[Ac, float]) -> Point:
        """The point that these fixed windows lead to."""

    def notes(self, point: Point, deadlines_us: Deadlines) -> list[str]:
        """What a reader should know before trusting the point."""


def geometric_mean_mbps(point: Point) -> float:
    if any(row.throughput_mbps <= 0 for row in point.values()):
        return 0.0
    stations = sum(row.stations for row in point.values())
    return math.exp(sum(row.stations * math.log(row.throughput_mbps) for row in point.values()) / stations)


def overruns(point: Point, deadlines_us: Deadlines) -> dict[Ac, float]:
    """Delay over deadline, for each AC that misses its deadline."""
    loads = {ac: row.delay_us / deadlines_us[ac] for ac, row in point.items() if ac in deadlines_us}
    return {ac: load for ac, load in loads.items() if load > 1 + DEADLINE_TOLERANCE}


def pin(model: Model, optimum: Point, deadlines_us: Deadlines) -> Point:
    """The best powers of two near the optimum: least overrun first, then most throughput.

    A deadline that the optimum misses counts as met by doing no worse than the optimum.
    """
    targets_us = {
        ac: max(deadlines_us[ac], row.delay_us) for ac, row in optimum.items() if ac in deadlines_us
    }

    @cache
    def point(exponents: tuple[int, ...]) -> Point:
        return model.at({ac: 2.0**exponent for ac, exponent in zip(optimum, exponents, strict=True)})

    def badness(exponents: tuple[int, ...]) -> tuple[float, float]:
        overrun = max(overruns(point(exponents), targets_us).values(), default=1.0)
        return overrun, -geometric_mean_mbps(point(exponents))

    # Where one window is cut off at the widest that a beacon carries, the others' best is further away.
    best = tuple(_advertisable(round(math.log2(row.w))) for row in optimum.values())
    while True:
        around = itertools.product(
            *({_advertisable(exponent + step) for step in (-1, 0, 1)} for exponent in best)
        )
        better = min(around, key=badness)
        if badness(better) >= badness(best):
            return point(best)
        best = better


def _advertisable(exponent: int) -> int:
    return min(max(exponent, MIN_EXPONENT), MAX_EXPONENT)
