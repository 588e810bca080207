"""The status document: the latest tick, and what else the daemon knows."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from typing import Any

from apctl import __version__
from apctl.core.decision import AcDecision, Decision, State
from apctl.core.verdict import Tally
from apctl.daemon.apply.messages import View
from apctl.daemon.listen.sources import Listening
from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, Edca
from apctl.radio.poller import RadioSummary

# States of the daemon's own, beside the pipeline's.
WAITING = "waiting"
PAUSED = "paused"


@dataclass(frozen=True, slots=True)
class Snapshot:
    """Taken each tick and made into a document only when somebody asks, from whichever thread."""

    iface: str
    phy: str
    now_us: int
    state: str
    reason: str
    decision: Decision | None
    view: View
    paused: bool
    steering: bool
    listening: Listening
    radio: RadioSummary
    counters: dict[str, int]
    tally: Tally | None  # in a dry run

    def to_json(self) -> dict[str, Any]:
        view, radio = self.view, self.radio
        document = {
            **self._tick(),
            "iface": self.iface,
            "phy": self.phy,
            "pid": os.getpid(),
            "version": __version__,
            "dry_run": self.tally is not None,
            "paused": self.paused,
            "steering": self.steering,
            "monitor": self.listening.monitor,
            "listening": self.listening.mode,
            "listening_share": round(self.listening.share, 3),
            "listening_reason": self.listening.reason,
            "recording": self.listening.recording,
            "freq_mhz": view.status.freq_mhz if view.status else None,
            "bssids": [format_mac(bss.bssid) for bss in view.bsses],
            "associated": radio.associated,
            "survey_busy": None if radio.survey_busy is None else round(radio.survey_busy, 4),
            "source": view.source,
            "operator": _table(view.operator.clients if view.operator else None),
            "in_force": _table(view.in_force.clients if view.in_force else None),
            "counters": {
                **self.counters,
                "changes": view.changes,
                "write_failures": view.write_failures,
                "ap_rts_answered": radio.ap_rts_answered,
                "ap_rts_failed": radio.ap_rts_failed,
            },
        }
        if self.tally is not None:
            document["verdict"] = self.tally.verdict().to_json()
        return document

    def _tick(self) -> dict[str, Any]:
        blank = Decision(self.now_us, State.BLIND, "", tuple(AcDecision(0, 0) for _ in ACS))
        tick = (self.decision or blank).to_json()
        if self.decision is None or self.state != self.decision.state:
            # The daemon has overruled the pipeline, and wants the operator's windows.
            operator = self.view.operator
            tick["gain"] = None
            for ac in ACS:
                cwmin, cwmax = operator.clients[ac].window if operator else (None, None)
                tick["ac"][ac.name].update(cwmin=cwmin, cwmax=cwmax)
                if self.decision is None:
                    tick["ac"][ac.name]["stations"] = None
        return {**tick, "state": self.state, "reason": self.reason}


def _table(edca: Edca | None) -> dict[str, dict[str, int]] | None:
    return None if edca is None else {ac.name: asdict(edca[ac]) for ac in ACS}
