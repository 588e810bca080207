"""How often a trial finds an effect that is not there: simulated cells with drifting load and deaf clients.

    python -m benchmarks.trials              100 trials of the real pipeline
    python -m benchmarks.trials --insist     of a controller that never backs off, so each runs in full

A trial counts as wrong if any of its ticks says `helps` or `harms`. Exit status 1 if more than 5% are.
"""

import argparse
import sys
from collections import Counter
from random import Random

from apctl.core.decision import AcDecision, Decision, State
from apctl.core.settings import Settings
from apctl.dot11.edca import DEFAULT_EDCA, Ac, Knob
from apctl.progress import Progress
from apctl.sim.controllers import ApctlOnTrial
from apctl.sim.loop import run
from apctl.sim.scenario import MONITORS, Flow, Scenario, Stations
from apctl.trial.pipeline import Trial

MOST_WRONG = 0.05
CLIENTS_ONLY = Settings(tune=frozenset({Knob.CW, Knob.TXOP}))  # the AP itself always obeys


class Insistent:
    """In the pipeline's place: asks for one window for BE, whatever happens."""

    def __init__(self, cw: int = 255) -> None:
        acs = [
            AcDecision(each.cwmin, each.cwmax, aifsn=each.aifsn, txop_us=each.txop_us)
            for each in DEFAULT_EDCA
        ]
        acs[Ac.BE] = AcDecision(cw, cw)
        self._acs = tuple(acs)

    def feed(self, _frames) -> list[Decision]:
        return []

    def advance(self, now_us: int) -> list[Decision]:
        return [Decision(now_us, State.CONTROLLING, "it insists", self._acs)]

    def stations(self) -> tuple:
        return ()


class InsistentOnTrial(ApctlOnTrial):
    def __init__(self, seed: int, cw: int = 255) -> None:
        super().__init__(seed=seed)
        self._cw = cw

    def start(self, cell):
        operator = super().start(cell)
        self.trial = Trial(Insistent(self._cw), self._seed, cell.bssid)
        return operator


def drifting_cell(seed: int, seconds: float, monitor: str = "none") -> Scenario:
    """A few stations stay. The others arrive one by one, leave one by one, or visit, so all shares drift."""
    random = Random(seed)
    drift = random.choice(("rising", "falling", "visiting"))

    def station(stays: bool) -> Stations:
        start_s, stop_s = sorted(random.uniform(0, seconds) for _ in range(2))
        tcp = {"window_bytes": 200_000, "file_bytes": random.choice((None, 2_000_000))}
        return Stations(
            flows=(Flow(packet_bytes=1500, **random.choice(({}, {}, tcp))),),
            rate_mbps=random.choice((26, 39, 65)),
            ampdu=16,
            start_s=0 if stays or drift == "falling" else start_s,
            stop_s=seconds + 1 if stays or drift == "rising" else stop_s,
            ignores_windows=True,
            ignores_txop=True,
        )

    stations = [station(stays) for stays in [True] * random.randint(4, 8) + [False] * random.randint(6, 14)]
    return Scenario(tuple(stations), monitor=MONITORS[monitor], settle_s=0, duration_s=seconds, seed=seed)


def trial_without_effect(seed: int, seconds: float, insist: bool, monitor: str = "none") -> ApctlOnTrial:
    controller = InsistentOnTrial(seed) if insist else ApctlOnTrial(CLIENTS_ONLY, seed)
    run(drifting_cell(seed, seconds, monitor), controller)
    return controller


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--monitor", choices=MONITORS, default="none")
    parser.add_argument("--insist", action="store_true")
    args = parser.parse_args()
    endings: Counter[str] = Counter()
    wrong = pairs = with_interval = 0
    with Progress("trials", args.trials) as bar:
        for seed in range(1, args.trials + 1):
            controller = trial_without_effect(seed, args.seconds, args.insist, args.monitor)
            result = controller.trial.result()
            endings[result["verdict"]] += 1
            wrong += bool(controller.verdicts & {"helps", "harms"})
            pairs += result["pairs"]
            with_interval += result["gain_low"] is not None
            bar.update(seed)
    print(f"{wrong} of {args.trials} trials of {args.seconds:g} s said `helps` or `harms` at some tick")
    print(f"{with_interval} reached an interval; {pairs / args.trials:.1f} pairs on average")
    print("at the end:", ", ".join(f"{count} {verdict}" for verdict, count in endings.most_common()))
    return wrong > MOST_WRONG * args.trials


if __name__ == "__main__":
    sys.exit(main())
