"""apctl pause: have the running daemon restore the operator's values, and only watch."""

import argparse
import time

from apctl.daemon.api import client
from apctl.errors import ApctlError

EXAMPLE = "apctl pause -i wlan0"

RESTORE_WITHIN_S = 10.0
_POLL_S = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    client.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    path = client.find(args)
    client.ask(path, "PAUSE")
    deadline_s = time.monotonic() + RESTORE_WITHIN_S
    while (status := client.status(path))["steering"]:
        if time.monotonic() > deadline_s:
            raise ApctlError(
                "paused, but hostapd has not taken the operator's values yet; apctl keeps trying"
            )
        time.sleep(_POLL_S)
    print(f"{status['iface']}: paused; the operator's values are in force")
    return 0
