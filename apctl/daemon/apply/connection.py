"""Keeps in touch with hostapd through its restarts, reloads and channel switches."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

from apctl.config import DaemonOptions
from apctl.daemon.apply.regulation import RegulationWatch
from apctl.hostapd.access_point import AccessPoint, ApStatus, Bss
from apctl.hostapd.conffile import ConfigFile
from apctl.hostapd.control import REPLY_TIMEOUT_S, HostapdError, HostapdGone
from apctl.hostapd.identity import HostapdInstance
from apctl.radio.nl80211 import InterfaceType, Nl80211

STATUS_PERIOD_S = 1.5
_MAX_PAUSE_S = 1.0
_ENABLED = "AP-ENABLED"
_JOINED, _LEFT = "AP-STA-CONNECTED", "AP-STA-DISCONNECTED"
_RADIO_EVENTS = (
    _ENABLED,
    "AP-DISABLED",
    "AP-CSA-",
    "DFS-",
    "INTERFACE-",
    "CTRL-EVENT-TERMINATING",
    "CTRL-EVENT-CHANNEL-SWITCH",
)


class HostapdConnection:
    def __init__(self, iface: str, wiphy: int, options: DaemonOptions, open_radio: Callable[[], Nl80211]):
        self.ap: AccessPoint | None = None
        self.status: ApStatus | None = None
        self.bsses: tuple[Bss, ...] = ()
        self.config: ConfigFile | None = None
        self.config_problem: str | None = None  # why there is none
        self.regulation = RegulationWatch(wiphy, open_radio)
        self.since_s = 0.0  # when beaconing last began, as far as is known
        self.enables = 0  # times that hostapd was seen to bring the radio up, and so to set its queues
        self.station_events = 0
        self.on_station: Callable[[Path, str, bool], None] = lambda _socket, _address, _joined: None
        self._iface = iface
        self._wiphy = wiphy
        self._options = options
        self._open_radio = open_radio
        self._status_due_s = 0.0

    def refresh(self, earlier: HostapdInstance | None = None) -> tuple[AccessPoint, ApStatus]:
        """Raises HostapdError while hostapd cannot be reached, and HostapdGone if none listens.

        `earlier` may hold apctl's values, so it is looked for by any of its BSSs.
        """
        while True:
            connected = self.ap is not None
            try:
                return self._refresh(earlier)
            except HostapdGone:
                self.close()
                if not connected:
                    raise

    def ask_again(self) -> None:
        """Make the next refresh ask hostapd."""
        self._status_due_s = 0.0

    def descriptors(self) -> list[int]:
        """Readable when a refresh would bring news."""
        sources = [*(self.ap.listeners() if self.ap else ()), self.regulation.events]
        return [source.fileno() for source in sources if source is not None]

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
        self.regulation.close()
        self.ap, self.status, self.bsses, self.config = None, None, (), None

    def _refresh(self, earlier: HostapdInstance | None) -> tuple[AccessPoint, ApStatus]:
        if self.ap is None:
            self.ap = self._connect(earlier)
        self.regulation.refresh(self.status.freq_mhz if self.status else None)
        self._read_events(self.ap)
        self.ap.check_socket()
        if self.status is None or time.monotonic() >= self._status_due_s:
            self.status = self._read_status(self.ap)
            self.regulation.refresh(self.status.freq_mhz)
        return self.ap, self.status

    def _connect(self, earlier: HostapdInstance | None) -> AccessPoint:
        config_file = self._options.hostapd_config
        # A path through /proc/PID lasts only as long as the process.
        if config_file is None and earlier and earlier.config_file and Path(earlier.config_file).exists():
            config_file = Path(earlier.config_file)
        sockets = earlier.sockets if earlier else ()
        return AccessPoint(self._iface, self._options.hostapd_dir, config_file, REPLY_TIMEOUT_S, sockets)

    def _read_events(self, ap: AccessPoint) -> None:
        for listener in ap.listeners():
            for event in listener.events():
                name, address, *_ = [*event.split(), "", ""]
                if name in (_JOINED, _LEFT):
                    self.station_events += 1
                    self.on_station(listener.path, address, name == _JOINED)
                elif name.startswith(_RADIO_EVENTS):
                    self.enables += name == _ENABLED
                    self.ask_again()

    def _read_status(self, ap: AccessPoint) -> ApStatus:
        status, before = ap.status(), self.status
        now_s = time.monotonic()
        if before is None or status.enabled != before.enabled:
            self.since_s = now_s
            self.enables += before is not None and status.enabled
        self.bsses = ap.serve(status.bsses if status.whole else self._complete(status))
        ap.attach()
        try:
            self.config, self.config_problem = ap.configured(), None
        except HostapdError as error:
            self.config, self.config_problem = None, str(error)
        self._status_due_s = now_s + STATUS_PERIOD_S
        return status

    def _complete(self, status: ApStatus) -> tuple[Bss, ...]:
        """The BSSs come last in STATUS, so a cut reply loses them; the kernel knows them too."""
        with self._open_radio() as radio:
            interfaces = radio.interfaces()
        names = {bss.name for bss in status.bsses}
        return status.bsses + tuple(
            Bss(each.name, each.address)
            for each in interfaces
            if (each.wiphy, each.kind) == (self._wiphy, InterfaceType.AP) and each.name not in names
            # A phy can hold several radios.
            if None in (each.freq_mhz, status.freq_mhz) or each.freq_mhz == status.freq_mhz
        )
