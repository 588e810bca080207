"""The BSS's parameters: those in force, and those that are the operator's."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

from apctl.core.model import LONG_SLOT_US, SHORT_SLOT_US
from apctl.core.observe.clock import DEFAULT_INTERVAL_US
from apctl.dot11.edca import ACS, DEFAULT_EDCA, Edca, Windows, windows_of, with_windows
from apctl.dot11.frames import Beacon

INTERVAL_RANGE_US = (10 * 1024, 65535 * 1024)  # what hostapd accepts
_TOP_OF_2_4_GHZ_MHZ = 2500
_REQUESTS_REMEMBERED = 3


@dataclass(frozen=True, slots=True)
class Advertised:
    edca: Edca | None = None  # None until it is known
    interval_us: int = DEFAULT_INTERVAL_US
    slot_us: float = SHORT_SLOT_US


class Parameters:
    def __init__(self) -> None:
        self.advertised = Advertised()
        self.operator: Edca = DEFAULT_EDCA
        self.freq_mhz: int | None = None
        self._stated = False
        self._requests: deque[Windows] = deque(maxlen=_REQUESTS_REMEMBERED)

    def state(self, operator: Edca, in_force: Edca) -> None:
        self._stated = True
        self.operator = operator
        self.advertised = replace(self.advertised, edca=in_force)

    def requested(self, windows: Windows) -> None:
        """Note what apctl asks for, so as not to take it for the operator's when a beacon shows it."""
        if not self._requests or self._requests[-1] != windows:
            self._requests.append(windows)

    @property
    def awaited(self) -> bool:
        """Whether only a beacon can tell if the windows that were asked for are in force by now."""
        edca = self.advertised.edca
        if self._stated or edca is None or not self._requests:
            return False
        return self._requests[-1] != windows_of(edca)

    def read(self, beacon: Beacon) -> Advertised:
        """What would be in force after one of the BSS's own beacons."""
        known = self.advertised
        freq_mhz = self.freq_mhz or beacon.freq_mhz
        long_slot = freq_mhz is not None and freq_mhz < _TOP_OF_2_4_GHZ_MHZ and not beacon.short_slot
        plausible = INTERVAL_RANGE_US[0] <= beacon.interval_us <= INTERVAL_RANGE_US[1]
        return Advertised(
            edca=known.edca if self._stated or not _usable(beacon.edca) else beacon.edca,
            interval_us=beacon.interval_us if plausible else known.interval_us,
            slot_us=LONG_SLOT_US if long_slot else SHORT_SLOT_US,
        )

    def adopt(self, advertised: Advertised) -> None:
        before, edca = self.advertised.edca, advertised.edca
        self.advertised = advertised
        if edca is None or edca == before:
            return
        windows = []
        for ac in ACS:
            window = edca[ac].window
            ours = before is not None and (
                window == before[ac].window or any(window == request[ac] for request in self._requests)
            )
            windows.append(self.operator[ac].window if ours else window)
        self.operator = with_windows(edca, tuple(windows))


def _usable(edca: Edca | None) -> bool:
    """Clients discard a set with an impossible window, and keep the one they had."""
    return edca is not None and all(0 < params.cwmin <= params.cwmax for params in edca)
