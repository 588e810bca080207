"""apctl run: the daemon, in the foreground."""

import argparse
import logging

from apctl import config
from apctl.daemon.process import signals
from apctl.daemon.process.logs import RepeatLimit
from apctl.daemon.process.service import log_to_journal_if_there

EXAMPLE = "apctl run wlan0 --dry-run\napctl run wlan0"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("iface", metavar="IFACE", help="the interface that hostapd runs")
    config.add_arguments(parser, daemon=True)


def main(args: argparse.Namespace) -> int:
    signals.hold()
    from apctl.daemon.loop import Daemon

    log_to_journal_if_there()
    for handler in logging.getLogger().handlers:
        handler.addFilter(RepeatLimit())
    Daemon(args.iface, lambda: config.load(args, isolated=True)).run()
    return 0
