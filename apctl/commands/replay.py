"""`apctl replay`: the daemon's pipeline over a capture."""

from __future__ import annotations

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import IO

import numpy as np

from apctl import config, report
from apctl.capture.files import display_name, is_stream
from apctl.config.loading import flag_type
from apctl.core.decision import Decision
from apctl.core.pipeline import Pipeline
from apctl.core.settings import Settings
from apctl.dot11.address import GROUP_BIT, parse_mac
from apctl.dot11.frames import Frames
from apctl.errors import InputError
from apctl.progress import Progress
from apctl.replay.source import Source, WrongGuess, follow, read_again
from apctl.replay.summary import Summary
from apctl.trial import wording
from apctl.trial.pipeline import Trial, TrialTick

EXAMPLE = """apctl replay busy-evening.pcap --report verdict.html
tcpdump -i mon0 -U -w - | apctl replay - --bssid 02:00:00:00:00:01 --json"""

_HELD_IN_MEMORY_BYTES = 1 << 20
_STEP_US = 60_000_000  # one batch of a quiet network can span an hour, whose decisions would fill the memory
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
    parser.add_argument(
        "--trial",
        action="store_true",
        help="alternate the operator's parameters with apctl's and measure both; the ticks must be obeyed",
    )
    parser.add_argument("--seed", type=int, help="of a trial's random order (default: a new one each time)")
    report.add_argument(parser)
    config.add_arguments(parser)


def _in_steps(batches: Iterator[Frames], step_us: int) -> Iterator[Frames]:
    for frames in batches:
        steps = frames.time_us // step_us
        starts = [0, *(np.flatnonzero(np.diff(steps)) + 1).tolist()]
        for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
            yield frames[start:stop]


@contextmanager
def _held_back() -> Iterator[IO[str]]:
    """Output that is printed only if the block ends well."""
    with tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY_BYTES, "w+", encoding="utf-8") as spool:
        yield spool
        spool.seek(0)
        shutil.copyfileobj(spool, sys.stdout)


class _Replay:
    """One reading of the capture, which hands each decision to the outputs that were asked for."""

    def __init__(self, args: argparse.Namespace, settings: Settings, bar: Progress) -> None:
        self._capture = args.capture
        self._as_json = args.json
        self._settings = settings
        self._bar = bar
        self._name = os.path.basename(display_name(args.capture))
        self._page = report.Page(args.report, title=self._name) if args.report else None
        self._listed_changes = False
        self._seed = int.from_bytes(os.urandom(8)) if args.seed is None else args.seed
        self._tries = args.trial
        self._trial: Trial | None = None

    def run(self, source: Source) -> None:
        summary = Summary(self._name, source.bssid)
        try:
            with _held_back() if source.provisional else nullcontext(sys.stdout) as output:
                self._play(source, summary, output)
        except KeyboardInterrupt:
            if is_stream(self._capture):  # Ctrl-C is how a live capture ends, and it still gets its verdict
                self._conclude(summary)
            raise
        self._conclude(summary)

    def _play(self, source: Source, summary: Summary, output: IO[str]) -> None:
        pipeline = Pipeline([source.bssid], self._settings)
        if self._tries:
            self._trial = Trial(pipeline, self._seed, source.bssid)
        decider = self._trial or pipeline

        def emit(ticks: Sequence[Decision | TrialTick]) -> None:
            decisions = [tick.decision if isinstance(tick, TrialTick) else tick for tick in ticks]
            if self._page:
                self._page.add(decisions, pipeline.stations)
            summarised = decisions if self._page or not self._as_json else []
            lines = [change for decision in summarised if (change := summary.add(decision))]
            self._listed_changes |= bool(lines)
            if self._as_json:
                lines = [json.dumps(tick.to_json()) for tick in ticks]
            if lines and output.isatty():
                self._bar.clear()
            output.write("".join(line + "\n" for line in lines))
            output.flush()

        for frames in _in_steps(source.batches, _REPORT_STEP_US if self._page else _STEP_US):
            summary.hear(frames)
            emit(decider.feed(frames))
        emit(decider.finish())
        self._bar.clear()

    def _conclude(self, summary: Summary) -> None:
        self._bar.clear()
        result = self._trial.result() if self._trial else None
        if not self._as_json:
            ending = wording.text(result) if result else summary.verdict_text()
            print("\n" * self._listed_changes + f"{summary.totals_text()}\n\n{ending}")
        if self._page:
            tables = [report.Table(title, rows[0], rows[1:]) for title, rows in summary.tables().items()]
            if result:
                self._page.write_trial(result, summary.facts(), tables)
            else:
                self._page.write(summary.tally.verdict(), summary.facts(), tables)


def main(args: argparse.Namespace) -> int:
    if args.seed is not None and not args.trial:
        raise InputError("--seed sets the order of a trial: add --trial")
    settings = config.load(args).settings
    with Progress("replaying", total=None, unit="MB") as bar:
        try:
            _Replay(args, settings, bar).run(follow(args.capture, args.bssid, bar))
        except WrongGuess as wrong:
            _Replay(args, settings, bar).run(read_again(args.capture, wrong.busiest, bar))
    return 0
