"""Finds contenders that win more than their windows allow, and the clients among them."""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import BUSIEST_SHARE, Balance, Evidence, strike_balance
from apctl.core.observe.exchanges import Mask
from apctl.dot11.edca import Edca

OVERFULL = 1.07  # the backoffs of the busiest flows do not fit into the time that there was
MOST_MISFIT = 0.15
LEAST_EXCESS = 1.6  # how many times the others' due an outlier wins
LEAST_LEAD = 1.4  # likewise, with the outliers among those that set the due
FULL = 0.98
CONVICTION_S = 0.6
ACQUITTAL_S = 3.0
LEAST_TELLING_WINS = 12
MAX_JUDGED = 4096


def set_outliers_aside(evidence: Evidence, balance: Balance) -> tuple[Balance, Mask | None]:
    """If the time adds up better with the busiest flows not following their windows, say so."""
    if balance.fill < OVERFULL:
        return balance, None
    accesses, contender = evidence.traffic.accesses, evidence.rules.contender
    rest = contender & (accesses < BUSIEST_SHARE * balance.due / LEAST_EXCESS * 1.2)
    if accesses @ rest < 2 or not (contender & ~rest).any():
        return balance, None
    second = strike_balance(evidence, rest, balance)
    misfit = min((balance.fill - 1) * 0.7, MOST_MISFIT)
    if abs(second.fill - 1) > misfit or second.slots_hz * LEAST_EXCESS > balance.slots_hz:
        return balance, None
    chance = 2 * np.sqrt(second.dispersion * second.due)
    outliers = accesses > LEAST_EXCESS * second.due + chance
    return (second, outliers) if outliers.sum() <= max(second.busiest.sum(), 2) else (balance, None)


class Obedience:
    """Whether each client follows the advertised windows.

    That shows only while it is backlogged under a window well above the operator's, which is the
    one that it would have kept.
    """

    def __init__(self) -> None:
        self.follows: dict[int, bool] = {}
        self.ignoring: tuple[int, ...] = ()

    def update(
        self,
        evidence: Evidence,
        balance: Balance,
        outliers: Mask | None,
        in_force: Edca,
        operator: Edca,
        elapsed_s: float,
    ) -> None:
        flows, rules = evidence.flows, evidence.rules
        widened = np.array([now.cwmin > own.cwmin for now, own in zip(in_force, operator, strict=True)])
        if not widened.any():
            return
        tested = rules.client & widened[flows.ac] & (flows.state[kept.WON] > LEAST_TELLING_WINS)
        won, due = flows.state[kept.WON], flows.state[kept.DUE]
        # A few such clients among many barely disturb the balance, but still stand out.
        ahead = (won > LEAST_LEAD * due + np.sqrt(2 * balance.dispersion * due)) & (balance.fill > FULL)
        defiant = tested & rules.follower & (ahead if outliers is None else ahead | outliers)
        obedient = tested & rules.follower & ~defiant & (flows.state[kept.BACKLOGGED] > 0)
        # A named client is measured against the operator's windows: it may be idle now, or obedient.
        subdued = rules.client & ~rules.follower & (flows.state[kept.CONTENDING] == 0)

        before_s = flows.state[kept.DEFIANCE_S]
        step_s = elapsed_s * (defiant * 1.0 - (obedient | subdued))
        after_s = np.clip(before_s + step_s, -ACQUITTAL_S, ACQUITTAL_S)
        after_s[defiant] = np.maximum(after_s[defiant], elapsed_s)
        for index in np.flatnonzero((np.abs(after_s) >= CONVICTION_S) & (np.abs(before_s) < CONVICTION_S)):
            self._judge(int(flows.address[index]), None if subdued[index] else bool(after_s[index] < 0))
            after_s[index] = ACQUITTAL_S if after_s[index] > 0 else after_s[index]
        flows.state[kept.DEFIANCE_S] = after_s

    def forget(self, address: int) -> None:
        if address in self.follows:
            self._judge(address, None)

    def _judge(self, address: int, follows: bool | None) -> None:
        self.follows.pop(address, None)
        if follows is not None and len(self.follows) < MAX_JUDGED:
            self.follows[address] = follows
        self.ignoring = tuple(sorted(address for address, does in self.follows.items() if not does))
