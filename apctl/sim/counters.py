"""What nl80211 would say of the simulated radio: the survey, and each station's totals."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from apctl.dot11.frames import Frames
from apctl.dot11.radio import Counters, Report, StationCounters, Survey
from apctl.sim.bursts import LLC_BYTES
from apctl.sim.medium import Medium
from apctl.sim.scenario import Scenario
from apctl.sim.traffic import FlowQueue, Usage

POLL_US = 1_000_000
_BASIC = ("rx_bytes", "tx_bytes", "rx_packets", "tx_packets", "tx_retries", "tx_failed")
_AIRTIME = ("rx_duration_us", "tx_duration_us", "backlog_bytes")


class DriverCounters:
    """A packet is an MPDU that arrived, its bytes are its body, and busy time is energy on the air."""

    def __init__(
        self, scenario: Scenario, queues: Sequence[FlowQueue], medium: Medium, start_us: int
    ) -> None:
        self._usages = {queue: Usage() for queue in queues}
        for queue, usage in self._usages.items():
            queue.usage = usage
        self._keys = _BASIC + _AIRTIME if scenario.monitor.counters == "airtime" else _BASIC
        self._medium = medium
        self._start_us = self._due_us = start_us
        self._beacons_us = self._own_beacons_us = 0.0

    def add_beacon(self, length_us: float, own: bool) -> None:
        self._beacons_us += length_us
        self._own_beacons_us += length_us * own

    def add_poll(self, frames: Frames, now_us: int) -> Frames:
        """Append a report if one is due. It waits for the end of the last exchange, which it includes."""
        if now_us < self._due_us:
            return frames
        self._due_us = now_us + POLL_US
        time_us = max(now_us, math.ceil(self._medium.idle_us), *frames.time_us[-1:].tolist())
        counters = Counters(self._stations((now_us - self._start_us) / 1e6), self._survey(time_us))
        return Frames.concatenate([frames, Frames.of_report(time_us, Report(counters=counters))])

    def _survey(self, time_us: int) -> Survey:
        busy_us, tx_us = self._medium.collided_us + self._beacons_us, self._own_beacons_us
        for queue, usage in self._usages.items():
            busy_us += usage.sender_us + usage.response_us
            if not queue.info.bss:
                tx_us += (
                    usage.sender_us + usage.collided_us if queue.info.flow.downlink else usage.response_us
                )
        return Survey((time_us - self._start_us) // 1000, int(busy_us / 1000), int(tx_us / 1000))

    def _stations(self, now_s: float) -> dict[int, StationCounters]:
        totals: dict[int, Counter[str]] = {}
        for queue, usage in self._usages.items():
            info = queue.info
            if info.bss or not info.stations.start_s <= now_s < info.stations.stop_s:
                continue
            body_bytes = LLC_BYTES + info.payload_bytes
            station = totals.setdefault(info.address, Counter())
            if info.flow.downlink:
                station.update(
                    tx_bytes=queue.delivered * body_bytes,
                    tx_packets=queue.delivered,
                    tx_retries=usage.retries,
                    tx_failed=usage.failed,
                    tx_duration_us=round(usage.data_us),
                    backlog_bytes=queue.queued * body_bytes,
                )
            else:
                station.update(
                    rx_bytes=queue.delivered * body_bytes,
                    rx_packets=queue.delivered,
                    rx_duration_us=round(usage.received_us),
                )
        return {
            address: StationCounters(**{key: station[key] for key in self._keys})
            for address, station in totals.items()
        }
