"""Keeps in touch with hostapd through its restarts, reloads and channel switches."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from apctl.config import DaemonOptions
from apctl.dot11.edca import DEFAULT_AP_EDCA, ParameterSet, Windows, windows_of
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint, ApStatus, Bss
from apctl.hostapd.control import REPLY_TIMEOUT_S, Control, HostapdError, HostapdGone
from apctl.radio.nl80211 import InterfaceType, Nl80211

log = logging.getLogger(__name__)

STATUS_PERIOD_S = 1.5
FLOORS_PERIOD_S = 3600.0
_MAX_PAUSE_S = 1.0
_STATION_EVENTS = ("AP-STA-CONNECTED", "AP-STA-DISCONNECTED")
_NEW_REGULATION = "CTRL-EVENT-REGDOM-CHANGE"
_RADIO_EVENTS = (
    "AP-ENABLED",
    "AP-DISABLED",
    "AP-CSA-",
    "DFS-",
    "INTERFACE-",
    "CTRL-EVENT-TERMINATING",
    "CTRL-EVENT-CHANNEL-SWITCH",
    _NEW_REGULATION,
)


class HostapdConnection:
    def __init__(self, iface: str, wiphy: int, options: DaemonOptions, open_radio: Callable[[], Nl80211]):
        self.ap: AccessPoint | None = None
        self.status: ApStatus | None = None
        self.bsses: tuple[Bss, ...] = ()
        self.regulation: ParameterSet | None = None
        self.ap_edca = DEFAULT_AP_EDCA
        self.since_s = 0.0  # when beaconing last began, as far as is known
        self.station_events = 0
        self._iface = iface
        self._wiphy = wiphy
        self._options = options
        self._open_radio = open_radio
        self._status_due_s = 0.0
        self._floors_due_s = 0.0

    def refresh(self) -> tuple[AccessPoint, ApStatus]:
        """Raises HostapdError while hostapd cannot be reached."""
        if self.ap is None:
            directory, config_file = self._options.hostapd_dir, self._options.hostapd_config
            self.ap = AccessPoint(self._iface, directory, config_file, REPLY_TIMEOUT_S)
        self._read_events()
        if self.status is None or time.monotonic() >= self._status_due_s:
            try:
                self.status = self._read_status(self.ap)
            except HostapdGone:
                self.close()
                raise
        return self.ap, self.status

    def hurry(self) -> None:
        """Make the next refresh ask hostapd."""
        self._status_due_s = 0.0

    def listeners(self) -> list[Control]:
        return self.ap.listeners() if self.ap else []

    @property
    def floors(self) -> Windows | None:
        return windows_of(self.regulation.clients) if self.regulation else None

    @property
    def interval_s(self) -> float:
        return self.status.interval_us / 1e6 if self.status else 0.0

    @property
    def heard_by_all_s(self) -> float:
        """The time after which every client, also one that wakes only for DTIMs, has heard a beacon."""
        dtim_period = self.status.dtim_period if self.status else 1
        return min((dtim_period + 1) * self.interval_s, max(_MAX_PAUSE_S, 2 * self.interval_s))

    def close(self) -> None:
        if self.ap is not None:
            self.ap.close()
        self.ap, self.status, self.bsses = None, None, ()

    def _read_events(self) -> None:
        for listener in self.listeners():
            for event in listener.events():
                if event.startswith(_STATION_EVENTS):
                    self.station_events += 1
                elif event.startswith(_RADIO_EVENTS):
                    self.hurry()
                if event == _NEW_REGULATION:
                    self._floors_due_s = 0.0

    def _read_status(self, ap: AccessPoint) -> ApStatus:
        status, before = ap.status(), self.status
        now_s = time.monotonic()
        if before is None or status.enabled != before.enabled:
            self.since_s = now_s
            ap.detach()  # the other BSSs' sockets may be new
            with suppress(HostapdError):  # nl80211 cannot tell, so without the file the defaults stand
                self.ap_edca = ap.configured().ap_edca
        self.bsses = status.bsses if status.whole else self._complete(status.bsses)
        ap.serve(bss.name for bss in self.bsses)
        ap.attach()
        if before is None or status.freq_mhz != before.freq_mhz or now_s >= self._floors_due_s:
            self.regulation = self._read_floors(status.freq_mhz)
            self._floors_due_s = now_s + FLOORS_PERIOD_S
        self._status_due_s = now_s + STATUS_PERIOD_S
        return status

    def _complete(self, listed: tuple[Bss, ...]) -> tuple[Bss, ...]:
        """The BSSs come last in STATUS, so a cut reply loses them; the kernel knows them too."""
        with self._open_radio() as radio:
            interfaces = radio.interfaces()
        names = {bss.name for bss in listed}
        return listed + tuple(
            Bss(interface.name, interface.address)
            for interface in interfaces
            if (interface.wiphy, interface.kind) == (self._wiphy, InterfaceType.AP)
            and interface.name not in names
        )

    def _read_floors(self, freq_mhz: int | None) -> ParameterSet | None:
        if freq_mhz is None:
            return None
        try:
            with self._open_radio() as radio:
                return radio.regulation(self._wiphy, freq_mhz)
        except ApctlError as error:  # hostapd enforces them in any case
            log.warning("the regulatory floors are unknown: %s", error)
            return None
