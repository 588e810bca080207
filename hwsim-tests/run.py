"""Run the hwsim tests, or any command, in a QEMU guest that has mac80211_hwsim.

The guest sees this machine's files and uses the Python environment that runs this script.
What it writes is lost when it stops, except under /run/out (see --out).

examples:
  python hwsim-tests/run.py                        all tests
  python hwsim-tests/run.py --guests 1 -k sigkill  other arguments go to pytest
  python hwsim-tests/run.py --exec iw list         any command
"""

import argparse
import compileall
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from guest.image import GuestError, cached_image
from guest.machine import OUT_IN_GUEST, Guest
from testbed.router import cached_environment

HERE = Path(__file__).resolve().parent
INTERRUPTED = 130
GUESTS = 3  # each waits for beacons a third of the time, so three fill two cores


def parse_arguments() -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument(
        "--guests", type=int, default=GUESTS, help="guests that share the tests (default: %(default)s)"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"the folder to mount at {OUT_IN_GUEST}")
    parser.add_argument("--exec", nargs=argparse.REMAINDER, help="run the rest of the line instead of pytest")
    arguments, for_pytest = parser.parse_known_args()
    if arguments.guests < 1:
        parser.error("--guests must be at least 1")
    if arguments.exec is not None and (for_pytest or not arguments.exec):
        parser.error("--exec takes a command, and no arguments for pytest")
    return arguments, for_pytest


def run_in_guests(command: Sequence[str], count: int = 1, out: Path | None = None) -> int:
    """Runs `command` in each of `count` guests and returns the worst exit status."""
    with ExitStack() as stack:
        try:
            image = cached_image()
            for package in (HERE.parent / "apctl", HERE / "testbed"):
                compileall.compile_dir(package, quiet=2)  # many times faster here than under emulation
            out = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="apctl-out-")))
            out.mkdir(parents=True, exist_ok=True)
            variables = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
            if count > 1:
                claims = stack.enter_context(tempfile.TemporaryDirectory(prefix="claims-", dir=out))
                variables["HWSIM_CLAIMS"] = f"{OUT_IN_GUEST}/{Path(claims).name}"
            guests = []
            for number in range(1, count + 1):
                prefix = f"[{number}] " if count > 1 else ""
                guest = Guest(image, command, out.resolve(), variables, prefix)
                guests.append(stack.enter_context(closing(guest)))
            return max([guest.wait() for guest in guests])
        except GuestError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return INTERRUPTED


def main() -> int:
    arguments, for_pytest = parse_arguments()
    if arguments.exec:
        return run_in_guests(arguments.exec, out=arguments.out)
    try:
        cached_environment()
    except GuestError as error:
        print(f"warning: {error}. The tests that need them will fail.", file=sys.stderr)
    names_tests = any(Path(argument.partition("::")[0]).suffix == ".py" for argument in for_pytest)
    pytest = [sys.executable, "-m", "pytest", *for_pytest, *([] if names_tests else [str(HERE)])]
    return run_in_guests(pytest, arguments.guests, arguments.out)


if __name__ == "__main__":
    sys.exit(main())
