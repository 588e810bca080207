"""Congestion for a medium that has none.

hwsim delivers every frame at once: there is no backoff and no collision. The crowd runs apctl's EDCA
simulator with the parameters that it finds in the AP's real beacons, and injects the frames that got through,
each at its simulated time. The loop is closed through the real kernel and the real hostapd.
"""

import multiprocessing
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection

from apctl.dot11.address import parse_mac
from apctl.dot11.edca import Ac
from apctl.dot11.frames import OWN_TX, QOS_DATA, Frames
from apctl.sim.cell import Cell
from apctl.sim.pcap import encode
from apctl.sim.scenario import Flow, MonitorProfile, Scenario, Stations
from testbed.air import Air, with_radiotap

# Long, slow frames fill the channel with some 400 frames a second, which an emulated guest can afford.
RATE_MBPS = 6
PACKET_BYTES = 1400  # with its headers, within the monitor interface's MTU

LEAD_S = 0.02  # from a real beacon to the simulated one: the time there is to simulate an interval
# After a stall, frames keep this much of their spacing. Piled up, they would show rates that cannot be true.
CATCH_UP_SPACING = 0.6

# Real-time priorities, so that the daemon's work does not shift the frames.
SIMULATOR_PRIORITY = 1
INJECTOR_PRIORITY = 2

Packet = tuple[int, int, bytes]  # its simulated time, the number of its outlet, and its bytes

_processes = multiprocessing.get_context("fork")  # importing numpy again would take seconds


def senders(addresses: Sequence[str], ac: Ac = Ac.BE, rts: bool = False) -> Stations:
    """Stations that always have a packet for the AP."""
    return Stations(
        count=len(addresses),
        addresses=tuple(parse_mac(address) for address in addresses),
        flows=(Flow(ac, packet_bytes=PACKET_BYTES),),
        rate_mbps=RATE_MBPS,
        rts=rts,
    )


class Crowd:
    def __init__(
        self, air: Air, stations: Sequence[Stations], bssids: Mapping[str, str] | None = None
    ) -> None:
        """`bssids` is for the stations that belong to another BSS of the same radio."""
        self._bssids = {parse_mac(station): parse_mac(bssid) for station, bssid in (bssids or {}).items()}
        self._air = air
        self._stations = tuple(stations)
        self._monitors = [MonitorProfile()]  # the same cell is simulated for each
        self._outlets: list[Callable[[bytes], object]] = [air.inject]
        self._running: list[multiprocessing.Process] = []
        self._delivered = _processes.RawValue("q")

    @property
    def delivered_bits(self) -> int:
        """The payload that has got through so far."""
        return 8 * PACKET_BYTES * self._delivered.value

    def start(self) -> None:
        reader, writer = _processes.Pipe(duplex=False)
        with reader, writer:
            self._fork(self._simulate, writer, SIMULATOR_PRIORITY)
            self._fork(self._inject, reader, INJECTOR_PRIORITY)

    def close(self) -> None:
        """Go quiet. It can be started again."""
        running, self._running = self._running, []
        alive = [process.is_alive() for process in running]
        for process in running:
            process.kill()
            process.join()
        assert all(alive), "the crowd died early; see its traceback on stderr"

    def _fork(self, work: Callable[[Connection], None], pipe: Connection, priority: int) -> None:
        process = _processes.Process(target=work, args=(pipe,), daemon=True)
        process.start()
        with suppress(PermissionError):
            os.sched_setscheduler(process.pid, os.SCHED_FIFO, os.sched_param(priority))
        self._running.append(process)

    def _simulate(self, pipe: Connection) -> None:
        with self._air.listen() as listener:
            scenario, bssid = Scenario(self._stations, edca=listener.next().edca), parse_mac(self._air.bssid)
            cells = [Cell(replace(scenario, monitor=monitor), bssid=bssid) for monitor in self._monitors]
            self._packets(*(cell.step().frames for cell in cells))  # the first is slow, so it is not timed
            listener.next()
            origin_s = time.monotonic() + LEAD_S - cells[0].now_us / 1e6
            while True:
                for beacon in listener.beacons():
                    for cell in cells:
                        cell.advertise(
                            replace(cell.parameters, clients=beacon.edca or cell.parameters.clients)
                        )
                packets = self._packets(*(cell.step().frames for cell in cells))
                pipe.send([(origin_s + time_us / 1e6, outlet, packet) for time_us, outlet, packet in packets])
                _sleep_until(origin_s + cells[0].now_us / 1e6 - LEAD_S)

    def _packets(self, frames: Frames) -> list[Packet]:
        sent = frames[(frames.status & OWN_TX) == 0]
        for station, bssid in self._bssids.items():
            sent.receiver[sent.transmitter == station] = bssid
        self._delivered.value += int((sent.kind == QOS_DATA).sum())
        return [(each.time_us, 0, with_radiotap(each.padded(), RATE_MBPS)) for each in encode(sent)]

    def _inject(self, pipe: Connection) -> None:
        sent_s = last_due_s = 0.0
        while True:
            for due_s, outlet, packet in pipe.recv():
                _sleep_until(max(due_s, sent_s + CATCH_UP_SPACING * (due_s - last_due_s)))
                sent_s, last_due_s = time.monotonic(), due_s
                self._outlets[outlet](packet)


def _sleep_until(due_s: float) -> None:
    if (early_s := due_s - time.monotonic()) > 0:
        time.sleep(early_s)
