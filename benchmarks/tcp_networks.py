"""Seeded random networks as people have them: TCP, calls, and a monitor with a driver's faults."""

from dataclasses import replace
from random import Random

from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, AcParams, Edca
from apctl.sim.scenario import MONITORS, Flow, MonitorProfile, Neighbour, Phy, Scenario, Stations, Wire

SETTLE_S, DURATION_S = 4, 8
PACKET_BYTES = 1500
RADIOS = (  # the rates in Mb/s, fastest first; the most frames in an A-MPDU; the most packets in a frame
    ((54, 48, 24, 12, 6), 1, 1),
    ((65, 52, 39, 19.5, 6.5), 32, 1),
    ((65, 52, 39, 19.5, 6.5), 64, 1),
    ((130, 104, 52, 26, 13), 32, 2),
    ((292.5, 234, 175.5, 87.75, 29.25), 64, 4),
    ((143.4, 114.7, 68.8, 34.4, 8.6), 64, 3),
    ((286.8, 206.5, 137.6, 68.8, 17.2), 64, 6),
)
OPENWRT_AP_BE = AcParams(15, 63, 3, 2016)
QUIRKS = {
    "miss": (0.05, 0.15, 0.3),
    "batch_us": (2000, 4000),
    "tsft": (False,),
    "own_beacons": (False,),
    "own_data": ("status", "sampled", "none"),
    "counters": ("none", "basic", "airtime"),
    "reorder": (True,),
    "split_amsdu": (True,),
}


class _Maker:
    """Each hazard is on or off for a whole network."""

    def __init__(self, number: int) -> None:
        self.random = random = Random(f"tcp network {number}")
        self.rates_mbps, self.ampdu, self.amsdu = random.choice(RADIOS)
        self.window_bytes = random.choice((32, 64, 128, 128, 256, 512)) * 1024
        self.rts_share = random.choice((0, 0, 0, 0.5, 1))
        self.slow_share = self.share(0.35)
        self.noisy_share = self.share(0.2)
        self.download_share = 1 if self.chance(0.08) else self.share(0.35)
        self.files_share = self.share(0.2, most=1)
        self.other_ac_share = self.share(0.2, most=0.4)
        self.deaf_share = 1 if self.chance(0.03) else self.share(0.15)
        self.no_txop_share = self.share(0.15, most=1)
        self.churn_share = self.share(0.12)
        self.change_s = round(random.uniform(2, 7), 1)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def share(self, probability: float, most: float = 0.6) -> float:
        return self.random.uniform(0.15, most) if self.chance(probability) else 0

    def station(self, *flows: Flow) -> Stations:
        deaf = self.chance(self.deaf_share)
        return Stations(
            flows=flows,
            rate_mbps=self.random.choice(
                self.rates_mbps[1:] if self.chance(self.slow_share) else self.rates_mbps[:1]
            ),
            ampdu=self.ampdu,
            amsdu=self.amsdu,
            rts=self.chance(self.rts_share),
            loss=self.random.choice((0.1, 0.2, 0.3)) if self.chance(self.noisy_share) else 0,
            ignores_windows=deaf,
            ignores_txop=deaf or self.chance(self.no_txop_share),
        )

    def transfer(self) -> Flow:
        return Flow(
            self.random.choice((Ac.BK, Ac.VI, Ac.VI)) if self.chance(self.other_ac_share) else Ac.BE,
            packet_bytes=PACKET_BYTES,
            downlink=self.chance(self.download_share),
            window_bytes=self.window_bytes,
            file_bytes=1_000_000 if self.chance(self.files_share) else None,
        )

    def transfers(self, count: int) -> list[Stations]:
        stations = [self.station(self.transfer()) for _ in range(count)]
        change = {self.random.choice(("start_s", "stop_s")): self.change_s}
        return stations[:1] + [
            replace(each, **change) if self.chance(self.churn_share) else each for each in stations[1:]
        ]

    def calls(self) -> list[Stations]:
        ac = self.random.choice((Ac.BK, Ac.BE, Ac.BE, Ac.BE, Ac.VI, Ac.VO))
        call = self.random.choice((Flow(ac, 0.08, "cbr", 200), Flow(ac, 0.8, "cbr", 1000)))
        return [self.station(call, replace(call, downlink=True)) for _ in range(self.random.randint(1, 3))]

    def chatter(self, count: int) -> list[Stations]:
        loads = [(self.random.choice((0.05, 0.2, 0.5)), self.chance(0.4)) for _ in range(count)]
        return [self.station(Flow(Ac.BE, mbps, "poisson", 1000, downlink)) for mbps, downlink in loads]

    def neighbour(self) -> Neighbour:
        flow = Flow(Ac.BE, 0.5) if self.chance(0.2) else self.transfer()
        group = replace(self.station(flow), count=self.random.randint(1, 8), unheard=self.chance(0.25))
        return Neighbour((group,))

    def wire(self, slow: bool) -> Wire:
        mbps = round(self.rates_mbps[0] * self.random.uniform(0.03, 0.1), 1) if slow else None
        return Wire(self.random.choice((2, 10, 10, 30)), mbps, mbps)

    def monitor(self) -> MonitorProfile:
        monitor = MONITORS[self.random.choice(list(MONITORS))]
        for key in self.random.sample(list(QUIRKS), self.random.choice((0, 0, 1, 2)) * monitor.frames):
            monitor = replace(monitor, **{key: self.random.choice(QUIRKS[key])})
        return replace(monitor, counters="basic") if not monitor.frames and self.chance(0.3) else monitor

    def with_be(self, edca: Edca, probability: float, *choices: AcParams) -> Edca:
        be = self.random.choice(choices) if self.chance(probability) else edca[Ac.BE]
        return (edca[Ac.BK], be, edca[Ac.VI], edca[Ac.VO])


