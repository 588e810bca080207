"""Seeded random networks that mix everything the simulator has."""

import json
from dataclasses import fields, is_dataclass, replace
from random import Random

from apctl.dot11.edca import ACS, DEFAULT_EDCA, Ac, AcParams, Edca
from apctl.sim.scenario import Flow, MonitorProfile, Neighbour, Phy, Scenario, Stations

MOST_STATIONS = 60
CALL_ACS = (Ac.VI, Ac.VO)
RATES_MBPS = {  # fastest first
    "legacy": (54, 48, 36, 24, 12, 6),
    "ht": (130, 104, 65, 52, 26, 13),
    "vht": (780, 585, 390, 234, 117, 58.5),
}
UPLOAD_WEIGHTS = (1, 6, 2, 1)  # by AC


class _Maker:
    """Each hazard is on or off for a whole network, and then touches some of its stations."""

    def __init__(self, number: int) -> None:
        self.random = random = Random(f"network {number}")
        self.rates_mbps = RATES_MBPS[random.choice(("legacy", "legacy", "ht", "ht", "vht"))]
        self.ampdu = 1 if self.rates_mbps is RATES_MBPS["legacy"] else random.choice((1, 8, 32, 64, 64))
        self.packet_bytes = random.choice((500, 1000, 1500, 1500))
        self.rts_share = random.choice((0, 0, 0, 0.5, 1, 1))
        self.slow_share = self.share(0.4)
        self.odd_size_share = self.share(0.3)
        self.noisy_share = self.share(0.25, most=1)
        self.light_share = 1 if self.chance(0.06) else self.share(0.4)
        self.call_share = self.share(0.3, most=0.25)
        self.download_share = self.share(0.3)
        self.second_ac_share = self.share(0.15)
        self.ignoring_share = self.share(0.1, most=0.2)
        self.joining_share = self.share(0.12)
        self.leaving_share = self.share(0.12)
        self.change_s = round(random.uniform(1, 6), 1)
        kinds = random.choice((1, 1, 2, 3, 6))
        self.upload_acs = [Ac.BE, *random.choices(ACS, UPLOAD_WEIGHTS, k=kinds)][kinds == 2 :]

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def share(self, probability: float, most: float = 0.6) -> float:
        return self.random.uniform(0.1, most) if self.chance(probability) else 0

    def radio(self) -> Stations:
        return Stations(
            rate_mbps=self.random.choice(self.rates_mbps)
            if self.chance(self.slow_share)
            else self.rates_mbps[0],
            ampdu=self.ampdu,
            rts=self.chance(self.rts_share),
            loss=round(self.random.uniform(0.05, 0.45), 2) if self.chance(self.noisy_share) else 0,
        )

    def flows(self, stations: int) -> tuple[Flow, ...]:
        random = self.random
        if self.chance(self.call_share):
            call = random.choice(
                (Flow(Ac.VO, 0.08, "cbr", 200), Flow(Ac.VI, 0.6, "cbr", 1200), Flow(Ac.VI, 0.3))
            )
            return (call, replace(call, downlink=True)) if self.chance(0.4) else (call,)
        odd = self.chance(self.odd_size_share)
        packet_bytes = random.choice((200, 500, 1000, 1500)) if odd else self.packet_bytes
        if self.chance(self.light_share):
            packets_per_s = random.uniform(10, min(200, 1200 / stations))
            load_mbps = round(packets_per_s * packet_bytes * 8e-6, 3)
            return (
                Flow(
                    random.choice((Ac.BE, Ac.BE, Ac.BK)), load_mbps, "poisson", packet_bytes, self.chance(0.2)
                ),
            )
        if self.chance(self.download_share):
            return (Flow(Ac.VI if self.chance(0.1) else Ac.BE, packet_bytes=packet_bytes, downlink=True),)
        acs = {random.choice(self.upload_acs)}
        if self.chance(self.second_ac_share):
            acs.add(random.choice(ACS))
        return tuple(Flow(ac, packet_bytes=packet_bytes) for ac in sorted(acs))

    def station(self, stations: int, first: bool) -> Stations:
        station = replace(self.radio(), flows=self.flows(stations))
        if first:  # someone must be there throughout
            return station
        if self.chance(self.joining_share):
            return replace(station, start_s=self.change_s)
        if self.chance(self.leaving_share):
            return replace(station, stop_s=self.change_s)
        return replace(station, ignores_windows=self.chance(self.ignoring_share))

    def neighbour(self, unheard: bool) -> Neighbour:
        load_mbps = 0.5 if self.chance(0.3) else None
        flow = Flow(Ac.VI if self.chance(0.1) else Ac.BE, load_mbps, packet_bytes=self.packet_bytes)
        flow = replace(flow, downlink=self.chance(0.25))
        count = self.random.randint(1, 3 if unheard else 6)
        return Neighbour((replace(self.radio(), count=count, flows=(flow,), unheard=unheard),))

    def operator_edca(self) -> Edca:
        edca = list(DEFAULT_EDCA)
        if self.chance(0.15):
            cwmin, cwmax = self.random.choice(((7, 63), (15, 63), (31, 1023), (63, 1023)))
            edca[Ac.BE] = AcParams(
                cwmin, cwmax, self.random.choice((2, 3, 4)), self.random.choice((0, 0, 2048))
            )
            edca[Ac.VI] = AcParams(*self.random.choice(((7, 15), (15, 31))), 2, self.random.choice((0, 3008)))
        return tuple(edca)

    def phy(self) -> Phy:
        return Phy(
            control_rate_mbps=self.random.choice((6, 24)),
            eifs=self.chance(0.5),
            collision_extra_us=self.random.choice((200, 500)) if self.chance(0.06) else 0,
            rts_per_frame=self.chance(0.3),
            reserve_txop=self.chance(0.3),
        )

    def monitor(self) -> MonitorProfile:
        """Faults that leave enough evidence: TSFT or true host stamps, and data or RTS with BlockAck."""
        batched = self.chance(0.2)
        return MonitorProfile(
            miss=self.random.choice((0.1, 0.3)) if self.chance(0.2) else 0,
            batch_us=self.random.choice((1000, 2000, 4000)) if batched else 1,
            tsft=batched or self.chance(0.85),
            stamp=self.random.choice(("end", "start", "mixed")),
            control_only=self.rts_share == 1 and self.ampdu > 1 and self.chance(0.3),
            own_responses=self.chance(0.85),
        )


