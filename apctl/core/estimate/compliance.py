"""Which clients follow the advertised windows and TXOP limit."""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.traffic import Traffic
from apctl.core.model.channel import Channel
from apctl.core.observe import counts as c
from apctl.core.observe.account import Account
from apctl.core.tolerances import LEAST_SAMPLES, MEASURING_ERROR, MODEL_ERROR
from apctl.dot11.radio import Setup
from apctl.maths import Mask

_VERDICT_S = 600.0  # after which a client is given another chance
_TELLING_RATIO = 4  # of a window to the operator's; chance can hide a smaller difference
_TOO_MANY = 1.5  # times the accesses that its window leaves it


def judge_compliance(
    flows: Flows,
    traffic: Traffic,
    backlogged: Mask,
    account: Account,
    idle: float,
    channel: Channel,
    setup: Setup,
) -> None:
    """`idle` is the most of the channel's time that can have been idle."""
    if not account.settled:  # some of its accesses were won under other parameters
        return
    t, state = traffic, flows.state[f.WINDOWS_VERDICT : f.GREEDY_S + 1]
    cw, txop_us = np.array([(each.cwmin, each.txop_us) for each in setup.in_force.clients])[t.ac].T
    usual_cw, usual_us = np.array([(each.cwmin, each.txop_us) for each in setup.operator.clients])[t.ac].T
    clients = c.split_key(flows.keys[t.index])[1] == c.CLIENT
    clients &= ~t.drained | (t.latest[c.PPDUS] > 0)  # else its accesses are a guess
    judged = clients & (t.latest[c.ACCESSES] >= LEAST_SAMPLES / 2)
    # Scaled up from a few frames, a count may clear a client but not accuse it.
    proven = judged & ((t.latest[c.SAMPLES] >= LEAST_SAMPLES / 2) | (t.latest[c.PPDUS] == 0))

    # Each access costs half a window of idle slots, and there were only so many.
    widened = cw + 1 >= _TELLING_RATIO * (usual_cw + 1)
    backoff_s = cw / 2 * channel.slot_us / 1e6
    accesses = t.latest[c.ACCESSES]
    greedy = (accesses - 2 * np.sqrt(accesses)) * backoff_s / account.seconds > _TOO_MANY * idle + MODEL_ERROR
    rivals = widened & clients & backlogged
    if rivals.any():
        # One that TCP holds back wins less than it could, but still more than the others.
        needed = t.access_hz * backoff_s
        chance = needed / np.sqrt(t.recent[c.ACCESSES] + 1)
        most = max(float(np.sort(needed[rivals])[rivals.sum() // 4]), idle)
        within = (needed + chance < _TOO_MANY * most) & (needed < idle + MODEL_ERROR)
        # TCP holds a sender back at times, so that does not clear one that was caught.
        within &= ~t.tcp | (state[0, t.index] >= 0)
        state[0, t.index[judged & rivals & within]] = _VERDICT_S
        state[0, t.index[proven & rivals & (needed - chance > _TOO_MANY * most)]] = -_VERDICT_S
    state[0, t.index[proven & widened & greedy]] = -_VERDICT_S
    # How much TCP lets such a client take, only the self-check can tell.
    state[2, t.index[proven & widened & greedy & ~t.tcp]] = _VERDICT_S
    state[2] *= state[0] < 0

    # One PPDU that outlasts the limit cannot be two accesses that were taken for one.
    ppdus = t.latest[c.PPDUS]
    limited = judged & (txop_us > 0) & (t.latest[c.FRAMES] > 2 * ppdus) & (ppdus > 0)
    too_long = t.latest[c.PAYLOAD_SQUARE] > MEASURING_ERROR * txop_us * t.latest[c.PAYLOAD_US]
    changed = txop_us != usual_us
    state[1, t.index[judged & changed & t.fills & (t.access_us < MEASURING_ERROR * txop_us)]] = _VERDICT_S
    state[1, t.index[limited & too_long]] = -_VERDICT_S
