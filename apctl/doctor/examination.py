"""Checks of one access point, in the order in which each depends on the last."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack

from apctl.capture.live import LiveCapture
from apctl.config import DaemonOptions
from apctl.doctor import host
from apctl.doctor.air import Heard
from apctl.doctor.finding import Finding, Result, fail, ok, skip, warn
from apctl.dot11.edca import ACS, Windows, windows_of
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint, Advert, ApStatus
from apctl.hostapd.control import HostapdError, HostapdGone, NoReply
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211

_READ_EVERY_S = 0.1
_CONFIG_FILE = "hostapd's config file"
_SECOND_RADIO = "put a second radio in monitor mode on the same channel, and name it with --monitor"


def _windows_text(windows: Windows) -> str:
    return ", ".join(f"{ac.name} {windows[ac].cwmin}/{windows[ac].cwmax}" for ac in ACS)


class Examination:
    """Use it in a `with` block: leaving that removes a monitor interface that it had to make."""

    def __init__(self, iface: str, options: DaemonOptions, listen_s: float) -> None:
        self._iface = iface
        self._options = options
        self._listen_s = listen_s
        self._cleanup = ExitStack()
        self._hostapd: AccessPoint | None = None
        self._status: ApStatus | None = None
        self._heard: Heard | None = None

    def __enter__(self) -> Examination:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._cleanup.close()

    def findings(self) -> Iterator[Finding]:
        rights = host.check_rights(self._options.state_dir)
        yield rights
        daemon, daemons_monitor = host.check_daemon(self._iface, self._options.state_dir)
        yield daemon
        yield self._check_hostapd()
        try:
            radio = self._cleanup.enter_context(Nl80211())
            interface = radio.find(self._iface)
        except ApctlError as error:
            yield fail(
                "interface", str(error), "run this on the access point, and name an AP that `iw dev` lists"
            )
            yield from (skip(check, "the interface") for check in ("monitor", "frames", "neighbours"))
            yield self._check_wmm()
            yield skip("regulation", "the interface")
            return
        kind = self._check_interface(interface)
        yield kind
        if Result.FAIL in (rights.result, kind.result):
            yield skip("monitor", "rights" if rights.result is Result.FAIL else "an access point")
        else:
            yield self._listen(radio, interface, self._options.monitor or daemons_monitor)
        if self._heard:
            yield self._heard.check_frames(self._listen_s, len(radio.stations(interface.index)))
            yield self._heard.check_neighbours(self._listen_s)
        else:
            yield from (skip(check, "a monitor") for check in ("frames", "neighbours"))
        yield self._check_wmm()
        yield self._check_regulation(radio, interface)

    def _check_hostapd(self) -> Finding:
        options = self._options
        try:
            hostapd = self._cleanup.enter_context(
                AccessPoint(self._iface, options.hostapd_dir, options.hostapd_config)
            )
            try:
                status = hostapd.status()
            except NoReply:  # the second try waits for the reply in another way, which suits a jail
                status = hostapd.status()
        except HostapdGone as error:
            fix = "set ctrl_interface=/run/hostapd in hostapd.conf and restart hostapd, or pass --hostapd-dir"
            return fail("hostapd", str(error), fix)
        except NoReply as error:
            return fail("hostapd", str(error), "hostapd is stopped or hung: restart it")
        except HostapdError as error:
            return fail("hostapd", str(error), "run apctl as root, or as a member of ctrl_interface_group")
        self._hostapd, self._status = hostapd, status
        if not status.enabled:
            fix = f"wait for its channel scan to end, or run `hostapd_cli -i {self._iface} enable`"
            return fail("hostapd", f"it answers, but the interface is {status.state}", fix)
        names = ", ".join(bss.name for bss in status.bsses)
        return ok("hostapd", f"answers on {hostapd.identity.socket}, and serves {names}")

    def _check_interface(self, interface: Interface) -> Finding:
        if interface.kind is not InterfaceType.AP:
            return fail(
                "interface",
                f"{interface.name} is not an access point (its mode is {interface.kind.name.lower()})",
                "start hostapd on it, or name the interface that `iw dev` lists with type AP",
            )
        freq_mhz = self._freq_mhz(interface)
        channel = f", at {freq_mhz} MHz" if freq_mhz else ""
        return ok("interface", f"{interface.name} is an access point on {interface.phy}{channel}")

    def _freq_mhz(self, interface: Interface) -> int | None:
        return (self._status.freq_mhz if self._status else None) or interface.freq_mhz

    def _listen(self, radio: Nl80211, interface: Interface, given: str | None) -> Finding:
        if not given and not radio.supports_monitor(interface.wiphy):
            return fail("monitor", f"the driver of {interface.phy} has no monitor mode", _SECOND_RADIO)
        bssids = {interface.address, *(bss.bssid for bss in (self._status.bsses if self._status else ()))}
        heard = Heard(bssids, self._freq_mhz(interface))
        monitor = Monitor(radio, interface, given)
        try:
            monitor.check_given()
            with LiveCapture(monitor.ensure()) as capture:
                deadline_s = time.monotonic() + self._listen_s
                while time.monotonic() < deadline_s:
                    time.sleep(_READ_EVERY_S)
                    heard.add(capture.read())
        except (ApctlError, OSError) as error:
            fix = f"run `iw dev {given} set type monitor` and `ip link set {given} up`, or drop --monitor"
            return fail("monitor", str(error), fix if given else _SECOND_RADIO)
        finally:
            if monitor.created:
                monitor.remove()
        self._heard = heard
        done = "was created, listened on and removed" if monitor.created else "exists, and was listened on"
        return ok("monitor", f"{monitor.name} {done}")

    def _read_advert(self) -> tuple[Advert, str] | None:
        """The WMM values and their source, tried in the daemon's order."""
        if self._heard and self._heard.own_beacon:
            return Advert(self._heard.own_beacon.edca), "the beacon"
        if self._hostapd is None:
            return None
        if advert := self._hostapd.dump_beacon():
            return advert, "hostapd"
        return Advert(self._hostapd.configured().edca), _CONFIG_FILE

    def _check_wmm(self) -> Finding:
        try:
            found = self._read_advert()
        except ApctlError as error:
            detail = f"no beacon of this radio was captured, and {error}"
            return fail("wmm", detail, "pass the file that hostapd was started with as --hostapd-config")
        if found is None:
            return skip("wmm", "a beacon or hostapd")
        advert, source = found
        if advert.edca is None:
            fix = "set wmm_enabled=1 in hostapd.conf and restart hostapd"
            return fail("wmm", "WMM is off, so the beacons carry no windows", fix)
        windows = _windows_text(windows_of(advert.edca))
        if source == _CONFIG_FILE and self._heard:
            return warn(
                "wmm",
                f"on in {source} ({windows}), but the monitor does not show the radio's own beacons",
                "change WMM values only in that file, since apctl cannot see a `hostapd_cli set`",
            )
        return ok("wmm", f"on; {source} says {windows}")

    def _check_regulation(self, radio: Nl80211, interface: Interface) -> Finding:
        freq_mhz = self._freq_mhz(interface)
        if freq_mhz is None:
            return skip("regulation", "a channel")
        regulation = radio.regulation(interface.wiphy, freq_mhz)
        if regulation is None:
            return ok("regulation", f"the kernel reports no floor for the windows at {freq_mhz} MHz")
        floors = windows_of(regulation.clients)
        return ok("regulation", f"apctl will keep to the floors at {freq_mhz} MHz: {_windows_text(floors)}")
