"""What a short listen on the monitor interface shows: frames, own beacons, neighbours."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from apctl.doctor.finding import Finding, fail, ok, warn
from apctl.dot11.address import format_mac
from apctl.dot11.frames import BAD_FCS, DATA, MALFORMED, OWN_TX, QOS_DATA, Beacon, Frames
from apctl.text import ssid_text

BUSY_NEIGHBOUR_FRAMES_PER_S = 200  # about a tenth of what a channel carries without aggregation
_MAX_NEIGHBOURS = 256
_NAMED_NEIGHBOURS = 3


class AirSample:
    def __init__(self, bssids: Collection[int], freq_mhz: int | None) -> None:
        self._bssids = list(bssids)
        self._freq_mhz = freq_mhz
        self._readable = self._malformed = self._from_clients = self._foreign_data = 0
        self._neighbours: dict[int, Beacon] = {}
        self.own_beacon: Beacon | None = None

    def add(self, frames: Frames) -> None:
        intact = (frames.kind != MALFORMED) & (frames.status & BAD_FCS == 0)
        sent = frames.status & OWN_TX != 0
        to_us = np.isin(frames.receiver, self._bssids)
        foreign = intact & ~to_us & ~np.isin(frames.transmitter, self._bssids)
        self._readable += int(intact.sum())
        self._malformed += int((frames.kind == MALFORMED).sum())
        self._from_clients += int((intact & to_us & ~sent).sum())
        self._foreign_data += int((foreign & np.isin(frames.kind, (DATA, QOS_DATA))).sum())
        for beacon in frames.beacons:
            if beacon.bssid in self._bssids:
                if sent[beacon.row]:  # anyone can send a beacon in the AP's name
                    self.own_beacon = beacon
            elif self._shares_channel(beacon) and len(self._neighbours) < _MAX_NEIGHBOURS:
                self._neighbours[beacon.bssid] = beacon

    def _shares_channel(self, beacon: Beacon) -> bool:
        return None in (beacon.freq_mhz, self._freq_mhz) or beacon.freq_mhz == self._freq_mhz

    def check_frames(self, seconds: float, associated: int) -> Finding:
        if self._malformed > self._readable:
            return fail(
                "frames",
                f"{self._malformed} of {self._malformed + self._readable} frames could not be parsed",
                "use a monitor interface whose frames begin with a radiotap header",
            )
        if not self._readable:
            return warn(
                "frames",
                f"no frame came in {seconds:g} s; many drivers show none while the channel is quiet",
                "start an upload on a client and try again; if none comes, apctl works from the counters",
            )
        detail = f"{self._readable} heard in {seconds:g} s, {self._from_clients} of them from clients"
        if associated and not self._from_clients:
            return warn(
                "frames",
                detail,
                "start an upload on a client and try again; if none is heard, apctl works from the counters",
            )
        return ok("frames", detail if associated else f"{detail} (none is associated)")

    def check_neighbours(self, seconds: float) -> Finding:
        named = [
            f'{format_mac(bssid)} "{ssid_text(beacon.ssid)}"'
            for bssid, beacon in sorted(self._neighbours.items())[:_NAMED_NEIGHBOURS]
        ]
        more = ", ..." if len(self._neighbours) > len(named) else ""
        who = (
            f"{len(self._neighbours)} on this channel ({', '.join(named)}{more})"
            if named
            else "no beacons heard"
        )
        rate_per_s = self._foreign_data / seconds
        detail = f"{who}; {rate_per_s:.0f} data frames a second"
        if rate_per_s < BUSY_NEIGHBOUR_FRAMES_PER_S:
            return ok("neighbours", detail)
        fix = "try a quieter channel; apctl cannot steer other networks, so it gains less here"
        return warn("neighbours", detail, fix)
