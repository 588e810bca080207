"""`apctl replay`: the daemon's pipeline over a capture."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Iterator

import numpy as np

from apctl import config, report
from apctl.capture.files import is_stream
from apctl.config.loading import flag_type
from apctl.core.decision import Decision
from apctl.core.pipeline import Pipeline
from apctl.dot11.address import GROUP_BIT, parse_mac
from apctl.dot11.frames import Frames
from apctl.progress import Progress
from apctl.replay.source import display_name, follow
from apctl.replay.summary import TABLE_HEADER, Summary

EXAMPLE = """apctl replay busy-evening.pcap --report verdict.html
tcpdump -i mon0 -U -w - | apctl replay - --bssid 02:00:00:00:00:01 --json"""

_REPORT_STEP_US = 250_000  # a report samples the stations between feeds, so it needs short ones


def _parse_bssid(text: str) -> int:
    bssid = parse_mac(text)
    if bssid & GROUP_BIT:
        raise ValueError(f"{text} is a group address, which no BSS has")
    return bssid


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "capture", metavar="FILE", help="a pcap or pcapng capture, gzipped or not; - reads a stream"
    )
    parser.add_argument(
        "--bssid",
        type=flag_type(_parse_bssid),
        metavar="MAC",
        help="the BSS to follow (default: the one with most uplink frames)",
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON for each beacon interval")
    report.add_argument(parser)
    config.add_arguments(parser)


def _in_short_steps(batches: Iterator[Frames]) -> Iterator[Frames]:
    for frames in batches:
        steps = np.maximum.accumulate(frames.time_us // _REPORT_STEP_US)
        starts = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
            yield frames[start:stop]


class _Replay:
    """Hands each decision to the outputs that were asked for."""

    def __init__(
        self, pipeline: Pipeline, summary: Summary, page: report.Report | None, as_json: bool
    ) -> None:
        self._pipeline = pipeline
        self._summary = summary
        self._page = page
        self._as_json = as_json
        self._printed = False

    def run(self, batches: Iterator[Frames], bar: Progress) -> None:
        for frames in _in_short_steps(batches) if self._page else batches:
            self._summary.hear(frames)
            self._emit(self._pipeline.feed(frames), bar)
        self._emit(self._pipeline.finish(), bar)

    def _emit(self, decisions: list[Decision], bar: Progress) -> None:
        if self._page:
            self._page.add(decisions, self._pipeline.stations)
        for decision in decisions:
            change = self._summary.add(decision)
            if self._as_json:
                sys.stdout.write(json.dumps(decision.to_json()) + "\n")
            elif change:
                bar.clear()
                print(change)
                self._printed = True
        sys.stdout.flush()

    def conclude(self) -> None:
        summary = self._summary
        if not self._as_json:
            print("\n" * self._printed + str(summary))
        if self._page:
            table = report.Table("Access categories", TABLE_HEADER, summary.rows())
            self._page.write(summary.tally.verdict(), summary.facts(), [table])


def main(args: argparse.Namespace) -> int:
    settings = config.load(args).settings
    name = os.path.basename(display_name(args.capture))
    page = report.Report(args.report, title=name) if args.report else None
    ticks_on_screen = args.json and sys.stdout.isatty()  # progress enough
    with Progress("replaying", total=None, unit="MB", enabled=not ticks_on_screen) as bar:
        bssid, batches = follow(args.capture, args.bssid, bar)
        replay = _Replay(Pipeline([bssid], settings), Summary(name, bssid), page, args.json)
        try:
            replay.run(batches, bar)
        except KeyboardInterrupt:
            if is_stream(args.capture):  # Ctrl-C is how a live capture ends, and it still gets its verdict
                bar.clear()
                replay.conclude()
            raise
    replay.conclude()
    return 0
