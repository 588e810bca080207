"""Which BSSs a capture holds, and how busy each is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.address import GROUP_BIT, format_mac
from apctl.dot11.edca import AC_OF_TID
from apctl.dot11.frames import BAD_FCS, BEACON, DATA, FROM_DS, NO_PSDU, OWN_TX, QOS_DATA, TO_DS, Frames

MAX_BSSS = 4096
_TYPE_BITS = 0xF0


def _count(counter: Counter[int], addresses: NDArray[np.int64]) -> None:
    individual = addresses[(addresses >= 0) & (addresses & GROUP_BIT == 0)]
    found, counts = np.unique(individual, return_counts=True)
    counter.update(dict(zip(found.tolist(), counts.tolist(), strict=True)))
    if len(counter) > MAX_BSSS:  # a flood of random addresses pushes out only the quietest
        busiest = counter.most_common(MAX_BSSS // 2)
        counter.clear()
        counter.update(dict(busiest))


class BssCounts:
    """The busiest BSS is the one sent most QoS Data frames, since the uplink is what apctl steers.

    Its other data frames and its beacons only break a tie. A recording's counters are those of one
    radio, so there its own BSSs are the only candidates, however busy the neighbours are.
    """

    def __init__(self) -> None:
        self.frames = 0
        self.reports = 0
        self._stated: frozenset[int] = frozenset()  # by the radio's setup
        self._own_beacons: Counter[int] = Counter()
        self._uplink: Counter[int] = Counter()
        self._other: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._stated or self._uplink or self._other)

    def add(self, frames: Frames) -> None:
        self.frames += len(frames) - len(frames.reports) - int(np.count_nonzero(frames.kind == NO_PSDU))
        self.reports += len(frames.reports)
        for report in frames.reports:
            if report.setup and report.setup.bssids:
                self._stated = report.setup.bssids
        intact = frames.status & BAD_FCS == 0
        direction = frames.flags & (TO_DS | FROM_DS)
        data = intact & (frames.kind & _TYPE_BITS == DATA)
        to_ap = data & (direction == TO_DS)
        from_ap = (data & (direction == FROM_DS)) | (intact & (frames.kind == BEACON))
        uplink = to_ap & (frames.kind == QOS_DATA) & (frames.tid >= 0) & (frames.tid < len(AC_OF_TID))
        _count(self._uplink, frames.receiver[uplink])
        _count(self._other, np.concatenate([frames.receiver[to_ap & ~uplink], frames.transmitter[from_ap]]))
        _count(self._own_beacons, frames.transmitter[(frames.kind == BEACON) & (frames.status == OWN_TX)])

    def _candidates(self) -> Collection[int]:
        own = self._stated or (self._own_beacons.keys() if self.reports else ())
        return own or self._uplink.keys() | self._other.keys()

    def uplink_frames(self, bssid: int) -> int:
        return self._uplink[bssid]

    def most_uplink_frames(self) -> int:
        return max((self._uplink[bssid] for bssid in self._candidates()), default=0)

    def ranking(self) -> list[int]:
        """The BSSIDs, busiest first."""
        return sorted(
            self._candidates(), key=lambda bssid: (-self._uplink[bssid], -self._other[bssid], bssid)
        )

    def describe(self, most: int = 5) -> str:
        shown = self.ranking()[:most]
        return ", ".join(f"{format_mac(bssid)} ({self._uplink[bssid]} uplink frames)" for bssid in shown)
