"""`apctl paper`: run the paper's evaluation again, and set its results beside the published ones."""

from __future__ import annotations

import argparse
import importlib
import os
from dataclasses import replace
from pathlib import Path

from apctl.errors import InputError
from apctl.progress import Progress
from apctl.table import columns

EXAMPLE = "apctl paper --out results\napctl paper --out results --only airtime,sweep"

# Each is a module of apctl.paper.results, with its rough share of the progress bar.
EXPERIMENTS = {"sweep": 4, "airtime": 1, "convergence": 6, "steps": 2, "adaptivity": 27}
SECONDS_RANGE = (5, 5000)


def _experiments(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in EXPERIMENTS:
            raise argparse.ArgumentTypeError(f"{name!r} is not an experiment ({', '.join(EXPERIMENTS)})")
    return [name for name in EXPERIMENTS if name in names]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="where the PNG and CSV files go"
    )
    parser.add_argument(
        "--only",
        type=_experiments,
        default=list(EXPERIMENTS),
        metavar="NAME,...",
        help=f"run only some of: {', '.join(EXPERIMENTS)}",
    )
    parser.add_argument(
        "--product-y",
        action="store_true",
        help="correct the delay formula: Y as a product, not the printed sum",
    )
    parser.add_argument(
        "--seconds", type=int, default=500, metavar="N", help="simulated length of the adaptivity run (500)"
    )
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="of the simulator (1)")


def main(args: argparse.Namespace) -> int:
    from apctl.paper.results.experiment import ExperimentOptions, write_csv

    least_s, most_s = SECONDS_RANGE
    if not least_s <= args.seconds <= most_s:
        raise InputError(f"--seconds must be from {least_s} to {most_s}, not {args.seconds}")
    modules = {name: importlib.import_module(f"apctl.paper.results.{name}") for name in args.only}
    _prepare(args.out)

    options = ExperimentOptions(product_y=args.product_y, seconds=args.seconds, seed=args.seed)
    comparison = []
    with Progress("reproducing", total=sum(EXPERIMENTS[name] for name in modules)) as bar:
        done = 0
        for name, module in modules.items():

            def report(share: float, done: int = done, weight: int = EXPERIMENTS[name]) -> None:
                bar.update(done + share * weight)

            result = module.produce(replace(options, report_progress=report))
            result.save(args.out)
            done += EXPERIMENTS[name]
            comparison += [{"experiment": name, **finding._asdict()} for finding in result.findings]
            bar.clear()
            indented = [(f"  {what}", paper, ours) for what, paper, ours in result.findings]
            lines = columns([(result.title, "the paper", "apctl"), *indented], left=3)
            print("\n".join(lines), end="\n\n", flush=True)
    write_csv(args.out / "comparison.csv", comparison)
    print(f"The figures and their data are in {args.out}")
    return 0


def _prepare(directory: Path) -> None:
    """Fail now rather than after minutes of work."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the directory {directory}: {error.strerror}") from None
    if not os.access(directory, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {directory}")
