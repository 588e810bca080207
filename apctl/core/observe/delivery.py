"""Undoes what drivers do to frames on their way to a monitor. A new driver quirk belongs here.

Each is recognised in the frames themselves, never by a driver's name.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.counts import NO_COUNTS, Counts
from apctl.dot11 import frames as dot11
from apctl.dot11.address import GROUP_BIT
from apctl.dot11.edca import AC_OF_TID, Ac
from apctl.dot11.frames import UNKNOWN, Frames
from apctl.maths import Integers, Mask

MAX_HELD_US = 250_000  # a reorder buffer gives up after 100 ms; a TSFT further off than this is wrong
ASSUMED_RATE_MBPS = 54.0  # for frames that name none

CARRIES_DATA = np.zeros(256, dtype=np.bool_)
CARRIES_DATA[[*range(dot11.DATA, dot11.DATA + 4), *range(dot11.QOS_DATA, dot11.QOS_DATA + 4)]] = True
# TIDs from 8 up belong to traffic streams, whose AC the frame does not show. UNKNOWN picks the last.
AC_OR_BE = np.array([*AC_OF_TID, *[Ac.BE] * 9])


def as_on_air(frames: Frames, bssids: Integers, freq_mhz: int | None) -> tuple[Frames, Counts]:
    """The intact frames in the order of the air, and the counts of data that has no place in that order."""
    kept = (frames.kind < dot11.NO_PSDU) & (frames.status & dot11.BAD_FCS == 0)
    if freq_mhz:  # one monitor can serve the radios of several bands
        kept &= (frames.freq_mhz == freq_mhz) | (frames.freq_mhz == 0)
    data = kept & CARRIES_DATA[frames.kind]
    status = data & (frames.status & dot11.OWN_TX != 0) & (frames.tsft_us == UNKNOWN)
    triggered = data & (frames.status & dot11.TRIGGERED != 0)
    aside = [NO_COUNTS]
    if status.any():
        ours = c.among(frames.transmitter, bssids) & (frames.receiver & GROUP_BIT == 0)
        aside.append(_count(frames, status & ours, frames.receiver, c.DOWNLINK))
    if triggered.any():
        ours = c.among(frames.receiver, bssids)
        aside.append(_count(frames, triggered & ours, frames.transmitter, c.TRIGGERED))

    kept &= ~(status | triggered)
    rows = kept.nonzero()[0]
    tsft_us = _shared_tsft(frames.tsft_us[rows], frames.transmitter[rows], data[rows])
    order = _order_of_arrival(tsft_us)
    if order is not None:
        rows, tsft_us = rows[order], tsft_us[order]
    elif len(rows) == len(frames):
        return replace(frames, tsft_us=tsft_us), NO_COUNTS
    return replace(frames[rows], tsft_us=tsft_us), c.merged(aside)


def _count(frames: Frames, chosen: Mask, address: Integers, sender: int) -> Counts:
    """A TX status comes after its answer. It may lack the TID, and later subframes their rate."""
    rows = chosen.nonzero()[0]
    if not len(rows):
        return NO_COUNTS
    keys = c.flow_key(address[rows], sender, AC_OR_BE[frames.tid[rows]])
    first = np.concatenate(([True], (keys[1:] != keys[:-1]) | (rows[1:] != rows[:-1] + 1))).nonzero()[0]
    head, before = rows[first], rows[first] - 1
    answered = (frames.tid[head] == UNKNOWN) & (frames.transmitter[before] == address[head])
    keys = np.where(answered, c.flow_key(address[head], sender, AC_OR_BE[frames.tid[before]]), keys[first])
    rate_mbps = np.maximum.reduceat(frames.rate_mbps[rows], first)
    counts = np.zeros((c.ROWS, len(first)))
    counts[c.FRAMES] = np.diff(first, append=len(rows))
    counts[c.RETRIES] = np.add.reduceat(frames.flags[rows] & dot11.RETRY != 0, first, dtype=np.float64)
    counts[c.BYTES] = np.add.reduceat(frames.length[rows], first, dtype=np.float64)
    counts[c.PAYLOAD_US] = 8 * counts[c.BYTES] / np.where(rate_mbps > 0, rate_mbps, ASSUMED_RATE_MBPS)
    counts[c.UNRATED_BYTES] = counts[c.BYTES] * (rate_mbps <= 0)
    return c.summed(keys, counts)


def _shared_tsft(tsft_us: Integers, transmitter: Integers, data: Mask) -> Integers:
    """Some drivers stamp only an A-MPDU's last subframe."""
    lacking = data & (tsft_us == UNKNOWN)
    if not lacking.any():
        return tsft_us
    rows = np.where(lacking, len(tsft_us) - 1, np.arange(len(tsft_us)))
    stamped = np.minimum.accumulate(rows[::-1])[::-1]
    return np.where(transmitter[stamped] == transmitter, tsft_us[stamped], tsft_us)


def _order_of_arrival(tsft_us: Integers) -> Integers | None:
    """Some hold frames back behind a missing one. None if they are in order, or the clock was reset."""
    latest_us = np.maximum.accumulate(tsft_us)
    known_us = np.where(tsft_us > 0, tsft_us, latest_us)
    held_us = (latest_us - known_us).max(initial=0)
    return known_us.argsort(kind="stable") if 0 < held_us < MAX_HELD_US else None
