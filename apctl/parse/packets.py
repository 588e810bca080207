"""A capture's records with their link types, before and after they are parsed."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from apctl.dot11.frames import Frames
from apctl.parse.batch import parse_batch
from apctl.parse.link import LinkType, link_type
from apctl.parse.records import Ints, Records


class Packets(NamedTuple):
    records: Records
    link_numbers: Ints  # of each record


def parse_packets(packets: Packets) -> Frames:
    """The rows of all link types that apctl reads, in capture order."""
    records, numbers = packets
    if (numbers == numbers[0]).all():
        link = link_type(int(numbers[0]))
        return parse_batch(link, records) if link else Frames.empty()
    is_report = numbers == LinkType.REPORTS
    if (is_report | (numbers == LinkType.RADIOTAP)).all():
        return _parse_recording(records, np.flatnonzero(is_report))
    places = {link: rows for link in LinkType if len(rows := np.flatnonzero(numbers == link))}
    frames = Frames.concatenate([parse_batch(link, records.select(rows)) for link, rows in places.items()])
    return frames[np.argsort(np.concatenate(list(places.values())))] if len(places) > 1 else frames


def _parse_recording(records: Records, report_rows: Ints) -> Frames:
    """Reports are few. Parsing them as empty frames keeps their rows, which spares sorting every column."""
    captured_bytes = records.captured_bytes.copy()
    captured_bytes[report_rows] = 0
    frames = parse_batch(LinkType.RADIOTAP, records._replace(captured_bytes=captured_bytes))
    reports = parse_batch(LinkType.REPORTS, records.select(report_rows))
    frames.kind[report_rows] = reports.kind
    placed = (replace(report, row=int(report_rows[report.row])) for report in reports.reports)
    return replace(frames, reports=tuple(placed))
