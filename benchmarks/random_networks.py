"""apctl against default EDCA, on 200 seeded random networks with TCP and a driver's monitor.

    python -m benchmarks.random_networks                     all of them
    python -m benchmarks.random_networks 17 40-49            some of them
    python -m benchmarks.random_networks --feature BE-calls  those with one feature
    python -m benchmarks.random_networks 17 --trace          with each change of state or parameters
    python -m benchmarks.random_networks 17 --toml           as a file for `apctl simulate`

Exit status 1 if a network is harmed or a light one steered; with --saturated, if one is harmed or the
mean share of the best fixed windows is below 98%. docs/simulator.md gives the method.
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path

from apctl.core.settings import Settings
from apctl.progress import Progress
from benchmarks import networks, saturated, tcp_networks, with_tcp
from benchmarks.sampled import SampledApctl

NETWORKS = 200
WORST_SHOWN = 12


def _numbers(text: str) -> range:
    first, _, last = text.partition("-")
    if not (numbers := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return numbers


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", nargs="*", type=_numbers, default=[range(NETWORKS)], metavar="N[-M]")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument(
        "--saturated", action="store_true", help="saturated stations instead, against the best fixed windows"
    )
    modes.add_argument("--placebo", action="store_true", help="judge default EDCA itself, on other seeds")
    modes.add_argument("--sampled", action="store_true", help="hear only the frames that the daemon would")
    parser.add_argument("--feature", help="only the networks that have it")
    parser.add_argument("--toml", action="store_true", help="print the networks instead of running them")
    parser.add_argument("--trace", action="store_true", help="print apctl's decisions as they change")
    parser.add_argument("--no-feedback", action="store_true", help="run feed-forward only")
    parser.add_argument("--worst", type=int, default=WORST_SHOWN, metavar="N", help="how many to show")
    parser.add_argument("--save", type=Path, metavar="FILE", help="write every score as a line of JSON")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    args = parser.parse_args()
    mode, network, features = (
        (saturated, networks.random_network, networks.features)
        if args.saturated
        else (with_tcp, tcp_networks.tcp_network, tcp_networks.features)
    )
    numbers = [number for some in args.networks for number in some]
    if args.feature:
        numbers = [number for number in numbers if args.feature in features(network(number))]
    if not numbers:
        parser.error(f"none of these networks has {args.feature!r}")
    if args.toml:
        print(*(networks.to_toml(network(number)) for number in numbers), sep="\n\n")
        return 0

    scores = []
    job = partial(mode.score, settings=Settings(feedback=not args.no_feedback), trace=args.trace)
    job = partial(job, controller=SampledApctl) if args.sampled else job
    job = with_tcp.score_placebo if args.placebo else job
    with ProcessPoolExecutor(args.jobs) as pool, Progress("networks", len(numbers)) as bar:
        for each in pool.map(job, numbers) if args.jobs > 1 else map(job, numbers):
            scores.append(each)
            bar.update(len(scores))
    if args.save:
        args.save.write_text("".join(f"{json.dumps(asdict(each))}\n" for each in scores))
    return not mode.summarise(scores, args.worst)


if __name__ == "__main__":
    sys.exit(main())
