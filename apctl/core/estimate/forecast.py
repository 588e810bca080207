"""What each flow should win if nothing changes: a cheap test of whether the last estimate still holds."""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import Balance
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.traffic import TINY
from apctl.core.observe import tally as col

SPREADS = 3.5  # a count this far from the forecast is no chance
MOST_GROWTH = 1.08  # in the number of flows, if each newcomer has won no more than...
MOST_NEW_ACCESSES = 4
_LIGHT_DISPERSION = 1.5


class Forecast:
    def __init__(self, flows: Flows, balance: Balance) -> None:
        contending = flows.state[kept.CONTENDING] > 0
        won = flows.recent[col.ACCESSES]
        # The model shares the contenders' accesses out better than a short count does.
        due = balance.due * (won @ contending) / max(float(balance.due @ contending), TINY)
        self._retirements = flows.retirements
        self._accesses_hz = np.where(contending, due, won) / flows.recent_s
        # Growing windows, which raise the dispersion above 1, also give it long tails.
        dispersion = balance.dispersion * np.maximum(balance.dispersion, 1)
        self._dispersion = np.where(contending, dispersion, np.maximum(dispersion, _LIGHT_DISPERSION))

    def holds(self, flows: Flows) -> bool:
        known, won = len(self._accesses_hz), flows.unread[col.ACCESSES]
        if flows.retirements != self._retirements:
            return False
        if len(won) > known and (len(won) > MOST_GROWTH * known or won[known:].max() > MOST_NEW_ACCESSES):
            return False
        expected = self._accesses_hz * flows.unread_s
        # The square root of a count has a variance of a quarter of its dispersion, whatever its mean.
        off = np.sqrt(won[:known] + 1) - np.sqrt(expected + 1)
        return bool((4 * off * off / self._dispersion).max() < SPREADS**2)
