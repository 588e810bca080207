"""Finds a crowd of clients whose small windows make nearly all of their attempts collide.

Collisions are not heard, so such a cell sounds half empty, and too little gets through for its time to be
added up. But a client that does get through fills its TXOP, and then does not come back for the rest of
its queue. A light sender goes on until its burst ends, part of the way through a TXOP.
"""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.bursts import data_unheard
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.traffic import TINY
from apctl.core.observe import tally as col
from apctl.core.observe.attribute import Sender
from apctl.core.observe.exchanges import Mask
from apctl.dot11.edca import Edca
from apctl.maths import Array
from apctl.maths.contention import attempt_probability, stage_slots

LEAST_FLOWS = 6
LEAST_HEARD = 0.3  # intervals: what is left of one after 6 s
MOST_MISSED = 3  # accesses at the usual rate, after which a flow or the crowd has left
LEAST_FRAMES = 1.8  # in one access: a single slow frame fills a TXOP whatever is queued
FULL_SHARE = 0.9  # of the TXOP, if one more frame were sent
LEAST_CROWD_SHARE = 0.6  # of the clients' TXOPs: among many light flows, a few fill theirs by chance
JAMMED_P = 0.85
LEAST_RETRIED = 0.6  # of the accesses without RTS

# A burst of two TXOPs has 2 accesses in an interval, and a mean promptness of about 0.16.
MOST_ACCESSES_PER_INTERVAL = 1.5
MOST_PROMPTNESS = 0.06


def find_jam(flows: Flows, in_force: Edca) -> Mask:
    """The flows that jam one another; usually none."""
    accesses, quiet_s = flows.usual[col.ACCESSES], flows.state[kept.QUIET_S]
    txop_us = np.array([params.txop_us for params in in_force])[flows.ac]
    heard = (
        (flows.sender == Sender.CLIENT) & (txop_us > 0) & (flows.state[kept.INTERVALS_HEARD] > LEAST_HEARD)
    )
    nobody: Mask = np.zeros_like(heard)
    if heard.sum() < LEAST_FLOWS:
        return nobody
    crowd: Mask = heard & _has_stayed(accesses, quiet_s) & _fills_txops(flows, txop_us)
    jammed = (
        crowd.sum() >= LEAST_FLOWS
        and accesses @ crowd > LEAST_CROWD_SHARE * (accesses @ heard)
        and _has_stayed(accesses @ crowd, quiet_s[crowd].min())
        and _p_if_backlogged(flows, crowd, in_force) > JAMMED_P
        and _is_held_back(flows, crowd)
    )
    return crowd if jammed else nobody


def _has_stayed(usual_accesses: Array, quiet_s: Array) -> Mask:
    silence = quiet_s / kept.USUAL_LONGEST_S
    stayed: Mask = usual_accesses * silence < MOST_MISSED * np.exp(-silence)  # they have faded by as much
    return stayed


def _fills_txops(flows: Flows, txop_us: Array) -> Mask:
    usual = flows.usual
    accesses = usual[col.ACCESSES] - usual[col.REQUESTS]
    frames = np.where(data_unheard(flows), usual[col.EXCHANGES], usual[col.FRAMES])
    airtime_us = usual[col.AIRTIME_US] - usual[col.REQUEST_US]
    with_another_us = airtime_us / (accesses + TINY) + airtime_us / (frames + TINY)
    fills: Mask = (with_another_us > FULL_SHARE * txop_us) & (frames > LEAST_FRAMES * accesses)
    return fills


def _p_if_backlogged(flows: Flows, crowd: Mask, in_force: Edca) -> float:
    cwmin, cwmax = np.array([params.window for params in in_force], float).T
    tau = attempt_probability(stage_slots(cwmin, cwmax), np.full(len(cwmin), JAMMED_P))
    return 1 - float(np.prod(1 - tau[flows.ac[crowd]]))


def _is_held_back(flows: Flows, crowd: Mask) -> bool:
    """Whether its accesses come singly, and begin with a retry where a collision leaves one."""
    sums = flows.usual @ crowd
    accesses, timed = sums[col.ACCESSES], sums[col.TIMED]
    exposed = accesses - sums[col.REQUESTS] - sums[col.PROTECTED]
    retrying = exposed < accesses / 2 or sums[col.RETRIED] + sums[col.MIXED] > LEAST_RETRIED * exposed
    rare = accesses < MOST_ACCESSES_PER_INTERVAL * (flows.state[kept.INTERVALS_HEARD] @ crowd)
    apart = timed > accesses / 2 and sums[col.PROMPTNESS] < MOST_PROMPTNESS * timed
    return bool(retrying and (rare or apart))