def tcp_network(number: int) -> Scenario:
    maker = _Maker(number)
    random = maker.random
    kind = random.choices(("busy", "slow wire", "no transfers"), (8, 1, 1))[0]
    stations = []
    if kind != "no transfers":
        stations += maker.transfers(random.randint(1, random.choice((5, 15, 15, 30))))
    if maker.chance(0.4):
        stations += maker.calls()
    if kind == "no transfers" or maker.chance(0.3):
        stations += maker.chatter(random.randint(2, 10))
    return Scenario(
        stations=tuple(replace(alike, count=stations.count(alike)) for alike in dict.fromkeys(stations)),
        neighbours=(maker.neighbour(),) if kind == "busy" and maker.chance(0.25) else (),
        edca=maker.with_be(DEFAULT_EDCA, 0.1, AcParams(63, 1023, 3, 0), AcParams(15, 63, 3, 2048)),
        ap_edca=maker.with_be(DEFAULT_AP_EDCA, 0.25, OPENWRT_AP_BE),
        phy=Phy(control_rate_mbps=random.choice((6, 24, 24)), eifs=maker.chance(0.5)),
        monitor=maker.monitor(),
        wire=maker.wire(slow=kind == "slow wire"),
        settle_s=SETTLE_S,
        duration_s=DURATION_S,
        description=f"random TCP network {number}",
    )


def is_call(flow: Flow) -> bool:
    return flow.load_mbps is not None and flow.arrivals == "cbr"


def features(scenario: Scenario) -> list[str]:
    groups, monitor = scenario.stations, scenario.monitor
    flows = [flow for group in groups for flow in group.flows]
    transfers = [flow for flow in flows if flow.window_bytes]
    others = [group for bss in scenario.neighbours for group in bss.stations]
    present = {
        "uploads": any(not flow.downlink for flow in transfers),
        "downloads": any(flow.downlink for flow in transfers),
        "files": any(flow.file_bytes for flow in transfers),
        "several-acs": len({flow.ac for flow in transfers}) > 1,
        **{f"{ac.name}-calls": any(is_call(flow) and flow.ac is ac for flow in flows) for ac in Ac},
        "slow-wire": scenario.wire.up_mbps is not None,
        "slow-stations": len({group.rate_mbps for group in groups}) > 1,
        "no-ampdu": groups[0].ampdu == 1,
        "rts": any(group.rts for group in groups),
        "noise": any(group.loss for group in groups),
        "ignoring": any(group.ignores_windows for group in groups),
        "ignoring-txop": any(group.ignores_txop and not group.ignores_windows for group in groups),
        "churn": any(group.start_s or group.stop_s != Stations.stop_s for group in groups),
        "neighbour": bool(others),
        "unheard": any(group.unheard for group in others),
        "own-edca": scenario.edca != DEFAULT_EDCA,
        "own-ap-queues": scenario.ap_edca != DEFAULT_AP_EDCA,
        **{name: monitor == preset for name, preset in MONITORS.items() if preset.frames},
        "odd-monitor": monitor.frames and monitor not in MONITORS.values(),
        "counters-only": not monitor.frames,
        "frames-only": monitor.counters == "none",
        "basic-counters": monitor.counters == "basic",
    }
    return [name for name, there in present.items() if there]
