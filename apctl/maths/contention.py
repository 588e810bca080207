"""Bianchi's view of EDCA, with AIFS zones: the formulas that the model and the estimator share.

Time is cut into *slots*, each idle or holding one busy period. A contender attempts in each slot
that is open to it with probability τ, whatever happened before.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from apctl.maths import TINY, Array

ATTEMPT_LIMIT = 7  # a frame is dropped after this many failures, and the window starts over
_STAGES = np.arange(ATTEMPT_LIMIT)
_AMPLE_SLACK = 7.0


def stage_slots(cwmin: Array, cwmax: Array) -> Array:
    """Mean slots spent on an attempt, its own included, at each backoff stage (a new first axis)."""
    doubling = (2.0**_STAGES).reshape((-1,) + (1,) * cwmin.ndim)
    slots: Array = (np.minimum((cwmin + 1) * doubling, cwmax + 1) + 1) / 2
    return slots


def attempt_probability(stages: Array, failure: Array) -> Array:
    """τ of a saturated contender: attempts per frame over slots per frame.

    Stage k is reached with probability failure**k. A fixed window gives 2 / (cw + 2).
    """
    slots = stages[-1]
    for stage in stages[-2::-1]:
        slots = slots * failure + stage
    tau: Array = (1 - failure**ATTEMPT_LIMIT) / ((1 - failure) * slots)
    return tau


def open_slots(aifsns: Sequence[int], silence: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """For each AIFSN, the mean number of slots open to it between two busy periods, and of idle ones.

    `aifsns` ascend. `silence[z]` is the probability, a float or an array of them, that nobody with
    `aifsns[z]` attempts in a slot. After a busy period the slots open to one AIFSN after another.
    """
    slots, idle = [], []
    reached: Any = 1.0
    quiet: Any = 1.0 - TINY
    for zone, aifsn in enumerate(aifsns):
        quiet = quiet * silence[zone]
        entered = reached
        reached = entered * quiet ** (aifsns[zone + 1] - aifsn) if zone + 1 < len(aifsns) else 0.0
        slots.append((entered - reached) / (1 - quiet) + TINY)
        idle.append(slots[-1] * quiet)
    for zone in reversed(range(len(aifsns) - 1)):
        slots[zone] = slots[zone] + slots[zone + 1]
        idle[zone] = idle[zone] + idle[zone + 1]
    return slots, idle


def trusted_share(open_share: Array, slack: Array) -> Array:
    """How much of the model's figure a contender can count on, given the share of slots open to it.

    The model lets idle runs be of any length, but a small window bounds them. So it promises too
    much to an AC whose AIFS lies far behind the others'. `slack` is by how many slots the longest
    first backoff of a busy rival with a shorter AIFS outlasts the contender's AIFS.
    """
    trusted: Array = open_share**0.6 * np.clip(slack / _AMPLE_SLACK, 0.1, 1.0) ** 2.5
    return trusted


def longest_us(mean_us: Any, long_us: Any, count: Any) -> Any:
    """Mean length of the longest of `count` frames, as a collision lasts that long.

    Lengths are taken to be either 0 or `long_us` (their mean square over their mean), which keeps
    both moments and is exact when all are equal.
    """
    return long_us * (1 - abs(1 - mean_us / long_us) ** count)


def dispersion(stages: Array, failure: Array, tau: Array) -> Array:
    """Variance over mean of the number of accesses that a saturated contender wins in some time.

    An approximation: a uniform backoff alone gives a third, retries raise that towards 1, and a
    growing window adds to it in proportion to its mean growth.
    """
    growth = 1 / (tau * stages[0])
    spread: Array = 0.35 + 0.65 * failure + 1.5 * (growth - 1)
    return spread
