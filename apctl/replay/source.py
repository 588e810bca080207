"""A capture and the BSS to follow in it: the one asked for, or else the busiest.

The start of the capture is held back while the choice is made. If that is all of it, the choice is
certain. Otherwise it is a guess, checked as the rest goes by, so that a long file is read only once
unless the guess was wrong.
"""

from __future__ import annotations

import logging
import select
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from apctl.capture.files import STANDARD_INPUT, display_name, is_stream, read_capture, without_warnings
from apctl.dot11.address import format_mac
from apctl.dot11.frames import BAD_FCS, Frames
from apctl.errors import InputError
from apctl.progress import Progress
from apctl.replay.bss_counts import BssCounts

log = logging.getLogger(__name__)

LOOK_AHEAD_FRAMES = 50_000
_FILE_LOOK_AHEAD_FRAMES = 10_000  # less memory, since a wrong guess there costs only time
LOOK_AHEAD_S = 1.0  # for a stream; a recording arrives far faster than it was made
_BATCH_OVERHEAD_FRAMES = 50  # what a batch's arrays cost by themselves, in rows
_HOPELESS_SHARE = 0.5  # of the leader's uplink frames: a guess that falls below this is given up
_BYTES_PER_MB = 1e6
_LOOK_AHEAD_REPORTS = 3  # with no frame among this many, a stream is one of counters alone
_UNNAMED_BSS = 0  # counters need no BSSID

Batches = Iterator[Frames]


class Source(NamedTuple):
    bssid: int
    batches: Batches
    provisional: bool = False  # the batches may end in WrongGuess, so show no result until they end


class WrongGuess(Exception):
    def __init__(self, busiest: int) -> None:
        self.busiest = busiest


def follow(capture: str, bssid: int | None, bar: Progress) -> Source:
    batches = _read(capture, bar)
    if bssid is not None:
        return Source(bssid, _insist_on(bssid, batches, capture))
    return _follow_stream(capture, batches) if is_stream(capture) else _follow_file(capture, batches, bar)


def read_again(capture: str, bssid: int, bar: Progress) -> Source:
    """Start a file over, without the warnings that its first reading gave."""

    def batches() -> Batches:
        bar.restart()
        with without_warnings():
            yield from _read(capture, bar)

    return Source(bssid, batches())


def _read(capture: str, bar: Progress) -> Batches:
    def show(read_bytes: int, total_bytes: int | None) -> None:
        bar.total = total_bytes and total_bytes / _BYTES_PER_MB
        bar.update(read_bytes / _BYTES_PER_MB)

    return read_capture(capture, show)


def _counted(batches: Batches, bss_counts: BssCounts) -> Batches:
    for frames in batches:
        bss_counts.add(frames)
        yield frames


def _released(held: deque[Frames]) -> Batches:
    while held:
        yield held.popleft()


def _nothing_found(bss_counts: BssCounts, capture: str) -> InputError:
    if not bss_counts.frames:
        return InputError(f"{display_name(capture)}: the capture holds no frames")
    return InputError(
        f"{display_name(capture)}: no beacon or data frame among its {bss_counts.frames} frames names a BSS; "
        "name one with --bssid, or capture on the access point's channel"
    )


def _busiest(bss_counts: BssCounts, capture: str) -> int:
    if bss_counts:
        return bss_counts.ranking()[0]
    if bss_counts.reports:
        return _UNNAMED_BSS
    raise _nothing_found(bss_counts, capture)


def _announce(bssid: int, why: str) -> None:
    if bssid == _UNNAMED_BSS:
        log.info("following the driver's counters, which name no BSS")
    else:
        log.info("following %s, %s", format_mac(bssid), why)


def _weight(frames: Frames) -> int:
    """What holding a batch costs, in rows. A station's counters take about as much as two."""
    stations = sum(len(each.counters.stations or ()) for each in frames.reports if each.counters)
    return len(frames) + 2 * stations + _BATCH_OVERHEAD_FRAMES


def _follow_file(capture: str, batches: Batches, bar: Progress) -> Source:
    bss_counts = BssCounts()
    rest = _counted(batches, bss_counts)
    held: deque[Frames] = deque()

    def conclude() -> int:
        for _ in rest:
            pass
        bssid = _busiest(bss_counts, capture)
        _announce(bssid, f"the busiest BSS of {len(bss_counts.ranking())}")
        return bssid

    held_frames = 0
    for frames in rest:
        held.append(frames)
        held_frames += _weight(frames)
        if held_frames >= _FILE_LOOK_AHEAD_FRAMES:
            break
    else:
        return Source(conclude(), _released(held))
    if not bss_counts:
        return read_again(capture, conclude(), bar)
    guess = _busiest(bss_counts, capture)

    def checked() -> Batches:
        yield from _released(held)
        for frames in rest:
            if bss_counts.uplink_frames(guess) < _HOPELESS_SHARE * bss_counts.most_uplink_frames():
                raise WrongGuess(conclude())
            yield frames
        if (busiest := conclude()) != guess:
            raise WrongGuess(busiest)

    return Source(guess, checked(), provisional=True)


def _more_arrives(capture: str, deadline_s: float) -> bool:
    left_s = deadline_s - time.monotonic()
    if left_s <= 0:
        return False
    return capture != STANDARD_INPUT or bool(select.select([0], [], [], left_s)[0])


def _follow_stream(capture: str, batches: Batches) -> Source:
    """A stream cannot be read again, so a wrong guess can only be reported."""
    bss_counts = BssCounts()
    rest = _counted(batches, bss_counts)
    held: deque[Frames] = deque()
    held_frames = 0
    deadline_s = None
    for frames in rest:
        held.append(frames)
        held_frames += _weight(frames)
        if bss_counts or (bss_counts.reports >= _LOOK_AHEAD_REPORTS and not bss_counts.frames):
            deadline_s = deadline_s or time.monotonic() + LOOK_AHEAD_S
            if held_frames >= LOOK_AHEAD_FRAMES or not _more_arrives(capture, deadline_s):
                break
        while held_frames >= LOOK_AHEAD_FRAMES:  # none of them names a BSS
            held_frames -= _weight(held.popleft())
    guess = _busiest(bss_counts, capture)
    _announce(guess, "the busiest BSS so far; --bssid chooses another")

    def checked() -> Batches:
        yield from _released(held)
        yield from rest
        if bss_counts.uplink_frames(guess) < bss_counts.most_uplink_frames():
            busiest = format_mac(_busiest(bss_counts, capture))
            log.warning("another BSS turned out busier; to follow it, add --bssid %s", busiest)

    return Source(guess, checked())


def _insist_on(bssid: int, batches: Batches, capture: str) -> Batches:
    """Pass the frames on, and fail at the end if neither they nor the radio's setup named `bssid`."""
    bss_counts = BssCounts()
    for frames in batches:
        involved = (frames.receiver == bssid) | (frames.transmitter == bssid)
        stated = any(report.setup and bssid in report.setup.bssids for report in frames.reports)
        yield frames
        if stated or (involved & (frames.status & BAD_FCS == 0)).any():
            yield from batches
            return
        bss_counts.add(frames)
    if bss_counts.reports and not bss_counts:  # counters alone, which may be any BSS's
        return
    if not bss_counts.frames and not bss_counts:
        raise _nothing_found(bss_counts, capture)
    others = f"the busiest there: {bss_counts.describe()}" if bss_counts else "nor does any other"
    raise InputError(f"{display_name(capture)}: BSS {format_mac(bssid)} never appears; {others}")
