"""What is simulated: the stations, their traffic, the channel's timing and the monitor's faults."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, Edca
from apctl.errors import InputError
from apctl.sim.rates import MODES

MAX_STATIONS = 2007  # association IDs run out here
MAX_NEIGHBOURS = 32
MAX_AMPDU = 64  # frames in a BlockAck's bitmap...
MAX_HE_AMPDU = 256  # ...and in that of 802.11ax
MAX_AMSDU = 32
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


def check_edca(name: str, edca: Edca) -> None:
    _require(len(edca) == len(ACS), f"{name} needs one entry for each AC")
    for ac, params in zip(ACS, edca, strict=True):
        _within(f"{name}.{ac.name}.cwmin", params.cwmin, 0, MAX_CW)
        _within(f"{name}.{ac.name}.cwmax", params.cwmax, params.cwmin, MAX_CW)
        _within(f"{name}.{ac.name}.aifsn", params.aifsn, 1, 15)
        _within(f"{name}.{ac.name}.txop_us", params.txop_us, 0, MAX_TXOP_US)


@dataclass(frozen=True)
class Flow:
    ac: Ac = Ac.BE
    load_mbps: float | None = None  # None: saturated, or as much as the window allows
    arrivals: Literal["poisson", "cbr"] = "poisson"
    packet_bytes: int = 1000
    downlink: bool = False
    window_bytes: int | None = None  # makes it TCP: the most that may be unacknowledged
    file_bytes: int | None = None  # TCP only: it pauses whenever this much has been acknowledged
    pause_s: float = 1  # on average

    def __post_init__(self) -> None:
        _within("packet_bytes", self.packet_bytes, 20, 2296)
        if self.load_mbps is not None:
            most_mbps = min(MAX_LOAD_MBPS, MAX_PACKETS_PER_S * self.packet_bytes * 8e-6)
            _within("load_mbps", self.load_mbps, 0.0001, most_mbps)
        if self.window_bytes is not None:
            _require(self.load_mbps is None, "a flow has either load_mbps or window_bytes")
            _within("window_bytes", self.window_bytes, self.packet_bytes, 1 << 24)
        if self.file_bytes is not None:
            _require(self.window_bytes is not None, "file_bytes needs window_bytes")
            _within("file_bytes", self.file_bytes, 1, 1e12)
        _within("pause_s", self.pause_s, 0, MAX_DURATION_S)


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
    ignores_txop: bool = False  # keeps the operator's TXOP limits
    amsdu: int = 1  # the most packets in one frame, of flows without a `load_mbps`

    def __post_init__(self) -> None:
        _within("count", self.count, 1, MAX_STATIONS)
        _within("amsdu", self.amsdu, 1, MAX_AMSDU)
        _within("loss", self.loss, 0, 1)
        _within("start_s", self.start_s, 0, MAX_DURATION_S)
        _require(self.stop_s > self.start_s, "stop_s must be later than start_s")
        if self.rate_mbps not in MODES:
            nearest = sorted(sorted(MODES, key=lambda rate: abs(rate - self.rate_mbps))[:4])
            rates = ", ".join(f"{rate:g}" for rate in nearest)
            raise InputError(
                f"rate_mbps must be a rate of 802.11, not {self.rate_mbps:g}; the nearest are {rates}"
            )
        family = MODES[self.rate_mbps].family
        _within("ampdu", self.ampdu, 1, MAX_HE_AMPDU if family == "he" else MAX_AMPDU)
        for name, most in (("ampdu", self.ampdu), ("amsdu", self.amsdu)):
            _require(
                most == 1 or family != "ofdm",
                f"{name} needs an 802.11n or later rate such as 65, not {self.rate_mbps:g}",
            )
        _require(bool(self.flows), "a station needs at least one flow")
        _require(
            len({(flow.ac, flow.downlink) for flow in self.flows}) == len(self.flows),
            "a station can have only one flow in each AC and direction",
        )
        _require(len(self.addresses) in (0, self.count), "addresses needs one entry for each station")

    @property
    def block_ack_window(self) -> int:
        return MAX_AMPDU if self.ampdu <= MAX_AMPDU else MAX_HE_AMPDU


@dataclass(frozen=True)
class Neighbour:
    """Another BSS on the channel. Its windows never change."""

    stations: tuple[Stations, ...] = ()
    edca: Edca = DEFAULT_EDCA

    def __post_init__(self) -> None:
        check_edca("edca", self.edca)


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
    share_txop: bool | None = None  # one TXOP serves several queues; None: if there is TCP

    def __post_init__(self) -> None:
        _within("slot_us", self.slot_us, 1, 100)
        _within("sifs_us", self.sifs_us, 1, 100)
        _within("overhead_bytes", self.overhead_bytes, 0, 200)
        _within("collision_extra_us", self.collision_extra_us, 0, 100_000)
        _require(self.control_rate_mbps in (6, 12, 24), "control_rate_mbps must be 6, 12 or 24")
        _require(not (self.share_txop and self.reserve_txop), "share_txop cannot go with reserve_txop")


@dataclass(frozen=True)
class Wire:
    """The way from the AP to the other end of its TCP flows. Neighbours have the delay, but no bottleneck."""

    rtt_ms: float = 10
    up_mbps: float | None = None
    down_mbps: float | None = None
    buffer_ms: float = 50  # a longer queue at the bottleneck slows the senders down

    def __post_init__(self) -> None:
        _within("rtt_ms", self.rtt_ms, 0, 10_000)
        _within("buffer_ms", self.buffer_ms, 1, 10_000)
        for name, mbps in (("up_mbps", self.up_mbps), ("down_mbps", self.down_mbps)):
            if mbps is not None:
                _within(name, mbps, 0.01, 100_000)


@dataclass(frozen=True)
class MonitorProfile:
    miss: float = 0  # share of frames that it does not report
    batch_us: int = 1  # the host stamps frames at the next multiple of this
    tsft: bool = True
    stamp: Literal["end", "start", "mixed"] = "end"  # mixed: sent frames at their start, others at their end
    control_only: bool = False  # no data frames but the AP's own
    own_responses: bool = True  # False: the AP's own CTS, ACK and BlockAck are not reported
    frames: bool = True  # False: there is no monitor
    counters: Literal["none", "basic", "airtime"] = "none"  # airtime: with each station's, and its backlog
    own_control: bool = True  # False: nor are its RTS and CF-End
    own_beacons: bool = True
    # status: once, after the response, without TSFT, A-MPDU reference or Retry bit. sampled: a few of those.
    own_data: Literal["sent", "status", "sampled", "none"] = "sent"
    own_rate: Literal["each", "first", "none"] = "each"  # which subframes of the AP's data have a rate
    own_qos: bool = True  # False: the AP's data has no QoS header
    # Of received frames. start: the PPDU's. last: the same, on its last subframe only. subframe: its own.
    tsft_at: Literal["stamp", "subframe", "start", "last"] = "stamp"
    ampdu_reference: Literal["aggregates", "all", "none"] = "aggregates"  # all: on single frames too
    split_amsdu: bool = False  # each packet comes as a frame, all with one sequence number
    reorder: bool = False  # frames are held behind a missing sequence number
    wrong_mcs: bool = False  # received data is given the lowest MCS
    extra_bytes: int = 0  # by which received frames are too long

    @property
    def hears_own_beacons(self) -> bool:
        return self.frames and self.own_beacons

    def __post_init__(self) -> None:
        _within("miss", self.miss, 0, 1)
        _within("batch_us", self.batch_us, 1, 1_000_000)
        _within("extra_bytes", self.extra_bytes, 0, 64)


_DRIVER = MonitorProfile(batch_us=1000, counters="airtime", own_control=False, own_data="status")
_SPLITTING = replace(_DRIVER, split_amsdu=True, tsft_at="last")
# As read in the drivers' sources; none was measured.
MONITORS = {
    "ideal": MonitorProfile(counters="airtime"),
    "ath9k": replace(_DRIVER, own_rate="first", tsft_at="subframe"),
    "ath10k": replace(_SPLITTING, counters="basic", own_rate="none", own_qos=False, ampdu_reference="all"),
    "ath11k": replace(
        _SPLITTING, own_beacons=False, own_qos=False, ampdu_reference="none", wrong_mcs=True, extra_bytes=8
    ),
    "mt7915": replace(_SPLITTING, own_beacons=False, own_data="sampled", tsft_at="start", reorder=True),
    "none": MonitorProfile(frames=False, counters="airtime"),
}


@dataclass(frozen=True)
class Scenario:
    stations: tuple[Stations, ...]
    neighbours: tuple[Neighbour, ...] = ()
    edca: Edca = DEFAULT_EDCA  # the operator's
    ap_edca: Edca = DEFAULT_AP_EDCA  # of the AP's own queues
    phy: Phy = Phy()
    monitor: MonitorProfile = MonitorProfile()
    beacon_interval_us: int = 102_400
    settle_s: float = 3  # simulated, but left out of the results
    duration_s: float = 10  # measured, after the settling time
    seed: int = 1
    description: str = ""
    wire: Wire = Wire()

    def __post_init__(self) -> None:
        _require(bool(self.stations), "a scenario needs at least one station")
        _within("the number of neighbours", len(self.neighbours), 0, MAX_NEIGHBOURS)
        groups = [*self.stations, *(group for bss in self.neighbours for group in bss.stations)]
        _within("the number of stations", sum(group.count for group in groups), 1, MAX_STATIONS)
        check_edca("edca", self.edca)
        check_edca("ap_edca", self.ap_edca)
        _within("beacon_interval_us", self.beacon_interval_us, 15_360, 10_240_000)
        _within("settle_s", self.settle_s, 0, MAX_DURATION_S)
        _within("duration_s", self.duration_s, 0.1, MAX_DURATION_S)
