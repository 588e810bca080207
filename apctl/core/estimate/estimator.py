"""Fits the model to each account, and says what the cell is like."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from apctl.core.estimate import flows as f
from apctl.core.estimate.applications import FULL_BYTES
from apctl.core.estimate.backlog import busiest, find_backlog
from apctl.core.estimate.compliance import judge_compliance
from apctl.core.estimate.excess import Excess, measure_excess, remember_rates
from apctl.core.estimate.fit import Fit, fit
from apctl.core.estimate.flows import Flows
from apctl.core.estimate.groups import group, unheard_like
from apctl.core.estimate.traffic import CWMAX, CWMIN, Traffic, read_traffic, remember_bursts
from apctl.core.model.channel import Channel, Group, Role
from apctl.core.model.contention import Prediction, predict, table_of
from apctl.core.observe import counts as c
from apctl.core.observe.account import Account
from apctl.core.tolerances import LASTING_S, ROUGH_ERROR
from apctl.dot11.edca import ACS, ParameterSet
from apctl.dot11.radio import Setup
from apctl.maths import TINY, Array, Integers, Mask
from apctl.maths.contention import ATTEMPT_LIMIT

_CONGESTED_FILL = 0.85
_CALM_FILL = 0.75
_CONTENDED_FILL = 0.6  # from which a monitor is worth its cost
_OUTDATED = 0.1  # what counts taken under other parameters still count for
_PASSES = 3


class Probability(NamedTuple):
    value: float
    sd: float
    modelled: float  # for the flows that are heard


@dataclass(frozen=True, slots=True)
class Estimate:
    channel: Channel | None = None
    congested_s: float = 0.0  # how long the channel has been full
    contended: bool = False
    backlogged: frozenset[int] = frozenset()  # flows' keys
    stations: tuple[int, ...] = (0,) * len(ACS)  # backlogged clients
    p: tuple[Probability | None, ...] = (None,) * len(ACS)
    collision_cost: float = 1.0
    settled: bool = True  # the parameters did not change within the account
    excess: Excess | None = None
    neighbours: int = 0
    unheard: bool = False  # the survey shows contenders that nothing else does
    ignoring: tuple[int, ...] = ()


def without_airtime(account: Account) -> Estimate:
    """Bytes alone can only suggest contention. That brings up the monitor, whose frames have the rates."""
    address, sender, _ = c.split_key(account.counts.keys)
    ours = (sender <= c.UNSTEERED) | (sender == c.DOWNLINK)
    bulk = ours & (account.counts.rows[c.BYTES] > FULL_BYTES * account.seconds)
    full = account.busy is None or account.busy >= _CONTENDED_FILL
    return Estimate(contended=full and len(set(address[bulk].tolist())) >= 2)


class _Solution(NamedTuple):
    backlogged: Mask
    channel: Channel
    member: Integers
    model: Prediction
    fit: Fit


class Estimator:
    def __init__(self) -> None:
        self.flows = Flows()
        self._in_force: ParameterSet | None = None
        self._kinds: object = None
        self._tau: Array | None = None
        self._was_settled = True
        self._congested_s = self._calm_s = self._unheard = 0.0
        self._collision_cost = 1.0

    def update(self, account: Account, setup: Setup, slot_us: float) -> Estimate:
        flows = self.flows
        if setup.in_force != self._in_force or not self._was_settled:
            flows.fade(_OUTDATED)
            flows.state[f.WON : f.DUE + 1] *= _OUTDATED
            flows.state[f.GOT_US : f.FAIR_US + 1] = 0.0
        self._in_force, self._was_settled = setup.in_force, account.settled
        flows.add(account)
        traffic = read_traffic(flows, setup)
        keys, rows = account.counts
        background = float(rows[c.AIRTIME_US] @ (c.split_key(keys)[1] == c.NOBODY)) / (account.seconds * 1e6)
        before = flows.state[f.BACKLOGGED, traffic.index] > 0
        flows.state[f.BACKLOGGED : f.DUE + 1] *= flows.present
        if not len(traffic.index):
            self._congested_s = self._unheard = 0.0
            return Estimate()

        table = table_of([setup.in_force])

        def solve(backlogged: Mask) -> _Solution:
            groups, member = self._groups(traffic, flows.state[:, traffic.index], backlogged)
            channel = Channel(groups, slot_us, min(background, 0.9))
            kinds = [(each.role, each.params, each.backlogged, round(each.count / 2)) for each in groups]
            model = predict(channel, table, tau=self._tau if kinds == self._kinds else None)
            self._kinds, self._tau = kinds, model.tau  # from which the next takes a round or two
            return _Solution(
                backlogged,
                channel,
                member,
                model,
                fit(account, traffic, backlogged, channel, member, model, self._congested_s > 0),
            )

        supposed = before & (~traffic.drained | (flows.state[f.BULK_S, traffic.index] > 0))
        supposed = supposed if supposed.any() else busiest(traffic)
        for _ in range(_PASSES):
            solution = solve(supposed)
            model, member, state = solution.model, solution.member, flows.state[:, traffic.index]
            due = (
                model.capacity_hz[0, member] * account.seconds * (solution.fit.scale if supposed.any() else 1)
            )
            backlog = find_backlog(traffic, state, due, model.trusted[0, member], account.seconds)
            flows.state[f.LOSS, traffic.index] = solution.fit.loss
            moved = np.abs(solution.fit.loss - state[f.LOSS]).mean()
            moved += self._fit_unheard(account, solution)
            # Where these flows win far less than they should, others may have joined them.
            found = backlog.backlogged | (busiest(traffic) & (solution.fit.scale < _CALM_FILL) & before.any())
            if not found.any() or moved + (found != supposed).sum() / (supposed.sum() + 1) < ROUGH_ERROR:
                break
            supposed = found

        congested = self._is_congested(solution.fit, account) and backlog.backlogged.any()
        backlogged = backlog.backlogged & congested & (before | (self._calm_s == 0))
        flows.state[f.BACKLOGGED : f.DUE + 1, traffic.index] = (
            np.array([backlogged, backlog.won, backlog.due]) * congested
        )
        if (backlogged != solution.backlogged).any() and congested:
            solution = solve(backlogged)
            model, member = solution.model, solution.member
        longest_cw = np.minimum(traffic.params[CWMAX], traffic.params[CWMIN] * 2 ** (ATTEMPT_LIMIT - 1))
        slots_hz = model.slots_hz[0] * model.trusted[0, member] + TINY
        flows.allow_backoffs(traffic.index[backlogged], (3 * longest_cw / slots_hz)[backlogged])
        judge_compliance(flows, traffic, backlogged, account, solution.fit.idle, solution.channel, setup)
        remember_rates(flows, traffic, setup.in_force == setup.operator)
        if account.settled:
            remember_bursts(flows, traffic, backlogged)
        return self._conclude(account, setup, traffic, backlogged, solution)

    def _groups(self, traffic: Traffic, state: Array, backlogged: Mask) -> tuple[tuple[Group, ...], Integers]:
        groups, member = group(traffic, state, backlogged)
        unheard = (unheard_like(groups, self._unheard),) if self._unheard and backlogged.any() else ()
        return groups + unheard, member

    def _is_congested(self, fit: Fit, account: Account) -> bool:
        # Congestion brings the monitor up, and what that hears is worth waiting for.
        seconds = account.seconds if account.listened or self._congested_s else LASTING_S / 2
        full = fit.contended or fit.fill >= (_CALM_FILL if self._congested_s else _CONGESTED_FILL)
        self._calm_s = 0.0 if full else self._calm_s + seconds
        lasts = full or (self._congested_s and self._calm_s < LASTING_S)
        self._congested_s = self._congested_s + seconds if lasts else 0.0
        return bool(lasts)

    def _fit_unheard(self, account: Account, solution: _Solution) -> float:
        """As many unheard contenders as take the survey's unexplained time. Returns the relative change."""
        before, g, model, fit = self._unheard, solution.channel.columns, solution.model, solution.fit
        self._unheard = 0.0
        if account.busy and fit.unexplained > ROUGH_ERROR and solution.backlogged.any():
            share = model.access_hz[0] * g.access_us * g.backlogged / 1e6
            ours = float(share[solution.member] @ solution.backlogged)
            # Before there is a group for them, one is taken to win what one of the busiest does.
            each = share[-1] if before else share.max()
            self._unheard = min(fit.unexplained / (fit.scale + TINY) / (each + TINY), 100.0) if ours else 0.0
        return abs(self._unheard - before) / (self._unheard + before + TINY)

    def _conclude(
        self, account: Account, setup: Setup, traffic: Traffic, backlogged: Mask, solution: _Solution
    ) -> Estimate:
        flows, fit, t = self.flows, solution.fit, traffic
        excess = None
        if account.settled:
            excess = measure_excess(
                flows, t, backlogged, solution.member, solution.model, account.seconds, fit
            )
        address, sender, _ = c.split_key(flows.keys)
        ignoring = (flows.state[f.WINDOWS_VERDICT] < 0) & flows.present
        greedy = flows.state[f.GREEDY_S, t.index] > 0
        if (greedy != ((t.role == Role.IGNORER) & (sender[t.index] == c.CLIENT))).any():
            t, excess = read_traffic(flows, setup), None
        channel, unheard = solution.channel, bool(self._unheard and backlogged.any())
        regrouped = t is not traffic or unheard or len(channel.groups) > solution.member.max() + 1
        if regrouped or fit.clear < 1 or (backlogged != solution.backlogged).any():
            state = flows.state[:, t.index]
            state[f.LOSS] = np.maximum(1 - (1 - state[f.LOSS]) / fit.clear, 0)  # the rest are collisions
            channel = replace(channel, groups=self._groups(t, state, backlogged)[0])
        clients = sender[t.index] <= c.UNSTEERED
        weight = min(account.seconds / (min(self._congested_s, f.MEMORY_S) + TINY), 1.0)
        self._collision_cost *= math.pow(fit.collision_cost / self._collision_cost, weight)
        return Estimate(
            channel=channel,
            congested_s=self._congested_s,
            contended=fit.fill >= _CONTENDED_FILL and int(solution.backlogged.sum()) >= 2,
            backlogged=frozenset(flows.keys[t.index[backlogged]].tolist()),
            stations=tuple(np.bincount(t.ac[backlogged & clients], minlength=len(ACS)).tolist()),
            p=_probabilities(t, clients, backlogged, solution),
            collision_cost=self._collision_cost,
            settled=account.settled,
            excess=excess,
            neighbours=int((backlogged & (t.role == Role.NEIGHBOUR)).sum()),
            unheard=unheard,
            ignoring=tuple(sorted(set(address[ignoring].tolist()))),
        )


def _probabilities(
    t: Traffic, clients: Mask, backlogged: Mask, solution: _Solution
) -> tuple[Probability | None, ...]:
    """By AC. On a channel with time to spare, only retries that are few can be put down to collisions."""
    accesses = t.recent[c.ACCESSES] * clients
    p, modelled = solution.fit.p, solution.model.p[0, solution.member]
    if not backlogged.any():
        exposed = t.recent[c.EXPOSED] * clients
        retried = float(t.recent[c.RETRIED_STARTS] @ clients / (exposed.sum() + TINY))
        accesses, p = exposed * (retried < 1 - _CONGESTED_FILL), np.full_like(p, retried)
    samples = float(accesses.sum())
    by_ac = (np.bincount(t.ac, accesses * each, len(ACS)).tolist() for each in (1, p, modelled))
    return tuple(
        Probability(
            total / count, math.sqrt(total * max(count - total, 0) / samples) / count, expected / count
        )
        if count >= 1
        else None
        for count, total, expected in zip(*by_ac, strict=True)
    )
