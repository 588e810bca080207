"""The paper's LQI: widens the chosen windows, in octaves, until p is at its optimum.

All ACs have almost the same p, so moving their windows together is the one direction that it shows.
"""

from __future__ import annotations

import math

import numpy as np

from apctl.core.tolerances import LASTING_S
from apctl.maths.lqi import lqi_gain

_WIDEST_OCTAVES = 3.0
_STATE_WEIGHT = 0.05  # relative to the integrator's
_HYSTERESIS_OCTAVES = 0.7  # of the rounded trim; more than half, so that it does not hunt
_LEAST_P = 1e-3


class Trim:
    def __init__(self) -> None:
        self.applied = 0  # rounded
        self._octaves = self._error = 0.0

    def update(self, p_obs: float, p_target: float, period_s: float) -> None:
        """One step. `p_obs` was measured under the rounded trim."""
        # The attempts per slot, -ln(1 - p), halve with each octave, so in octaves the plant's gain is -1.
        attempts, wanted = (-math.log1p(-min(max(p, _LEAST_P), 1 - _LEAST_P)) for p in (p_obs, p_target))
        # The error is what it would be without rounding, which an integrator would chase for ever. It is
        # bounded, so that no single account, such as one in which stations leave, moves the windows.
        error = min(math.log2(attempts / wanted) + self.applied - self._octaves, _WIDEST_OCTAVES / 2)
        effort = LASTING_S**2
        gain = lqi_gain([[-1.0]], _STATE_WEIGHT * effort, 1.0, effort, period_s)[0]
        # In this incremental form a new gain causes no jump, and the limits stop the integration.
        step = -float(gain @ np.array([error - self._error, -period_s * error]))
        self._octaves = min(max(self._octaves + step, 0.0), _WIDEST_OCTAVES)
        # A step down that the limit swallowed must not come back as a step up.
        self._error = error if self._octaves else max(error, 0.0)
        if abs(self._octaves - self.applied) > _HYSTERESIS_OCTAVES:
            self.applied = round(self._octaves)
