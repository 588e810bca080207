"""What passes between the loop and the applier's thread. Each is replaced whole, never changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from apctl.daemon.apply.in_force import Source
from apctl.dot11.edca import DEFAULT_AP_EDCA, Edca, ParameterSet, Windows
from apctl.hostapd.access_point import ApStatus, Bss

STARTING = "looking for hostapd"


class Basis(NamedTuple):
    """What a decision took for granted."""

    since_s: float
    operator: Edca


class Request(NamedTuple):
    windows: Windows | None  # None for the operator's, whatever they may be
    reason: str
    gain: float | None = None
    basis: Basis | None = None  # the windows are not written once this no longer holds


@dataclass(frozen=True, slots=True)
class View:
    problem: str | None = STARTING  # why no request can be granted
    request: Request | None = None  # the last one that the applier dealt with
    status: ApStatus | None = None
    bsses: tuple[Bss, ...] = ()
    since_s: float = 0.0  # when beaconing last began
    regulation: ParameterSet | None = None
    ap_edca: Edca = DEFAULT_AP_EDCA
    operator: Edca | None = None
    in_force: Edca | None = None
    source: Source | None = None
    steering: bool = False
    changes: int = 0
    write_failures: int = 0
