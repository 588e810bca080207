"""Follows the kernel's rules for the radio's channel, through changes of channel and of country."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable

from apctl.dot11.edca import Edca, ParameterSet
from apctl.errors import ApctlError
from apctl.radio.nl80211 import Nl80211

log = logging.getLogger(__name__)

RETRY_S = 60.0  # also the period of reading, where the kernel's events cannot be had
_MAX_REMEMBERED = 4


class RegulationWatch:
    """hostapd says nothing of a new country, and goes on applying the rules that it started with."""

    def __init__(self, wiphy: int, open_radio: Callable[[], Nl80211]) -> None:
        self.limits: ParameterSet | None = None
        self.seen: deque[Edca] = deque(maxlen=_MAX_REMEMBERED)  # any of these may shape the beacon
        self.events: Nl80211 | None = None  # readable when the rules may have changed
        self._wiphy = wiphy
        self._open_radio = open_radio
        self._freq_mhz: int | None = None
        self._due_s = 0.0

    def refresh(self, freq_mhz: int | None) -> None:
        changed = self.events is not None and self.events.regulation_changed()
        if not (changed or freq_mhz != self._freq_mhz or time.monotonic() >= self._due_s):
            return
        self._freq_mhz, self._due_s = freq_mhz, time.monotonic() + RETRY_S
        if freq_mhz is None:
            return
        try:
            self._subscribe()  # first, so that no change falls between the reading and the events
            with self._open_radio() as radio:
                self.limits = radio.regulation(self._wiphy, freq_mhz)
        except ApctlError as error:  # hostapd and the kernel still enforce what they know
            log.warning("the regulatory limits cannot be read: %s", error)
            return
        if self.limits is not None and self.limits.clients not in self.seen:
            self.seen.append(self.limits.clients)
        if self.events is not None:
            self._due_s = float("inf")

    def close(self) -> None:
        if self.events is not None:
            self.events.close()
        self.events, self._due_s = None, 0.0

    def _subscribe(self) -> None:
        if self.events is None:
            events = self._open_radio()
            try:
                events.watch_regulation()
            except ApctlError as error:
                events.close()
                log.debug("%s", error)
            else:
                self.events = events
