"""The LQI, which moves the model's windows until the measured collision probability is on target.

Its input is in octaves, log2 W, where the plant is nearly linear. All steered ACs move together:
their collision probabilities are almost the same number, so that is the one direction they show.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from apctl.core.estimate.collisions import Probability
from apctl.maths import Array
from apctl.maths.lqi import lqi_gain

WIDEST_OCTAVES = 3.0
NARROWEST_OCTAVES = -1.0
TIME_CONSTANT_S = 0.4
STATE_WEIGHT = 0.05  # relative to the integrator's
# The rounded trim moves away from zero a little past half-way, and back only close to the next step.
OUTWARD_OCTAVES = 0.6
INWARD_OCTAVES = 0.85
_REDESIGN_RATIO = 0.1
_LEAST_P = 1e-3


class Trim:
    def __init__(self) -> None:
        self.octaves = 0.0
        self._slope: Array = np.zeros(0)
        self._period_s = 0.0
        self._gain: Array = np.zeros((0, 0))
        self._error: Array | None = None

    def reset(self, octaves: float = 0.0) -> None:
        self.octaves, self._error = octaves, None

    def update(
        self,
        measured: Sequence[Probability],
        target: Sequence[float],
        applied: int,
        period_s: float,
        least: float,
    ) -> None:
        """One step. `applied` is the rounded trim that `measured` was taken under."""
        p_target = np.maximum(target, _LEAST_P)
        # The attempts per slot, -ln(1 - p), halve with each octave.
        slope = (1 - p_target) * np.log1p(-p_target) * math.log(2)
        if (
            len(slope) != len(self._slope)
            or period_s != self._period_s
            or (np.abs(slope / self._slope - 1).max() > _REDESIGN_RATIO)
        ):
            self._design(slope, period_s)

        # The error is in octaves too, and is what it would be without rounding: an integrator that
        # chased the rounding would hunt between two windows for ever.
        error = np.array([_octaves_off(p, goal) for p, goal in zip(measured, p_target.tolist(), strict=True)])
        error = slope * (self.octaves - applied - error)
        change = error - self._error if self._error is not None else np.zeros_like(error)
        self._error = error
        # In this incremental form a new gain causes no jump, and the limits stop the integration.
        step = -self._gain @ np.concatenate((change, -period_s * error))
        self.octaves = min(max(self.octaves + float(step.mean()), least), WIDEST_OCTAVES)

    def rounded(self, applied: int) -> int:
        off = self.octaves - applied
        outward = abs(self.octaves) > abs(applied)
        if abs(off) < (OUTWARD_OCTAVES if outward else INWARD_OCTAVES):
            return applied
        return round(self.octaves)

    def _design(self, slope: Array, period_s: float) -> None:
        plant = np.outer(slope, np.full(len(slope), 1 / len(slope)))
        effort = TIME_CONSTANT_S**2 * float(slope @ slope) / len(slope)
        self._gain = lqi_gain(plant, STATE_WEIGHT * TIME_CONSTANT_S**2, 1.0, effort, period_s)
        self._slope, self._period_s, self._error = slope, period_s, None


def _octaves_off(measured: Probability, target: float) -> float:
    """By how much the windows are too small, counting only what exceeds the measurement's spread."""
    beyond = max(abs(measured.value - target) - measured.sd, 0.0)
    p = min(max(target + math.copysign(beyond, measured.value - target), _LEAST_P), 1 - _LEAST_P)
    return math.log2(math.log1p(-p) / math.log1p(-target))
