"""Tests the idea that the busiest flows are backlogged, by whether the channel's time then adds up.

A backlogged flow spends a known number of slots on each access, so its accesses count the slots
that went by. That gives every flow's attempt probability, and with it the idle time and the
collisions that the monitor cannot hear. If these and the heard airtime fill the channel, the idea
holds. A light cell leaves time unexplained.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.rules import Rules
from apctl.core.estimate.traffic import REQUEST_FRAME_US, TINY, Traffic
from apctl.core.model import FAILURE_WAIT_US, MAX_FAILURE, SIFS_US
from apctl.core.observe import tally as col
from apctl.core.observe.exchanges import Mask
from apctl.maths import Array
from apctl.maths.contention import attempt_probability, dispersion, longest_us, open_slots, undropped_share

BUSIEST_SHARE = 0.7  # of a backlogged flow's accesses, from which a flow is among the busiest
_STARVED_OPEN_SHARE = 0.12  # with fewer slots open to it than this, the model says little about a flow
_MAX_TAU = 0.6
_LEAST_COUNTING_SHARE = 0.75  # of the airtime
_BARE_EXCHANGES = 1.3
_POOLED_PRIOR_SAMPLES = 15
_ZONE_PRIOR_SAMPLES = 5
_OWN_PRIOR_SAMPLES = 4
_MAX_ROUNDS = 8
_TOLERANCE = 0.012
_DAMPING = 0.6


@dataclass(frozen=True, slots=True)
class Evidence:
    flows: Flows
    rules: Rules
    traffic: Traffic
    slot_us: float
    rts_fragility: float  # how likely noise is to take an RTS, relative to a data frame


@dataclass(frozen=True, slots=True)
class Balance:
    """Arrays have an entry per flow. Shares are of the channel's time."""

    p: Array  # that its attempt collides with one of a flow that is heard
    open_share: Array
    noise: Array  # share of its PPDUs that fail beyond what `p` explains; may be negative
    cut_us: Array  # lost at the end of an access, by a sender that gives its TXOP up to noise
    due: Array  # accesses that it would have won if backlogged
    dispersion: Array  # variance of such a count over its mean
    busiest: Mask
    slots_hz: float
    idle_probability: float
    heard_probability: float  # that a busy slot holds an access that is heard
    access_us: float  # mean, with the AIFS
    failure_us: float
    failure_share: float
    fill: float  # share explained by heard airtime, idle slots and failures


