"""apctl status: what the running daemon sees and wants."""

from __future__ import annotations

import argparse
import sys

from apctl.daemon.api import client

EXAMPLE = "apctl status\napctl status -i wlan0 --watch"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    client.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the latest tick and all else as JSON")
    parser.add_argument("--watch", action="store_true", help="keep showing it, every second, until Ctrl-C")


def main(args: argparse.Namespace) -> int:
    path = client.find(args)
    if args.watch:
        from apctl.daemon.api.display import watch

        watch(path, args.json)
    else:
        sys.stdout.write(client.ask(path, "STATUS-JSON" if args.json else "STATUS"))
    return 0
