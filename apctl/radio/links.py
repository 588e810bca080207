"""The stations of one link of a multi-link AP.

nl80211 lists the clients of all the links together, and a multi-link client under an address that its
frames do not carry. hostapd knows the addresses on each link; so does debugfs, where hostapd lacks `STA`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path

from apctl.dot11.address import format_mac, parse_mac
from apctl.hostapd.access_point import Bss
from apctl.hostapd.control import UNKNOWN_COMMAND, Control, HostapdError
from apctl.radio.counters import DEBUGFS, has_rejoined
from apctl.radio.dumps import StationReading

Links = Mapping[int, int]  # a client's address on each of its links


class LinkStations:
    def __init__(self, phy: str, bss: Bss, debugfs: Path = DEBUGFS) -> None:
        self.spread: set[int] = set()  # clients of this link whose counters also cover other links
        self._bss = bss
        self._folder = debugfs / "ieee80211" / phy / f"netdev:{bss.name}" / "stations"
        self._known: dict[int, tuple[StationReading, Links]] = {}
        self._by_file = False
        self._hostapd_tells = True

    def select(self, dump: Mapping[int, StationReading]) -> dict[int, StationReading]:
        """This link's stations, by their addresses on it. Each is looked up once for each association."""
        known, stations, self.spread = {}, {}, set()
        for listed, reading in dump.items():
            before, links = self._known.get(listed, (None, None))
            if before is None or has_rejoined(before, reading):
                links = self._ask_hostapd(listed)
                if links is None:
                    links = self._read_debugfs(listed)
            if links is None:
                stations[listed] = reading
                continue
            known[listed] = reading, links
            if self._bss.link_id is not None and self._bss.link_id in links:
                stations[links[self._bss.link_id]] = reading
                if len(links) > 1:
                    self.spread.add(links[self._bss.link_id])
        self._known = known
        return stations

    def _ask_hostapd(self, listed: int) -> Links | None:
        if self._bss.socket is None or self._bss.link_id is None or not self._hostapd_tells:
            return None
        with closing(Control(self._bss.socket, by_file=self._by_file)) as control:
            try:
                reply = control.request(f"STA {format_mac(listed)}")
            except HostapdError:
                self._by_file = not self._by_file  # as a jailed hostapd needs
                raise
        self._hostapd_tells = not reply.startswith(UNKNOWN_COMMAND)
        if reply.startswith("FAIL"):
            return {}
        if not reply.startswith(format_mac(listed)):
            return None
        found = re.findall(r"^peer_addr\[(\d+)\]=([0-9a-f:]{17})$", reply, re.MULTILINE)
        return {int(link): parse_mac(address) for link, address in found} or {self._bss.link_id: listed}

    def _read_debugfs(self, listed: int) -> Links | None:
        with suppress(OSError, ValueError):
            paths = (self._folder / format_mac(listed)).glob("link-*/addr")
            links = {int(path.parent.name[len("link-") :]): parse_mac(path.read_text()) for path in paths}
            return links or None
        return None
