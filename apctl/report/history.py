"""What a report plots, in bounded memory: the longer the run, the coarser the samples."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apctl.core.decision import StationReport
from apctl.dot11.edca import ACS, Ac

MAX_POINTS = 240  # of one curve; even, since points are merged in pairs
MAX_TRACKED_STATIONS = 256
# As a tick names them.
SIDES = ("ac", "ap")
PARAMETERS = ("cwmin", "cwmax", "aifsn", "txop_us")
_FIRST_BUCKET_S = 0.1024
_FIRST_SAMPLE_SPACING_S = 0.5
_LONGEST_GAP_S = 600.0  # a longer step, or one backwards, is a jump of the capture's clock

Values = NDArray[np.float64]


class DecisionHistory:
    """Parameters and collision probabilities in equal buckets of time. NaN stands for no data."""

    def __init__(self) -> None:
        self.elapsed_s = 0.0
        self._bucket_s = _FIRST_BUCKET_S
        self._end_s: float | None = None
        self._used = 0
        self._parameters = np.full((MAX_POINTS, len(ACS), len(SIDES), len(PARAMETERS)), np.nan)
        self._p_sums = np.zeros((MAX_POINTS, len(ACS), 2))  # of p_obs and p_target
        self._p_counts = np.zeros_like(self._p_sums)

    def add(self, tick: Mapping[str, Any]) -> None:
        """Take a decision as JSON, which is how a running daemon tells it too."""
        step_s = 0.0 if self._end_s is None else tick["t"] - self._end_s
        self._end_s = tick["t"]
        self.elapsed_s += step_s if 0 < step_s <= _LONGEST_GAP_S else _FIRST_BUCKET_S
        while (bucket := int(max(self.elapsed_s - _FIRST_BUCKET_S / 2, 0) / self._bucket_s)) >= MAX_POINTS:
            self._halve()
        self._used = bucket + 1
        self._parameters[bucket] = [
            [[tick[side][ac.name][key] for key in PARAMETERS] for side in SIDES] for ac in ACS
        ]
        for ac in ACS:
            for column, key in enumerate(("p_obs", "p_target")):
                if (p := tick["ac"][ac.name][key]) is not None:
                    self._p_sums[bucket, ac, column] += p
                    self._p_counts[bucket, ac, column] += 1

    def _halve(self) -> None:
        half = MAX_POINTS // 2
        earlier, later = self._parameters[0::2], self._parameters[1::2]
        self._parameters[:half] = np.where(np.isnan(later), earlier, later)
        self._parameters[half:] = np.nan
        for totals in (self._p_sums, self._p_counts):
            totals[:half] = totals[0::2] + totals[1::2]
            totals[half:] = 0
        self._bucket_s *= 2

    def edges_s(self) -> Values:
        """The bounds of the buckets: one more than there are values."""
        return np.minimum(np.arange(self._used + 1, dtype=np.float64) * self._bucket_s, self.elapsed_s)

    def parameter(self, side: str, ac: Ac, key: str) -> Values:
        """As last wanted in each bucket; it stands through a silence."""
        values = self._parameters[: self._used, ac, SIDES.index(side), PARAMETERS.index(key)]
        return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(self._used)))]

    def probabilities(self, ac: Ac) -> tuple[Values, Values]:
        """The means of p_obs and p_target in each bucket."""
        counts = self._p_counts[: self._used, ac]
        means = self._p_sums[: self._used, ac] / np.where(counts > 0, counts, np.nan)
        return means[:, 0], means[:, 1]


@dataclass(slots=True)
class StationAirtime:
    address: int
    ac: Ac  # the one that it used most
    totals_us: list[int] = field(default_factory=list)  # running total at each sample


class Airtimes:
    """Each station's uplink airtime, sampled as running totals so that thinning loses none of it."""

    def __init__(self) -> None:
        self.times_s = [0.0]
        self.everyone_us = [0]
        self._spacing_s = _FIRST_SAMPLE_SPACING_S
        self._stations: dict[int, StationAirtime] = {}
        self._reported_us: dict[int, int] = {}

    def is_due(self, elapsed_s: float) -> bool:
        return elapsed_s - self.times_s[-1] >= self._spacing_s

    def sample(self, elapsed_s: float, reports: Iterable[StationReport]) -> None:
        if len(self.times_s) > MAX_POINTS:
            self._thin()
        # A sliver of time at the end joins the sample before it, or it would show as a spike.
        if len(self.times_s) == 1 or elapsed_s - self.times_s[-1] >= self._spacing_s / 2:
            self.times_s.append(elapsed_s)
            for totals in self._all_totals():
                totals.append(totals[-1])
        self.times_s[-1] = elapsed_s
        before_us, self._reported_us = self._reported_us, {}
        for report in reports:
            total_us = self._reported_us[report.address] = report.airtime_us
            previous_us = before_us.get(report.address, 0)
            # A total that fell belongs to a station that the pipeline forgot and then heard again.
            self._credit(report, total_us - previous_us if total_us >= previous_us else total_us)
        for station in self.busiest_first()[MAX_TRACKED_STATIONS:]:
            del self._stations[station.address]

    def _credit(self, report: StationReport, airtime_us: int) -> None:
        if airtime_us <= 0:
            return
        ac = max(report.flows, key=lambda flow: flow.airtime_us).ac
        if report.address not in self._stations:
            self._stations[report.address] = StationAirtime(report.address, ac, [0] * len(self.times_s))
        station = self._stations[report.address]
        station.ac = ac
        station.totals_us[-1] += airtime_us
        self.everyone_us[-1] += airtime_us

    def _all_totals(self) -> list[list[int]]:
        return [self.everyone_us, *(station.totals_us for station in self._stations.values())]

    def _thin(self) -> None:
        """Drop every second sample. There is an odd number, so the first and the last stay."""
        del self.times_s[1::2]
        for totals in self._all_totals():
            del totals[1::2]
        self._spacing_s *= 2

    def busiest_first(self) -> list[StationAirtime]:
        return sorted(self._stations.values(), key=lambda station: -station.totals_us[-1])

    def shares(self, totals_us: Iterable[int]) -> Values:
        """The share of the time between each two samples that running totals stand for."""
        return np.diff(np.fromiter(totals_us, np.float64)) / 1e6 / np.diff(self.times_s)
