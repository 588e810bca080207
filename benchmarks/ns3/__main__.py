"""Measure apctl in ns-3 beside default EDCA, CAC and a fixed tuning, and print a Markdown table.

Runs that do not involve apctl are cached. The whole benchmark also draws the README's picture; a part
of it draws one only if --picture says where.
"""

import argparse
import os
import sys
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor, as_completed
from itertools import product
from pathlib import Path

from apctl.errors import ApctlError
from benchmarks.ns3.cells import CELLS
from benchmarks.ns3.controllers import TITLES
from benchmarks.ns3.figures import Results
from benchmarks.ns3.run import Job, measure
from benchmarks.ns3.simulator import CHECKOUT, build
from benchmarks.ns3.table import markdown

SEEDS = [1, 2, 3]
README_PICTURE = CHECKOUT / "docs" / "gain.png"


def _some_of(choices: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name.strip() for name in text.split(",")]
        if unknown := [name for name in names if name not in choices]:
            raise argparse.ArgumentTypeError(f"there is no {unknown[0]!r}; choose from {', '.join(choices)}")
        return [name for name in choices if name in names]

    return parse


def _positive(text: str) -> int:
    if not text.strip().isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _seeds(text: str) -> list[int]:
    return sorted({_positive(seed) for seed in text.split(",")})


def parse_arguments(argv: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    for flag, choices in (("--cells", list(CELLS)), ("--controllers", list(TITLES))):
        among = f"among {', '.join(choices)} (default: all)"
        parser.add_argument(flag, type=_some_of(choices), default=choices, metavar="NAME,...", help=among)
    parser.add_argument("--seeds", type=_seeds, default=SEEDS, metavar="N,...", help="(default: 1,2,3)")
    parser.add_argument(
        "--picture", type=Path, metavar="FILE", help="the PNG to draw (default: docs/gain.png)"
    )
    cores = len(os.sched_getaffinity(0))
    parser.add_argument("--jobs", type=_positive, default=cores, metavar="N", help="runs at a time")
    args = parser.parse_args(argv)
    if (args.cells, args.controllers, args.seeds) == (list(CELLS), list(TITLES), SEEDS):
        args.picture = args.picture or README_PICTURE
    if args.picture and "default" not in args.controllers:
        parser.error("the picture shows gains over default EDCA, so --controllers must include default")
    if args.picture and (args.picture.is_dir() or not args.picture.parent.is_dir()):
        parser.error(f"{args.picture} is not a file in an existing folder")
    return args


def run_all(cells: list[str], controllers: list[str], seeds: list[int], jobs: int) -> Results:
    program = build()
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {
            (cell, controller, seed): pool.submit(measure, program, Job(CELLS[cell], controller, seed))
            for cell, controller, seed in product(cells, controllers, seeds)
        }
        labels = {future: "{}, {}, seed {}".format(*key) for key, future in futures.items()}
        for done, future in enumerate(as_completed(labels), 1):
            try:
                mbps = future.result().geomean_mbps
            except ApctlError as error:
                raise ApctlError(f"{labels[future]}: {error}") from None
            print(f"[{done}/{len(futures)}] {labels[future]}: {mbps:.2f} Mb/s", file=sys.stderr)
    finally:
        pool.shutdown(cancel_futures=True)
    return {
        cell: {name: [futures[cell, name, seed].result() for seed in seeds] for name in controllers}
        for cell in cells
    }


def main() -> int:
    args = parse_arguments()
    try:
        results = run_all(args.cells, args.controllers, args.seeds, args.jobs)
        print(markdown(results), flush=True)
        if args.picture:
            from benchmarks.ns3.picture import draw  # only this needs matplotlib

            draw(results, args.picture)
            print(f"drew {args.picture}", file=sys.stderr)
    except (ApctlError, OSError) as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
