"""Sums the flows up as the few groups of like contenders that the model works with."""

from __future__ import annotations

import math

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import Balance, Evidence
from apctl.core.estimate.bursts import LONGEST_PPDU_US
from apctl.core.estimate.collisions import Surprise
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.traffic import TINY
from apctl.core.model import Cell, Group, Role
from apctl.core.observe import tally as col
from apctl.core.observe.attribute import Sender
from apctl.core.observe.exchanges import Mask
from apctl.dot11.edca import Ac, Window
from apctl.maths import Array

LOSS_STEP = 0.1  # backlogged clients are grouped by their loss in steps of this, above the best one's
LOSS_GROUPS = 4
NOISE_ERROR = 0.03  # less than this is the model's own error in p
_LEAST_DEMAND_HZ = 1.0
_NEGLIGIBLE_SHARE = 0.005  # of the channel's time, below which light flows that are not ours are background
_GREEDY_RATIO = 1.3
_MAX_BACKGROUND = 0.9


def describe_cell(evidence: Evidence, balance: Balance, surprise: Surprise) -> Cell:
    flows, rules, traffic = evidence.flows, evidence.rules, evidence.traffic
    backlogged, calls = flows.state[[kept.BACKLOGGED, kept.CALL]] > 0
    # Flows that have just fallen silent would otherwise linger as light ones.
    active = rules.contender & (traffic.access_us > 1) & (backlogged | calls | (flows.state[kept.WON] > 0))
    loss = np.clip(1 - (1 - balance.noise) / surprise.clear, 0.0, 0.9)
    steps = loss_steps(loss, backlogged & rules.follower)

    members: dict[tuple[Role, int, int, bool, float], list[int]] = {}
    columns = zip(
        rules.role, flows.ac.tolist(), rules.params, backlogged.tolist(), steps.tolist(), strict=True
    )
    for index, (role, ac, params, is_backlogged, step) in enumerate(columns):
        if active[index]:
            members.setdefault((role, ac, params.aifsn, is_backlogged, step), []).append(index)

    time_us = flows.recent_s * 1e6
    background_us = float(traffic.airtime_us @ (flows.sender == Sender.NOBODY))
    groups = []
    for (role, _, _, is_backlogged, _), listed in members.items():
        indices = np.array(listed)
        airtime_us = float(traffic.airtime_us[indices].sum())
        if role is Role.NEIGHBOUR and not is_backlogged and airtime_us < _NEGLIGIBLE_SHARE * time_us:
            background_us += airtime_us
        else:
            groups.append(_group(evidence, balance, indices, is_backlogged, loss))
    return Cell(tuple(groups), evidence.slot_us, min(background_us / time_us, _MAX_BACKGROUND))


def _group(evidence: Evidence, balance: Balance, indices: np.ndarray, backlogged: bool, loss: Array) -> Group:
    flows, traffic = evidence.flows, evidence.traffic
    role, params = evidence.rules.role[indices[0]], evidence.rules.params[indices[0]]
    ac = Ac(int(flows.ac[indices[0]]))
    accesses = traffic.accesses[indices] + TINY
    # Backlogged flows that share a fixed window win equally often, whatever they won before.
    weight = np.full(len(indices), 1 / len(indices)) if backlogged else accesses / accesses.sum()

    usual = flows.usual[:, indices]
    frames_per_us = np.maximum(usual[col.FRAMES], usual[col.EXCHANGES]) / (usual[col.AIRTIME_US] + TINY)
    access_us, first_us = traffic.access_us[indices], traffic.first_us[indices]
    success_us, mean_first_us = float(weight @ access_us), float(weight @ first_us)
    protected = float(weight @ traffic.protected[indices])
    mean_loss = max(float(weight @ loss[indices]) - NOISE_ERROR * (1 - protected), 0.0)
    count = len(indices) if backlogged else _effective_count(accesses)
    demand_hz = max(float(accesses.sum()) / flows.recent_s / count, _LEAST_DEMAND_HZ)
    longest_us = params.txop_us or LONGEST_PPDU_US * bool(traffic.aggregated[indices].any())

    # A contender that is not steered and wins more than its assumed window allows has a smaller one.
    greed = float(flows.state[kept.WON, indices].sum() / (flows.state[kept.DUE, indices].sum() + 1))
    greed = min(greed, float(accesses.sum() / (balance.due[indices].sum() + 1)))
    shrink = greed if backlogged and role is not Role.CLIENT and greed > _GREEDY_RATIO else 1.0
    window = Window(*(max(round((cw + 1) / shrink) - 1, 1) for cw in params.window))

    first_loss = mean_loss * (1 - protected * (1 - evidence.rts_fragility))
    recovered = _recovered_share(evidence, indices, first_loss) if backlogged else 0.0
    lost_us = float(weight @ balance.cut_us[indices]) + recovered * mean_first_us
    return Group(
        ac=ac,
        count=count,
        aifsn=params.aifsn,
        success_us=success_us + lost_us,
        first_us=mean_first_us,
        packets=max(float((access_us * frames_per_us).min()), TINY) if backlogged else 1.0,
        role=role,
        window=window,
        flows=downlink_flows(flows, ac) if role is Role.AP else 1.0,
        first_long_us=float(weight @ (first_us * traffic.first_long_us[indices])) / mean_first_us,
        first_loss=1 - (1 - first_loss) * (1 + recovered),
        data_loss=mean_loss * protected * (params.txop_us == 0),
        demand_hz=math.inf if backlogged else demand_hz,
        stretch=max(longest_us / success_us, 1.0),
    )


def _recovered_share(evidence: Evidence, indices: np.ndarray, first_loss: float) -> float:
    """How many more accesses these flows win because a first frame that noise takes costs them no backoff.

    Some senders recover from that as they do later in a TXOP. It shows as a lead over flows without one.
    """
    state, bursting = evidence.flows.state, evidence.rules.txop_us > 0
    others = (state[kept.BACKLOGGED] > 0) & ~bursting & evidence.rules.follower
    retries_within = evidence.traffic.retried_starts[indices].mean() > 1
    if not (first_loss and bursting[indices[0]] and retries_within and others.any()):
        return 0.0
    won, due = state[kept.WON : kept.DUE + 1, indices].sum(axis=1)
    their_won, their_due = state[kept.WON : kept.DUE + 1] @ others
    lead = (won + 1) / (due + 1) * (their_due + 1) / (their_won + 1)
    return min(max(float(lead), 1.0), 1 / (1 - first_loss)) - 1


def loss_steps(loss: Array, among: Mask) -> Array:
    """Sorts these flows into a few classes of like links. All others are in class 0."""
    steps = np.minimum((loss - loss[among].min(initial=1.0)) // LOSS_STEP, LOSS_GROUPS - 1)
    return np.where(among, steps, 0)


def downlink_flows(flows: Flows, ac: int) -> float:
    return _effective_count(flows.recent[col.EXCHANGES, (flows.sender == Sender.DOWNLINK) & (flows.ac == ac)])


def _effective_count(amounts: Array) -> float:
    """How many equal flows these amount to: a large one among small ones is about one."""
    return max(float(amounts.sum() ** 2 / (amounts @ amounts + TINY)), 1.0)
