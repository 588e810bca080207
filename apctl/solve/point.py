"""An operating point, and the best point near it that a beacon can carry."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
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
    delay_us: float  # what a deadline bounds in this model; NaN where it gives no sensible value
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
    """Delay over deadline, for each AC that is not known to meet its deadline."""
    loads = {ac: row.delay_us / deadlines_us[ac] for ac, row in point.items() if ac in deadlines_us}
    return {
        ac: math.inf if math.isnan(load) else load
        for ac, load in loads.items()
        if not load <= 1 + DEADLINE_TOLERANCE
    }


def pin(model: Model, optimum: Point, deadlines_us: Deadlines) -> Point:
    """The best of the powers of two around the optimum: least overrun first, then most throughput."""
    choices = []
    for row in optimum.values():
        nearest = round(math.log2(row.w))
        exponents = {min(max(nearest + step, MIN_EXPONENT), MAX_EXPONENT) for step in (-1, 0, 1)}
        choices.append([2.0**exponent for exponent in sorted(exponents)])
    points = (model.at(dict(zip(optimum, w, strict=True))) for w in itertools.product(*choices))

    def badness(point: Point) -> tuple[float, float]:
        return max(overruns(point, deadlines_us).values(), default=1.0), -geometric_mean_mbps(point)

    return min(points, key=badness)
