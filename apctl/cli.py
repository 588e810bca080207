"""The command line: finds the command, runs it, and turns errors into an exit status."""

from __future__ import annotations

import argparse
import importlib
import sys

from apctl.errors import ApctlError

# Each is a module of apctl.commands with EXAMPLE, add_arguments(parser) and main(args) -> exit status.
COMMANDS = {
    "run": "steer an access point's contention windows",
    "status": "ask the running daemon what it sees and wants",
    "stations": "list the stations that the running daemon hears",
    "pause": "restore the operator's windows and stop writing",
    "resume": "go on after a pause",
    "restore": "put back the windows saved by a daemon that was killed",
    "doctor": "check that an access point is ready for apctl",
    "replay": "run the daemon's pipeline over a capture",
    "simulate": "run the pipeline in closed loop with the built-in simulator",
    "solve": "compute the optimum for saturated stations",
    "paper": "regenerate the paper's tables and figures",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="apctl")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if sys.argv[1:2] == [name]:
            module = importlib.import_module(f"apctl.commands.{name}")
            module.add_arguments(command)
            command.epilog = f"example: {module.EXAMPLE}"
            command.set_defaults(main=module.main)
    args = parser.parse_args()
    try:
        return int(args.main(args))
    except ApctlError as error:
        print(f"apctl: {error}", file=sys.stderr)
        return error.exit_status
