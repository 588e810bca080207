"""What passes between the loop and the applier's thread. Each is replaced whole, never changed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from apctl.daemon.apply.in_force import WmmSource
from apctl.dot11.edca import ALL_KNOBS, Knob, ParameterSet
from apctl.dot11.radio import Setup
from apctl.dot11.regulation import limit_parameters
from apctl.hostapd.access_point import ApStatus, Bss

STARTING = "looking for hostapd"


class Basis(NamedTuple):
    """What a decision took for granted."""

    since_s: float
    operator: ParameterSet
    tunable: frozenset[Knob]
    unsteered: frozenset[int]


class Request(NamedTuple):
    parameters: ParameterSet | None  # None for the operator's, whatever they may be
    reason: str
    gain: float | None = None
    basis: Basis | None = None  # the parameters are not written once this no longer holds


@dataclass(frozen=True, slots=True)
class View:
    problem: str | None = STARTING  # why no request can be granted
    request: Request | None = None  # the last one that the applier dealt with
    status: ApStatus | None = None
    bsses: tuple[Bss, ...] = ()
    since_s: float = 0.0  # when beaconing last began
    regulation: ParameterSet | None = None
    operator: ParameterSet | None = None
    in_force: ParameterSet | None = None
    ap_known: bool = False  # otherwise `ap` in those two is a guess
    tunable: frozenset[Knob] = ALL_KNOBS  # what can be written, and later put back
    unsteered: frozenset[int] = frozenset()  # BSSIDs whose clients cannot be told of a change
    left_out: tuple[str, ...] = ()  # why those two are narrowed, a sentence for each cause
    source: WmmSource | None = None
    # Nothing else can tell the operator's values, so the monitor should be up until this turns false.
    needs_beacons: bool = False
    steering: bool = False
    changes: int = 0
    write_failures: int = 0
    station_events: int = 0  # associations and departures that hostapd has reported

    @property
    def basis(self) -> Basis | None:
        if self.operator is None:
            return None
        return Basis(self.since_s, self.operator, self.tunable, self.unsteered)

    @property
    def setup(self) -> Setup | None:
        """All of this that the pipeline needs; None until hostapd and its values are known."""
        if self.status is None or self.operator is None or self.in_force is None or not self.bsses:
            return None
        return Setup(
            operator=limit_parameters(self.operator, self.regulation),
            in_force=limit_parameters(self.in_force, self.regulation),
            tunable=self.tunable,
            regulation=self.regulation,
            freq_mhz=self.status.freq_mhz,
            interval_us=self.status.interval_us,
            short_slot=self.status.short_slot,
            bssids=frozenset(bss.bssid for bss in self.bsses),
            unsteered=self.unsteered,
        )
