"""The networks that are measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Literal, NamedTuple

from apctl.dot11.edca import Ac

NEIGHBOUR_AP_M = 15  # from ours: every radio of either BSS defers to all the others


class Pace(NamedTuple):
    packet_bytes: int
    burst: int  # packets in each period
    period_us: int


class Traffic(NamedTuple):
    direction: Literal["up", "down"]
    pace: Pace | None = None  # of UDP; None is TCP that always has more to send


VOICE = Pace(172, 1, 20_000)  # G.711 over RTP
VIDEO = Pace(1200, 5, 33_333)  # 1.44 Mb/s at 30 pictures a second

UPLOAD = (Traffic("up"),)
DOWNLOAD = (Traffic("down"),)
CALL = (Traffic("up", VOICE), Traffic("down", VOICE))
VIDEO_CALL = (Traffic("up", VIDEO), Traffic("down", VIDEO))
IDLE = ()

NEAR_M = (3, 12)  # the highest rate works
FAR_M = (25, 35)


@dataclass(frozen=True)
class Clients:
    count: int
    traffic: tuple[Traffic, ...]
    ac: Ac = Ac.BE
    distance_m: tuple[float, float] = NEAR_M  # from their AP
    neighbour: bool = False  # of another AP, which keeps default EDCA


@dataclass(frozen=True)
class CellPlan:
    title: str
    groups: tuple[Clients, ...]
    standard: Literal["n", "ac"] = "n"
    view: Literal["monitor", "counters"] = "monitor"  # what a controller is given

    def clients(self) -> Iterator[Clients]:
        """Each client's group, in the order of their numbers."""
        return (group for group in self.groups for _ in range(group.count))

    def flows(self) -> list[tuple[int, Clients, Traffic]]:
        """Each flow's client number, group and traffic, in the order of the simulator's answers."""
        return [(n, group, traffic) for n, group in enumerate(self.clients()) for traffic in group.traffic]

    def ap_positions_m(self) -> list[float]:
        """Along the x axis, ours first."""
        return [0, NEIGHBOUR_AP_M] if any(group.neighbour for group in self.groups) else [0]

    def commands(self, seed: int) -> Iterator[str]:
        """What builds the cell in the simulator. The seed places the clients."""
        random = Random(seed)
        aps_m = self.ap_positions_m()
        yield from (f"bss {self.standard} {x_m} 0" for x_m in aps_m)
        for group in self.clients():
            bss = int(group.neighbour)
            radius_m, bearing = random.uniform(*group.distance_m), random.uniform(0, math.tau)
            x_m, y_m = aps_m[bss] + radius_m * math.cos(bearing), radius_m * math.sin(bearing)
            yield f"client {bss} {x_m:.2f} {y_m:.2f}"
        for client, group, (direction, pace) in self.flows():
            route = f"{client} {direction} {group.ac.name}"
            yield f"udp {route} {' '.join(map(str, pace))}" if pace else f"tcp {route}"


CELLS = {
    "uploads": CellPlan("15 uploads", (Clients(15, UPLOAD),)),
    "mixed": CellPlan(
        "Near and far: 9 uploads and 4 downloads",
        (
            Clients(6, UPLOAD),
            Clients(3, UPLOAD, distance_m=FAR_M),
            Clients(3, DOWNLOAD),
            Clients(1, DOWNLOAD, distance_m=FAR_M),
        ),
    ),
    "calls": CellPlan("3 unmarked calls beside 12 uploads", (Clients(12, UPLOAD), Clients(3, CALL))),
    "four-acs": CellPlan(
        "Greedy video, with all four ACs in use",
        (Clients(2, CALL, Ac.VO), Clients(3, UPLOAD, Ac.VI), Clients(6, UPLOAD), Clients(1, UPLOAD, Ac.BK)),
    ),
    "counters": CellPlan(
        "14 uploads, seen through counters only",
        (Clients(14, UPLOAD), Clients(4, IDLE)),
        standard="ac",
        view="counters",
    ),
    "neighbour": CellPlan(
        "5 uploads beside a busy neighbour", (Clients(5, UPLOAD), Clients(6, UPLOAD, neighbour=True))
    ),
    "evening": CellPlan(
        "A light evening of calls and video",
        (Clients(3, VIDEO_CALL), Clients(1, CALL), Clients(1, CALL, Ac.VO), Clients(5, IDLE)),
        standard="ac",
    ),
}
