"""A simulated BSS and its neighbours, stepped one beacon interval at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache, partial
from random import Random

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.edca import Ac, Edca, Window, Windows, windows_of, with_windows
from apctl.dot11.frames import Beacon, Frames
from apctl.sim.air import FREQ_MHZ, Recorder, beacon_burst
from apctl.sim.bursts import Link
from apctl.sim.medium import Contender, Medium
from apctl.sim.monitor import hear
from apctl.sim.scenario import MAX_CW, Scenario
from apctl.sim.traffic import Delay, FlowInfo, Queue

BSSID = 0x02_00_00_00_00_01
SHORT_SLOT_US = 9
_BSS_SHIFT = 16  # a made-up address holds its BSS's number above its own
_FIRST_STATION = 0x02_00_00_00_01_01


@dataclass(frozen=True, slots=True)
class Counts:
    """The truth about each flow. Subtract two to get what happened between them."""

    delivered: NDArray[np.int64]  # packets
    dropped: NDArray[np.int64]  # at the retry limit or at a full queue
    attempts: NDArray[np.int64]  # channel accesses
    collisions: NDArray[np.int64]
    failed: NDArray[np.int64]  # accesses whose first frame got no response: collisions and noise
    rts: NDArray[np.int64]
    cts_missing: NDArray[np.int64]

    def __sub__(self, earlier: Counts) -> Counts:
        return Counts(*(getattr(self, each.name) - getattr(earlier, each.name) for each in fields(self)))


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
        self.windows = windows_of(scenario.edca)  # what the next beacon carries
        self._bssids = [bssid, *(BSSID | (n + 1) << _BSS_SHIFT for n in range(len(scenario.neighbours)))]
        self._edca = [scenario.edca, *(neighbour.edca for neighbour in scenario.neighbours)]
        self._parameter_set_count = 0
        self.flows = tuple(self._list_flows())

        self._medium = Medium(scenario.phy, scenario.seed, start_us)
        self._recorder = Recorder(self.flows, self._bssids) if frames else None
        self._monitor_random = np.random.default_rng(Random(f"monitor {scenario.seed}").getrandbits(64))
        self._beacon_burst = beacon_burst(scenario.phy)
        self._delays: list[Delay] = []
        self._followers: list[Contender] = []
        self._queues: list[Queue] = []
        self._schedule_beacons()
        self._schedule_flows()

    def advertise(self, windows: Windows) -> None:
        """Put these windows, which may be any integers, into the next beacon."""
        if windows == self.windows:
            return
        if not all(0 <= cwmin <= cwmax <= MAX_CW for cwmin, cwmax in windows):
            raise ValueError(f"windows need 0 <= cwmin <= cwmax <= {MAX_CW}: {windows}")
        self.windows = tuple(Window(int(cwmin), int(cwmax)) for cwmin, cwmax in windows)

    def step(self) -> Step:
        """Send a beacon, and run until the next is due."""
        start_us = self.now_us
        self.now_us += self.scenario.beacon_interval_us
        if self.windows != windows_of(self._edca[0]):
            self._edca[0] = with_windows(self._edca[0], self.windows)
            self._parameter_set_count = (self._parameter_set_count + 1) % 16
            for contender in self._followers:
                contender.set_window(self.windows[contender.ac])
        self._medium.run(self.now_us)

        frames = None
        if self._recorder:
            frames = hear(self._recorder.take(), self.scenario.monitor, self._monitor_random)
        delays = tuple(self._delays)
        self._delays.clear()
        return Step(start_us, self.now_us, frames, delays)

    def totals(self) -> Counts:
        """Since the start, in the order of `flows`."""
        rows = [
            (
                queue.delivered,
                queue.dropped,
                queue.attempts,
                queue.collisions,
                queue.first_lost,
                queue.rts_answered,
            )
            for queue in self._queues
        ]
        delivered, dropped, attempts, collisions, first_lost, rts_answered = np.array(rows, dtype=np.int64).T
        cts_missing = collisions * np.array([info.stations.rts for info in self.flows])
        return Counts(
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
                        yield FlowInfo(index, bss, self._bssids[bss], address, group, flow)
                        index += 1
                made_up += group.count

    def _schedule_flows(self) -> None:
        scenario, medium = self.scenario, self._medium
        link_of = cache(partial(Link, scenario.phy))
        contenders: dict[tuple[int, Ac], Contender] = {}
        for info in self.flows:
            group, flow = info.stations, info.flow
            radio = info.bssid if flow.downlink else info.address
            edca: Edca = scenario.ap_edca if flow.downlink else self._edca[info.bss]
            if (radio, flow.ac) not in contenders:
                contenders[radio, flow.ac] = medium.add_contender(radio, flow.ac, edca[flow.ac])
                if not (info.bss or flow.downlink or group.ignores_windows):
                    self._followers.append(contenders[radio, flow.ac])

            link = link_of(group.rate_mbps, flow.packet_bytes, group.rts, group.ampdu, edca[flow.ac].txop_us)
            log = self._recorder.log if self._recorder and not group.unheard else None
            queue = Queue(info, link, scenario.seed, self._delays, log)
            self._queues.append(queue)
            medium.at(
                self.now_us + group.start_s * 1e6, partial(medium.start, contenders[radio, flow.ac], queue)
            )
            medium.at(self.now_us + group.stop_s * 1e6, partial(medium.stop, queue))

    def _schedule_beacons(self) -> None:
        random = Random(f"beacons {self.scenario.seed}")
        for bss in range(len(self._bssids)):
            phase_us = random.randrange(self.scenario.beacon_interval_us) if bss else 0
            self._medium.at(self.now_us + phase_us, partial(self._send_beacon, bss))

    def _send_beacon(self, bss: int, due_us: float) -> None:
        interval_us = self.scenario.beacon_interval_us
        self._medium.at(due_us + interval_us, partial(self._send_beacon, bss))
        start_us = self._medium.seize(due_us, self._beacon_burst.busy_us)
        if not self._recorder:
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
        self._recorder.add_beacon(start_us, bss, self._beacon_burst, int(due_us // interval_us), beacon)
