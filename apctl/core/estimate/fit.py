"""Holds the model against the last account: is the channel full, and what does the model leave out?

If the flows that are taken for backlogged are so, then their accesses, the idle slots that these
need, and the collisions between them add up to all of the time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from apctl.core.estimate.traffic import TXOP_US, Traffic
from apctl.core.model.channel import Channel, Role
from apctl.core.model.contention import Prediction
from apctl.core.observe import counts as c
from apctl.core.observe.accesses import PROMPTNESS_PER_SLOT
from apctl.core.observe.account import Account
from apctl.core.tolerances import LEAST_RIVALS, LEAST_SAMPLES, MISSED_ACCESSES, MODEL_ERROR
from apctl.dot11.timing import SHORT_SLOT_US, SIFS_US
from apctl.maths import TINY, Array, Integers, Mask
from apctl.maths.contention import ATTEMPT_LIMIT

_MOST_LOSS = 0.9
_PROMPT = 0.8  # of what backlogged flows would show
_LEAST_HEARD = 0.1  # of the contenders
_JAMMED_P = 0.85  # beyond this so little gets through that no time can be added up


@dataclass(frozen=True, slots=True)
class Fit:
    """Shares are of the channel's time."""

    scale: float  # the backlogged flows' airtime, over what the model expects
    idle: float  # share left for backoffs, at most
    fill: float  # share that is accounted for
    unexplained: float  # share that the survey found busy, or else that is missing, beyond that
    contended: bool  # the flows retry and follow one another as backlogged ones do
    waste: float  # the time lost to failures, over what the model expects
    loss: Array  # of each contender
    p: Array
    clear: float  # the share of otherwise idle slots that unheard contenders leave idle
    collision_cost: float  # how many times longer collisions are than their frames suggest


def fit(
    account: Account,
    traffic: Traffic,
    backlogged: Mask,
    channel: Channel,
    member: Integers,
    model: Prediction,
    congested: bool,
) -> Fit:
    """`model` is the prediction for the parameters in force, and `member` each contender's group."""
    t, g, span_us = traffic, channel.columns, account.seconds * 1e6
    p, access_us = model.p[0, member], g.access_us[member]
    won = t.latest[c.ACCESSES] * backlogged
    heard_access_us = np.bincount(member, t.access_us)[member] / g.count[member]
    due_us = (model.access_hz[0, member] * backlogged) @ heard_access_us * account.seconds
    scale = float(t.latest[c.AIRTIME_US] @ backlogged / (due_us + TINY))
    busy = account.airtime
    lost = float(won @ np.maximum(access_us - heard_access_us, 0)) / span_us

    # Light flows with small windows win what a collapsed cell's would, but they do not retry.
    bare = backlogged & ~t.protected
    exposed = t.recent[c.EXPOSED] * bare
    failure = float(exposed @ (1 - (1 - p) * (1 - g.loss[member])) + 1) / (exposed.sum() + 2)
    retried = failure
    for counts in t.recent, t.latest:  # each is the prior for the next, so that a join shows at once
        retries, starts = counts[[c.RETRIED_STARTS, c.EXPOSED]] @ bare
        retried = float((retries + 3 * LEAST_SAMPLES * retried) / (starts + 3 * LEAST_SAMPLES))
    credible = min(retried / failure * (1 - failure) / (1 - retried + TINY), 1.0)
    expected = float(model.failure_share[0])
    # Where more gets through than the model thinks, so much less is lost.
    likely = min(scale, 1 / (scale + TINY))
    failures = likely * credible * expected + lost
    quiet = likely * float(model.quiet_share[0])

    if account.busy is None:
        fill = busy + failures + quiet
        idle, unexplained, wasted = 1 - busy - failures / 2, (1 - fill) * (scale < 1), credible * expected
    else:
        sensed = (
            account.busy
            + float((t.latest[c.EXCHANGES] + 2 * t.latest[c.PROTECTED]).sum()) * SIFS_US / span_us
        )
        fill, idle, wasted = sensed + quiet, 1 - sensed, sensed - busy - lost
        unexplained = wasted - min(scale, 1.0) * expected

    spaces = float(t.latest[c.ACCESSES].sum()) * (SIFS_US + 2 * channel.slot_us) / span_us
    loss = _loss(t, p)
    clear, cost = (1.0, 1.0) if account.busy else _unheard(unexplained, t, won, loss, scale, model)
    p = 1 - (1 - p) * clear
    p = p * min(retried / failure, 1.0) if retried < _PROMPT * failure else p
    enough = _PROMPT ** (1 + congested)
    contended = bool(
        account.busy is None
        and (backlogged & (t.role != Role.NEIGHBOUR)).sum() > LEAST_RIVALS
        and retried > enough * failure
        and (
            (scale > _LEAST_HEARD and _promptness(t, channel, model, clear) > enough)
            or _jammed(t, backlogged, p, span_us)
        )
    )
    waste = (max(wasted, 0.0) + MODEL_ERROR) / (expected + MODEL_ERROR)
    return Fit(
        scale,
        max(idle - spaces, 0.0),
        fill,
        unexplained,
        contended,
        waste,
        loss,
        p,
        clear,
        cost,
    )


