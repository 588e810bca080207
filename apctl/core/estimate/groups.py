"""Sorts the contenders into the model's groups, so that its cost does not grow with their number."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.traffic import TXOP_US, Traffic
from apctl.core.model.channel import ACK_ACCESSES, Group, Role
from apctl.core.observe import counts as c
from apctl.dot11.edca import ACS, DEFAULT_EDCA, Ac, AcParams
from apctl.dot11.timing import PREAMBLE_US
from apctl.maths import TINY, Array, Integers, Mask

_LOSS_STEP = 0.15  # links whose loss differs by less than this share a group


def group(traffic: Traffic, state: Array, backlogged: Mask) -> tuple[tuple[Group, ...], Integers]:
    """The groups, and each contender's. `state` is the contenders' columns of `Flows.state`."""
    t, loss = traffic, state[f.LOSS]
    follows_txop, call = state[f.TXOP_VERDICT] >= 0, t.call & ~backlogged
    most_us = state[f.MOST_US] * backlogged
    # What ends a TCP sender's A-MPDU early is usually its window, and a TXOP does not widen that.
    windowed = backlogged & t.tcp & t.aggregates & (t.recent[c.PPDUS] > 0) & (most_us == 0)
    unlimited_us = state[f.UNLIMITED_LONG_US] * (t.params[TXOP_US] > 0)
    longest_us = np.maximum(unlimited_us, t.long_ppdu_us) + t.overhead_us
    # Its longer ones show how much that holds. One sender's are too few to tell.
    longer = max(float(longest_us @ windowed / (t.access_us @ windowed + TINY)), 1.0)
    most_us = np.where(windowed, longer * t.access_us, most_us)
    # Backlogged flows are alike within a factor of two in the length of their accesses.
    size = np.log2(t.access_us + 1).astype(np.int64) * backlogged
    key = size * 8 + (loss / _LOSS_STEP).astype(np.int64) * backlogged
    for feature, kinds in (t.role, 4), (t.ac, 4), (t.params[1].astype(np.int64), 1 << 16):
        key = key * kinds + feature
    for flag in backlogged, call, t.protected & backlogged, follows_txop, most_us > 0:
        key = key * 2 + flag
    _, first, member = np.unique(key, return_index=True, return_inverse=True)

    # A backlogged flow will win what its rivals do, whatever it has won; a light one counts as it sends.
    weight = np.where(backlogged, np.minimum(t.access_hz, 1.0), t.access_hz) + TINY
    measured = {
        "access_us": t.access_us * (1 + _lost_share(loss, t.exchanges)),
        "first_us": t.first_us,
        "first_long_us": t.first_long_us,
        "ppdu_us": t.ppdu_us,
        "long_us": t.long_ppdu_us,
        "overhead_us": t.overhead_us,
        "frame_us": t.frame_us,
        "unlimited_ppdu_us": state[f.UNLIMITED_PPDU_US],
        "unlimited_long_us": state[f.UNLIMITED_LONG_US],
        "most_us": most_us,
        "flows": t.flows,
        "loss": loss,
    }
    flags = {"protected": t.protected, "aggregates": t.aggregates, "tcp": t.tcp}
    belongs = member == np.arange(len(first))[:, None]
    means = (
        (belongs * weight) @ np.array([*measured.values(), *flags.values()]).T / (belongs @ weight)[:, None]
    )
    counts, totals_hz = belongs.sum(axis=1).tolist(), (belongs @ t.access_hz).tolist()

    groups = []
    for one, count, total_hz, row in zip(first.tolist(), counts, totals_hz, means.tolist(), strict=True):
        values = dict(zip((*measured, *flags), row, strict=True))
        values |= {name: values[name] > 0.5 for name in flags} | {"most_us": values["most_us"] or math.inf}
        groups.append(
            Group(
                role=Role(t.role[one]),
                ac=Ac(t.ac[one]),
                count=count,
                params=AcParams(*map(int, t.params[:, one])),
                follows_txop=bool(follows_txop[one]),
                demand_hz=math.inf if backlogged[one] else total_hz / count + TINY,
                call=bool(call[one]),
                acks=bool(t.acks[one] and t.role[one] == Role.AP),
                **values,
            )
        )
    bursts_hz = np.bincount(t.ac, t.access_hz * t.tcp, len(ACS)).tolist()
    return tuple(_trickling(each, bursts_hz[each.ac]) if each.acks else each for each in groups), member


def _trickling(ap: Group, bursts_hz: float) -> Group:
    """Acknowledgements come in over the length of a burst, so an AP that may sends them in more accesses."""
    parts = max(ACK_ACCESSES * bursts_hz / ap.demand_hz, 1.0)
    ppdu_us = ap.ppdu_us / parts
    return replace(
        ap,
        demand_hz=ap.demand_hz * parts,
        access_us=max(ap.access_us / parts, ppdu_us + ap.overhead_us),
        ppdu_us=ppdu_us,
        long_us=ppdu_us,
        first_us=ppdu_us + PREAMBLE_US,
        first_long_us=0.0,
        unlimited_ppdu_us=0.0,
        frame_us=min(ap.frame_us, ppdu_us),
        aggregates=True,
    )


def _lost_share(loss: Array, exchanges: Array) -> Array:
    """Time that noise takes after an access's first exchange, which no monitor hears."""
    return np.asarray(np.minimum(loss / (1 - loss), 1 / exchanges) * (1 - 1 / exchanges))


def unheard_like(groups: tuple[Group, ...], count: float) -> Group:
    """Contenders that only the survey shows. The worst is assumed: they take all that they are left."""
    like = max(groups, key=lambda each: each.count * each.backlogged)
    params = DEFAULT_EDCA[Ac.BE]
    return replace(
        like, role=Role.NEIGHBOUR, ac=Ac.BE, count=count, params=params, flows=1.0, demand_hz=math.inf
    )