def strike_balance(evidence: Evidence, eligible: Mask, start: Balance | None) -> Balance:
    """`eligible` flows may be taken as the busiest. `start` is a nearby solution, if there is one."""
    flows, rules, traffic = evidence.flows, evidence.rules, evidence.traffic
    accesses, recent = traffic.accesses, flows.recent
    ppdus = recent[col.PPDUS] * traffic.retries_tell
    retried = recent[col.RETRIED] * traffic.retries_tell
    exposed = recent[col.EXPOSED] * (traffic.retries_tell & ~traffic.protected)
    own_noise = _own_noise(flows)
    # Where an access is one bare frame, fewer retries than `p` would bring show `p` to be too high.
    bare = ~traffic.protected & ((rules.txop_us == 0) | (traffic.exchanges < _BARE_EXCHANGES))
    least_noise = np.where(bare, -10.0, 0.0)
    # Frames that were dropped at the attempt limit leave no retry to count.
    fresh = (ppdus - retried) * bare
    retried = retried + fresh * (1 - undropped_share((fresh.sum() + 2) / (ppdus @ bare + 2)))
    # A-MPDUs that mix retries with new frames cannot show noise, but can still show that few collide.
    mixing = rules.contender & bare & ~traffic.retries_tell
    mixing_ppdus = recent[col.PPDUS] * mixing
    mixing_fresh = float((recent[col.PPDUS] - recent[col.RETRIED] - recent[col.MIXED]) @ mixing)
    first_exposure = np.where(traffic.protected, evidence.rts_fragility, 1.0)
    later_exposure = traffic.protected & (rules.txop_us == 0)  # a TXOP recovers without a backoff
    proven_light = flows.proven_light()
    # A call that has to wait wins nearly its due, and would pass for a measure of the slots.
    counting = eligible & (flows.state[kept.EMPTIED] == 0)
    if traffic.airtime_us @ counting < _LEAST_COUNTING_SHARE * (traffic.airtime_us @ eligible):
        counting = eligible

    p = start.p if start else np.full(len(accesses), 0.3)
    open_share = start.open_share if start else np.ones(len(accesses))
    # A TXOP that noise ends leaves a retry for the next one to begin with, as a collision does.
    first_p = p * ~traffic.protected
    cut = np.minimum(
        np.maximum(traffic.retried_starts - first_p, 0) / (1 - first_p + TINY), traffic.cut_short
    )
    cut_us = cut * traffic.access_us / traffic.exchanges
    least_noise = np.where(cut > 0, cut / traffic.exchanges, least_noise)
    for _ in range(_MAX_ROUNDS):
        collided = p * exposed
        pooled_noise = _pooled(retried - collided, ppdus - collided, rules)
        noise = np.maximum(pooled_noise + own_noise, least_noise) * traffic.retries_tell
        if mixing_fresh:
            noise += mixing * min(1 - mixing_fresh / (mixing_ppdus @ (1 - p) + _POOLED_PRIOR_SAMPLES), 0.0)
        passing = np.clip((1 - p) * (1 - noise * first_exposure), 1 - MAX_FAILURE, 1.0)
        failure = np.minimum(1 - passing * (1 - noise * later_exposure), MAX_FAILURE)
        saturated_tau = attempt_probability(rules.stages, failure)
        spread = dispersion(rules.stages, failure, saturated_tau)

        wins_per_slot = saturated_tau * passing * open_share
        trusted = counting & (open_share > _STARVED_OPEN_SHARE)
        slots, busiest = _count_slots(
            accesses, wins_per_slot, spread, trusted if accesses @ trusted > 1 else eligible, proven_light
        )
        attempts = accesses / passing
        tau = np.minimum(attempts / (slots * open_share), _MAX_TAU)
        # No AC attempts more than if all its flows were saturated. One flow may, by chance.
        most_tau = np.where(eligible, np.minimum(saturated_tau, 4 * tau), tau)
        load, most = (np.bincount(rules.zone, each, len(rules.aifsns)) for each in (tau, most_tau))
        tau *= np.minimum(most / (load + TINY), 1)[rules.zone]
        silence = np.exp(np.bincount(rules.zone, np.log1p(-tau), len(rules.aifsns)))
        zone_slots, zone_idle = open_slots(rules.aifsns, silence.tolist())
        quiet = np.array([idle / every for idle, every in zip(zone_idle, zone_slots, strict=True)])
        p_step = np.maximum(1 - quiet[rules.zone] / (1 - tau), 0) - p
        open_step = np.maximum(np.array(zone_slots)[rules.zone] / zone_slots[0], 1e-4) / open_share
        p, open_share = p + _DAMPING * p_step, open_share * open_step**_DAMPING
        if accesses @ (np.abs(p_step) + np.abs(open_step - 1) / 4) < _TOLERANCE * accesses.sum():
            break

    aifs_us = SIFS_US + rules.aifsns[0] * evidence.slot_us
    idle_probability = float(quiet[0])
    heard = float(accesses.sum()) + TINY
    busy_slots = slots * (1 - idle_probability)
    failures = busy_slots - heard
    failure_us = _failure_us(traffic, attempts - accesses + TINY, failures) + aifs_us
    heard_us = float(traffic.airtime_us.sum() + accesses @ cut_us) + heard * aifs_us
    access_us = heard_us / heard
    # Fewer busy slots than accesses cannot be: the flows are then that far from backlogged.
    failures_us = failures * (failure_us if failures > 0 else access_us)
    time_us = flows.recent_s * 1e6
    return Balance(
        p=p,
        open_share=open_share,
        noise=noise,
        cut_us=cut_us,
        due=slots * wins_per_slot,
        dispersion=spread,
        busiest=busiest,
        slots_hz=slots / flows.recent_s,
        idle_probability=idle_probability,
        heard_probability=min(heard / (busy_slots + TINY), 1.0),
        access_us=access_us,
        failure_us=failure_us,
        failure_share=max(failures_us, 0.0) / time_us,
        fill=(heard_us + failures_us + slots * idle_probability * evidence.slot_us) / time_us,
    )


