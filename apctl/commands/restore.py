"""apctl restore: clean up after a daemon that was killed."""

import argparse
import logging

from apctl import config
from apctl.errors import InputError

log = logging.getLogger(__name__)

EXAMPLE = "apctl restore wlan0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("iface", metavar="IFACE", help="the interface that the daemon ran on")
    config.add_site_arguments(parser)


def main(args: argparse.Namespace) -> int:
    try:
        options = config.load(args).daemon
    except InputError as error:  # a mistake in the file must not keep apctl's values on the air
        log.warning("going on without the configuration: %s", error)
        args.config = None
        options = config.load(args).daemon
    # After a clean exit there is neither, and the slow imports are spared.
    left_behind = any(options.state_dir.glob("*.json")) or (options.state_dir / args.iface).exists()
    if left_behind:
        from apctl.daemon.apply.restore import restore

        left_behind = restore(args.iface, options)
    if not left_behind:
        print(f"{args.iface}: nothing to restore")
    return 0
