"""apctl stations: the running daemon's table of stations."""

import argparse
import json

from apctl.daemon.api import client
from apctl.daemon.api.display import station_table

EXAMPLE = "apctl stations -i wlan0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    client.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print a JSON list, with counts per AC")


def main(args: argparse.Namespace) -> int:
    stations = client.stations(client.find(args))
    print(json.dumps(stations) if args.json else station_table(stations))
    return 0
