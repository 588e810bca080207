"""The daemon's answers as tables for people."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Sequence
from typing import Any

from apctl.daemon.api import client
from apctl.table import columns
from apctl.text import printable

WATCH_PERIOD_S = 1.0
_CLEAR_SCREEN = "\x1b[H\x1b[2J"
_FOLLOWS = {True: "yes", False: "NO", None: "-"}


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _parameters(values: dict[str, Any] | None) -> str:
    if not values or values["cwmin"] is None:
        return "-"
    txop = f" {values['txop_us']}us" if values["txop_us"] else ""
    return f"{values['cwmin']}/{values['cwmax']}{txop}"


def station_table(stations: Sequence[dict[str, Any]]) -> str:
    """Totals since each station was first heard, the heaviest user of the air first."""
    if not stations:
        return "no station has been heard yet"
    counts = ("station", "RTS", "no CTS", "frames", "retries", "airtime s", "Mb/s")
    rows = [(*counts, "backlogged", "follows", "follows TXOP")]
    rows += [
        (
            station["mac"],
            str(station["rts"]),
            str(station["cts_missing"]),
            str(station["frames"]),
            str(station["retries"]),
            f"{station['airtime_us'] / 1e6:.2f}",
            _number(station["rate_mbps"], ".1f"),
            ",".join(station["backlogged"]) or "-",
            _FOLLOWS[station["follows"]],
            _FOLLOWS[station.get("follows_txop")],
        )
        for station in sorted(stations, key=lambda station: -station["airtime_us"])
    ]
    return "\n".join(columns(rows))


def overview(status: dict[str, Any]) -> str:
    dry_run = " (dry run)" if status["dry_run"] else ""
    lines = [printable(f"{status['iface']}: {status['state']}{dry_run}: {status['reason']}")]
    if "verdict" in status:
        lines.append(printable(status["verdict"]["text"]))
    lines.append(
        f"expected gain {_number(status['gain'], '.0%')}, channel busy {_number(status['busy'], '.0%')}, "
        f"{_number(status['associated'], 'd')} associated, {status['counters']['changes']} changes"
    )
    if status.get("listening", "frames") != "frames":  # an older daemon may be answering
        lines.append(printable(status["listening_reason"]))
    rows: list[tuple[str, ...]] = [("AC", "backlogged", "p", "target p", "operator", "in force", "wanted")]
    rows += [
        (
            ac,
            _number(values["stations"], "d"),
            _number(values["p_obs"], ".2f"),
            _number(values["p_target"], ".2f"),
            _parameters((status["operator"] or {}).get(ac)),
            _parameters((status["in_force"] or {}).get(ac)),
            _parameters(values),
        )
        for ac, values in status["ac"].items()
    ]
    for ac, operator in (status.get("ap_operator") or {}).items():
        queues = operator, status["ap_in_force"][ac], status["ap"][ac]
        if any(each != operator for each in queues):
            rows.append((f"AP's {ac}", "-", "-", "-", *map(_parameters, queues)))
    lines += map(printable, status.get("left_out", ()))
    return "\n".join([*lines, "", *columns(rows)])


def watch(path: str, as_json: bool) -> None:
    """Until Ctrl-C, or until the daemon ends."""
    try:
        while True:
            print(client.ask(path, "STATUS-JSON").rstrip() if as_json else _screen(path), flush=True)
            time.sleep(WATCH_PERIOD_S)
    except KeyboardInterrupt:
        return


def _screen(path: str) -> str:
    text = f"{overview(client.status(path))}\n\n{station_table(client.stations(path))}\n"
    if not sys.stdout.isatty():
        return text
    return _CLEAR_SCREEN + "\n".join(text.splitlines()[: max(shutil.get_terminal_size().lines - 3, 1)])
