"""What the backlogged flows get under the parameters in force, and how far that is from the model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.fit import Fit
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.traffic import Traffic
from apctl.core.model.channel import Role
from apctl.core.model.contention import Prediction
from apctl.core.observe import counts as c
from apctl.core.tolerances import LONG_MEMORY_S, MODEL_ERROR
from apctl.dot11.edca import ACS
from apctl.maths import TINY, Array, Integers, Mask

_SPREAD_PER_FAILURE = 3.0  # the most; stations that are hidden from one another come to about that


@dataclass(frozen=True, slots=True)
class Excess:
    """In the objective's unit, the logarithm of the geometric mean: 0.01 is 1%."""

    efficiency: float  # what the flows get, over an equal share of the time. No model enters this
    level: float  # the same over what the model says, of the flows in each role and AC together
    spread: float  # what is lost to unequal shares among those
    sd: float  # of `efficiency`, and of `level - spread`
    misfit: float  # how far the model is off in the airtime of all the backlogged contenders
    contending: float  # the share of the backlogged senders that are ready at a time
    p: float
    by_ac: tuple[float, ...]  # what the clients got, over what the model says


def _rate(t: Traffic) -> Array:
    return np.asarray((t.recent[c.BYTES] + 1) / (t.recent[c.PAYLOAD_US] + 1))


def remember_rates(flows: Flows, traffic: Traffic, as_operator: bool) -> None:
    usual = flows.state[f.USUAL_BYTES_PER_US, traffic.index]
    flows.state[f.USUAL_BYTES_PER_US, traffic.index] = np.where(
        as_operator | (usual == 0), _rate(traffic), usual
    )


def measure_excess(
    flows: Flows,
    traffic: Traffic,
    backlogged: Mask,
    member: Integers,
    model: Prediction,
    seconds: float,
    fit: Fit,
) -> Excess | None:
    """Adds one account to the sums, in which a flow counts while it is backlogged."""
    t, sums = traffic, flows.state[f.GOT_US : f.FAIR_US + 1]
    ours = backlogged & (t.role != Role.NEIGHBOUR)
    payload_us = model.airtime.payload_us[0, member]
    got_us = t.latest[c.AIRTIME_US] * t.ppdu_us / (t.ppdu_us + t.overhead_us)
    sums *= math.exp(-seconds / LONG_MEMORY_S)
    # Acknowledgements are a cost of the backlogged flows. Other light traffic comes and goes by itself.
    light = ~backlogged & ~t.acks & ~t.tcp
    left_us = max(seconds * 1e6 - t.latest[c.AIRTIME_US] @ light, TINY)
    fair_us = left_us * t.flows / (t.flows @ (backlogged | t.tcp) + TINY)
    sums[:, t.index] += np.array([got_us, fair_us]) * ours
    if not ours.any():
        return None

    # In accesses. Half of one keeps the logarithm of a flow that got nothing finite.
    got, fair = sums[:, t.index[ours]] / payload_us[ours]
    promised = fair * (model.access_hz[0, member] * payload_us * seconds / fair_us)[ours] + 0.5
    got, fair = got + 0.5, fair + 0.5
    weight = t.flows[ours] / t.flows[ours].sum()
    # The logarithm of a count lies below that of its mean by half its relative variance. A growing
    # window adds to that variance, but its long waits are an unfairness too.
    chance = np.minimum(model.dispersion[0, member[ours]], 1.0) / (2 * np.maximum(got, 1.0))
    kind = (t.role * len(ACS) + t.ac)[ours]
    alike = np.bincount(kind)[kind]
    mean = np.bincount(kind, got / promised)[kind] / alike
    level = float(weight @ np.log(mean))
    spread = max(float(weight @ (np.log(mean * promised / got) - chance * (1 - 1 / alike))), 0.0)
    # Transfers also differ in what they have to send. Without failures, that is all that the spread shows.
    retried, ppdus = t.recent[[c.RETRIED, c.PPDUS]] @ (ours & t.tcp)
    spread = min(spread, _SPREAD_PER_FAILURE * retried / ppdus) if ppdus else spread
    # Together they get all the time that is not wasted, so it is the waste that is left to chance.
    p = float(weight @ model.p[0, member[ours]])
    air = sums[0, t.index[ours]]
    uneven = (weight - air / (air.sum() + TINY)) ** 2 @ (2 * chance)
    variance = (p + MODEL_ERROR) / got.sum() + float(uneven)
    clients = t.role[ours] == Role.CLIENT
    got_by_ac, promised_by_ac = (
        np.bincount(t.ac[ours], each * clients, len(ACS)) + TINY for each in (got, promised)
    )
    # Rate control speeds up as collisions become fewer. If it slows down, that is the stations' moving.
    faster = max(float(weight @ np.log(_rate(t) / flows.state[f.USUAL_BYTES_PER_US, t.index])[ours]), 0.0)
    efficiency = float(weight @ (np.log(got / fair) + chance * (1 - 1 / alike))) + faster
    # Collisions go with its square. Where the accesses are only a guess, the idle time is the better witness.
    contending = math.sqrt(min(fit.waste, 1.0))
    if not t.recent[c.FIRST_US, ours].any():
        quiet = float(model.quiet_share[0])
        contending = min(contending, quiet / (quiet + max(1 - fit.fill, 0.0)))
    return Excess(
        efficiency,
        level,
        spread,
        math.sqrt(variance),
        abs(math.log(fit.scale + TINY)),
        contending,
        float(weight @ fit.p[ours]),
        tuple((got_by_ac / promised_by_ac).tolist()),
    )
