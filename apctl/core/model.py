"""The default model: what each group of contenders gets from a choice of windows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from apctl.dot11.edca import Ac, Window
from apctl.maths import Array
from apctl.maths.contention import (
    attempt_probability,
    dispersion,
    longest_us,
    open_slots,
    stage_slots,
    trusted_share,
)

SIFS_US = 16.0  # at 2.4 GHz it is 10, but OFDM frames there end in 6 µs of silence
SHORT_SLOT_US = 9.0
LONG_SLOT_US = 20.0

# What a failed attempt costs beyond its frame and an AIFS: the senders wait for an answer, and
# bystanders that caught a preamble wait for an EIFS.
FAILURE_WAIT_US = 25.0

MAX_FAILURE = 0.98
_DAMPING = 0.6  # share of each step of the fixed-point iteration that is taken
_TINY = 1e-12
_LEGACY_WINDOW = Window(15, 1023)


class Role(Enum):
    CLIENT = auto()  # ours, and follows the advertised windows
    IGNORER = auto()  # ours, but keeps its own
    AP = auto()
    NEIGHBOUR = auto()


@dataclass(frozen=True, slots=True)
class Group:
    """Contenders that are alike. Durations leave out the AIFS."""

    ac: Ac
    count: float
    aifsn: int
    success_us: float  # one whole access
    first_us: float  # its first frame, which is what a collision wastes
    packets: float = 1.0  # delivered per access
    role: Role = Role.CLIENT
    window: Window = _LEGACY_WINDOW  # not read for clients
    flows: float = 1.0  # that each contender carries; the AP has several
    first_long_us: float | None = None  # mean square of `first_us` over its mean, if it varies
    first_loss: float = 0.0  # share of first frames lost to noise
    data_loss: float = 0.0  # share of accesses that get past their RTS and then fail
    demand_hz: float = math.inf  # accesses per second that it needs
    stretch: float = 1.0  # how many times more a light flow can put in one access if it has to wait

    @property
    def backlogged(self) -> bool:
        return self.demand_hz == math.inf


@dataclass(frozen=True, slots=True)
class Cell:
    groups: tuple[Group, ...]
    slot_us: float = SHORT_SLOT_US
    background: float = 0.0  # share of time taken by beacons and other frames of no flow


@dataclass(frozen=True, slots=True)
class Prediction:
    """Each array has a row per choice of windows and a column per group; values are per contender."""

    tau: Array
    p: Array  # that an attempt collides
    access_hz: Array  # successful accesses
    capacity_hz: Array  # the same if it alone became saturated; its inverse is the mean access delay
    trusted: Array  # the share of `capacity_hz` that it can count on
    dispersion: Array  # variance of its count of accesses over the mean
    aifsns: list[int]
    silence: Array  # a row for each of `aifsns`: the probability that nobody with it attempts

    def open_share_at(self, aifsn: int) -> Array:
        """The share of slots that would be open to a newcomer, for each choice."""
        silence = {aifsn: np.ones(len(self.tau))} | dict(zip(self.aifsns, self.silence, strict=True))
        aifsns = sorted(silence)
        slots, _ = open_slots(aifsns, [silence[each] for each in aifsns])
        return np.asarray(slots[aifsns.index(aifsn)] / slots[0])


def predict(cell: Cell, cwmin: Array, cwmax: Array, tolerance: float = 2e-3, rounds: int = 24) -> Prediction:
    """Solve the fixed point for many choices at once. `cwmin` and `cwmax` have a column per AC.

    Windows may be any real numbers. It starts from saturation, so where light flows allow both a
    calm and a congested state, it finds the congested one.
    """
    groups = cell.groups

    def column(values: list[float]) -> Array:
        return np.array(values)[:, None]

    steered = np.array([group.role is Role.CLIENT for group in groups])[:, None]
    acs = [int(group.ac) for group in groups]
    first_cw = np.where(steered, cwmin.T[acs], column([group.window.cwmin for group in groups]))
    last_cw = np.where(steered, cwmax.T[acs], column([group.window.cwmax for group in groups]))
    stages = stage_slots(first_cw, last_cw)
    aifsns = sorted({group.aifsn for group in groups})
    zone = np.array([aifsns.index(group.aifsn) for group in groups])
    count = np.array([group.count for group in groups])
    count_in_zone = count * (zone == np.arange(len(aifsns))[:, None])
    first_us = np.array([group.first_us for group in groups])
    first_long_us = np.array([group.first_long_us or group.first_us for group in groups])
    first_moments = count * np.stack([np.ones_like(count), first_us, first_us * first_long_us])
    success_us = column([group.success_us for group in groups])
    stretch = column([1.0 if group.backlogged else group.stretch for group in groups])
    demand_per_us = column([group.demand_hz for group in groups]) / 1e6
    first_heard = 1 - column([group.first_loss for group in groups])
    data_heard = 1 - column([group.data_loss for group in groups])
    aifs_us = SIFS_US + aifsns[0] * cell.slot_us

    tau = attempt_probability(stages, np.full(stages.shape[1:], 0.3))
    access_us = success_us
    for _ in range(rounds):
        # Everything here is per period: some idle slots, then one busy one.
        silence = np.exp(count_in_zone @ np.log1p(-tau))
        slots, idle = (np.array(per_zone)[zone] for per_zone in open_slots(aifsns, list(silence)))
        clear = np.clip(idle / (slots * (1 - tau)), _TINY, 1.0)
        passing = clear * first_heard
        attempts = tau * slots
        successes = attempts * passing
        failed, failed_us, failed_square = first_moments @ (attempts - successes + _TINY)
        failures = np.maximum(1 - count @ successes, _TINY)
        failure_us = longest_us(
            failed_us / failed, failed_square / failed_us, np.maximum(failed / failures, 1)
        )
        period_us = (
            idle[zone.argmin()] * cell.slot_us
            + count @ (successes * access_us)
            + failures * (failure_us + FAILURE_WAIT_US)
            + aifs_us
        ) / (1 - cell.background)

        success_per_tau = slots * passing / period_us
        failure = np.minimum(1 - passing * data_heard, MAX_FAILURE)
        saturated_tau = attempt_probability(stages, failure)
        needed_tau = demand_per_us / success_per_tau
        access_us = success_us * np.clip(needed_tau / saturated_tau, 1.0, stretch)
        step = np.minimum(saturated_tau, needed_tau) / tau
        if np.abs(step - 1).max() < tolerance:
            break
        tau = tau * step**_DAMPING

    capacity_hz = saturated_tau * success_per_tau * 1e6
    return Prediction(
        tau=tau.T,
        p=(1 - clear).T,
        access_hz=np.minimum(capacity_hz, demand_per_us * 1e6).T,
        capacity_hz=capacity_hz.T,
        trusted=trusted_share(slots / slots[zone.argmin()], _slack(groups, first_cw)).T,
        dispersion=dispersion(stages, failure, saturated_tau).T,
        aifsns=aifsns,
        silence=silence,
    )


def _slack(groups: tuple[Group, ...], first_cw: Array) -> Array:
    """What `trusted_share` calls slack, for each group and choice."""
    aifsn = np.array([group.aifsn for group in groups])
    ahead = np.array([group.backlogged for group in groups]) & (aifsn < aifsn[:, None])
    last_slot = np.where(ahead[:, :, None], aifsn[:, None] + first_cw, np.inf)
    slack: Array = last_slot.min(axis=1) - aifsn[:, None]
    return slack
