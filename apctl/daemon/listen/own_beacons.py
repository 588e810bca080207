"""The beacons that this radio sent, as opposed to those that merely bear its address.

mac80211 hands a monitor the frames that it sends with a radiotap TX flags field, and never adds that
field to a received frame. The radiotap header is the kernel's own, so no transmitter can forge it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

from apctl.dot11.frames import OWN_TX, Frames
from apctl.hostapd.access_point import Advert


class Sighting(NamedTuple):
    advert: Advert
    at_s: float  # on the monotonic clock


class OwnBeacons:
    """Written by the loop and read by the applier: each attribute is replaced whole."""

    def __init__(self) -> None:
        self.latest: dict[int, Sighting] = {}
        self.listened_s: tuple[float, float] | None = None  # from and until; None without a monitor
        self.foreign = 0  # beacons with this radio's addresses that it did not report sending

    def sift(self, frames: Frames, bssids: Collection[int], monotonic_s: Callable[[int], float]) -> list[int]:
        """Note the radio's own beacons. Returns the rows of the others that claim to be of its BSSs."""
        newest = {}
        foreign = []
        for beacon in frames.beacons:
            if beacon.bssid in bssids:
                if frames.status[beacon.row] & OWN_TX:
                    newest[beacon.bssid] = beacon
                else:
                    foreign.append(beacon.row)
        self.foreign += len(foreign)
        if newest:
            latest = {bssid: sighting for bssid, sighting in self.latest.items() if bssid in bssids}
            for bssid, beacon in newest.items():
                advert = Advert(beacon.edca, beacon.parameter_set_count)
                latest[bssid] = Sighting(advert, monotonic_s(int(frames.time_us[beacon.row])))
            self.latest = latest
        return foreign

    def adverts(self) -> dict[int, Advert]:
        return {bssid: sighting.advert for bssid, sighting in self.latest.items()}

    def listened(self, now_s: float) -> None:
        self.listened_s = (self.listened_s[0] if self.listened_s else now_s), now_s

    def forget(self) -> None:
        self.listened_s = None
        self.latest = {}

    def missing_for_s(self, since_s: float) -> float:
        """For how long after `since_s` the monitor was read without showing one of them."""
        listened_s = self.listened_s
        if listened_s is None:
            return float("inf")
        seen_s = [sighting.at_s for sighting in self.latest.values()]
        return listened_s[1] - max(since_s, listened_s[0], *seen_s)