def note_retries(evidence: Evidence, balance: Balance, counts: Array, elapsed_s: float) -> None:
    """Keep count of how much more, or less, each flow retries than the others."""
    state, traffic = evidence.flows.state, evidence.traffic
    collided = balance.p * counts[col.EXPOSED] * ~traffic.protected
    samples = (counts[col.PPDUS] - collided) * traffic.retries_tell
    extra = (counts[col.RETRIED] - collided) * traffic.retries_tell
    extra -= samples * _pooled(extra, samples, evidence.rules)
    retained = kept.usual_kept(counts, elapsed_s) ** 0.3  # a link changes more slowly than a flow's habits
    state[kept.EXTRA_RETRIES] = state[kept.EXTRA_RETRIES] * retained + extra
    state[kept.RETRY_SAMPLES] = state[kept.RETRY_SAMPLES] * retained + samples


def _pooled(extra: Array, samples: Array, rules: Rules) -> Array:
    """The share of samples that are extra retries, for each flow that of all with its AIFS.

    A crowd that collides in the slots that only it reaches wins as little as a few light flows do.
    Its retries, read as noise, raise its attempts until they are explained as collisions.
    """
    zone_extra, zone_samples = (np.bincount(rules.zone, each, len(rules.aifsns)) for each in (extra, samples))
    overall = zone_extra.sum() / (zone_samples.sum() + _POOLED_PRIOR_SAMPLES)
    pooled: Array = (zone_extra + overall * _ZONE_PRIOR_SAMPLES) / (zone_samples + _ZONE_PRIOR_SAMPLES)
    return pooled[rules.zone]


def _own_noise(flows: Flows) -> Array:
    """How much worse each flow's link is than the average, less what chance would bring about."""
    extra, samples = flows.state[kept.EXTRA_RETRIES], flows.state[kept.RETRY_SAMPLES]
    chance = 0.25 * np.sqrt(samples)
    own: Array = (extra - np.clip(extra, -chance, chance)) / (samples + _OWN_PRIOR_SAMPLES)
    return own


def _count_slots(
    accesses: Array, wins_per_slot: Array, spread: Array, eligible: Mask, proven_light: Mask
) -> tuple[float, Mask]:
    """The slots that went by if the busiest flows were backlogged, and which flows those are.

    A mean weighted by accesses starts near the busiest, however many light flows there are. A flow
    is then left out if it is below them by more than chance.
    """
    counted = accesses * eligible
    slots = float(counted @ (np.maximum(counted - spread / 2, counted / 2) / wins_per_slot)) / (
        counted.sum() + TINY
    )
    for _ in range(2):
        due = slots * wins_per_slot
        chance = np.sqrt(spread * due) * ~proven_light
        busiest = eligible & (counted >= np.maximum(BUSIEST_SHARE * due - chance, 0.05))
        if not busiest.any():
            break
        slots = float(counted @ busiest) / float(wins_per_slot @ busiest)
    return max(slots, 1.0), busiest


def _failure_us(traffic: Traffic, failed: Array, failures: float) -> float:
    """Mean length of a failure, given each flow's failed attempts and the slots that they fell in."""
    total = float(failed.sum())
    with_data = failed * traffic.data_share
    requests = total - float(with_data.sum())
    first_us = with_data * traffic.first_us
    sum_us = float(first_us.sum()) + requests * REQUEST_FRAME_US
    sum_square = float(first_us @ traffic.first_long_us) + requests * REQUEST_FRAME_US**2
    together = min(max(total / max(failures, TINY), 1.0), 4.0)
    return float(longest_us(sum_us / total, sum_square / sum_us, together)) + FAILURE_WAIT_US
