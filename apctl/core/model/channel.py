"""A channel as the model sees it: groups of contenders that are alike."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from operator import attrgetter
from types import SimpleNamespace

import numpy as np

from apctl.dot11.edca import Ac, AcParams
from apctl.dot11.timing import SHORT_SLOT_US

ACK_ACCESSES = 2.0  # of an AP, for a burst of TCP data: one for what came during it, and one for the rest


class Role(IntEnum):
    CLIENT = 0  # ours, and follows the advertised windows
    AP = 1
    IGNORER = 2  # ours, but keeps its own
    NEIGHBOUR = 3


@dataclass(frozen=True, slots=True)
class Group:
    """Durations are as measured under `params`, and leave out the AIFS."""

    role: Role
    ac: Ac
    count: float
    params: AcParams
    access_us: float  # one win of the channel
    first_us: float  # its first frame, which is what a collision wastes
    ppdu_us: float  # the payload of one exchange
    overhead_us: float  # the rest of it
    frame_us: float  # the payload of one packet
    first_long_us: float = 0.0  # mean square of `first_us` over its mean, if it varies
    long_us: float = 0.0  # the same of a PPDU
    unlimited_ppdu_us: float = 0.0  # `ppdu_us` without a TXOP limit, if that is known
    unlimited_long_us: float = 0.0
    most_us: float = math.inf  # the longest access that it has packets for
    flows: float = 1.0  # that each contender carries; the AP has several
    loss: float = 0.0  # share of its PPDUs that fail without a collision
    protected: bool = False  # by RTS/CTS
    aggregates: bool = False
    follows_txop: bool = True
    demand_hz: float = math.inf  # the accesses that a light flow needs
    call: bool = False
    tcp: bool = False  # waits for acknowledgements
    acks: bool = False  # the AP, carrying little but those

    @property
    def backlogged(self) -> bool:
        return self.demand_hz == math.inf


_KINDS = {"float": np.float64, "bool": np.bool_}  # the rest are integers
_PATHS = {each.name: each for each in fields(Group) if each.name != "params"} | {
    f"params.{each.name}": each for each in fields(AcParams)
}
_COLUMNS = [(each.name, _KINDS.get(str(each.type), np.int64)) for each in _PATHS.values()]
_VALUES = attrgetter(*_PATHS)


@dataclass(frozen=True)
class Channel:
    groups: tuple[Group, ...]
    slot_us: float = SHORT_SLOT_US
    background: float = 0.0  # share of time taken by beacons and other frames of no flow

    @cached_property
    def columns(self) -> SimpleNamespace:
        """Each field of the groups and of their `params` as an array, and masks for the usual questions."""
        values = np.array([_VALUES(group) for group in self.groups], dtype=np.float64).T
        columns = {
            name: row.astype(kind, copy=False) for (name, kind), row in zip(_COLUMNS, values, strict=True)
        }
        backlogged, ours = columns["demand_hz"] == math.inf, columns["role"] != Role.NEIGHBOUR
        return SimpleNamespace(**columns, backlogged=backlogged, ours=ours)
