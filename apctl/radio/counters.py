"""Makes running totals out of drivers' counters, which wrap, reset, run backwards or clear when read."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from apctl.dot11.radio import StationCounters, Survey
from apctl.radio.dumps import StationReading

DEBUGFS = Path("/sys/kernel/debug")

_WRAP = 1 << 32
# More than any radio does in a second. Firmware hands over airtime in lumps, hence more than a second of it.
_MAX_BYTES, _MAX_EVENTS, _MAX_AIRTIME_US = 1_500_000_000, 1_000_000, 4_000_000
_MAX_PER_S = (_MAX_BYTES,) * 2 + (_MAX_EVENTS,) * 4 + (_MAX_AIRTIME_US,) * 2  # as in `StationReading.counts`
_SURVEY_CLOCK_TOLERANCE = 0.5


def _step(last: int, raw: int, limit: float) -> int:
    """A step that cannot be true counts as nothing."""
    step = raw - last
    if 0 <= step <= limit:
        return step
    return step + _WRAP if last < _WRAP and 0 <= step + _WRAP <= min(limit, _WRAP // 2) else 0


class Total:
    """A count of events that starts at zero and never falls."""

    def __init__(self) -> None:
        self._last: int | None = None
        self._total = 0

    def update(self, raw: int | None, elapsed_s: float) -> int | None:
        if raw is None:
            return None
        if self._last is not None:
            self._total += _step(self._last, raw, _MAX_EVENTS * max(elapsed_s, 1.0))
        self._last = raw
        return self._total


def has_rejoined(before: StationReading, now: StationReading) -> bool:
    return (now.connected_s or 0) < (before.connected_s or 0)


class StationTotals:
    """Each station's totals start at zero when it is first listed. Only the latest dump's are remembered."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[StationReading, list[int], StationCounters]] = {}

    def update(self, dump: Mapping[int, StationReading], elapsed_s: float) -> dict[int, StationCounters]:
        limits = [limit * max(elapsed_s, 1.0) for limit in _MAX_PER_S]
        known = {}
        for address, now in dump.items():
            before, totals, counters = self._known.get(address) or (None, [0] * len(limits), None)
            if (
                before is None
                or counters is None
                or now.counts != before.counts
                or now.levels != before.levels
            ):
                if before is not None:
                    lasts = (0,) * len(limits) if has_rejoined(before, now) else before.counts
                    for field, raw in enumerate(now.counts):
                        if raw != (last := lasts[field]) and raw is not None and last is not None:
                            totals[field] += _step(last, raw, limits[field])
                told: list[Any] = totals
                if None in now.counts:
                    told = [
                        None if raw is None else total for total, raw in zip(totals, now.counts, strict=True)
                    ]
                counters = StationCounters(*told, *now.levels)  # type: ignore[call-arg]
            known[address] = now, totals, counters
        self._known = known
        return {address: counters for address, (_, _, counters) in known.items()}


class SurveyTotals:
    """Adds up the steps in which the radio's time agrees with the time that passed."""

    def __init__(self) -> None:
        self.busy_share: float | None = None  # in the last step
        self._last: Survey | None = None
        self._last_s = 0.0
        self._time_ms = self._busy_ms = self._tx_ms = 0

    def update(self, raw: Survey | None, now_s: float) -> Survey | None:
        """None unless the step up to `raw` can be true, or `raw` is the first to count from."""
        before, elapsed_s = self._last, now_s - self._last_s
        self._last, self._last_s, self.busy_share = raw, now_s, None
        if raw is None:
            return None
        if before is not None:
            tx_ms = (raw.tx_ms or 0) - (before.tx_ms or 0)
            running = Survey(raw.time_ms - before.time_ms, raw.busy_ms - before.busy_ms, tx_ms)
            # The second suits counters that clear when read.
            step = next((each for each in (running, raw) if _can_be_true(each, elapsed_s)), None)
            if step is None:
                return None
            self._time_ms += step.time_ms
            self._busy_ms += step.busy_ms
            self._tx_ms += min(max(step.tx_ms or 0, 0), step.busy_ms)
            self.busy_share = step.busy_ms / step.time_ms
        return Survey(self._time_ms, self._busy_ms, None if raw.tx_ms is None else self._tx_ms)


def _can_be_true(step: Survey, elapsed_s: float) -> bool:
    agrees = abs(step.time_ms / 1000 - elapsed_s) < _SURVEY_CLOCK_TOLERANCE * elapsed_s
    return agrees and 0 <= step.busy_ms <= step.time_ms


def read_rts_counters(phy: str, debugfs: Path = DEBUGFS) -> tuple[int | None, int | None]:
    """The AP's own RTS, answered and failed. Few drivers keep them, and debugfs may not be mounted."""
    statistics = debugfs / "ieee80211" / phy / "statistics"
    try:
        answered = int((statistics / "dot11RTSSuccessCount").read_text())
        return answered, int((statistics / "dot11RTSFailureCount").read_text())
    except (OSError, ValueError):
        return None, None
