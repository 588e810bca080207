"""`apctl anonymise`: a copy of a recording that can be shared."""

from __future__ import annotations

import argparse
import itertools
import math
import os
from collections.abc import Iterator

from apctl.capture.files import display_name, is_stream, read_packets, without_warnings
from apctl.capture.recording import Recorder
from apctl.dot11.radio import Report
from apctl.errors import ApctlError, InputError
from apctl.parse.link import LinkType, link_type
from apctl.parse.pseudonyms import Pseudonyms
from apctl.parse.reports import read_report
from apctl.progress import Progress
from apctl.text import printable

EXAMPLE = "apctl anonymise recording.pcapng shared.pcapng"

_BYTES_PER_MB = 1e6

# A time, a frame's bytes or a report, and the length before any cut.
_Entry = tuple[int, bytes | Report, int]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="IN", help="a recording, or a capture with radiotap headers")
    parser.add_argument("target", metavar="OUT", help="the recording to write")


def _entries(source: str, pseudonyms: Pseudonyms, bar: Progress) -> Iterator[_Entry]:
    def show(read_bytes: int, total_bytes: int | None) -> None:
        bar.total = total_bytes and total_bytes / _BYTES_PER_MB
        bar.update(read_bytes / _BYTES_PER_MB)

    for records, link_numbers in read_packets(source, show):
        for (time_us, data, original), number in zip(records.each(), link_numbers.tolist(), strict=True):
            if number == LinkType.RADIOTAP:
                yield time_us, pseudonyms.record(data, original), max(original, len(data))
            elif number == LinkType.REPORTS:
                report = read_report(data)
                yield time_us, pseudonyms.report(report) if report else b"", 0  # malformed stays malformed
            elif link_type(number):
                raise InputError(
                    f"{source}: its frames have link type {number}; only radiotap can be anonymised"
                )


def _write(entries: Iterator[_Entry], recorder: Recorder) -> None:
    while batch := list(itertools.islice(entries, 4096)):
        frames: list[tuple[int, bytes, int]] = []
        for time_us, content, original in batch:
            if isinstance(content, Report):
                recorder.add_frames(frames)
                recorder.add_report(time_us, content)
                frames = []
            else:
                frames.append((time_us, content, original))
        recorder.add_frames(frames)


def main(args: argparse.Namespace) -> int:
    source, target = args.source, args.target
    if is_stream(source) and not os.path.isdir(source):
        raise InputError(f"{display_name(source)} must be read twice; save it to a file first")
    if target == "-":
        raise InputError("name a file to write")
    pseudonyms = Pseudonyms()
    with Progress("reading", total=None, unit="MB") as bar:
        count = sum(1 for _ in _entries(source, pseudonyms, bar))
    pseudonyms.settle()
    if os.path.exists(target) and os.path.samefile(source, target):
        raise InputError(f"{target} is the file to read; name another to write")
    with (
        Recorder(target, math.inf) as recorder,
        Progress("writing", total=None, unit="MB") as bar,
        without_warnings(),
    ):
        # No more than the first reading saw: a daemon may still be adding to it.
        _write(itertools.islice(_entries(source, pseudonyms, bar), count), recorder)
    if recorder.full:
        raise ApctlError(f"{target} is incomplete: {recorder.why_full}")
    replaced = f"addresses replaced: {len(pseudonyms.addresses):,}; SSIDs replaced: {len(pseudonyms.ssids):,}"
    print(f"{printable(target)}: {count:,} records; {replaced}")
    return 0
