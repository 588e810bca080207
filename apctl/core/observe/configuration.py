"""The radio's parameters: those in force, and those that are the operator's."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

from apctl.dot11.edca import ACS, Edca, ParameterSet
from apctl.dot11.frames import Beacon
from apctl.dot11.radio import Setup
from apctl.dot11.timing import (
    DEFAULT_INTERVAL_US,
    INTERVAL_RANGE_US,
    LONG_SLOT_US,
    SHORT_SLOT_US,
    TOP_OF_2_4_GHZ_MHZ,
)

_REQUESTS_REMEMBERED = 4  # more than can be on their way to a beacon


class Configuration:
    """Learnt from the BSS's beacons, until a `Setup` states it."""

    def __init__(self, bssids: frozenset[int]) -> None:
        self.setup = Setup(ParameterSet(), ParameterSet(), bssids=bssids)
        self.known = False
        self._stated = False
        self._beacon: tuple[object, ...] = ()
        self._requests: deque[ParameterSet] = deque(maxlen=_REQUESTS_REMEMBERED)

    @property
    def interval_us(self) -> int:
        return self.setup.interval_us or DEFAULT_INTERVAL_US

    @property
    def slot_us(self) -> float:
        low_band = (self.setup.freq_mhz or TOP_OF_2_4_GHZ_MHZ) < TOP_OF_2_4_GHZ_MHZ
        return LONG_SLOT_US if low_band and self.setup.short_slot is False else SHORT_SLOT_US

    @property
    def awaited(self) -> bool:
        """Whether only a beacon can tell if what was asked for is in force by now."""
        return not self._stated and bool(self._requests) and self._requests[-1] != self.setup.in_force

    def state(self, setup: Setup) -> None:
        known = self.setup
        self.known = self._stated = True
        self.setup = replace(
            setup,
            bssids=setup.bssids or known.bssids,
            freq_mhz=setup.freq_mhz or known.freq_mhz,
            interval_us=_plausible(setup.interval_us) or known.interval_us,
            short_slot=known.short_slot if setup.short_slot is None else setup.short_slot,
        )

    def request(self, parameters: ParameterSet) -> bool:
        """Note what apctl asks for, so as not to take it for the operator's later. True if it is new."""
        new = self.known and not self._stated and (not self._requests or self._requests[-1] != parameters)
        if new:
            self._requests.append(parameters)
            self._advertise(self.setup.in_force.clients)
        return new

    def interval_after(self, beacon: Beacon) -> int:
        return _plausible(beacon.interval_us) or self.interval_us

    def is_news(self, beacon: Beacon) -> bool:
        return _content(beacon) != self._beacon

    def read(self, beacon: Beacon) -> None:
        """Take in one of the BSS's own beacons."""
        self._beacon, known = _content(beacon), self.setup
        self.setup = replace(
            known,
            interval_us=self.interval_after(beacon),
            freq_mhz=(self._stated and known.freq_mhz) or beacon.freq_mhz,
            short_slot=beacon.short_slot,
        )
        edca = beacon.edca
        # Clients discard a set with an impossible window, and keep the one they had.
        if self._stated or edca is None or not all(0 < each.cwmin <= each.cwmax for each in edca):
            return
        ours = [request.clients for request in (known.in_force, *self._requests)] if self.known else []
        operator = tuple(
            known.operator.clients[ac] if any(edca[ac] == each[ac] for each in ours) else edca[ac]
            for ac in ACS
        )
        self.known = True
        self.setup = replace(self.setup, operator=replace(known.operator, clients=operator))
        self._advertise(edca)

    def _advertise(self, edca: Edca) -> None:
        """No beacon shows the AP's own queues. They are taken to go with the advertised set."""
        matching = (request for request in reversed(self._requests) if request.clients == edca)
        self.setup = replace(self.setup, in_force=next(matching, ParameterSet(edca, self.setup.operator.ap)))


def _content(beacon: Beacon) -> tuple[object, ...]:
    return beacon.edca, beacon.interval_us, beacon.freq_mhz, beacon.short_slot


def _plausible(interval_us: int | None) -> int | None:
    return (
        interval_us if interval_us and INTERVAL_RANGE_US[0] <= interval_us <= INTERVAL_RANGE_US[1] else None
    )
