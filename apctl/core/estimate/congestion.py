"""Whether the channel is congested: whether contention, and not a lack of demand, limits the flows."""

from __future__ import annotations

import math

from apctl.core.estimate.balance import Balance, Evidence
from apctl.core.estimate.collisions import clear_by_retries, find_surprise, mean_noise, promptness
from apctl.core.estimate.traffic import TINY
from apctl.core.observe import tally as col

LEAST_BUSY = 0.1
CONGESTED_FILL = 0.85
CALM_FILL = 0.75
RISING_MEMORY_S = 0.1
FALLING_MEMORY_S = 0.2
# While the flows win what they won before, a dip to no less than this share of the usual fill is more
# likely an error than relief.
DOUBTFUL_SHARE = 0.75
DOUBTFUL_MEMORY_S = 3.0
ESTABLISHED_S = 1.0

# Contenders that cannot be heard, or long collisions, also leave time unexplained. The cell still
# counts as congested if enough flows collide as backlogged ones do, and nobody leaves slots unused.
LEAST_UNEXPLAINED_FILL = 0.2
LEAST_COLLIDING_FLOWS = 4
MOST_CLEAR_RATIO = 1.12
PROMPT = 0.82
STILL_PROMPT = 0.7
PROMPT_UNDER_RTS = 0.92  # where no Retry bit backs it up
QUIET_LINK_LOSS = 0.1

# In a collapsed cell too few accesses get through for their timing to tell, but nearly all are retries.
COLLAPSED_RETRIES = 0.6
COLLAPSED_P = 0.45  # as well, or it could be noise on a few bursts
LEAST_COLLAPSED_FLOWS = 6

DOUBTED_FAILURES = 0.25  # of the channel's time
IMPOSSIBLE_CLEAR_RATIO = 3.0

_FRAGILITY_STEP = 0.5


class Congestion:
    def __init__(self) -> None:
        self.present = False
        self.rts_fragility = 0.5  # how likely noise is to take an RTS, relative to a data frame
        self._fill = self._usual_fill = self._present_s = 0.0

    def end(self) -> None:
        self.present, self._fill, self._present_s = False, 0.0, 0.0

    def update(
        self,
        evidence: Evidence,
        balance: Balance,
        busy: float,
        elapsed_s: float,
        steady: bool,
        survey_busy: float | None,
        jammed: bool,
    ) -> None:
        fill = min(max(balance.fill, busy), 1.1)
        self._usual_fill += (fill - self._usual_fill) * -math.expm1(-elapsed_s / ESTABLISHED_S)
        collapsed = jammed or (fill < 1 and _collapsed(evidence, balance))
        if collapsed or (fill < CONGESTED_FILL + 0.05 and self._full_anyway(evidence, balance, survey_busy)):
            fill = 1.0
        elif balance.failure_share > DOUBTED_FAILURES and _collisions_are_imagined(evidence, balance):
            fill = min(busy, fill)
        memory_s = RISING_MEMORY_S if fill > self._fill else FALLING_MEMORY_S
        shallow = DOUBTFUL_SHARE * self._usual_fill < fill < self._fill
        if self._present_s > ESTABLISHED_S and steady and shallow:
            memory_s = DOUBTFUL_MEMORY_S
        self._fill += (fill - self._fill) * -math.expm1(-elapsed_s / memory_s)
        needed = CALM_FILL if self.present else CONGESTED_FILL
        self.present = self._fill >= needed and (busy >= LEAST_BUSY or collapsed)
        self._present_s = self._present_s + elapsed_s if self.present else 0.0
        self._learn_fragility(evidence, balance)

    def _full_anyway(self, evidence: Evidence, balance: Balance, survey_busy: float | None) -> bool:
        if balance.fill < LEAST_UNEXPLAINED_FILL or balance.busiest.sum() < LEAST_COLLIDING_FLOWS:
            return False
        clear = clear_by_retries(evidence, balance)
        if clear is None and mean_noise(evidence, balance) > QUIET_LINK_LOSS:
            return False
        if clear is not None and clear > MOST_CLEAR_RATIO:
            return False
        if clear is not None and (survey_busy or 0) > CONGESTED_FILL:
            return True
        if clear is None and not self.present:
            return (promptness(evidence, balance) or 0) > PROMPT_UNDER_RTS
        prompt = promptness(evidence, balance, find_surprise(evidence, balance).clear)
        return (prompt or 0) > (STILL_PROMPT if self.present else PROMPT)

    def _learn_fragility(self, evidence: Evidence, balance: Balance) -> None:
        """An RTS lost to noise leaves no trace, so take as many for lost as make the time add up.

        That would make any light cell look full. But lost ones also keep heard accesses apart, so
        no more are assumed than the gaps allow.
        """
        traffic = evidence.traffic
        if (traffic.accesses * traffic.protected) @ balance.noise > 0.05 * traffic.accesses.sum():
            room = min(1 - balance.fill, 1.05 - (promptness(evidence, balance) or 0))
            self.rts_fragility = min(max(self.rts_fragility + _FRAGILITY_STEP * room, 0.0), 1.0)


def _collapsed(evidence: Evidence, balance: Balance) -> bool:
    contender, accesses = evidence.rules.contender, evidence.flows.usual[col.ACCESSES]
    failing = contender & (evidence.traffic.retried_starts > COLLAPSED_RETRIES) & (balance.p > COLLAPSED_P)
    count = int(failing.sum())
    return count >= LEAST_COLLAPSED_FLOWS and 2 * count > int((contender & (accesses > 2)).sum())


def _collisions_are_imagined(evidence: Evidence, balance: Balance) -> bool:
    """Many light flows with small windows win what a collapsed cell's would, and collisions go unheard.

    But they neither retry nor have enough queued to use their TXOPs.
    """
    traffic, txop_us = evidence.traffic, evidence.rules.txop_us
    weight = traffic.accesses * balance.busiest
    weight /= weight.sum() + TINY
    if weight @ (traffic.retried_starts * ~traffic.protected) > weight @ balance.p / 2:
        return False
    unused = (traffic.exchanges < 1.5) & (traffic.access_us < txop_us / 3)
    return bool(weight @ unused > 0.4 or (clear_by_retries(evidence, balance) or 0) > IMPOSSIBLE_CLEAR_RATIO)
