"""`apctl solve`: the proportionally fair windows for saturated stations, with no radio."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

from apctl.config.values import DELAY_US, parse_per_ac
from apctl.dot11.edca import Ac
from apctl.errors import InputError
from apctl.sim.scenario import MAX_STATIONS

if TYPE_CHECKING:
    from apctl.solve.point import Model

EXAMPLE = """\
apctl solve --stations BE=20,VI=4
apctl solve --stations BE=1,VI=2,VO=2,BK=1 --deadline-us BE=900,VI=300,VO=250,BK=1800 --model paper"""

# The paper's formulas take any rate and size; these bounds only keep out nonsense.
PAPER_RATES_MBPS = (0.1, 100_000)
PAPER_PACKET_BYTES = (1, 65_535)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--stations", required=True, action="append", metavar="AC=N,...", help="saturated stations in each AC"
    )
    add("--deadline-us", action="append", metavar="AC=US,...", help="bound on the mean delay per packet")
    add(
        "--model",
        type=str.lower,
        choices=("default", "paper"),
        default="default",
        help="the daemon's model, or the paper's as printed",
    )
    add("--rate-mbps", type=float, default=54.0, metavar="R", help="every station's PHY rate (54)")
    add("--packet-bytes", type=int, default=1000, metavar="N", help="payload of a packet (1000)")
    add(
        "--rts",
        action=argparse.BooleanOptionalAction,
        help="use RTS/CTS (only the paper's model does by default)",
    )
    add("--ampdu", type=int, default=1, metavar="N", help="most packets in an A-MPDU (1; default model only)")
    add(
        "--product-y",
        action="store_true",
        help="correct the paper's delay: Y as a product, not the printed sum",
    )
    add("--json", action="store_true", help="print the result as JSON")


def main(args: argparse.Namespace) -> int:
    stations = _stations(args.stations)
    deadlines_us = _deadlines_us(args.deadline_us)
    model = _paper_model(stations, args) if args.model == "paper" else _default_model(stations, args)

    from apctl.solve import output

    solution = output.solve(model, deadlines_us)
    print(json.dumps(output.to_json(solution)) if args.json else output.to_text(solution))
    return 0


def _per_ac(flag: str, given: list[str] | None) -> dict[Ac, str]:
    try:
        return parse_per_ac(",".join(given)) if given else {}
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _stations(given: list[str]) -> dict[Ac, int]:
    stations = {}
    for ac, text in _per_ac("--stations", given).items():
        if not (text.isdecimal() and len(text) < 10):
            raise InputError(
                f"--stations: {ac.name} must be a whole number from 0 to {MAX_STATIONS}, not {text!r}"
            )
        if int(text):
            stations[ac] = int(text)
    if not stations:
        raise InputError("--stations: there must be at least one station")
    if sum(stations.values()) > MAX_STATIONS:
        raise InputError(f"--stations: a BSS holds at most {MAX_STATIONS} stations")
    return stations


def _deadlines_us(given: list[str] | None) -> dict[Ac, float]:
    deadlines_us = {}
    for ac, text in _per_ac("--deadline-us", given).items():
        try:
            deadline_us = DELAY_US.from_text(text)
        except ValueError as error:
            raise InputError(f"--deadline-us: {ac.name} {error}") from None
        if deadline_us is not None:
            deadlines_us[ac] = deadline_us
    return deadlines_us


def _default_model(stations: dict[Ac, int], args: argparse.Namespace) -> Model:
    if args.product_y:
        raise InputError("--product-y applies only to --model paper")
    from apctl.solve.default_model import DefaultModel, saturated_cell

    cell = saturated_cell(stations, args.rate_mbps, args.packet_bytes, bool(args.rts), args.ampdu)
    return DefaultModel(cell, 8 * args.packet_bytes)


def _paper_model(stations: dict[Ac, int], args: argparse.Namespace) -> Model:
    if args.rts is False or args.ampdu != 1:
        raise InputError("the paper's model always uses RTS/CTS and has no A-MPDU; use the default model")
    for flag, value, (least, most) in (
        ("--rate-mbps", args.rate_mbps, PAPER_RATES_MBPS),
        ("--packet-bytes", args.packet_bytes, PAPER_PACKET_BYTES),
    ):
        if not least <= value <= most:
            raise InputError(f"{flag} must be from {least} to {most}, not {value}")
    from apctl.paper.network import Network
    from apctl.solve.paper_model import PaperModel

    return PaperModel(Network(stations, args.rate_mbps, 8 * args.packet_bytes, args.product_y))
