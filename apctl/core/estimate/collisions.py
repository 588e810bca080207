"""The collision probability, and what the cell does that the heard flows do not explain."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from apctl.core.estimate.balance import Balance, Evidence
from apctl.core.estimate.traffic import TINY
from apctl.core.model import SHORT_SLOT_US
from apctl.core.observe import tally as col
from apctl.dot11.edca import ACS

FILL_ERROR = 0.03  # how well the time of a cell that is as the model thinks adds up
_LEAST_SAMPLES = 8
_LEAST_TIMED = 30
_UNDISTURBED = 0.97  # promptness that leaves no room for unheard contenders
_RETRIES_OF_UNKNOWN_CAUSE = 0.15  # on a channel with time to spare: noise, or senders that are not heard


@dataclass(frozen=True, slots=True)
class Surprise:
    clear: float = 1.0  # factor on every flow's chance of not colliding, from contenders that are not heard
    collision_cost: float = 1.0  # how many times longer collisions are than their frames suggest


@dataclass(frozen=True, slots=True)
class Probability:
    value: float
    sd: float


def clear_by_retries(evidence: Evidence, balance: Balance) -> float | None:
    """Attempts that got through, over those that the model expects to. Noise lowers this too.

    None where retries cannot tell: an RTS that collides sets no Retry bit.
    """
    traffic = evidence.traffic
    telling = traffic.accesses * (traffic.retries_tell & ~traffic.protected)
    if telling.sum() < max(traffic.accesses.sum() / 2, _LEAST_SAMPLES):
        return None
    return 1 - float(telling @ balance.noise / telling.sum())


def mean_noise(evidence: Evidence, balance: Balance) -> float:
    accesses = evidence.traffic.accesses
    return float(accesses @ balance.noise / accesses.sum())


def find_surprise(evidence: Evidence, balance: Balance) -> Surprise:
    """Explain the time that the balance leaves over. Noise leaves none: its losses are counted."""
    missing = 1 - balance.fill
    # The more attempts noise takes, the more a small error in their share matters.
    error = FILL_ERROR + max(mean_noise(evidence, balance), 0.0) ** 4
    missing = math.copysign(max(abs(missing) - error, 0.0), missing)
    idle, slots_per_us = balance.idle_probability, balance.slots_hz / 1e6
    # The share of time that unheard contenders would take if they used every idle slot.
    room = slots_per_us * idle * balance.access_us + TINY
    by_retries = clear_by_retries(evidence, balance)
    if by_retries is None and missing > 0 and (promptness(evidence, balance) or 0) > _UNDISTURBED:
        return Surprise(1.0, 1 + missing / max(balance.failure_share, FILL_ERROR))
    if by_retries is None:
        # More collisions also mean more slots for the same accesses.
        return Surprise(1 / (1 + max(missing, 0.0) / (room + slots_per_us * (1 - idle) * balance.failure_us)))
    clear = min(max(1 - missing / room, min(by_retries, 1.0)), max(by_retries, 1.0))
    left = missing - (1 - clear) * room - FILL_ERROR
    return Surprise(clear, 1 + max(left, 0.0) / max(balance.failure_share, FILL_ERROR))


def promptness(evidence: Evidence, balance: Balance, clear: float = 1.0) -> float | None:
    """How soon accesses follow one another, where 1 is what backlogged flows would do.

    `clear` is the share of otherwise idle slots that unheard contenders leave idle.
    """
    timed, prompt = evidence.flows.recent[col.TIMED : col.PROMPTNESS + 1] @ evidence.rules.on_air
    if timed < _LEAST_TIMED:
        return None
    weight = col.PROMPTNESS_PER_SLOT ** (evidence.slot_us / SHORT_SLOT_US)
    idle = balance.idle_probability
    # The wait is an AIFS and a geometric number of idle slots, unless a failure comes first.
    heard = (1 - idle) * balance.heard_probability
    expected = weight ** evidence.rules.aifsns[0] * heard / (1 - idle * clear * weight)
    return float(prompt / timed / (expected + TINY))


def probabilities(
    evidence: Evidence, balance: Balance, surprise: Surprise | None
) -> tuple[Probability | None, ...]:
    """Each AC's collision probability. `surprise` is None when the channel is not congested."""
    flows, accesses = evidence.flows, evidence.traffic.accesses
    if surprise:
        p = np.maximum(1 - (1 - balance.p) * surprise.clear, 0)
    elif flows.recent[col.RETRIED].sum() > _RETRIES_OF_UNKNOWN_CAUSE * flows.recent[col.PPDUS].sum():
        return (None,) * len(ACS)
    else:
        p = light_load_p(accesses, float(evidence.traffic.airtime_us.sum()), evidence)
    weight = accesses * evidence.rules.client
    counts = np.bincount(flows.ac, weight, len(ACS)).tolist()
    sums = np.bincount(flows.ac, weight * p, len(ACS)).tolist()
    samples = 2 * float(accesses.sum())  # a running average holds twice the samples of its memory
    result: list[Probability | None] = []
    for count, total in zip(counts, sums, strict=True):
        if count < (1 if surprise else _LEAST_SAMPLES):
            result.append(None)
            continue
        value = total / count
        spread = math.sqrt(max(value * (1 - value), 0.0) / samples)
        result.append(Probability(value, math.hypot(spread, value * (0.05 if surprise else 0.5))))
    return tuple(result)


def light_load_p(accesses: np.ndarray, airtime_us: float, evidence: Evidence) -> np.ndarray:
    """With time to spare, a flow collides only if another picks the same one of the idle slots."""
    idle_slots = max(evidence.flows.recent_s * 1e6 - airtime_us, 0.0) / evidence.slot_us
    total = accesses.sum()
    return np.asarray(1 - np.exp((accesses - total) / (idle_slots + total + 1)))
