"""Makes running totals out of drivers' counters, which wrap, reset, run backwards or clear when read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from apctl.core.facts import StationFacts
from apctl.radio.nl80211 import Survey

_WRAP = 1 << 32
_MAX_EVENTS_PER_S = 1_000_000  # more frames than any radio sends
_SURVEY_CLOCK_TOLERANCE = 0.5


class Total:
    """A total that starts at zero and never falls. A step that cannot be true counts as nothing."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._total = 0

    def update(self, raw: int | None, elapsed_s: float) -> int | None:
        if raw is None:
            return None
        if self._last is not None:
            step = (raw - self._last) % _WRAP
            if step <= min(_MAX_EVENTS_PER_S * max(elapsed_s, 1.0), _WRAP // 2):
                self._total += step
        self._last = raw
        return self._total


class StationTotals:
    """Remembers only the stations of the latest dump."""

    def __init__(self) -> None:
        self._totals: dict[int, tuple[Total, Total]] = {}

    def update(self, dump: Mapping[int, StationFacts], elapsed_s: float) -> dict[int, StationFacts]:
        self._totals = {address: self._totals.get(address) or (Total(), Total()) for address in dump}
        stations = {}
        for address, raw in dump.items():
            retries, failed = self._totals[address]
            stations[address] = replace(
                raw,
                tx_retries=retries.update(raw.tx_retries, elapsed_s),
                tx_failed=failed.update(raw.tx_failed, elapsed_s),
            )
        return stations


def busy_share(before: Survey | None, now: Survey | None, elapsed_s: float) -> float | None:
    """The busy share between two surveys, if the radio's time agrees with the time that passed."""
    if before is None or now is None:
        return None
    running = Survey(now.time_ms - before.time_ms, now.busy_ms - before.busy_ms)
    for time_ms, busy_ms in (running, now):  # the second suits counters that clear when read
        agrees = abs(time_ms / 1000 - elapsed_s) < _SURVEY_CLOCK_TOLERANCE * elapsed_s
        if agrees and 0 <= busy_ms <= time_ms:
            return busy_ms / time_ms
    return None


def read_rts_counters(phy: str, debugfs: Path = Path("/sys/kernel/debug")) -> tuple[int | None, int | None]:
    """The AP's own RTS, answered and failed. Few drivers keep them, and debugfs may not be mounted."""
    statistics = debugfs / "ieee80211" / phy / "statistics"
    try:
        answered = int((statistics / "dot11RTSSuccessCount").read_text())
        return answered, int((statistics / "dot11RTSFailureCount").read_text())
    except (OSError, ValueError):
        return None, None
