"""What the monitor misses, and whether enough is left to judge by."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from apctl.core.observe import counts as c
from apctl.core.observe.counts import Counts
from apctl.core.tolerances import LEAST_SAMPLES, ROUGH_ERROR
from apctl.dot11 import frames as dot11
from apctl.dot11.frames import Frames
from apctl.maths import TINY, Array, Integers

_LEAST_SEEN = 0.25  # of the data; with less, the correction would be larger than the evidence
_MOST_UNRATED = 0.1  # of the bytes: with a wrong MCS about that many PPDUs are caught overlapping
_MOST_AIRTIME = 1.3  # over what there was; hidden senders do overlap


@dataclass(slots=True)
class Reception:
    """How many rows of each sort the monitor delivered."""

    rows: int = 0
    damaged: int = 0
    to_ap: int = 0  # intact frames from the clients, answers included

    @property
    def spoilt(self) -> bool:
        return self.damaged > self.rows / 2

    def add(self, frames: Frames, on_air: Frames, aside: Counts, bssids: Integers) -> None:
        self.rows += len(frames)
        self.damaged += int(
            np.count_nonzero((frames.status & dot11.BAD_FCS != 0) | (frames.kind == dot11.MALFORMED))
        )
        self.to_ap += int(np.count_nonzero(c.among(on_air.receiver, bssids)))
        self.to_ap += int(aside.rows[c.FRAMES] @ (c.split_key(aside.keys)[1] == c.TRIGGERED))


def seen_share(counts: Counts) -> Array | float:
    """Of each flow's exchanges. Without RTS, one is missed if both its data and its answer are."""
    sums = counts.rows @ (c.split_key(counts.keys)[1] <= c.NEIGHBOUR_AP)
    if sums[c.BOTH_HEARD] < LEAST_SAMPLES:
        return 1.0
    data_missed = 1 - sums[c.BOTH_HEARD] / sums[c.ANSWERED]
    # An answer is taken to be missed no more often than data is: some drivers never show the AP's own.
    answer_missed = min(max(1 - sums[c.BOTH_HEARD] / (sums[c.PPDUS] + TINY), 0.0), data_missed)
    return np.asarray(1 - data_missed * answer_missed * (counts.rows[c.EXPOSED] > counts.rows[c.PROTECTED]))


def lack_of_frames(reception: Reception, counts: Counts) -> str | None:
    """Why frames alone say too little."""
    if reception.spoilt:
        return "most frames arrive damaged"
    _, sender, _ = c.split_key(counts.keys)
    answered, with_data, exchanges = counts.rows[[c.ANSWERED, c.BOTH_HEARD, c.EXCHANGES]] @ (sender != c.AP)
    downlink = (sender == c.DOWNLINK).any()
    if not reception.to_ap and (downlink or not answered):
        what = "only the AP's own frames" if downlink else "only beacons and other networks"
        return f"the monitor hears {what}, and nothing from the clients"
    if answered > max(LEAST_SAMPLES, _LEAST_SEEN * exchanges) and with_data < _LEAST_SEEN * answered:
        return "the monitor hears acknowledgements but too little of the data"
    return None


def lack_of_rates(counts: Counts, seconds: float, busy: float | None) -> str | None:
    """Why the airtime cannot be trusted."""
    _, sender, _ = c.split_key(counts.keys)
    size, unrated = counts.rows[[c.BYTES, c.UNRATED_BYTES]] @ ((sender <= c.UNSTEERED) | (sender == c.AP))
    if unrated > max(size / 2 if busy else _MOST_UNRATED * size, 0):
        return "the traffic comes with no rates or with wrong ones, so its airtime is unknown"
    airtime_s = counts.rows[c.AIRTIME_US] @ (sender <= c.AP) / 1e6
    if airtime_s > _MOST_AIRTIME * seconds * min((busy or 1.0) + 2 * ROUGH_ERROR, 1.0):
        return "the rates cannot be true, since the traffic would take more airtime than there was"
    return None
