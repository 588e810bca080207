"""A capture and the BSS to follow in it: the one asked for, or else the busiest."""

from __future__ import annotations

import logging
import select
import time
from collections import deque
from collections.abc import Iterator

from apctl.capture.files import STANDARD_INPUT, is_stream, read_capture
from apctl.dot11.address import format_mac
from apctl.dot11.frames import BAD_FCS, Frames
from apctl.errors import InputError
from apctl.progress import Progress
from apctl.replay.census import Census

log = logging.getLogger(__name__)

# A stream cannot be read twice, so its start is held back while the choice is made. A recording
# arrives far faster than it was made, and is often whole by then.
LOOK_AHEAD_S = 1.0
LOOK_AHEAD_FRAMES = 100_000
_BATCH_OVERHEAD_FRAMES = 50  # what a batch's arrays cost by themselves, in rows
_BYTES_PER_MB = 1e6

Batches = Iterator[Frames]


def display_name(capture: str) -> str:
    return "standard input" if capture == STANDARD_INPUT else capture


def follow(capture: str, bssid: int | None, bar: Progress) -> tuple[int, Batches]:
    """The BSSID to replay, and the capture's frames."""
    batches = _read(capture, bar)
    if bssid is not None:
        return bssid, _insist_on(bssid, batches, capture)
    if is_stream(capture):
        return _choose_from_start(capture, batches)
    census = _survey(capture, bar)
    bssid = _busiest(census, capture)
    log.info("following %s, the busiest BSS of %d", format_mac(bssid), len(census.ranking()))
    return bssid, batches


def _read(capture: str, bar: Progress, label: str = "replaying") -> Batches:
    def show(read_bytes: int, total_bytes: int | None) -> None:
        bar.label = label
        bar.total = total_bytes and total_bytes / _BYTES_PER_MB
        bar.update(read_bytes / _BYTES_PER_MB)

    return read_capture(capture, show)


def _survey(capture: str, bar: Progress) -> Census:
    census = Census()
    logging.disable(logging.WARNING)  # the second reading gives the same warnings
    try:
        for frames in _read(capture, bar, "finding the busiest BSS"):
            census.add(frames)
    finally:
        logging.disable(logging.NOTSET)
    bar.restart()
    return census


def _nothing_found(census: Census, capture: str) -> InputError:
    if not census.frames:
        return InputError(f"{display_name(capture)}: the capture holds no frames")
    return InputError(
        f"{display_name(capture)}: no beacon or data frame among its {census.frames} frames names a BSS; "
        "name one with --bssid, or capture on the access point's channel"
    )


def _busiest(census: Census, capture: str) -> int:
    if not census:
        raise _nothing_found(census, capture)
    return census.ranking()[0]


def _more_arrives(capture: str, deadline_s: float) -> bool:
    left_s = deadline_s - time.monotonic()
    if left_s <= 0:
        return False
    return capture != STANDARD_INPUT or bool(select.select([0], [], [], left_s)[0])


def _choose_from_start(capture: str, batches: Batches) -> tuple[int, Batches]:
    census = Census()
    held: deque[Frames] = deque()
    held_frames = 0
    deadline_s = None
    for frames in batches:
        census.add(frames)
        held.append(frames)
        held_frames += len(frames) + _BATCH_OVERHEAD_FRAMES
        if census:
            deadline_s = deadline_s or time.monotonic() + LOOK_AHEAD_S
            if held_frames >= LOOK_AHEAD_FRAMES or not _more_arrives(capture, deadline_s):
                break
        while held_frames >= LOOK_AHEAD_FRAMES:  # none of them belongs to a BSS
            held_frames -= len(held.popleft()) + _BATCH_OVERHEAD_FRAMES
    bssid = _busiest(census, capture)
    log.info("following %s, the busiest BSS so far; --bssid chooses another", format_mac(bssid))

    def whole() -> Batches:
        while held:
            yield held.popleft()
        for frames in batches:
            census.add(frames)
            yield frames
        busiest = census.ranking()[0]
        if census.uplink_frames(busiest) > census.uplink_frames(bssid):
            log.warning("another BSS turned out busier; to follow it, add --bssid %s", format_mac(busiest))

    return bssid, whole()


def _insist_on(bssid: int, batches: Batches, capture: str) -> Batches:
    """Pass the frames on, and fail at the end if none of them was to or from `bssid`."""
    census = Census()
    for frames in batches:
        involved = (frames.receiver == bssid) | (frames.transmitter == bssid)
        yield frames
        if (involved & (frames.status & BAD_FCS == 0)).any():
            yield from batches
            return
        census.add(frames)
    if not census.frames:
        raise _nothing_found(census, capture)
    others = f"the busiest there: {census.describe()}" if census else "nor does any other"
    raise InputError(f"{display_name(capture)}: BSS {format_mac(bssid)} never appears; {others}")
