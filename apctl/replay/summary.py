"""A replay as people read it: each change as it happens, then the totals and the verdict."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np

from apctl.core.decision import Decision, State
from apctl.core.verdict import Tally, duration_text
from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, AcParams, describe_parameters
from apctl.dot11.frames import NO_PSDU, Beacon, Frames
from apctl.dot11.radio import Setup
from apctl.table import columns
from apctl.text import printable, ssid_text

_TRAFFIC_HEADER = ("AC", "uplink frames", "retried", "most backlogged", "mean p", "mean p*")
_PARAMETERS_HEADER = ("last wanted", "clients' CW", "AIFSN", "TXOP, us", "AP's CW", "AIFSN", "TXOP, us")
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


def _cells(params: AcParams) -> tuple[str, ...]:
    return f"{params.cwmin}/{params.cwmax}", str(params.aifsn), str(params.txop_us)


class Summary:
    def __init__(self, capture_name: str, bssid: int) -> None:
        self.tally = Tally()
        self._capture_name = capture_name
        self._bssid = bssid
        self._beacon: Beacon | None = None
        self._setup: Setup | None = None
        self._frames = self._polls = self._malformed = 0
        self._totals = [_AcTotals() for _ in ACS]
        self._start_us: int | None = None
        self._last: Decision | None = None

    def hear(self, frames: Frames) -> None:
        self._frames += len(frames) - len(frames.reports) - int(np.count_nonzero(frames.kind == NO_PSDU))
        for report in frames.reports:
            self._polls += report.counters is not None
            self._setup = report.setup or self._setup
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
        if not (change := describe_parameters(before.parameters, decision.parameters)):
            return None
        since_start_s = (decision.end_us - (self._start_us or 0)) / 1e6
        return f"{since_start_s:7.1f} s  {change}: {printable(decision.reason)}"

    def facts(self) -> dict[str, str]:
        polls = f"{self._polls:,} readings of the driver's counters"
        heard = f"{self._frames:,} frames" if self._frames else "no frames"
        heard += f" ({self._malformed:,} malformed)" if self._malformed else ""
        heard += f" and {polls}" if self._polls else ""
        heard += f" in {duration_text(self.tally.watched_s)}"
        return {"Capture": printable(self._capture_name), "BSS": self._bss(), "Heard": heard}

    def _bss(self) -> str:
        bss = format_mac(self._bssid) if self._bssid else "not named"
        freq_mhz = self._setup.freq_mhz if self._setup else None
        if self._beacon:
            ssid, freq_mhz = self._beacon.ssid, freq_mhz or self._beacon.freq_mhz
            bss += f', "{ssid_text(ssid)}"' if ssid.strip(b"\0") else ", hidden SSID"
        elif not self._setup:
            bss += ", and no beacon told its parameters"
        return f"{bss}, on {freq_mhz} MHz" if freq_mhz else bss

    def tables(self) -> dict[str, list[tuple[str, ...]]]:
        """By title, each with its header."""
        if self._last is None:
            return {}
        counted = any(totals.frames for totals in self._totals) or not self._polls
        traffic = [
            (
                ac.name,
                f"{totals.frames:,}" if counted else "-",
                f"{totals.retries / totals.frames:.0%}" if totals.frames else "-",
                str(totals.most_backlogged),
                str(totals.p_obs),
                str(totals.p_target),
            )
            for ac, totals in zip(ACS, self._totals, strict=True)
        ]
        last = self._last.parameters
        parameters = [(ac.name, *_cells(last.clients[ac]), *_cells(last.ap[ac])) for ac in ACS]
        return {
            "Access categories": [_TRAFFIC_HEADER, *traffic],
            "Parameters at the end": [_PARAMETERS_HEADER, *parameters],
        }

    def totals_text(self) -> str:
        facts = "\n".join(f"{name:9}{value}" for name, value in self.facts().items())
        return "\n\n".join([facts, *("\n".join(columns(rows)) for rows in self.tables().values())])

    def verdict_text(self) -> str:
        verdict = self.tally.verdict()
        return f"Verdict: {verdict.headline}.\n{textwrap.fill(printable(verdict.detail), _TEXT_COLUMNS)}"
