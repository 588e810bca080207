"""How close the built-in simulator comes to ns-3, on the referee's scenarios with fixed windows.

    python -m benchmarks.ns3_agreement ../shared/referee

Exit status 1 if a geometric mean is off by more than 5%, or an AC's p by more than 0.03.
"""

import argparse
import json
import math
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from statistics import fmean, geometric_mean

from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, Ac, AcParams
from apctl.sim.controllers import Fixed
from apctl.sim.loop import run
from apctl.sim.scenario import Flow, Neighbour, Phy, Scenario, Stations
from benchmarks.cache import cached

GEOMEAN_TOLERANCE = 0.05
P_TOLERANCE = 0.03
WARMUP_S = 0.2048
MEASURE_S = 8
SEEDS = range(1, 9)  # ours are cheap, so the noise that is left is ns-3's
MIN_ATTEMPTS = 200  # with fewer, chance alone moves ns-3's p by the tolerance

REFEREE_DEFAULTS = {
    "n": "0,10,0,0",
    "before": "",
    "change": "2",
    "load": "sat,sat,sat,sat",
    "cbr": "0",
    "size": "1000",
    "down": "0",
    "slow": "0",
    "neighbours": "0",
    "loss": "0",
    "rts": "0",
    "ht": "0",
    "ackRate": "6",
    "cw": "",
    "cwmin": "15,15,7,3",
    "cwmax": "1023,1023,15,7",
    "aifsn": "7,3,2,2",
    "txop": "0,0,3008,1504",
}


def scenario_of(flags: list[str]) -> Scenario:
    """The network that the referee builds from these flags."""
    given = dict(flag.removeprefix("--").split("=") for flag in flags)
    if unknown := given.keys() - REFEREE_DEFAULTS.keys():
        raise SystemExit(f"the simulator has no counterpart of --{unknown.pop()}")
    option = REFEREE_DEFAULTS | given

    def per_ac(*names: str) -> list[int]:
        return [int(value) for value in next(filter(None, map(option.get, names))).split(",")]

    ht = option["ht"] == "1"
    plain = Stations(rate_mbps=65 if ht else 54, ampdu=64 if ht else 1, rts=option["rts"] == "1")
    bulk = Flow(packet_bytes=int(option["size"]), arrivals="cbr" if option["cbr"] == "1" else "poisson")
    change_s = WARMUP_S + float(option["change"])
    stations = []
    for ac, after, before, load in zip(
        ACS, per_ac("n"), per_ac("before", "n"), option["load"].split(","), strict=True
    ):
        for number in range(max(after, before) if load != "0" else 0):
            slow = ac is Ac.BE and number < int(option["slow"])
            station = replace(
                plain,
                flows=(replace(bulk, ac=ac, load_mbps=None if load == "sat" else float(load)),),
                rate_mbps=(6.5 if ht else 6) if slow else plain.rate_mbps,
                loss=float(option["loss"]),
                start_s=0 if number < before else change_s,
                stop_s=math.inf if number < after else change_s,
            )
            stations.append(station)
    stations += [replace(plain, flows=(replace(bulk, downlink=True),))] * int(option["down"])
    others = (replace(plain, flows=(bulk,)),) * int(option["neighbours"])

    edca = tuple(map(AcParams, per_ac("cw", "cwmin"), per_ac("cw", "cwmax"), per_ac("aifsn"), per_ac("txop")))
    return Scenario(
        stations=tuple(stations),
        neighbours=(Neighbour(others),) if others else (),
        edca=edca,
        ap_edca=tuple(
            replace(ours, cwmin=own.cwmin, cwmax=own.cwmax)
            for ours, own in zip(edca, DEFAULT_AP_EDCA, strict=True)
        ),
        phy=Phy(control_rate_mbps=int(option["ackRate"]), rts_per_frame=True, reserve_txop=True),
        settle_s=WARMUP_S,
        duration_s=MEASURE_S,
    )


def run_ns3(binary: str, flags: list[str]) -> dict:
    command = [binary, *flags, f"--warmup={WARMUP_S}", f"--duration={MEASURE_S}"]

    def simulate() -> dict:
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    return cached("ns3", [Path(binary).name, *command[1:]], simulate)


def run_ours(scenario: Scenario) -> tuple[float, dict[Ac, float]]:
    """As the referee counts: the stations that are there at the end, over the whole measurement."""
    geomeans, flows = [], []
    for seed in SEEDS:
        result = run(replace(scenario, seed=seed), Fixed())
        staying = [flow for flow in result.flows if flow.info.stations.stop_s == math.inf]
        mbps = [flow.mbps * flow.seconds / result.seconds for flow in staying]
        geomeans.append(geometric_mean(mbps) if all(mbps) else 0.0)
        flows += [flow for flow in staying if not flow.info.flow.downlink]
    p = {}
    for ac in ACS:
        if attempts := sum(flow.attempts for flow in flows if flow.info.ac is ac):
            p[ac] = sum(flow.failed for flow in flows if flow.info.ac is ac) / attempts
    return fmean(geomeans), p


def compare(name: str, binary: str, flags: list[str]) -> tuple[float, float]:
    """Print one scenario; return its relative error in the geometric mean, and its largest error in p."""
    theirs = run_ns3(binary, flags)
    geomean_mbps, p = run_ours(scenario_of(flags))
    error = geomean_mbps / theirs["geomean_mbps"] - 1
    their_p = {
        ac: theirs["per_ac"][ac.name]["p"]
        for ac in p
        if theirs["per_ac"][ac.name]["attempts"] >= MIN_ATTEMPTS
    }
    p_error = max((abs(p[ac] - value) for ac, value in their_p.items()), default=0.0)
    holds = abs(error) <= GEOMEAN_TOLERANCE and p_error <= P_TOLERANCE
    p_text = "  ".join(f"{ac.name} {p[ac]:.3f}/{value:.3f}" for ac, value in their_p.items())
    print(
        f"{name:16} {'ok  ' if holds else 'FAIL'} {geomean_mbps:6.3f}/{theirs['geomean_mbps']:6.3f} Mb/s"
        f" {error:+6.1%}   p {p_text}",
        flush=True,
    )
    return abs(error), p_error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("referee", type=Path, help="the folder with judge.py and scenarios.json")
    parser.add_argument("--scenarios", type=Path, help="instead of the referee's own")
    parser.add_argument("--only", type=lambda text: text.split(","), metavar="NAME,...")
    args = parser.parse_args()
    if not (args.referee / "judge.py").is_file():
        parser.error(f"{args.referee} has no judge.py")
    scenarios = json.loads((args.scenarios or args.referee / "scenarios.json").read_text())
    if unknown := set(args.only or ()) - scenarios.keys():
        parser.error(f"there is no scenario {unknown.pop()!r}")
    binary = runpy.run_path(str(args.referee / "judge.py"))["build"]()

    print("simulator/ns-3: the geometric mean of throughput, and each AC's p")
    errors = [
        compare(name, binary, f"{scenarios[name]['flags']} {scenarios[name].get('best', '')}".split())
        for name in args.only or scenarios
    ]
    geomean_error, p_error = map(max, zip(*errors, strict=True))
    print(f"largest errors: {geomean_error:.1%} in the geometric mean, {p_error:.3f} in p")
    return geomean_error > GEOMEAN_TOLERANCE or p_error > P_TOLERANCE


if __name__ == "__main__":
    sys.exit(main())
