"""What is simulated: the stations, their traffic, the channel's timing and the monitor's faults."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, Edca
from apctl.errors import InputError
from apctl.sim.rates import MODES

MAX_STATIONS = 2007  # association IDs run out here
MAX_NEIGHBOURS = 32
MAX_AMPDU = 64  # frames in a BlockAck's bitmap
MAX_CW = 32767
MAX_TXOP_US = 32736
MAX_LOAD_MBPS = 1000
MAX_PACKETS_PER_S = 100_000
MAX_DURATION_S = 7 * 86400


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise InputError(complaint)


def _within(name: str, value: float, least: float, most: float) -> None:
    _require(least <= value <= most, f"{name} must be from {least:g} to {most:g}, not {value!r}")


def _check_edca(name: str, edca: Edca) -> None:
    _require(len(edca) == len(ACS), f"{name} needs one entry for each AC")
    for ac, params in zip(ACS, edca, strict=True):
        _within(f"{name}.{ac.name}.cwmin", params.cwmin, 0, MAX_CW)
        _within(f"{name}.{ac.name}.cwmax", params.cwmax, params.cwmin, MAX_CW)
        _within(f"{name}.{ac.name}.aifsn", params.aifsn, 1, 15)
        _within(f"{name}.{ac.name}.txop_us", params.txop_us, 0, MAX_TXOP_US)


@dataclass(frozen=True)
class Flow:
    ac: Ac = Ac.BE
    load_mbps: float | None = None  # None: saturated
    arrivals: Literal["poisson", "cbr"] = "poisson"
    packet_bytes: int = 1000
    downlink: bool = False

    def __post_init__(self) -> None:
        _within("packet_bytes", self.packet_bytes, 20, 2296)
        if self.load_mbps is not None:
            most_mbps = min(MAX_LOAD_MBPS, MAX_PACKETS_PER_S * self.packet_bytes * 8e-6)
            _within("load_mbps", self.load_mbps, 0.0001, most_mbps)


@dataclass(frozen=True)
class Stations:
    """Stations that are all alike. Each has all of `flows`."""

    count: int = 1
    flows: tuple[Flow, ...] = (Flow(),)
    rate_mbps: float = 54
    rts: bool = False
    ampdu: int = 1  # the most frames in one transmission
    loss: float = 0  # share of data frames lost to noise
    start_s: float = 0
    stop_s: float = math.inf
    ignores_windows: bool = False  # keeps the operator's windows whatever the beacons say
    unheard: bool = False  # contends with everyone, but the monitor gets none of its exchanges
    addresses: tuple[int, ...] = ()  # one for each station; made up when empty

    def __post_init__(self) -> None:
        _within("count", self.count, 1, MAX_STATIONS)
        _within("ampdu", self.ampdu, 1, MAX_AMPDU)
        _within("loss", self.loss, 0, 1)
        _within("start_s", self.start_s, 0, MAX_DURATION_S)
        _require(self.stop_s > self.start_s, "stop_s must be later than start_s")
        if self.rate_mbps not in MODES:
            rates = ", ".join(f"{rate:g}" for rate in sorted(MODES))
            raise InputError(f"rate_mbps must be one of {rates}; not {self.rate_mbps!r}")
        _require(
            self.ampdu == 1 or MODES[self.rate_mbps].family != "ofdm",
            f"ampdu needs an 802.11n or 802.11ac rate such as 65, not {self.rate_mbps:g}",
        )
        _require(bool(self.flows), "a station needs at least one flow")
        _require(
            len({(flow.ac, flow.downlink) for flow in self.flows}) == len(self.flows),
            "a station can have only one flow in each AC and direction",
        )
        _require(len(self.addresses) in (0, self.count), "addresses needs one entry for each station")


@dataclass(frozen=True)
class Neighbour:
    """Another BSS on the channel. Its windows never change."""

    stations: tuple[Stations, ...] = ()
    edca: Edca = DEFAULT_EDCA

    def __post_init__(self) -> None:
        _check_edca("edca", self.edca)


@dataclass(frozen=True)
class Phy:
    slot_us: float = 9
    sifs_us: float = 16
    control_rate_mbps: float = 6  # of RTS, CTS, ACK and BlockAck
    overhead_bytes: int = 38  # MAC header, LLC header and FCS
    whole_symbols: bool = True  # False: a frame lasts its preamble plus bits / rate
    eifs: bool = False  # bystanders lock onto a collided frame, and so defer for EIFS instead of AIFS
    collision_extra_us: float = 0  # makes every collision longer than its frames
    rts_per_frame: bool = False  # False: one RTS opens a whole TXOP
    reserve_txop: bool = False  # the NAV covers the TXOP limit, and CF-End hands back what is left

    def __post_init__(self) -> None:
        _within("slot_us", self.slot_us, 1, 100)
        _within("sifs_us", self.sifs_us, 1, 100)
        _within("overhead_bytes", self.overhead_bytes, 0, 200)
        _within("collision_extra_us", self.collision_extra_us, 0, 100_000)
        _require(self.control_rate_mbps in (6, 12, 24), "control_rate_mbps must be 6, 12 or 24")


@dataclass(frozen=True)
class Monitor:
    miss: float = 0  # share of frames that it does not report
    batch_us: int = 1  # the host stamps frames at the next multiple of this
    tsft: bool = True
    stamp: Literal["end", "start", "mixed"] = "end"  # mixed: sent frames at their start, others at their end
    control_only: bool = False  # no data frames but the AP's own
    own_responses: bool = True  # False: the AP's own CTS, ACK and BlockAck are not reported

    def __post_init__(self) -> None:
        _within("miss", self.miss, 0, 1)
        _within("batch_us", self.batch_us, 1, 1_000_000)


@dataclass(frozen=True)
class Scenario:
    stations: tuple[Stations, ...]
    neighbours: tuple[Neighbour, ...] = ()
    edca: Edca = DEFAULT_EDCA  # the operator's
    ap_edca: Edca = DEFAULT_AP_EDCA  # of the AP's own queues
    phy: Phy = Phy()
    monitor: Monitor = Monitor()
    beacon_interval_us: int = 102_400
    settle_s: float = 3  # simulated, but left out of the results
    duration_s: float = 10  # measured, after the settling time
    seed: int = 1
    description: str = ""

    def __post_init__(self) -> None:
        _require(bool(self.stations), "a scenario needs at least one station")
        _within("the number of neighbours", len(self.neighbours), 0, MAX_NEIGHBOURS)
        groups = [*self.stations, *(group for bss in self.neighbours for group in bss.stations)]
        _within("the number of stations", sum(group.count for group in groups), 1, MAX_STATIONS)
        _check_edca("edca", self.edca)
        _check_edca("ap_edca", self.ap_edca)
        _within("beacon_interval_us", self.beacon_interval_us, 15_360, 10_240_000)
        _within("settle_s", self.settle_s, 0, MAX_DURATION_S)
        _within("duration_s", self.duration_s, 0.1, MAX_DURATION_S)
