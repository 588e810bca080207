"""The rise in the geometric mean of throughput that the pairs show, with its interval."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from apctl.maths import Array
from apctl.trial.interval import standard_errors
from apctl.trial.schedule import Arm, Pair
from apctl.trial.throughput import Transfer

MIN_PAIRS = 6  # fewer all favour one arm by chance more often than once in twenty
STUDENTS_T = 2.571  # of a 95% interval from that many, and more than enough for more
NO_DIFFERENCE = 0.05  # a gain or loss that nobody would notice
_RESOLUTION = 0.01  # totals are stamped some milliseconds after the driver took them
_BUSY_MBPS = 0.25  # above a voice call
_BUSY_SHARE = 0.25  # of a typical transfer, in a cell so crowded that this is less
_ACKNOWLEDGEMENTS_SHARE = 0.1  # of the other direction; TCP's take up to 6%
# Floors, which keep the logarithms finite.
_STARVED_MBPS = 0.01
_PAUSED_SHARE = 0.05  # of a transfer's mean, within one phase


class TrialVerdict(StrEnum):
    HELPS = "helps"
    HARMS = "harms"
    NO_DIFFERENCE = "no difference"
    UNDECIDED = "undecided"


class MeasuredGain(NamedTuple):
    """0.2 is 20%."""

    gain: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def verdict(self) -> TrialVerdict:
        if self.low is None or self.high is None:
            return TrialVerdict.UNDECIDED
        if self.low > 0:
            return TrialVerdict.HELPS
        if self.high < 0:
            return TrialVerdict.HARMS
        narrow = max(-self.low, self.high) <= NO_DIFFERENCE
        return TrialVerdict.NO_DIFFERENCE if narrow else TrialVerdict.UNDECIDED


class BusyTransfers:
    """The transfers that count: not calls, acknowledgements or single bursts.

    Which they are, and their weights, do not depend on which phase of a pair was whose. So a transfer
    that one arm starves still counts.
    """

    def __init__(self, pairs: Sequence[Pair]) -> None:
        busy = _busy_in_each(pairs)
        counts = Counter(transfer for transfers in busy for transfer in transfers)
        least = min(len(pairs) / 2, MIN_PAIRS)
        self.transfers = sorted(transfer for transfer, count in counts.items() if count >= least)
        # By pair and transfer.
        self._busy = np.array([[each in transfers for each in self.transfers] for transfers in busy])
        self._mbps = {
            arm: np.array([[pair[arm].get(each, 0.0) for each in self.transfers] for pair in pairs])
            for arm in Arm
        }

    def gain(self) -> MeasuredGain:
        """TCP shares a crowded channel unevenly, and may keep the same losers for minutes or for seconds.

        Switching deals the shares anew, so a trial cannot tell which. If they last, the gain is that
        within each pair. If they even out, it is that of each transfer's mean over all pairs. The
        interval holds both, and the gain lies halfway.
        """
        if not self.transfers:
            return MeasuredGain()
        within = self._log_gains_within()
        pooled = self._log_gain({arm: mbps.mean(axis=0) for arm, mbps in self._mbps.items()})
        log_gains, pairs = np.array([within.mean(), pooled]), len(within)
        if pairs < MIN_PAIRS:
            return MeasuredGain(math.expm1(log_gains.mean()))
        errors = np.array([within.std(ddof=1) / math.sqrt(pairs), self._jackknife_error()])
        # The first alone keeps repeated looks from finding an effect where there is none.
        margins = np.array([standard_errors(pairs), STUDENTS_T]) * errors + _RESOLUTION
        bounds = log_gains.mean(), min(log_gains - margins), max(log_gains + margins)
        return MeasuredGain(*map(math.expm1, bounds))

    def pair_gains(self) -> list[float | None]:
        return list(map(math.expm1, self._log_gains_within())) if self.transfers else [None] * len(self._busy)

    def _log_gains_within(self) -> Array:
        """If the parameters change nothing, the sign of each is a coin's, whatever the load does."""
        floor_mbps = _PAUSED_SHARE * np.mean(list(self._mbps.values()), axis=(0, 1))
        operator, apctl = (np.maximum(self._mbps[arm], floor_mbps) for arm in (Arm.OPERATOR, Arm.APCTL))
        sums: Array = (np.log(apctl / operator) * self._busy).sum(axis=1)
        return sums / float(self._busy.sum(axis=1).mean())

    def _log_gain(self, mbps: Mapping[Arm, Array]) -> Array:
        """Each transfer weighs as much as it was busy."""
        operator, apctl = (np.maximum(mbps[arm], _STARVED_MBPS) for arm in (Arm.OPERATOR, Arm.APCTL))
        log_gain: Array = np.log(apctl / operator) @ self._busy.sum(axis=0) / self._busy.sum()
        return log_gain

    def _jackknife_error(self) -> float:
        """The standard error of the gain over all pairs, from how it moves when each is left out."""
        others = len(self._busy) - 1
        means = {arm: (mbps.sum(axis=0) - mbps) / others for arm, mbps in self._mbps.items()}
        return float(math.sqrt(others) * self._log_gain(means).std())


def _busy_in_each(pairs: Sequence[Pair]) -> list[set[Transfer]]:
    peaks = [Counter(pair[Arm.OPERATOR]) | Counter(pair[Arm.APCTL]) for pair in pairs]
    rates = np.array([mbps for peak in peaks for mbps in peak.values()])
    typical_mbps = rates @ rates / rates.sum() if len(rates) else 0.0  # that at which a typical byte goes
    least_mbps = min(_BUSY_MBPS, _BUSY_SHARE * typical_mbps)
    return [
        {
            transfer
            for transfer, mbps in peak.items()
            if mbps >= max(least_mbps, _ACKNOWLEDGEMENTS_SHARE * peak[transfer.reverse])
        }
        for peak in peaks
    ]
