"""What the driver knows and frames do not show. Only a live radio supplies it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from apctl.dot11.edca import DEFAULT_AP_EDCA, Edca, Windows


@dataclass(frozen=True, slots=True)
class StationFacts:
    """Counts are running totals that never fall: the source has undone wraps and resets."""

    rx_rate_mbps: float | None = None  # from the station to the AP
    tx_retries: int | None = None
    tx_failed: int | None = None


@dataclass(frozen=True, slots=True)
class RadioFacts:
    stations: Mapping[int, StationFacts] | None = None  # who is associated; None when not known
    freq_mhz: int | None = None
    floors: Windows | None = None  # the smallest cwmin and cwmax that regulation allows
    ap_edca: Edca = DEFAULT_AP_EDCA
    survey_busy: float | None = None  # share of recent time that the radio found the channel busy
    ap_rts_answered: int | None = None  # running totals of the AP's own RTS
    ap_rts_failed: int | None = None
