"""apctl against default EDCA and the best fixed windows, on networks of saturated stations."""

import ast
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import fmean

from apctl.core.settings import Settings
from apctl.dot11.edca import ACS, Knob, Window, Windows
from apctl.sim import bursts, cell, loop, medium, rates, result, traffic
from apctl.sim.controllers import Apctl, Fixed
from apctl.sim.loop import run
from apctl.sim.scenario import Scenario
from benchmarks import best_windows
from benchmarks.best_windows import Outcome, Search, broken_promises
from benchmarks.cache import cached
from benchmarks.networks import features, has_busy_neighbour, has_calls, random_network
from benchmarks.trace import tracer

HARM_SHARE = 0.97  # of default EDCA
TARGET_SHARE = 0.98  # of the best fixed windows, on average
NOISE_SEEDS = (2, 3, 4)


@cache
def _simulator_source() -> list[str]:
    """What the references depend on, without its comments and layout."""
    modules = (bursts, cell, loop, medium, rates, result, traffic, best_windows)
    return [ast.dump(ast.parse(Path(module.__file__).read_text())) for module in modules]


def _compute_references(scenario: Scenario) -> dict:
    default = run(scenario, Fixed())
    search = Search(scenario, default)
    best, unbound = search.best(promises=True), search.best(promises=False)
    scored = cache(lambda windows: run(scenario, Fixed(windows)).geomean_mbps)
    return {
        "default": Outcome.of(default),
        "reruns_mbps": [run(replace(scenario, seed=seed), Fixed()).geomean_mbps for seed in NOISE_SEEDS],
        "best_windows": best,
        "best_mbps": scored(best),
        "unbound_mbps": scored(unbound),
    }


def references(scenario: Scenario) -> dict:
    key = scenario, has_calls(scenario), has_busy_neighbour(scenario), NOISE_SEEDS, _simulator_source()
    return cached("references", key, lambda: _compute_references(scenario))


@dataclass(frozen=True)
class Score:
    number: int
    stations: int
    features: list[str]
    of_default: float
    noise: float  # the largest ratio between two runs of default EDCA, less 1
    of_best: float
    of_unbound: float
    default_of_best: float
    broken: dict[str, float]
    changes: int
    state: str
    windows: str
    best_windows: str

    @property
    def harmed(self) -> bool:
        return self.of_default * (1 + self.noise) < HARM_SHARE

    def __str__(self) -> str:
        faults = ["HARMED"] * self.harmed + [f"{name} x{factor:.2f}" for name, factor in self.broken.items()]
        return (
            f"{self.number:3}: {self.of_best:.3f} of best, {self.of_default:.3f} of default"
            f" (noise {self.noise:.1%}), {self.stations} stations, {self.state}, {self.changes} changes"
            f"{''.join(f', {fault}' for fault in faults)}\n"
            f"     has {self.windows}; best {self.best_windows}; {' '.join(self.features)}"
        )


def _changed_text(windows: Windows, scenario: Scenario) -> str:
    changed = [ac for ac in ACS if windows[ac] != scenario.edca[ac].window]
    return (
        " ".join(f"{ac.name}={windows[ac].cwmin}/{windows[ac].cwmax}" for ac in changed) or "the operator's"
    )


def score(number: int, settings: Settings | None = None, trace: bool = False) -> Score:
    scenario = random_network(number)
    known = references(scenario)
    default = Outcome(*known["default"])
    defaults_mbps = [default.geomean_mbps, *known["reruns_mbps"]]
    controller = Apctl(replace(settings or Settings(), tune=frozenset({Knob.CW})))
    ours = run(scenario, controller, tracer(lambda: controller) if trace else None)
    return Score(
        number=number,
        stations=sum(group.count for group in scenario.stations),
        features=features(scenario),
        of_default=ours.geomean_mbps / default.geomean_mbps,
        noise=max(defaults_mbps) / min(defaults_mbps) - 1,
        of_best=ours.geomean_mbps / known["best_mbps"],
        of_unbound=ours.geomean_mbps / known["unbound_mbps"],
        default_of_best=default.geomean_mbps / known["best_mbps"],
        broken=broken_promises(scenario, Outcome.of(ours), default),
        changes=ours.changes,
        state=controller.last.state if controller.last else "undecided",
        windows=_changed_text(ours.windows, scenario),
        best_windows=_changed_text(tuple(Window(*pair) for pair in known["best_windows"]), scenario),
    )


def summarise(scores: list[Score], shown: int) -> bool:
    worst = sorted(scores, key=lambda each: each.of_best)[:shown]
    faulty = [each for each in scores if (each.harmed or each.broken) and each not in worst]
    print(*worst, *faulty, sep="\n")
    if len(scores) > shown:
        names = {name for each in scores for name in each.features}
        shares = {name: [each.of_best for each in scores if name in each.features] for name in sorted(names)}
        print("\nmean share of the best fixed windows, by feature (networks):")
        for name in sorted(shares, key=lambda name: fmean(shares[name])):
            print(f"  {name:18}{fmean(shares[name]):.3f} ({len(shares[name])})")

    harmed = [each.number for each in scores if each.harmed]
    below = sum(each.of_default < HARM_SHARE for each in scores)
    share = fmean(each.of_best for each in scores)
    print(
        f"\nnetworks: {len(scores)}\n"
        f"harmed: {len(harmed)} {harmed or ''}\n"
        f"below {HARM_SHARE:.0%} of default EDCA, noise or not: {below}\n"
        f"with a call or a neighbour over its limit: {sum(bool(each.broken) for each in scores)}\n"
        f"mean share of the best fixed windows: {share:.3f}\n"
        f"  with no network counted above 1: {fmean(min(each.of_best, 1) for each in scores):.3f}\n"
        f"  of windows that may hurt calls and neighbours: {fmean(each.of_unbound for each in scores):.3f}\n"
        f"  default EDCA's: {fmean(each.default_of_best for each in scores):.3f}\n"
        f"changes of the windows, per network: {fmean(each.changes for each in scores):.2f}"
    )
    return not harmed and share >= TARGET_SHARE
