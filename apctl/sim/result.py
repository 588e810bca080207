"""What a run delivered to the controlled BSS, after its settling time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, Ac, ParameterSet, Windows, windows_of
from apctl.sim.cell import FlowTotals
from apctl.sim.traffic import FlowInfo

# A flow that delivers nothing would make every geometric mean zero. It counts as this many packets.
STARVED_PACKETS = 0.5
# A flow that the measurement only grazes would be judged on a packet or two.
MIN_PRESENT_SHARE = 0.05


@dataclass(frozen=True, slots=True)
class FlowResult:
    info: FlowInfo
    seconds: float  # for which it was there
    delivered: int
    attempts: int
    failed: int
    access_delays_us: Sequence[float]  # of each packet; empty for a saturated flow
    total_delays_us: Sequence[float]

    def mbps_of(self, packets: float) -> float:
        return packets * self.info.flow.packet_bytes * 8e-6 / self.seconds

    @property
    def mbps(self) -> float:
        return self.mbps_of(self.delivered)


@dataclass(frozen=True, slots=True)
class AcResult:
    flows: int
    total_mbps: float
    p: float | None  # share of the clients' channel accesses that failed, by collision or by noise
    access_delay_ms: float | None  # mean, over the packets of flows that are not saturated
    p95_delay_ms: float | None  # from arrival to delivery, over the same packets


@dataclass(frozen=True, slots=True)
class Result:
    seconds: float
    flows: tuple[FlowResult, ...]  # of the controlled BSS
    neighbours_mbps: float
    changes: int  # of the parameters
    parameters: ParameterSet  # at the end

    @property
    def windows(self) -> Windows:
        return windows_of(self.parameters.clients)

    def _total_mbps(self, flows: Sequence[FlowResult]) -> float:
        return sum(flow.mbps * flow.seconds for flow in flows) / self.seconds

    @property
    def total_mbps(self) -> float:
        return self._total_mbps(self.flows)

    @property
    def geomean_mbps(self) -> float:
        """Over the flows, each weighted by the time for which it was there."""
        mbps = [flow.mbps_of(max(flow.delivered, STARVED_PACKETS)) for flow in self.flows]
        return float(np.exp(np.average(np.log(mbps), weights=[flow.seconds for flow in self.flows])))

    @property
    def worst_station_mbps(self) -> float:
        """Of the stations with a saturated or TCP flow, if any: a light one gets little by choice."""
        by_station: dict[int, float] = defaultdict(float)
        for flow in self.flows:
            by_station[flow.info.address] += flow.mbps
        greedy = {flow.info.address for flow in self.flows if flow.info.flow.load_mbps is None}
        return min(by_station[address] for address in greedy or by_station)

    @property
    def ac(self) -> dict[Ac, AcResult]:
        """Of the ACs that have flows."""
        by_ac = {ac: [flow for flow in self.flows if flow.info.ac is ac] for ac in ACS}
        return {ac: self._sum_up(flows) for ac, flows in by_ac.items() if flows}

    def _sum_up(self, flows: Sequence[FlowResult]) -> AcResult:
        uplink = [flow for flow in flows if not flow.info.flow.downlink]
        attempts = sum(flow.attempts for flow in uplink)
        access_us = np.concatenate([flow.access_delays_us for flow in flows])
        total_us = np.concatenate([flow.total_delays_us for flow in flows])
        return AcResult(
            flows=len(flows),
            total_mbps=self._total_mbps(flows),
            p=sum(flow.failed for flow in uplink) / attempts if attempts else None,
            access_delay_ms=float(access_us.mean()) / 1e3 if access_us.size else None,
            p95_delay_ms=float(np.percentile(total_us, 95)) / 1e3 if total_us.size else None,
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "geomean_mbps": self.geomean_mbps,
            "total_mbps": self.total_mbps,
            "worst_station_mbps": self.worst_station_mbps,
            "neighbours_mbps": self.neighbours_mbps,
            "changes": self.changes,
            "ac": {
                ac.name: {**asdict(each), **asdict(self.parameters.clients[ac])}
                for ac, each in self.ac.items()
            },
            "ap": {ac.name: asdict(self.parameters.ap[ac]) for ac in ACS},
            "flows": [
                {
                    "mac": format_mac(flow.info.address),
                    "ac": flow.info.ac.name,
                    "downlink": flow.info.flow.downlink,
                    "mbps": flow.mbps,
                }
                for flow in self.flows
            ],
        }


def present_s(info: FlowInfo, start_s: float, end_s: float) -> float:
    """How long a flow is there between two times; 0 if that is too short to judge it."""
    seconds = min(info.stations.stop_s, end_s) - max(info.stations.start_s, start_s)
    return seconds if seconds >= MIN_PRESENT_SHARE * (end_s - start_s) else 0.0


def flow_results(
    flows: Sequence[FlowInfo],
    counts: FlowTotals,
    delays_us: Mapping[int, tuple[Sequence[float], Sequence[float]]],
    start_s: float,
    end_s: float,
) -> list[FlowResult]:
    return [
        FlowResult(
            info,
            seconds,
            int(counts.delivered[info.index]),
            int(counts.attempts[info.index]),
            int(counts.failed[info.index]),
            *delays_us.get(info.index, ((), ())),
        )
        for info in flows
        if (seconds := present_s(info, start_s, end_s))
    ]
