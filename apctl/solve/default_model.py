"""The daemon's model, with windows that may be any real number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from apctl.core.model.channel import Channel, Group, Role
from apctl.core.model.contention import CWMAX, predict, table_of
from apctl.dot11.edca import ACS, DEFAULT_EDCA, Ac, ParameterSet
from apctl.dot11.timing import FAILURE_WAIT_US, SIFS_US
from apctl.maths import Array, constrained
from apctl.maths.equal_airtime import equal_airtime_tau
from apctl.sim.bursts import Link
from apctl.sim.scenario import MAX_CW, Flow, Phy, Stations
from apctl.solve.point import AcPoint, Deadlines, Point, overruns

LOG_W_BOUNDS = (np.log(2.0), np.log(MAX_CW + 1.0))
START_SHIFTS = (0.0, -1.0, 1.0)

# Squeezing the last of an overrun out of one AC would starve all the others.
INFEASIBLE_LEEWAY = 0.05


def saturated_cell(
    stations: Mapping[Ac, int], rate_mbps: float, packet_bytes: int, rts: bool, ampdu: int
) -> Channel:
    """Clients with the standard AIFS and TXOP limits, whose frames last as long as in the simulator."""
    Stations(flows=(Flow(packet_bytes=packet_bytes),), rate_mbps=rate_mbps, ampdu=ampdu)  # refuses nonsense
    groups = []
    for ac, count in stations.items():
        params = DEFAULT_EDCA[ac]
        link = Link(Phy(), rate_mbps, packet_bytes, rts, ampdu, params.txop_us)
        burst = link.burst(link.most_packets)
        frame_us = 8 * packet_bytes / rate_mbps
        payload_us = burst.packets * frame_us
        shape = burst.busy_us, burst.first_frame_us, payload_us, burst.busy_us - payload_us, frame_us
        groups.append(Group(Role.CLIENT, ac, count, params, *shape))
    return Channel(tuple(groups))


@dataclass(frozen=True)
class DefaultModel:
    cell: Channel  # with one group of backlogged clients for each AC in use
    packet_bits: int

    def optimum(self, deadlines_us: Deadlines) -> Point:
        """If the deadlines cannot be met, the fairest point whose worst overrun is close to the least."""
        acs = [group.ac for group in self.cell.groups]
        counts = np.array([group.count for group in self.cell.groups])

        def point(log_w: Array) -> Point:
            return self.at(dict(zip(acs, np.exp(log_w).tolist(), strict=True)))

        def mean_log_throughput(log_w: Array) -> float:
            return float(
                np.average(np.log([row.throughput_mbps for row in point(log_w).values()]), weights=counts)
            )

        def loads(log_w: Array) -> Array:
            return np.array(
                [row.delay_us / deadlines_us[ac] for ac, row in point(log_w).items() if ac in deadlines_us]
            )

        problem = constrained.Problem(mean_log_throughput, loads, [LOG_W_BOUNDS] * len(acs))
        guess = self._first_guess()
        starts = [np.clip(guess + shift, *LOG_W_BOUNDS) for shift in START_SHIFTS]
        return point(constrained.maximise(problem, starts, INFEASIBLE_LEEWAY))

    def at(self, w: Mapping[Ac, float]) -> Point:
        cws = [w.get(ac, 2.0) - 1 for ac in ACS]  # an AC with no stations may have any window
        return self.at_windows([(cw, cw) for cw in cws])

    def at_windows(self, windows: Sequence[tuple[float, float]]) -> Point:
        """The point for each AC's CWmin and CWmax."""
        table = table_of([ParameterSet()])
        table[0, Role.CLIENT, :, : CWMAX + 1] = windows
        prediction = predict(self.cell, table, tolerance=1e-12, rounds=200)
        point = {}
        for i, group in enumerate(self.cell.groups):
            p, access_hz = float(prediction.p[0, i]), float(prediction.access_hz[0, i])
            delivery_us = 1e6 / (access_hz * group.ppdu_us / group.frame_us)
            # As in the paper, a station's airtime includes its AIFS and the collisions that it is part of.
            aifs_us = SIFS_US + group.params.aifsn * self.cell.slot_us
            attempt_us = aifs_us + (1 - p) * group.access_us + p * (group.first_us + FAILURE_WAIT_US)
            point[group.ac] = AcPoint(
                stations=round(group.count),
                tau=float(prediction.tau[0, i]),
                p=p,
                w=windows[group.ac][0] + 1.0,
                throughput_mbps=self.packet_bits / delivery_us,
                delay_us=delivery_us,
                delivery_us=delivery_us,
                airtime=access_hz / (1 - p) * attempt_us / 1e6,
            )
        return point

    def notes(self, point: Point, deadlines_us: Deadlines) -> list[str]:
        if not overruns(point, deadlines_us):
            return []
        return [f"This is the fairest point within {INFEASIBLE_LEEWAY:.0%} of the least possible overrun."]

    def _first_guess(self) -> Array:
        groups = self.cell.groups
        tau = equal_airtime_tau(
            np.array([group.count for group in groups]),
            np.array([group.access_us for group in groups]),
            max(group.first_us for group in groups) + FAILURE_WAIT_US,
            self.cell.slot_us,
        )
        return np.log(2 / tau)
