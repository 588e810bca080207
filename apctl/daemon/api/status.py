"""The status document: the latest tick, and what else the daemon knows."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass, fields
from typing import Any

from apctl import __version__
from apctl.core.decision import AcDecision, Decision, State
from apctl.core.verdict import Tally
from apctl.daemon.apply.messages import View
from apctl.daemon.listen.sources import Listening
from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, AcParams, Edca, Knob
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
            "ap_operator": _table(view.operator.ap if view.operator and view.ap_known else None),
            "ap_in_force": _table(view.in_force.ap if view.in_force and view.ap_known else None),
            "tunable": [knob.value for knob in Knob if view.operator and knob in view.tunable],
            "unsteered": [format_mac(bssid) for bssid in sorted(view.unsteered)],
            "left_out": list(view.left_out),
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
        unknown = dict.fromkeys(field.name for field in fields(AcParams))
        if self.decision is None or self.state != self.decision.state:
            # The daemon has overruled the pipeline, and wants the operator's values.
            operator = self.view.operator
            tick["gain"] = None
            for ac in ACS:
                tick["ac"][ac.name].update(asdict(operator.clients[ac]) if operator else unknown)
                tick["ap"][ac.name] = asdict(operator.ap[ac]) if operator else unknown
                if self.decision is None:
                    tick["ac"][ac.name]["stations"] = None
        if not self.view.ap_known:
            tick["ap"] = {ac.name: unknown for ac in ACS}
        return {**tick, "state": self.state, "reason": self.reason}


def _table(edca: Edca | None) -> dict[str, dict[str, int]] | None:
    return None if edca is None else {ac.name: asdict(edca[ac]) for ac in ACS}
