"""Algorithm 2: each beacon, an LQI moves the windows until the reported collision probability is p*."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from apctl.dot11.edca import DEFAULT_EDCA, Ac
from apctl.maths import Array
from apctl.maths.lqi import augmented_plant, lqi_gain
from apctl.paper import optimum, plant, throughput
from apctl.paper.network import BEACON_INTERVAL_S, Network

MIN_WINDOW = 2


class Weights(NamedTuple):
    """Q = diag(q1 I, q2 I) and R = ρ I. The defaults are the paper's choice."""

    q1: float = 750.0
    q2: float = 2000.0
    rho: float = 0.005

    def gain(self, b: Array) -> Array:
        return lqi_gain(b, self.q1, self.q2, self.rho, BEACON_INTERVAL_S)


class LqiController:
    """The paper has no feed-forward: W* only fixes where the plant is linearised.

    u = -K z is applied as a change of u for each change of z. While K stands still that is the same
    law. It also lets K change without a jump in W, and leaves nothing to wind up at the lowest window.
    """

    def __init__(self, network: Network, deadlines_us: Mapping[Ac, float], weights: Weights) -> None:
        self._deadlines_us = deadlines_us
        self._weights = weights
        self._unrounded = {ac: DEFAULT_EDCA[ac].cwmin + 1.0 for ac in Ac}
        self.retarget(network)

    def retarget(self, network: Network) -> None:
        """Step 1, to be repeated whenever a station joins or leaves."""
        alpha = optimum.optimal_alpha(network, self._deadlines_us)
        self.network = network
        self.p_target = throughput.collision_probability(network, alpha)
        self._gain = self._weights.gain(plant.linearise(network, alpha).T)
        self._excess = np.zeros_like(self.p_target)

    @property
    def window(self) -> Array:
        """The integer W to broadcast."""
        return np.rint(self.network.per_ac(self._unrounded))

    def update(self, rts_sent: Array, cts_missing: Array) -> None:
        """Steps 4 to 6, from each AC's counts in one interval. A silent AC counts as on target."""
        p_observed = np.divide(cts_missing, rts_sent, out=self.p_target.copy(), where=rts_sent > 0)
        excess = p_observed - self.p_target
        state_change = np.concatenate([excess - self._excess, -BEACON_INTERVAL_S * self._excess])
        window = self.network.per_ac(self._unrounded) - self._gain @ state_change
        self._unrounded.update(zip(self.network.acs, np.maximum(window, MIN_WINDOW).tolist(), strict=True))
        self._excess = excess


def step_response(b: Array, reference: Array, weights: Weights, intervals: int) -> Array:
    """The linear loop's output, one row per interval, as its reference steps up from zero."""
    a_hat, b_hat = augmented_plant(b, BEACON_INTERVAL_S)
    closed_loop = a_hat - b_hat @ weights.gain(b)
    drive = np.concatenate([np.zeros_like(reference), BEACON_INTERVAL_S * reference])
    states = np.zeros((intervals, len(drive)))
    for k in range(1, intervals):
        states[k] = closed_loop @ states[k - 1] + drive
    return states[:, : len(reference)]
