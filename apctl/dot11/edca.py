"""Access categories and their contention parameters.

A *window* (`cw`) is the largest backoff that can be drawn: 15, 1023. A beacon carries its
*exponent*, with cw = 2**exponent - 1. The paper's W is cw + 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum
from typing import NamedTuple


class Ac(IntEnum):
    """In order of priority, which is also the order of every per-AC tuple."""

    BK = 0
    BE = 1
    VI = 2
    VO = 3


ACS = tuple(Ac)
AC_OF_TID = (Ac.BE, Ac.BK, Ac.BK, Ac.BE, Ac.VI, Ac.VI, Ac.VO, Ac.VO)

# Linux clients discard a whole parameter set that holds exponent 0.
MIN_EXPONENT = 1
MAX_EXPONENT = 10
TXOP_UNIT_US = 32
MAX_TXOP_US = 255 * TXOP_UNIT_US  # the most that every driver takes


def cw_of(exponent: int) -> int:
    return (1 << exponent) - 1


def exponent_of(cw: int) -> int:
    """The exponent of the smallest advertisable window that is at least `cw`."""
    return cw.bit_length()


class Window(NamedTuple):
    cwmin: int
    cwmax: int


@dataclass(frozen=True, slots=True)
class AcParams:
    cwmin: int
    cwmax: int
    aifsn: int
    txop_us: int

    @property
    def window(self) -> Window:
        return Window(self.cwmin, self.cwmax)


Windows = tuple[Window, ...]  # one per AC
Edca = tuple[AcParams, ...]  # one per AC

DEFAULT_EDCA: Edca = (
    AcParams(15, 1023, 7, 0),
    AcParams(15, 1023, 3, 0),
    AcParams(7, 15, 2, 3008),
    AcParams(3, 7, 2, 1504),
)

# What hostapd gives the AP's own queues, which do not follow the beacon.
DEFAULT_AP_EDCA: Edca = (
    AcParams(15, 1023, 7, 0),
    AcParams(15, 63, 3, 0),
    AcParams(7, 15, 1, 3008),
    AcParams(3, 7, 1, 1504),
)


@dataclass(frozen=True, slots=True)
class ParameterSet:
    """All that apctl decides: what the beacons advertise to the clients, and the AP's own queues."""

    clients: Edca = DEFAULT_EDCA
    ap: Edca = DEFAULT_AP_EDCA


class Knob(StrEnum):
    """A part of the parameter set that apctl may be allowed to change."""

    CW = "cw"  # the advertised windows
    TXOP = "txop"  # the advertised TXOP limits
    AP = "ap"  # the AP's own queues


ALL_KNOBS = frozenset(Knob)


def describe_change(before: Windows, after: Windows) -> str:
    return ", ".join(
        f"{ac.name} {before[ac].cwmin}/{before[ac].cwmax} -> {after[ac].cwmin}/{after[ac].cwmax}"
        for ac in ACS
        if before[ac] != after[ac]
    )


def describe_parameters(before: ParameterSet, after: ParameterSet) -> str:
    """What differs, as in "BE 15/1023 -> 255/255, BE TXOP 0 -> 2048 us, AP's BE 15/63 -> 31/63"."""
    changes = []
    for whose, olds, news in (("", before.clients, after.clients), ("AP's ", before.ap, after.ap)):
        for ac, old, new in zip(ACS, olds, news, strict=True):
            if old.window != new.window:
                changes.append(f"{whose}{ac.name} {old.cwmin}/{old.cwmax} -> {new.cwmin}/{new.cwmax}")
            if old.aifsn != new.aifsn:
                changes.append(f"{whose}{ac.name} AIFSN {old.aifsn} -> {new.aifsn}")
            if old.txop_us != new.txop_us:
                changes.append(f"{whose}{ac.name} TXOP {old.txop_us} -> {new.txop_us} us")
    return ", ".join(changes)


def windows_of(edca: Edca) -> Windows:
    return tuple(params.window for params in edca)


def with_windows(edca: Edca, windows: Windows) -> Edca:
    return tuple(
        replace(params, cwmin=window.cwmin, cwmax=window.cwmax)
        for params, window in zip(edca, windows, strict=True)
    )
