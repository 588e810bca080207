"""Bianchi's fixed point with AIFS zones, solved for many choices of parameters at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apctl.core.model.airtime import Airtime, airtime_under
from apctl.core.model.channel import ACK_ACCESSES, Channel, Role
from apctl.dot11.edca import ParameterSet
from apctl.dot11.timing import FAILURE_WAIT_US, SIFS_US
from apctl.maths import TINY, Array
from apctl.maths.contention import (
    attempt_probability,
    dispersion,
    longest_us,
    open_slots,
    stage_slots,
    trusted_share,
)

MAX_FAILURE = 0.98  # keeps the mean number of attempts finite
_DAMPING = 0.65  # share of each step of the iteration that is taken; growing windows overshoot

CWMIN, CWMAX, TXOP_US = range(3)


def table_of(choices: Sequence[ParameterSet]) -> Array:
    """Indexed by choice; Role.CLIENT or Role.AP; AC; and CWMIN, CWMAX or TXOP_US."""
    rows = [[(p.cwmin, p.cwmax, p.txop_us) for p in each.clients + each.ap] for each in choices]
    return np.array(rows, dtype=np.float64).reshape(len(rows), 2, -1, 3)


@dataclass(frozen=True, slots=True)
class Prediction:
    """Arrays have a row per choice, and most a column per group. Values are per contender."""

    airtime: Airtime
    tau: Array
    p: Array  # that an attempt collides
    access_hz: Array  # successful accesses
    capacity_hz: Array  # the same if it alone became saturated
    trusted: Array  # the share of `capacity_hz` that it can count on
    dispersion: Array  # variance of its count of accesses over the mean
    held_up_us: Array  # of a new packet: by the access under way, and by its own failures
    slots_hz: Array
    idle_probability: Array  # of a slot
    quiet_share: Array  # of the time: idle slots and interframe spaces
    failure_share: Array  # of the time: frames that are lost
    aifsns: list[int]
    silence: list[Array]  # for each of `aifsns`: the probability that nobody with it attempts

    def open_share_at(self, aifsn: int) -> Array:
        """The share of slots that would be open to a newcomer, for each choice."""
        silence = {aifsn: np.ones(len(self.tau))} | dict(zip(self.aifsns, self.silence, strict=True))
        aifsns = sorted(silence)
        slots, _ = open_slots(aifsns, [silence[each] for each in aifsns])
        return np.asarray(slots[aifsns.index(aifsn)] / slots[0])


def predict(
    channel: Channel, table: Array, tolerance: float = 0.02, rounds: int = 16, tau: Array | None = None
) -> Prediction:
    """Windows may be any real numbers.

    Unless given a `tau` to start from, it starts from saturation. So where light flows allow both a calm
    and a congested state, it finds the congested one.
    """
    g = channel.columns
    steered = g.role <= Role.AP
    chosen = table[:, g.role * steered, g.ac]
    cwmin = np.where(steered, chosen[..., CWMIN], g.cwmin)
    stages = stage_slots(cwmin, np.where(steered, chosen[..., CWMAX], g.cwmax))
    airtime = airtime_under(channel, np.where(steered & g.follows_txop, chosen[..., TXOP_US], g.txop_us))
    aifsns = sorted(set(g.aifsn.tolist()))
    zone = np.searchsorted(aifsns, g.aifsn)
    count_in_zone = g.count * (zone == np.arange(len(aifsns))[:, None])
    first_us = airtime.first_us
    first_moments = g.count * np.stack([np.ones_like(first_us), first_us, first_us * airtime.first_long_us])
    first_heard, demand_per_us = 1 - g.loss * ~g.protected, g.demand_hz / 1e6
    noise_us = np.minimum(first_us, airtime.payload_us) + g.overhead_us
    aifs_us = SIFS_US + aifsns[0] * channel.slot_us

    tau = attempt_probability(stages, np.full_like(cwmin, 0.3)) if tau is None else tau
    access_us = airtime.access_us
    for _ in range(rounds):
        # Everything here is per period: some idle slots, then one busy one.
        silence = list(np.exp(count_in_zone @ np.log1p(-tau).T))
        zone_slots, zone_idle = open_slots(aifsns, silence)
        slots, idle = np.array(zone_slots).T[:, zone], np.array(zone_idle).T[:, zone]
        clear = np.minimum(idle / (slots * (1 - tau)) + TINY, 1.0)
        passing = slots * clear * first_heard
        successes, winners = tau * passing, tau * slots * clear
        failed, failed_us, failed_square = (first_moments * (tau * slots - winners + TINY)).sum(axis=2)
        failures = np.maximum(1 - winners @ g.count, TINY)
        failure_us = longest_us(
            failed_us / failed, failed_square / failed_us, np.maximum(failed / failures, 1)
        )
        # The others hear a frame that noise takes from its receiver, and wait for its answer.
        lost_us = failures * failure_us + ((winners - successes) * noise_us) @ g.count
        quiet_us = zone_idle[0] * channel.slot_us + failures * FAILURE_WAIT_US + aifs_us
        period_us = (quiet_us + (successes * access_us) @ g.count + lost_us) / (1 - channel.background)

        success_per_tau = passing / period_us[:, None]
        failure = np.minimum(1 - clear * (1 - g.loss), MAX_FAILURE)
        saturated_tau = attempt_probability(stages, failure)
        needed_tau = demand_per_us / success_per_tau
        load = np.minimum(np.maximum(needed_tau / saturated_tau, 1.0), airtime.stretch)
        # Acknowledgements for more stations than one take an exchange each.
        exchanges = g.acks * np.maximum(load / ACK_ACCESSES - 1, 0)
        access_us = airtime.access_us + (load - 1) * airtime.payload_us + exchanges * g.overhead_us
        step = np.minimum(saturated_tau, needed_tau) / tau
        if np.abs(step - 1).max() < tolerance:
            break
        tau = tau * step ** np.where(needed_tau < saturated_tau, 1.0, _DAMPING)

    capacity_hz = saturated_tau * success_per_tau * 1e6
    under_way = (successes * access_us * airtime.long_us) @ g.count + failures * failure_us**2
    return Prediction(
        airtime=airtime,
        tau=tau,
        p=1 - clear,
        access_hz=np.minimum(capacity_hz, g.demand_hz),
        capacity_hz=capacity_hz,
        trusted=trusted_share(slots / zone_slots[0][:, None], _slack(channel, cwmin)),
        dispersion=dispersion(stages, failure, saturated_tau),
        held_up_us=(under_way / (2 * period_us))[:, None] + failure / (1 - failure) * failure_us[:, None],
        slots_hz=zone_slots[0] / period_us * 1e6,
        idle_probability=zone_idle[0] / zone_slots[0],
        quiet_share=quiet_us / period_us,
        failure_share=lost_us / period_us,
        aifsns=aifsns,
        silence=silence,
    )


def _slack(channel: Channel, cwmin: Array) -> Array:
    """What `trusted_share` calls slack, for each choice and group."""
    g = channel.columns
    ahead = g.backlogged & (g.aifsn < g.aifsn[:, None])
    slack: Array = np.where(ahead, (g.aifsn + cwmin)[:, None, :], np.inf).min(axis=2) - g.aifsn
    return slack
