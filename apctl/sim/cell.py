"""A simulated BSS and its neighbours, stepped one beacon interval at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from random import Random

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.edca import Ac, AcParams, ParameterSet, Window, Windows, windows_of, with_windows
from apctl.dot11.frames import Beacon, Frames
from apctl.sim.air import FREQ_MHZ, FrameBuilder, beacon_burst
from apctl.sim.bursts import Link, fill_amsdu
from apctl.sim.counters import DriverCounters
from apctl.sim.medium import Contender, Medium
from apctl.sim.monitor import SimulatedMonitor
from apctl.sim.scenario import MAX_CW, Scenario, check_edca
from apctl.sim.tcp import ACK_BYTES, Connection, Path, TcpQueue
from apctl.sim.traffic import Delay, FlowInfo, FlowQueue, Numbering

BSSID = 0x02_00_00_00_00_01
SHORT_SLOT_US = 9
_BSS_SHIFT = 16  # a made-up address holds its BSS's number above its own
_FIRST_STATION = 0x02_00_00_00_01_01

_link_of = lru_cache(maxsize=256)(Link)


@dataclass(frozen=True, slots=True)
class FlowTotals:
    """The truth about each flow. Subtract two to get what happened between them."""

    delivered: NDArray[np.int64]  # packets
    dropped: NDArray[np.int64]  # at the retry limit or at a full queue
    attempts: NDArray[np.int64]  # channel accesses
    collisions: NDArray[np.int64]
    failed: NDArray[np.int64]  # accesses whose first frame got no response: collisions and noise
    rts: NDArray[np.int64]
    cts_missing: NDArray[np.int64]

    def __sub__(self, earlier: FlowTotals) -> FlowTotals:
        return FlowTotals(*(getattr(self, each.name) - getattr(earlier, each.name) for each in fields(self)))


@dataclass(frozen=True, slots=True)
class Step:
    start_us: int
    end_us: int  # the last exchange may run on past this, and its frames are included
    frames: Frames | None  # None if the cell makes none
    delays: tuple[Delay, ...]


class Cell:
    def __init__(
        self, scenario: Scenario, frames: bool = True, bssid: int = BSSID, start_us: int = 0
    ) -> None:
        self.scenario = scenario
        self.bssid = bssid
        self.now_us = start_us
        self.parameters = ParameterSet(scenario.edca, scenario.ap_edca)  # from the next beacon on
        self._in_force = self.parameters
        self._bssids = [bssid, *(BSSID | (n + 1) << _BSS_SHIFT for n in range(len(scenario.neighbours)))]
        self._edca = [scenario.edca, *(neighbour.edca for neighbour in scenario.neighbours)]
        self._parameter_set_count = 0
        self.flows = tuple(self._list_flows())

        self._medium = Medium(scenario.phy, scenario.seed, start_us)
        self._acks = self._list_acks()
        sources = [*self.flows, *self._acks.values()]
        self._builder = FrameBuilder(sources, self._bssids) if frames and scenario.monitor.frames else None
        self._monitor = (
            SimulatedMonitor(scenario.monitor, scenario.seed, bssid, self.flows) if frames else None
        )
        self._beacon_burst = beacon_burst(scenario.phy)
        phy = scenario.phy
        self._shares_txop = (
            bool(self._acks) and not phy.reserve_txop if phy.share_txop is None else phy.share_txop
        )
        self._delays: list[Delay] = []
        self._contenders: dict[tuple[int, Ac], Contender] = {}  # by radio
        self._numberings: dict[tuple[int, Ac, bool], Numbering] = {}
        self._schedule_beacons()
        self._queues = [self._add_queue(info) for info in sources]
        self._connect()
        counted = frames and scenario.monitor.counters != "none"
        self._driver = DriverCounters(scenario, self._queues, self._medium, start_us) if counted else None

    @property
    def windows(self) -> Windows:
        """What the next beacon carries."""
        return windows_of(self.parameters.clients)

    def advertise(self, wanted: Windows | ParameterSet) -> None:
        """Change the windows, which may be any integers, or all the parameters, from the next beacon on."""
        if isinstance(wanted, ParameterSet):
            if wanted != self.parameters:
                check_edca("clients", wanted.clients)
                check_edca("ap", wanted.ap)
                self.parameters = wanted
        elif wanted != self.windows:
            if not all(0 <= cwmin <= cwmax <= MAX_CW for cwmin, cwmax in wanted):
                raise ValueError(f"windows need 0 <= cwmin <= cwmax <= {MAX_CW}: {wanted}")
            windows = tuple(Window(int(cwmin), int(cwmax)) for cwmin, cwmax in wanted)
            self.parameters = replace(self.parameters, clients=with_windows(self.parameters.clients, windows))

    def step(self) -> Step:
        """Send a beacon, and run until the next is due."""
        start_us = self.now_us
        self.now_us += self.scenario.beacon_interval_us
        if self.parameters != self._in_force:
            self._apply(start_us)
        self._medium.run(self.now_us)

        frames = None
        if self._monitor:
            frames = (
                self._monitor.hear(self._builder.take(), self.now_us) if self._builder else Frames.empty()
            )
            if self._driver:
                frames = self._driver.add_poll(frames, self.now_us)
        delays = tuple(self._delays)
        self._delays.clear()
        return Step(start_us, self.now_us, frames, delays)

    def totals(self) -> FlowTotals:
        """Since the start, in the order of `flows`."""
        rows = [
            (
                queue.delivered * queue.info.msdus,
                queue.dropped * queue.info.msdus,
                queue.attempts,
                queue.collisions,
                queue.first_lost,
                queue.rts_answered,
            )
            for queue in self._queues[: len(self.flows)]
        ]
        delivered, dropped, attempts, collisions, first_lost, rts_answered = np.array(rows, dtype=np.int64).T
        cts_missing = collisions * np.array([info.stations.rts for info in self.flows])
        return FlowTotals(
            delivered,
            dropped,
            attempts,
            collisions,
            collisions + first_lost,
            rts_answered + cts_missing,
            cts_missing,
        )

    def _list_flows(self) -> Iterator[FlowInfo]:
        index = 0
        members = [self.scenario.stations, *(neighbour.stations for neighbour in self.scenario.neighbours)]
        for bss, groups in enumerate(members):
            made_up = _FIRST_STATION | bss << _BSS_SHIFT
            for group in groups:
                for address in group.addresses or range(made_up, made_up + group.count):
                    for flow in group.flows:
                        most = group.amsdu if flow.load_mbps is None else 1
                        amsdu = fill_amsdu(group.rate_mbps, flow.packet_bytes, most)
                        yield FlowInfo(index, bss, self._bssids[bss], address, group, flow, *amsdu)
                        index += 1
                made_up += group.count

    def _list_acks(self) -> dict[int, FlowInfo]:
        """The flow of each TCP flow's acknowledgements, by that flow's index."""
        acks: dict[int, FlowInfo] = {}
        for info in self.flows:
            if info.flow.window_bytes:
                flow = replace(
                    info.flow, packet_bytes=ACK_BYTES, downlink=not info.flow.downlink, window_bytes=ACK_BYTES
                )
                index = len(self.flows) + len(acks)
                acks[info.index] = replace(info, index=index, flow=flow, msdus=1, payload_bytes=ACK_BYTES)
        return acks

    def _params_of(self, info: FlowInfo) -> AcParams:
        """What the sender of a flow contends with."""
        if info.flow.downlink:
            return (self.scenario.ap_edca if info.bss else self._in_force.ap)[info.ac]
        advertised, group = self._edca[info.bss][info.ac], info.stations
        if info.bss:
            return advertised
        operator = self.scenario.edca[info.ac]
        txop_us = (operator if group.ignores_txop else advertised).txop_us
        return replace(operator if group.ignores_windows else advertised, txop_us=txop_us)

    def _sender_of(self, info: FlowInfo) -> tuple[Contender, Link, AcParams]:
        """Its contender, with the windows and the TXOP limit in force, and its bursts."""
        params, group = self._params_of(info), info.stations
        key = info.bssid if info.flow.downlink else info.address, info.ac
        if key not in self._contenders:
            self._contenders[key] = self._medium.add_contender(*key, params)
        contender = self._contenders[key]
        contender.set_window(params.window)
        contender.shared_txop_us = params.txop_us * self._shares_txop
        link = _link_of(
            self.scenario.phy, group.rate_mbps, info.payload_bytes, group.rts, group.ampdu, params.txop_us
        )
        return contender, link, params

    def _apply(self, beacon_us: int) -> None:
        self._in_force = self.parameters
        if self._edca[0] != self.parameters.clients:
            self._edca[0] = self.parameters.clients
            self._parameter_set_count = (self._parameter_set_count + 1) % 16
        for queue in self._queues:
            contender, link, params = self._sender_of(queue.info)
            queue.use(link)
            if params.aifsn != contender.group.aifsn:  # the beacon is on the agenda already, so it goes first
                self._medium.at(beacon_us, partial(self._medium.set_aifsn, contender, params.aifsn))

    def _add_queue(self, info: FlowInfo) -> FlowQueue:
        medium, group = self._medium, info.stations
        contender, link, _ = self._sender_of(info)
        log = self._builder.log if self._builder and not group.unheard else None
        queue = (TcpQueue if info.flow.window_bytes else FlowQueue)(
            info, link, self.scenario.seed, self._delays, log
        )
        queue.numbering = self._numberings.setdefault(
            (info.address, info.ac, info.flow.downlink), queue.numbering
        )
        medium.at(self.now_us + group.start_s * 1e6, partial(medium.start, contender, queue))
        medium.at(self.now_us + group.stop_s * 1e6, partial(medium.stop, queue))
        return queue

    def _connect(self) -> None:
        wire = self.scenario.wire
        up, down, free = (Path(wire, mbps) for mbps in (wire.up_mbps, wire.down_mbps, None))
        for index, ack_info in self._acks.items():
            data, acks = self._queues[index], self._queues[ack_info.index]
            assert isinstance(data, TcpQueue) and isinstance(acks, TcpQueue)
            path = free if data.info.bss else down if data.info.flow.downlink else up
            connection = Connection(data, acks, path, self._medium, self.scenario.seed)
            connection.open(self.now_us + data.info.stations.start_s * 1e6)

    def _schedule_beacons(self) -> None:
        random = Random(f"beacons {self.scenario.seed}")
        for bss in range(len(self._bssids)):
            phase_us = random.randrange(self.scenario.beacon_interval_us) if bss else 0
            self._medium.at(self.now_us + phase_us, partial(self._send_beacon, bss))

    def _send_beacon(self, bss: int, due_us: float) -> None:
        interval_us = self.scenario.beacon_interval_us
        self._medium.at(due_us + interval_us, partial(self._send_beacon, bss))
        start_us = self._medium.seize(due_us, self._beacon_burst.busy_us)
        if self._driver:
            self._driver.add_beacon(self._beacon_burst.busy_us, own=not bss)
        if not self._builder:
            return
        groups = self.scenario.neighbours[bss - 1].stations if bss else ()
        if groups and all(group.unheard for group in groups):
            return
        beacon = Beacon(
            row=0,
            bssid=self._bssids[bss],
            interval_us=interval_us,
            short_slot=self.scenario.phy.slot_us <= SHORT_SLOT_US,
            edca=self._edca[bss],
            parameter_set_count=0 if bss else self._parameter_set_count,
            ssid=f"neighbour-{bss}".encode() if bss else b"simulated",
            freq_mhz=FREQ_MHZ,
        )
        self._builder.add_beacon(start_us, bss, self._beacon_burst, int(due_us // interval_us), beacon)