def _loss(t: Traffic, p: Array) -> Array:
    """The retries that collisions do not explain. A link is taken to be as the others are, until it shows."""
    collided = p * t.recent[c.EXPOSED] * ~t.protected
    # A frame that is dropped at the attempt limit leaves no retry to count.
    ppdus, retried = t.recent[c.PPDUS], t.recent[c.RETRIED]
    failure = seen = float(retried.sum() / (ppdus.sum() + LEAST_SAMPLES))
    for _ in range(ATTEMPT_LIMIT):
        failure = 1 - (1 - seen) * (1 - min(failure, _MOST_LOSS) ** ATTEMPT_LIMIT)
    retried = retried + (ppdus - retried) * (failure - seen) / (1 - seen)
    extra, samples = retried - collided, np.maximum(t.recent[c.PPDUS] - collided, 0)
    real = t.recent[c.SAMPLES] / (t.recent[c.PPDUS] + TINY)
    extra, samples = extra * real, samples * real
    pooled = _beyond_chance(extra.sum(), samples.sum()) / (samples.sum() + LEAST_SAMPLES)
    own = _beyond_chance(extra - pooled * samples, 4 * samples) / (samples + LEAST_SAMPLES / 2)
    return np.asarray(np.clip(pooled + own, 0.0, _MOST_LOSS) * (samples > 0))


def _beyond_chance(extra: Array, samples: Array) -> Array:
    chance = np.sqrt(samples) / 2  # the standard deviation of so many tosses of a coin
    return np.asarray(extra - np.clip(extra, -chance, chance))


def _unheard(
    missing: float, t: Traffic, won: Array, loss: Array, scale: float, model: Prediction
) -> tuple[float, float]:
    """Explains missing time by unheard contenders, as far as retries allow, and then by long collisions.

    Returns the share of otherwise idle slots that those contenders leave idle, and the collisions' cost.
    """
    # The subframes that noise takes from an A-MPDU leave time unexplained as well.
    frames, retries = t.recent[: c.RETRIES + 1] @ t.aggregates
    missing = max(missing - MODEL_ERROR - retries / (2 * frames + TINY), 0.0)
    idle_slots_hz = scale * float(model.slots_hz[0] * model.idle_probability[0])
    room = idle_slots_hz * float(won @ t.access_us / (won.sum() + TINY)) / 1e6 + TINY  # if they took them all
    clear = max(1 - missing / room, 1 - float(won @ (loss * ~t.protected) / (won.sum() + TINY)))
    left = max(missing - (1 - clear) * room - MODEL_ERROR, 0.0)
    return clear, 1 + left / max(scale * float(model.failure_share[0]), MODEL_ERROR)


def _promptness(t: Traffic, channel: Channel, model: Prediction, clear: float) -> float:
    """How soon accesses follow one another, where 1 is what backlogged flows would do.

    A wait is an AIFS and a geometric number of idle slots, unless something unheard comes first.
    """
    timed, promptness = t.recent[c.TIMED].sum(), t.recent[c.PROMPTNESS].sum()
    weight = math.pow(PROMPTNESS_PER_SLOT, channel.slot_us / SHORT_SLOT_US)
    success = float(model.access_hz[0] @ channel.columns.count / model.slots_hz[0])
    expected = weight ** model.aifsns[0] * success / (1 - float(model.idle_probability[0]) * clear * weight)
    return float(promptness / (expected * timed + TINY)) if timed > 3 * LEAST_SAMPLES else 0.0


def _jammed(t: Traffic, backlogged: Mask, p: Array, span_us: float) -> bool:
    """Whoever gets through fills its TXOP. A light sender's last access ends part of the way."""
    crowd = backlogged & (p > _JAMMED_P) & (t.params[TXOP_US] > 0)
    if (t.access_hz @ crowd) * t.silent_s.min(initial=60.0, where=crowd) > MISSED_ACCESSES:
        return False
    if t.latest[c.AIRTIME_US] @ ~crowd > span_us / 2:  # a jam would not leave the others that
        return False
    accesses = t.recent[c.ACCESSES] * crowd
    full_us = accesses @ (t.access_us + t.frame_us + t.overhead_us)
    return bool(
        (crowd & t.fills).sum() > LEAST_RIVALS
        and full_us > (1 - MODEL_ERROR) * (accesses @ t.params[TXOP_US])
    )
