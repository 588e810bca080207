"""`apctl doctor`: is this access point ready for apctl, and if not, what would make it so."""

from __future__ import annotations

import argparse
import json
import shlex
import signal
from dataclasses import asdict

from apctl import config
from apctl.config.loading import flag_type
from apctl.doctor.checks import Checks
from apctl.doctor.finding import CheckResult, Finding
from apctl.text import printable

EXAMPLE = "apctl doctor wlan0"

_LISTEN_S = 3.0
_MAX_LISTEN_S = 600.0


def _parse_seconds(text: str) -> float:
    if not 0 < (seconds := float(text)) <= _MAX_LISTEN_S:
        raise ValueError(f"must be above 0 and at most {_MAX_LISTEN_S:g}, not {text}")
    return seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("iface", metavar="IFACE", help="the access point's interface")
    parser.add_argument(
        "--duration",
        type=flag_type(_parse_seconds),
        default=_LISTEN_S,
        metavar="SECONDS",
        help="how long to listen (default: %(default)g)",
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    config.add_site_arguments(parser)


def _show(finding: Finding) -> None:
    result = finding.result.upper() if finding.fix else finding.result
    print(f"{result:4}  {finding.check:10}  {printable(finding.detail)}", flush=True)
    if finding.fix:
        print(f"{'':16}  fix: {printable(finding.fix)}", flush=True)


def main(args: argparse.Namespace) -> int:
    options = config.load(args).daemon
    for number in (signal.SIGTERM, signal.SIGHUP):  # unwind as for Ctrl-C, which removes the monitor
        signal.signal(number, signal.default_int_handler)
    findings = []
    with Checks(args.iface, options, args.duration) as checks:
        for finding in checks.findings():
            findings.append(finding)
            if not args.json:
                _show(finding)
    failed = [finding.check for finding in findings if finding.result is CheckResult.FAIL]
    if args.json:
        print(json.dumps({"iface": args.iface, "ready": not failed, "checks": list(map(asdict, findings))}))
    elif failed:
        print(f"\nNot ready. Fix: {', '.join(failed)}.")
    else:
        trial = f"apctl trial {printable(shlex.quote(args.iface))}"
        print(f"\nReady. To learn whether apctl would help, run `{trial}` while the network is busy.")
    return 1 if failed else 0
