"""What the pipeline hands out: a decision for each beacon interval, and the station table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, Ac, AcParams, Edca, ParameterSet, Window, Windows


class State(StrEnum):
    CONTROLLING = "controlling"  # wants parameters other than the operator's
    IDLE = "idle"  # no congestion
    WATCHING = "watching"  # congested, but nothing is clearly better than the operator's values
    BLIND = "blind"  # too little evidence to judge
    BACKING_OFF = "backing-off"  # a change made things worse; waiting before the next try


_NAMES = tuple(ac.name for ac in ACS)


def _params_json(params: AcParams) -> dict[str, int]:
    return {"cwmin": params.cwmin, "cwmax": params.cwmax, "aifsn": params.aifsn, "txop_us": params.txop_us}


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


@dataclass(frozen=True, slots=True)
class AcDecision:
    cwmin: int
    cwmax: int
    stations: int = 0  # backlogged clients
    p_obs: float | None = None
    p_obs_sd: float | None = None
    p_target: float | None = None
    frames: int = 0
    retries: int = 0
    delay_us: float | None = None  # expected time per delivered packet of the slowest backlogged flow
    deadline_missed_by_us: float | None = None
    aifsn: int = 3
    txop_us: int = 0

    def recounted(self, frames: int, retries: int) -> AcDecision:
        same = frames == self.frames and retries == self.retries
        return self if same else replace(self, frames=frames, retries=retries)

    def to_json(self) -> dict[str, Any]:
        return {
            "cwmin": self.cwmin,
            "cwmax": self.cwmax,
            "aifsn": self.aifsn,
            "txop_us": self.txop_us,
            "stations": self.stations,
            "p_obs": _rounded(self.p_obs, 4),
            "p_obs_sd": _rounded(self.p_obs_sd, 4),
            "p_target": _rounded(self.p_target, 4),
            "frames": self.frames,
            "retries": self.retries,
            "delay_us": _rounded(self.delay_us, 1),
            "deadline_missed_by_us": _rounded(self.deadline_missed_by_us, 1),
        }


@dataclass(frozen=True, slots=True)
class Decision:
    end_us: int  # of the interval, on the frames' clock
    state: State
    reason: str
    ac: tuple[AcDecision, ...]
    gain: float | None = None  # expected rise in the geometric mean over the operator's values; 0.2 is 20%
    busy: float | None = None  # share of recent time taken by the exchanges that were heard
    neighbours: int = 0  # backlogged contenders of other BSSs
    ignoring: tuple[int, ...] = ()  # clients that do not follow the advertised windows
    malformed: int = 0  # frames of this interval that could not be parsed
    ap: Edca = DEFAULT_AP_EDCA  # what it wants for the AP's own queues
    contended: bool = False  # several senders may be contending, so frames are worth hearing

    @property
    def parameters(self) -> ParameterSet:
        clients = tuple(AcParams(ac.cwmin, ac.cwmax, ac.aifsn, ac.txop_us) for ac in self.ac)
        return ParameterSet(clients, self.ap)

    @property
    def windows(self) -> Windows:
        return tuple(Window(ac.cwmin, ac.cwmax) for ac in self.ac)

    def to_json(self) -> dict[str, Any]:
        return {
            "t": self.end_us / 1e6,
            "state": self.state.value,
            "reason": self.reason,
            "gain": _rounded(self.gain, 4),
            "busy": _rounded(self.busy, 3),
            "neighbours": self.neighbours,
            "ignoring": [format_mac(address) for address in self.ignoring],
            "malformed": self.malformed,
            "ac": {name: ac.to_json() for name, ac in zip(_NAMES, self.ac, strict=True)},
            "ap": {name: _params_json(params) for name, params in zip(_NAMES, self.ap, strict=True)},
        }


@dataclass(frozen=True, slots=True)
class FlowReport:
    """Uplink totals of one station in one AC, since the station was first heard."""

    ac: Ac
    accesses: int
    frames: int
    retries: int
    bytes: int
    airtime_us: int
    backlogged: bool


@dataclass(frozen=True, slots=True)
class StationReport:
    address: int
    rts: int
    cts: int
    cts_missing: int
    rate_mbps: float | None
    follows: bool | None  # whether it obeys the advertised windows; None until that can be told
    flows: tuple[FlowReport, ...]
    downlink_airtime_us: int = 0
    tx_retries: int | None = None  # the AP's own, towards this station
    tx_failed: int | None = None
    follows_txop: bool | None = None  # likewise for the TXOP limit
    downlink_bytes: int = 0

    @property
    def airtime_us(self) -> int:
        return sum(flow.airtime_us for flow in self.flows)

    def to_json(self) -> dict[str, Any]:
        counts = ("accesses", "frames", "retries", "bytes", "airtime_us")
        return {
            "mac": format_mac(self.address),
            "rts": self.rts,
            "cts": self.cts,
            "cts_missing": self.cts_missing,
            **{name: sum(getattr(flow, name) for flow in self.flows) for name in counts},
            "rate_mbps": _rounded(self.rate_mbps, 1),
            "backlogged": [flow.ac.name for flow in self.flows if flow.backlogged],
            "follows": self.follows,
            "follows_txop": self.follows_txop,
            "downlink_airtime_us": self.downlink_airtime_us,
            "downlink_bytes": self.downlink_bytes,
            "tx_retries": self.tx_retries,
            "tx_failed": self.tx_failed,
            "ac": {flow.ac.name: {name: getattr(flow, name) for name in counts} for flow in self.flows},
        }
