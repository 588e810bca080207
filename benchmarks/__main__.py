"""What apctl costs in CPU and memory, beside its targets and its peers.

    python -m benchmarks [PART ...]

Run it from the checkout; `daemon` needs root. The exit status is 1 if a target is missed.
"""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path

from apctl.table import columns

PARTS = ("replay", "daemon", "decision", "simulator")


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    if "daemon" in parts and os.geteuid() != 0:
        parser.error("the daemon part needs root, for a network namespace; name the other parts to run those")

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the apctl command does, and before numpy loads
    missed = False
    for part in parts:
        with tempfile.TemporaryDirectory(prefix="apctl-") as folder:
            figures = list(importlib.import_module(f"benchmarks.cost.{part}").measure(Path(folder)))
        rows = [(part, "measured", "target", ""), *(figure.row() for figure in figures)]
        print(*columns(rows), "", sep="\n", flush=True)
        missed |= not all(figure.holds for figure in figures)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