def random_network(number: int) -> Scenario:
    maker = _Maker(number)
    count = maker.random.randint(1, maker.random.choice((8, 25, MOST_STATIONS)))
    stations = [maker.station(count, first=not place) for place in range(count)]
    neighbours = [
        maker.neighbour(unheard) for unheard in (False, True) if maker.chance(0.07 if unheard else 0.2)
    ]
    return Scenario(
        stations=tuple(replace(alike, count=stations.count(alike)) for alike in dict.fromkeys(stations)),
        neighbours=tuple(neighbours),
        edca=maker.operator_edca(),
        phy=maker.phy(),
        monitor=maker.monitor(),
        description=f"random network {number}",
    )


def has_calls(scenario: Scenario) -> bool:
    return any(flow.load_mbps and flow.ac in CALL_ACS for group in scenario.stations for flow in group.flows)


def has_busy_neighbour(scenario: Scenario) -> bool:
    groups = [group for bss in scenario.neighbours for group in bss.stations]
    return any(flow.load_mbps is None for group in groups for flow in group.flows)


def features(scenario: Scenario) -> list[str]:
    groups, monitor = scenario.stations, scenario.monitor
    flows = [flow for group in groups for flow in group.flows]
    upload_acs = {flow.ac for flow in flows if flow.load_mbps is None and not flow.downlink}
    present = {
        "no-uploads": not upload_acs,
        "several-acs": len(upload_acs) > 1,
        "two-acs-a-station": any(len({flow.ac for flow in group.flows}) > 1 for group in groups),
        "rts": any(group.rts for group in groups),
        "ampdu": any(group.ampdu > 1 for group in groups),
        "rates": len({group.rate_mbps for group in groups}) > 1,
        "noise": any(group.loss for group in groups),
        "light": any(flow.load_mbps and flow.ac not in CALL_ACS for flow in flows),
        "calls": has_calls(scenario),
        "downloads": any(flow.downlink and flow.load_mbps is None for flow in flows),
        "neighbour": has_busy_neighbour(scenario),
        "unheard": any(group.unheard for bss in scenario.neighbours for group in bss.stations),
        "ignoring": any(group.ignores_windows for group in groups),
        "churn": any(group.start_s or group.stop_s != Stations.stop_s for group in groups),
        "own-edca": scenario.edca != DEFAULT_EDCA,
        "long-collisions": scenario.phy.collision_extra_us > 0,
        "miss": monitor.miss > 0,
        "batched": monitor.batch_us > 1,
        "no-tsft": not monitor.tsft,
        "control-only": monitor.control_only,
        "no-own-responses": not monitor.own_responses,
    }
    return [name for name, there in present.items() if there]


def to_toml(scenario: Scenario) -> str:
    """A file for `apctl simulate`, without the values that are defaults."""
    lines = []
    for key, value in _changed(scenario):
        if key in ("stations", "neighbours"):
            lines += [f"{key} = [", *(f"    {_inline(entry)}," for entry in value), "]"]
        else:
            lines.append(f"{key} = {_inline(value)}")
    return "\n".join(lines)


def _changed(table: object) -> list[tuple[str, object]]:
    pairs = ((field, getattr(table, field.name)) for field in fields(table))
    return [(field.name, value) for field, value in pairs if value != field.default]


def _inline(value: object) -> str:
    if isinstance(value, Ac):
        return f'"{value.name}"'
    if is_dataclass(value):
        pairs = _changed(value)
    elif not isinstance(value, tuple):
        return json.dumps(value)
    elif isinstance(value[0], AcParams):
        pairs = [(ac.name, value[ac]) for ac in ACS]
    else:
        return f"[{', '.join(map(_inline, value))}]"
    return "{" + ", ".join(f"{key} = {_inline(item)}" for key, item in pairs) + "}"
