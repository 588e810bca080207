"""The adaptivity scenario: who is on the air when, and the same as a scenario for the simulator."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from apctl.dot11.edca import DEFAULT_EDCA, Ac
from apctl.paper.network import BEACON_INTERVAL_S, PACKET_BITS, RATE_MBPS, Network
from apctl.sim.scenario import Flow, Phy, Scenario, Stations

PHASES = 5

# Each station's AC, the phase in which it joins and the one before which it leaves.
MEMBERS = (
    (Ac.BE, 0, PHASES),
    (Ac.VI, 0, PHASES),
    (Ac.VI, 0, 4),
    (Ac.VO, 0, PHASES),
    (Ac.VO, 1, 2),
    (Ac.BK, 3, PHASES),
)

# The simulator counts RTS and CTS against the TXOP limit and the paper does not, so VO needs the next
# larger limit to send the paper's six packets.
VOICE_TXOP_US = 1536


@dataclass(frozen=True)
class PhaseSchedule:
    seconds: float
    product_y: bool = False

    @property
    def phase_intervals(self) -> int:
        return round(self.seconds / PHASES / BEACON_INTERVAL_S)

    @property
    def intervals(self) -> int:
        return PHASES * self.phase_intervals

    @property
    def phase_s(self) -> float:
        return self.phase_intervals * BEACON_INTERVAL_S

    @cached_property
    def networks(self) -> list[Network]:
        """One per phase."""
        present = (Counter(ac for ac, joins, leaves in MEMBERS if joins <= n < leaves) for n in range(PHASES))
        return [Network(stations, product_y=self.product_y) for stations in present]

    def network_at(self, interval: int) -> Network:
        return self.networks[min(interval // self.phase_intervals, PHASES - 1)]

    def scenario(self, seed: int) -> Scenario:
        """With the paper's frame durations and no losses but collisions."""
        stations = tuple(
            Stations(
                flows=(Flow(ac, packet_bytes=PACKET_BITS // 8),),
                rate_mbps=RATE_MBPS,
                rts=True,
                start_s=joins * self.phase_s,
                stop_s=leaves * self.phase_s,
            )
            for ac, joins, leaves in MEMBERS
        )
        edca = list(DEFAULT_EDCA)
        edca[Ac.VO] = replace(edca[Ac.VO], txop_us=VOICE_TXOP_US)
        return Scenario(
            stations,
            edca=tuple(edca),
            phy=Phy(whole_symbols=False, overhead_bytes=0, eifs=True),
            beacon_interval_us=round(BEACON_INTERVAL_S * 1e6),
            settle_s=0,
            duration_s=PHASES * self.phase_s,
            seed=seed,
        )
