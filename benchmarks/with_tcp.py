"""apctl against default EDCA, on networks with TCP and a driver's monitor."""

from dataclasses import dataclass
from statistics import fmean, geometric_mean, median, stdev

from apctl.core.settings import Settings
from apctl.sim.controllers import Apctl, Fixed
from benchmarks.harm import SEEDS, Judgement, judge
from benchmarks.tcp_networks import features, tcp_network
from benchmarks.trace import changed_text, tracer

PLACEBO_SEEDS = tuple(seed + len(SEEDS) for seed in SEEDS)
_LABELS = {"transfers_mbps": "transfers", "call_p95_ms": "calls' p95", "neighbour_mbps": "neighbour"}


@dataclass(frozen=True)
class Score:
    number: int
    stations: int
    features: list[str]
    judgement: Judgement
    ending: str  # the state and the parameters of the first run

    @property
    def gain(self) -> float:
        return self.judgement.ratio("transfers_mbps") or 1

    def __str__(self) -> str:
        judged = self.judgement
        faults = [f"HARMED {name}" for name in judged.harmed] + ["LIGHT STEERED"] * judged.light_steered
        ratios = [
            f"{label} x{ratio:.2f} of {getattr(judged.default.runs[0], name):.3g}"
            for name, label in _LABELS.items()
            if (ratio := judged.ratio(name))
        ]
        facts = f"{judged.default.busiest:.0%} busy", f"{self.stations} stations", f"{judged.changes} changes"
        return (
            f"{self.number:3}: {', '.join([*faults, *ratios, *facts])}\n"
            f"     {self.ending}; {' '.join(self.features)}"
        )


def score(
    number: int, settings: Settings | None = None, trace: bool = False, controller: type[Apctl] = Apctl
) -> Score:
    scenario = tcp_network(number)
    made: list[Apctl] = []

    def make() -> Apctl:
        made.append(controller(settings))
        return made[-1]

    judgement = judge(scenario, make, tracer(lambda: made[0]) if trace else None)
    last = made[0].last
    ending = f"{last.state} with {changed_text(last.parameters, scenario)}" if last else "undecided"
    return Score(number, sum(each.count for each in scenario.stations), features(scenario), judgement, ending)


def score_placebo(number: int) -> Score:
    """Default EDCA on other seeds in apctl's place: whatever this finds is the simulator's noise."""
    scenario = tcp_network(number)
    judgement = judge(scenario, Fixed, seeds=PLACEBO_SEEDS)
    stations = sum(each.count for each in scenario.stations)
    return Score(number, stations, features(scenario), judgement, "default EDCA")


def _noise(scores: list[Score], name: str) -> str:
    columns = [[getattr(figures, name) for figures in each.judgement.default.runs] for each in scores]
    spreads = [stdev(column) / fmean(column) for column in columns if column[0]]
    return f"{median(spreads):.1%} in the median, {max(spreads):.0%} at most" if spreads else "unknown"


def summarise(scores: list[Score], shown: int) -> bool:
    harmed = [each.number for each in scores if each.judgement.harmed]
    steered = [each.number for each in scores if each.judgement.light_steered]
    repeated = sum(len(each.judgement.ours) > 1 for each in scores)
    worst = sorted(scores, key=lambda each: each.gain)[:shown]
    print(
        *worst, *(each for each in scores if each.number in harmed + steered and each not in worst), sep="\n"
    )
    loaded = [each for each in scores if not each.judgement.default.light]
    if len(scores) > shown:
        names = sorted({name for each in loaded for name in each.features})
        gains = {name: [each.gain for each in loaded if name in each.features] for name in names}
        print("\ntransfers over default EDCA's where the channel is not light, by feature (networks):")
        for name in sorted(gains, key=lambda name: geometric_mean(gains[name])):
            print(f"  {name:18}x{geometric_mean(gains[name]):.2f} ({len(gains[name])})")

    print(
        f"\nnetworks: {len(scores)}, of which {len(scores) - len(loaded)} light\n"
        f"harmed: {len(harmed)} {harmed or ''}\n"
        f"light and steered: {len(steered)} {steered or ''}\n"
        f"past a limit on the first seed, and so run on all: {repeated}\n"
        f"not light: {len(loaded)}, of which {sum(each.judgement.steered for each in loaded)} steered"
    )
    for name, label in _LABELS.items():
        if ratios := [ratio for each in loaded if (ratio := each.judgement.ratio(name))]:
            print(
                f"  {label}: x{geometric_mean(ratios):.2f}, from x{min(ratios):.2f} to x{max(ratios):.2f};"
                f" default EDCA's deviation between seeds is {_noise(loaded, name)}"
            )
    print(f"changes after settling, per network: {fmean(each.judgement.changes for each in scores):.2f}")
    return not harmed and not steered
