"""apctl resume: let a paused daemon steer again."""

import argparse

from apctl.daemon.api import client

EXAMPLE = "apctl resume -i wlan0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    client.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    path = client.find(args)
    client.ask(path, "RESUME")
    print(f"{client.status(path)['iface']}: resumed")
    return 0
