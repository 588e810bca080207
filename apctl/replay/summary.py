"""A replay as people read it: each change as it happens, then the totals and the verdict."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

from apctl.core.decision import Decision, State
from apctl.core.verdict import Tally, duration_text
from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, describe_change
from apctl.dot11.frames import Beacon, Frames
from apctl.table import columns
from apctl.text import printable, ssid_text

TABLE_HEADER = ("AC", "uplink frames", "retried", "most backlogged", "mean p", "mean p*", "last windows")
_TEXT_COLUMNS = 80


@dataclass(slots=True)
class _Mean:
    total: float = 0.0
    count: int = 0

    def add(self, value: float | None) -> None:
        if value is not None:
            self.total += value
            self.count += 1

    def __str__(self) -> str:
        return f"{self.total / self.count:.2f}" if self.count else "-"


class _AcTotals:
    def __init__(self) -> None:
        self.frames = self.retries = self.most_backlogged = 0
        self.p_obs = _Mean()
        self.p_target = _Mean()


class Summary:
    def __init__(self, capture_name: str, bssid: int) -> None:
        self.tally = Tally()
        self._capture_name = capture_name
        self._bssid = bssid
        self._beacon: Beacon | None = None
        self._records = self._malformed = 0
        self._totals = [_AcTotals() for _ in ACS]
        self._start_us: int | None = None
        self._last: Decision | None = None

    def hear(self, frames: Frames) -> None:
        self._records += len(frames)
        if self._start_us is None:
            self._start_us = int(frames.time_us[0])
        if self._beacon is None:
            self._beacon = next((beacon for beacon in frames.beacons if beacon.bssid == self._bssid), None)

    def add(self, decision: Decision) -> str | None:
        """Count a decision in; return a line if apctl would have changed something."""
        self.tally.add(decision)
        self._malformed += decision.malformed
        for totals, ac in zip(self._totals, decision.ac, strict=True):
            totals.frames += ac.frames
            totals.retries += ac.retries
            totals.most_backlogged = max(totals.most_backlogged, ac.stations)
            totals.p_obs.add(ac.p_obs)
            totals.p_target.add(ac.p_target)
        before, self._last = self._last, decision
        if before is None or State.CONTROLLING not in (before.state, decision.state):
            return None
        if not (change := describe_change(before.windows, decision.windows)):
            return None
        since_start_s = (decision.end_us - (self._start_us or 0)) / 1e6
        return f"{since_start_s:7.1f} s  {change}: {printable(decision.reason)}"

    def facts(self) -> dict[str, str]:
        bss = format_mac(self._bssid)
        if self._beacon is None:
            bss += ", whose beacons were not heard"
        else:
            ssid = self._beacon.ssid
            bss += f', "{ssid_text(ssid)}"' if ssid.strip(b"\0") else ", hidden SSID"
            bss += f", on {self._beacon.freq_mhz} MHz" if self._beacon.freq_mhz else ""
        heard = f"{self._records:,} frames in {duration_text(self.tally.watched_s)}"
        heard += f", {self._malformed:,} of them malformed" if self._malformed else ""
        return {"Capture": printable(self._capture_name), "BSS": bss, "Heard": heard}

    def rows(self) -> list[tuple[str, ...]]:
        if self._last is None:
            return []
        return [
            (
                ac.name,
                f"{totals.frames:,}",
                f"{totals.retries / totals.frames:.0%}" if totals.frames else "-",
                str(totals.most_backlogged),
                str(totals.p_obs),
                str(totals.p_target),
                f"{window.cwmin}/{window.cwmax}",
            )
            for ac, totals, window in zip(ACS, self._totals, self._last.windows, strict=True)
        ]

    def __str__(self) -> str:
        facts = "\n".join(f"{name:9}{value}" for name, value in self.facts().items())
        table = "\n".join(columns([TABLE_HEADER, *self.rows()]))
        verdict = self.tally.verdict()
        detail = textwrap.fill(printable(verdict.detail), _TEXT_COLUMNS)
        return f"{facts}\n\n{table}\n\nVerdict: {verdict.headline}.\n{detail}"
