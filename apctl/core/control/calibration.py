"""Measured delays, so that deadlines and the promise to calls bind real ones and not the model's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from apctl.dot11.edca import ACS

MEMORY_S = 6.0
PRIOR_ACCESSES = 30.0  # for each client; a shorter count moves the factor only part of the way
FACTOR_RANGE = (0.8, 2.0)


class Measured(NamedTuple):
    """By AC, of a backlogged client."""

    delay_factors: tuple[float, ...]  # its real delay over the model's
    operator_waits_us: tuple[float, ...]  # between its accesses, under the operator's windows


UNMEASURED = Measured((1.0,) * len(ACS), (math.inf,) * len(ACS))


class Calibration:
    def __init__(self) -> None:
        self._expected = [0.0] * len(ACS)
        self._won = [0.0] * len(ACS)
        self._operator_waits_us = UNMEASURED.operator_waits_us

    def observe_operator(self, won_hz: Sequence[float]) -> None:
        self._operator_waits_us = tuple(1e6 / hz if hz else math.inf for hz in won_hz)

    def observe(self, expected_hz: Sequence[float], won_hz: Sequence[float], length_s: float) -> None:
        """Both are a backlogged client's accesses per second, by AC, and 0 for an AC without any."""
        kept = math.exp(-length_s / MEMORY_S)
        for ac in ACS:
            counts_s = length_s if expected_hz[ac] and won_hz[ac] else 0.0
            self._expected[ac] = self._expected[ac] * kept + expected_hz[ac] * counts_s
            self._won[ac] = self._won[ac] * kept + won_hz[ac] * counts_s

    @property
    def measured(self) -> Measured:
        least, most = FACTOR_RANGE
        factors = tuple(
            min(max((expected + PRIOR_ACCESSES) / (won + PRIOR_ACCESSES), least), most)
            for expected, won in zip(self._expected, self._won, strict=True)
        )
        return Measured(factors, self._operator_waits_us)
