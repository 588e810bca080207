"""Finds contenders that win more than their windows allow, and the clients among them."""

from __future__ import annotations

import numpy as np

from apctl.core.estimate import flows as kept
from apctl.core.estimate.balance import BUSIEST_SHARE, Balance, Evidence, strike_balance
from apctl.core.estimate.collisions import promptness
from apctl.dot11.edca import ACS, Edca
from apctl.maths import Array

OVERFULL = 1.07  # the backoffs of the busiest flows do not fit into the time that there was
OVERPROMPT = 1.5  # nor into the gaps between accesses, which tells more where those are long
MOST_MISFIT = 0.15
LEAST_EXCESS = 1.6  # how many times the others' due an outlier wins
LEAST_LEAD = 1.4  # likewise over a longer time, and beyond this many spreads of the count:
LEAD_SPREADS = 3.0
MOST_OBEDIENT_LEAD = 1.25
LEAD_MEMORY_ACCESSES = 60
LEAD_MEMORY_S = 5.0
# With time or slots to spare it may be the others who win too little, unless the lead is gross.
GROSS_LEAD = 3.5
FULL = 0.96
PROMPT = 0.85
CONVICTION_S = 0.6
ACQUITTAL_S = 1.5
LEAST_TELLING_WINS = 12
MAX_JUDGED = 4096


def set_outliers_aside(evidence: Evidence, balance: Balance) -> Balance:
    """The balance without the busiest flows, if the time adds up better with them ignoring the windows."""
    prompt = promptness(evidence, balance) or 1.0
    if balance.fill < OVERFULL and prompt < OVERPROMPT:
        return balance
    accesses, contender = evidence.traffic.accesses, evidence.rules.contender
    rest = contender & (accesses < BUSIEST_SHARE * balance.due / LEAST_EXCESS * 1.2)
    if accesses @ rest < 2 or not (contender & ~rest).any():
        return balance
    second = strike_balance(evidence, rest, balance)
    misfit = min((max(balance.fill, OVERFULL) - 1) * 0.7, MOST_MISFIT)
    if prompt > OVERPROMPT > (promptness(evidence, second) or 1.0):
        misfit = MOST_MISFIT
    if abs(second.fill - 1) > misfit or second.slots_hz * LEAST_EXCESS > balance.slots_hz:
        return balance
    chance = 2 * np.sqrt(second.dispersion * second.due)
    outliers = accesses > LEAST_EXCESS * second.due + chance
    return second if outliers.sum() <= max(second.busiest.sum(), 2) else balance


def _is_full(evidence: Evidence, balance: Balance) -> bool:
    return balance.fill > FULL and (promptness(evidence, balance) or 1.0) > PROMPT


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
        won: Array,
        due: Array,
        in_force: Edca,
        operator: Edca,
        elapsed_s: float,
    ) -> None:
        flows, rules = evidence.flows, evidence.rules
        widened = np.array([now.cwmin > own.cwmin for now, own in zip(in_force, operator, strict=True)])
        if not widened.any():
            return
        state, backlogged = flows.state, rules.follower & (flows.state[kept.BACKLOGGED] > 0)
        # What a named client is due assumes the operator's windows, so it is held against the others.
        others, their_due = (np.bincount(flows.ac, each, len(ACS)) for each in (backlogged, backlogged * due))
        due = np.where(rules.follower, due, (their_due / np.maximum(others, 1))[flows.ac])
        retained = np.exp(-due / LEAD_MEMORY_ACCESSES - elapsed_s / LEAD_MEMORY_S)
        state[kept.LEAD_WON] = won = state[kept.LEAD_WON] * retained + won
        state[kept.LEAD_DUE] = due = state[kept.LEAD_DUE] * retained + due

        tested = rules.client & widened[flows.ac]
        defiant = (
            tested & (won > LEAST_LEAD * due + LEAD_SPREADS * np.sqrt(due + 1)) & (won > LEAST_TELLING_WINS)
        )
        if (defiant & rules.follower).any() and not _is_full(evidence, balance):
            defiant &= ~rules.follower | (won > GROSS_LEAD * due)
        modest = tested & (won < MOST_OBEDIENT_LEAD * due) & (due > LEAST_TELLING_WINS)
        obedient = modest & backlogged
        subdued = modest & ~rules.follower  # it may be idle now, or obedient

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
