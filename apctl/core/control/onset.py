"""Whether contention has lasted long enough, and been heard well enough, to act on."""

from __future__ import annotations

import math

from apctl.core.estimate.estimator import Estimate
from apctl.dot11.edca import Ac

ONSET_S = 0.4  # a page load is over by then
ENOUGH_ACCESSES = 35  # of backlogged clients, in about the last...
MEMORY_S = 1.5  # ...this long: fewer are too thin a sample
FULL_BUSY = 0.8


def is_contended(estimate: Estimate) -> bool:
    """A lone sender collides with nobody, and is left alone unless it can starve the lower ACs."""
    clients = sum(estimate.backlogged)
    rivals = clients + estimate.downlink + estimate.neighbours
    return clients > 0 and (rivals > 1 or any(estimate.backlogged[Ac.VI :]))


class Onset:
    def __init__(self) -> None:
        self.contended_s = 0.0
        self._heard = 0.0

    @property
    def unsure(self) -> bool:
        return self._heard < ENOUGH_ACCESSES

    @property
    def ripe(self) -> bool:
        return self.contended_s >= ONSET_S and not self.unsure

    def update(self, estimate: Estimate, length_s: float, elapsed_s: float) -> None:
        self.contended_s = self.contended_s + length_s if is_contended(estimate) else 0.0
        self._heard *= math.exp(-elapsed_s / MEMORY_S) * bool(self.contended_s)
        # On a channel that is plainly full, few accesses are no thin evidence but starvation.
        weight = ENOUGH_ACCESSES / 4 if estimate.busy > FULL_BUSY else estimate.coherent
        self._heard += estimate.client_accesses * weight
        if estimate.jammed:  # there will be no more to hear until the windows change
            self._heard = ENOUGH_ACCESSES
