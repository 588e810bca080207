"""apctl beside default EDCA in ns-3: the table of docs/results.md and the README's picture.

    python -m benchmarks.ns3_results ../shared/referee --picture docs/gain.png

It runs the referee's judge on each seed. Exit status 1 if a scenario does not hold.
"""

import argparse
import json
import re
import runpy
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

SEEDS = (1, 2, 3)
FIGURES = ("geomean", "total", "worst")
VERDICT = re.compile(
    r"(?P<name>\S+) +\w+ +share (?P<share>\S+) geomean (?P<geomean>\S+)"
    r" .* total (?P<total>\S+) worst (?P<worst>\S+)"
)
HEADER = ("scenario", "geometric mean", "total", "worst station", "least share of the best")

Runs = dict[str, list[dict[str, float]]]


def judge(referee: Path, seed: int, ours: Runs) -> bool:
    command = [sys.executable, referee / "judge.py", f"--seed={seed}", "--"]
    command += [sys.executable, "-m", "apctl", "replay", "-", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            print(f"seed {seed}: {line}", end="", file=sys.stderr)
            if found := VERDICT.match(line):
                ours[found["name"]].append({key: float(found[key]) for key in ("share", *FIGURES)})
    return process.returncode == 0


def default_runs(referee: Path) -> Runs:
    """The judge prints only their geometric means, but has cached the rest."""
    module = runpy.run_path(str(referee / "judge.py"))
    binary = module["build"]()
    return {
        name: [module["reference"](binary, [*scenario["flags"].split(), f"--seed={seed}"]) for seed in SEEDS]
        for name, scenario in json.loads((referee / "scenarios.json").read_text()).items()
    }


def mean(runs: list[dict[str, float]], figure: str) -> float:
    return fmean(run[figure] for run in runs)


def print_table(default: Runs, ours: Runs) -> None:
    rows = [HEADER, ("---",) * len(HEADER)]
    for name, runs in ours.items():
        pairs = [
            f"{mean(default[name], figure):.{digits}f} → {mean(runs, figure):.{digits}f}"
            for figure, digits in zip(FIGURES, (2, 1, 2), strict=True)
        ]
        rows.append((f"`{name}`", *pairs, f"{min(run['share'] for run in runs):.1%}"))
    print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n")


def draw(default: Runs, ours: Runs, path: Path) -> None:
    from matplotlib.figure import Figure

    best = {name: fmean(run["geomean"] / run["share"] for run in runs) for name, runs in ours.items()}
    names = sorted(ours, key=lambda name: mean(default[name], "geomean") / best[name], reverse=True)
    before, after = (
        [100 * mean(runs[name], "geomean") / best[name] for name in names] for runs in (default, ours)
    )
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    axes.hlines(names, before, after, color="#c8d3de", linewidth=3, zorder=1)
    axes.scatter(before, names, s=55, color="#d55e00", label="default EDCA", zorder=2)
    axes.scatter(after, names, s=26, color="#0072b2", label="apctl", zorder=3)
    axes.set_xlabel("geometric mean of the stations' throughput, % of the best fixed windows'")
    axes.set_title(f"{len(names)} scenarios in ns-3, mean of {len(SEEDS)} seeds", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("referee", type=Path, help="the folder with judge.py and scenarios.json")
    parser.add_argument("--picture", type=Path, metavar="FILE", help="also draw the gain")
    args = parser.parse_args()
    if not (args.referee / "judge.py").is_file():
        parser.error(f"{args.referee} has no judge.py")
    ours: Runs = defaultdict(list)
    held = [judge(args.referee, seed, ours) for seed in SEEDS]
    default = default_runs(args.referee)
    print_table(default, ours)
    if args.picture:
        draw(default, ours, args.picture)
    return not all(held)


if __name__ == "__main__":
    sys.exit(main())
