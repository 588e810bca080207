"""The contenders that have been heard lately, with their fading counts and what is known of each."""

from __future__ import annotations

import math

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.account import Account
from apctl.core.tolerances import MISSED_ACCESSES
from apctl.maths import TINY, Array, Integers, Mask

MEMORY_S = 2.0  # some twenty accesses of each of ten stations
_FORGOTTEN_S = 60.0  # of silence
LONGEST_ABSENCE_S = 8.0  # even a starved flow is heard more often

# The rows of `Flows.state`.
(
    KNOWN_S,  # the time that `Flows.recent` covers
    SILENT_S,
    PATIENCE_S,  # the silence after which it has left
    BACKLOGGED,
    WON,  # accesses, and...
    DUE,  # ...those that it would have won if backlogged
    LOSS,  # share of its PPDUs that fail without a collision
    UNLIMITED_PPDU_US,  # its PPDUs where no TXOP limit bounds them
    UNLIMITED_LONG_US,
    MOST_US,  # the longest access that it has packets for, or 0 if it fills any TXOP
    USUAL_BYTES_PER_US,  # its rate under the operator's values
    GOT_US,  # payload time under the present parameters, and...
    FAIR_US,  # ...an equal share of all the time that light flows left
    # The rest are seconds for which a finding stands. A verdict is negative if the client ignores the beacon.
    WINDOWS_VERDICT,
    TXOP_VERDICT,
    GREEDY_S,  # it ignores the windows, and takes all that this leaves it
    BULK_S,  # it was backlogged, and not as a call can be
) = range(STATES := 17)


class Flows:
    def __init__(self) -> None:
        self.keys: Integers = np.zeros(0, np.int64)
        self.latest: Array = np.zeros((c.ROWS, 0))  # the last account's counts
        self.recent: Array = np.zeros((c.ROWS, 0))
        self.state: Array = np.zeros((STATES, 0))

    def add(self, account: Account) -> None:
        keys, rows = account.counts
        sender = c.split_key(keys)[1]
        wanted = sender <= c.DOWNLINK
        keys, rows = keys[wanted], rows[:, wanted]
        if not len(self.keys) or not c.among(keys, self.keys).all():
            known, recent, state = self.keys, self.recent, self.state
            self.keys = np.sort(np.concatenate((known, keys[~c.among(keys, known)])))
            self.recent, self.state = np.zeros((c.ROWS, len(self.keys))), np.zeros((STATES, len(self.keys)))
            places = self.keys.searchsorted(known)
            self.recent[:, places], self.state[:, places] = recent, state
        self.latest = np.zeros_like(self.recent)
        self.latest[:, self.keys.searchsorted(keys)] = rows

        state, heard = self.state, self.latest[c.FRAMES] + self.latest[c.ACCESSES] > 0
        self.fade(np.where(self.present, math.exp(-account.seconds / MEMORY_S), 0.0))
        self.recent += self.latest
        state[KNOWN_S] += account.seconds
        state[SILENT_S] = (state[SILENT_S] + account.seconds) * ~heard
        usual_s = MISSED_ACCESSES * state[KNOWN_S] / (self.recent[c.ACCESSES] + TINY)
        state[PATIENCE_S] = np.where(heard, np.minimum(usual_s, LONGEST_ABSENCE_S), state[PATIENCE_S])

        state[WINDOWS_VERDICT:] -= np.clip(state[WINDOWS_VERDICT:], -account.seconds, account.seconds)

        kept = state[SILENT_S] < _FORGOTTEN_S
        if len(kept) > c.MAX_FLOWS:
            kept[np.argsort(-self.recent[c.AIRTIME_US], kind="stable")[c.MAX_FLOWS :]] = False
        if not kept.all():
            self.keys, self.latest = self.keys[kept], self.latest[:, kept]
            self.recent, self.state = self.recent[:, kept], state[:, kept]

    def fade(self, kept: float | Array) -> None:
        self.recent *= kept
        self.state[KNOWN_S] *= kept

    def allow_backoffs(self, chosen: Integers, longest_s: Array) -> None:
        """A growing window can keep a backlogged flow silent for longer than its rate suggests."""
        patience_s = self.state[PATIENCE_S]
        patience_s[chosen] = np.maximum(patience_s[chosen], np.minimum(longest_s, LONGEST_ABSENCE_S))

    @property
    def present(self) -> Mask:
        return np.asarray(self.state[SILENT_S] <= self.state[PATIENCE_S])
