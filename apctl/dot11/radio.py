"""What a radio's driver and hostapd say, as opposed to what its monitor hears."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from apctl.dot11.edca import ALL_KNOBS, Knob, ParameterSet


@dataclass(frozen=True, slots=True)
class StationCounters:
    """nl80211's view of one station. `rx` is towards the AP; None is what the driver does not report."""

    # Running totals.
    rx_bytes: int | None = None
    tx_bytes: int | None = None
    rx_packets: int | None = None
    tx_packets: int | None = None
    tx_retries: int | None = None
    tx_failed: int | None = None
    rx_duration_us: int | None = None
    tx_duration_us: int | None = None
    # Levels.
    backlog_bytes: int | None = None  # queued at the AP for this station
    rx_rate_mbps: float | None = None
    tx_rate_mbps: float | None = None


@dataclass(frozen=True, slots=True)
class Survey:
    """Running totals for the channel in use. `busy_ms` includes `tx_ms`."""

    time_ms: int
    busy_ms: int
    tx_ms: int | None = None


@dataclass(frozen=True, slots=True)
class Counters:
    """One poll of the driver."""

    stations: Mapping[int, StationCounters] | None = None  # all that are associated
    survey: Survey | None = None


@dataclass(frozen=True, slots=True)
class Setup:
    """How the radio is configured. Once this is stated, beacons no longer tell it."""

    operator: ParameterSet
    in_force: ParameterSet
    tunable: frozenset[Knob] = ALL_KNOBS  # what can be written, and later put back
    # Floors for the windows and AIFSN, and a cap for the TXOP limit, where 0 is no cap.
    regulation: ParameterSet | None = None
    freq_mhz: int | None = None
    interval_us: int | None = None  # between beacons
    short_slot: bool | None = None
    bssids: frozenset[int] = frozenset()  # all of the radio's; empty if they are those already known
    unsteered: frozenset[int] = frozenset()  # those whose clients cannot be told of a change


@dataclass(frozen=True, slots=True)
class Report:
    """News from the driver or hostapd, at its place among the frames. None is no news."""

    row: int = 0
    counters: Counters | None = None
    setup: Setup | None = None
    listening: bool | None = None  # whether a monitor delivers frames from now on
