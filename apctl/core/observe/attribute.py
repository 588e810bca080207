"""Says whose flow each exchange belongs to, and fills in what was not heard from earlier ones."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np

from apctl.core.observe.exchanges import Exchanges, Integers
from apctl.dot11.address import GROUP_BIT
from apctl.dot11.edca import AC_OF_TID, Ac
from apctl.dot11.frames import FROM_DS, UNKNOWN
from apctl.maths import Array

MAX_REMEMBERED = 8192  # senders; when there are more, the half that was first heard longest ago goes
_MOST_UNFILED = 2048

_BE = int(Ac.BE)
# TIDs from 8 up belong to traffic streams, whose AC the frame does not show. A TID of UNKNOWN picks the last.
_AC_OF_TID = np.array([*AC_OF_TID, *[Ac.BE] * 8, UNKNOWN])


class Sender:
    """Plain integers, which numpy takes several times faster than the members of an enum."""

    CLIENT = 0
    AP = 1
    NEIGHBOUR = 2
    NEIGHBOUR_AP = 3
    NOBODY = 4  # takes airtime, but is no flow: management, multicast, unassociated senders
    DOWNLINK = 5  # no contender either: the part of the AP's traffic that goes to one client


Key = TypeVar("Key", int, Integers)


def flow_key(address: Integers, sender: Integers | int, ac: Integers) -> Integers:
    return address << 5 | sender << 2 | ac


def split_key(key: Key) -> tuple[Key, Key, Key]:
    """Address, sender and AC."""
    return key >> 5, key >> 2 & 7, key & 3


@dataclass(frozen=True, slots=True)
class Attribution:
    sender: Integers
    ac: Integers
    duration_us: Array  # with the sender's usual figure where the exchange did not tell
    first_us: Array


class Attributor:
    def __init__(self, bssids: Collection[int]) -> None:
        self._bssids = np.array(sorted(bssids), dtype=np.int64)
        self._associated: Integers | None = None
        self._habits: dict[int, int] = {}  # by address: its latest exchange that told everything, packed
        self._unfiled: list[tuple[Integers, Integers]] = []
        self._unfiled_count = 0

    def admit(self, associated: Collection[int] | None) -> None:
        """Count only these as clients; with None, everyone who sends to the BSS."""
        self._associated = None if associated is None else np.array(sorted(associated), dtype=np.int64)

    def attribute(self, exchanges: Exchanges) -> Attribution:
        initiator, responder = exchanges.initiator, exchanges.responder
        sender = np.where(exchanges.distribution == FROM_DS, Sender.NEIGHBOUR_AP, Sender.NEIGHBOUR)
        sender[_among(responder, self._bssids)] = Sender.CLIENT
        ac = _AC_OF_TID[exchanges.tid]
        ac[exchanges.data & (ac == UNKNOWN)] = _BE
        duration_us, first_us = exchanges.duration_us, exchanges.first_us
        nobody = exchanges.other | ((responder != UNKNOWN) & (responder & GROUP_BIT != 0))

        complete = (responder != UNKNOWN) & (ac != UNKNOWN) & (duration_us > 0)
        telling = complete & ~nobody & ~exchanges.request
        habit = self._recall(
            initiator, telling, ~complete & ~nobody, _pack(sender, ac, duration_us, first_us)
        )
        if habit is not None:
            known = habit != UNKNOWN
            usual_sender, usual_ac, usual_duration_us, usual_first_us = _unpack(habit)
            sender = np.where(known & ~complete & (sender != Sender.CLIENT), usual_sender, sender)
            ac = np.where(ac != UNKNOWN, ac, np.where(known, usual_ac, _BE))
            first_us = np.where(known & (duration_us == 0), usual_first_us, first_us)
            duration_us = np.where(known & (duration_us == 0), usual_duration_us, duration_us)
            nobody |= (responder == UNKNOWN) & ~known

        sender[_among(initiator, self._bssids)] = Sender.AP
        if self._associated is not None:
            nobody |= (sender == Sender.CLIENT) & ~_among(initiator, self._associated)
        sender[nobody | (initiator == UNKNOWN) | (duration_us == 0)] = Sender.NOBODY
        return Attribution(sender, np.maximum(ac, 0), duration_us, first_us)

    def _recall(
        self, initiator: Integers, telling: np.ndarray, asking: np.ndarray, packed: Integers
    ) -> Integers | None:
        """For each exchange, the sender's habit as it was known by then; None if nobody is asking."""
        self._unfiled.append((initiator[telling], packed[telling]))
        self._unfiled_count += len(initiator)
        if not asking.any():
            if self._unfiled_count > _MOST_UNFILED:
                self._file(self._unfiled)
            return None
        habits = self._file(self._unfiled[:-1])
        recalled = np.where(telling, packed, UNKNOWN).tolist()
        for index, address in enumerate(initiator.tolist()):
            if recalled[index] == UNKNOWN:
                recalled[index] = habits.get(address, UNKNOWN)
            else:
                habits[address] = recalled[index]
        return np.array(recalled, dtype=np.int64)

    def _file(self, unfiled: list[tuple[Integers, Integers]]) -> dict[int, int]:
        """Habits are filed many at a time, since a good monitor seldom asks for them."""
        habits = self._habits
        if unfiled:
            addresses, packed = (np.concatenate(parts)[::-1] for parts in zip(*unfiled, strict=True))
            addresses, latest = np.unique(addresses, return_index=True)
            habits.update(zip(addresses.tolist(), packed[latest].tolist(), strict=True))
        if len(habits) > MAX_REMEMBERED:
            self._habits = habits = dict(islice(habits.items(), len(habits) - MAX_REMEMBERED // 2, None))
        self._unfiled, self._unfiled_count = [], 0
        return habits


def _among(addresses: Integers, ascending: Integers) -> np.ndarray:
    """`np.isin`, without its cost on small arrays."""
    if len(ascending) <= 1:
        return np.asarray(addresses == (ascending[0] if len(ascending) else -2))
    return np.asarray(ascending[np.searchsorted(ascending[:-1], addresses)] == addresses)


def _pack(sender: Integers, ac: Integers, duration_us: Array, first_us: Array) -> Integers:
    lengths = np.minimum(duration_us, 0xFFFF).astype(np.int64) << 16 | np.minimum(first_us, 0xFFFF).astype(
        np.int64
    )
    return flow_key(lengths, sender, ac & 3)


def _unpack(habit: Integers) -> tuple[Integers, Integers, Integers, Integers]:
    lengths, sender, ac = split_key(habit)
    return sender, ac, lengths >> 16, lengths & 0xFFFF
