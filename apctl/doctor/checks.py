"""Checks of one access point, in the order in which each depends on the last."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack

from apctl.capture.live import LiveCapture
from apctl.config import DaemonOptions
from apctl.daemon.listen.monitor_claim import claim_monitor
from apctl.doctor import host, parameters
from apctl.doctor.air import AirSample
from apctl.doctor.finding import CheckResult, Finding, fail, ok, skip, warn
from apctl.errors import ApctlError
from apctl.hostapd.access_point import AccessPoint, ApStatus, Bss
from apctl.hostapd.control import HostapdError, HostapdGone, NoReply
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211

_READ_EVERY_S = 0.1
_SECOND_RADIO = "to hear frames too, put a second radio in monitor mode on the channel and pass --monitor"


class Checks:
    """Use it in a `with` block, which closes its connections."""

    def __init__(self, iface: str, options: DaemonOptions, listen_s: float) -> None:
        self._iface = iface
        self._options = options
        self._listen_s = listen_s
        self._cleanup = ExitStack()
        self._hostapd: AccessPoint | None = None
        self._status: ApStatus | None = None
        self._bsses: tuple[Bss, ...] = ()
        self._heard: AirSample | None = None

    def __enter__(self) -> Checks:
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
            yield from self._check_parameters(None, None)
            return
        kind = self._check_interface(interface)
        yield kind
        if CheckResult.FAIL in (rights.result, kind.result):
            yield skip("monitor", "rights" if rights.result is CheckResult.FAIL else "an access point")
        elif self._options.no_monitor:
            yield ok("monitor", "none is used, as configured")
        else:
            yield self._listen(radio, interface, self._options.monitor or daemons_monitor)
        if self._heard:
            yield self._heard.check_frames(self._listen_s, len(radio.stations(interface.index)))
            yield self._heard.check_neighbours(self._listen_s)
        else:
            yield from (skip(check, "a monitor") for check in ("frames", "neighbours"))
        yield from self._check_parameters(radio, interface)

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
        self._hostapd, self._status, self._bsses = hostapd, status, hostapd.serve(status.bsses)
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
            detail = (
                f"the driver of {interface.phy} has no monitor mode, so apctl will work from its counters"
            )
            return warn("monitor", detail, _SECOND_RADIO)
        heard = AirSample({interface.address, *(bss.bssid for bss in self._bsses)}, self._freq_mhz(interface))
        try:
            with claim_monitor(radio, interface, self._options.state_dir, given) as monitor:
                try:
                    self._sample(monitor.ensure(), heard)
                finally:
                    monitor.remove()
        except (ApctlError, OSError) as error:
            if not self._options.monitor:
                return warn("monitor", f"{error}; apctl will work from the driver's counters", _SECOND_RADIO)
            fix = f"run `iw dev {given} set type monitor` and `ip link set {given} up`, or drop --monitor"
            return fail("monitor", str(error), fix)
        self._heard = heard
        done = "exists, and was listened on" if given else "was created, listened on and removed"
        return ok("monitor", f"{monitor.name} {done}")

    def _sample(self, name: str, heard: AirSample) -> None:
        with LiveCapture(name) as capture:
            deadline_s = time.monotonic() + self._listen_s
            while time.monotonic() < deadline_s:
                time.sleep(_READ_EVERY_S)
                heard.add(capture.read())

    def _check_parameters(self, radio: Nl80211 | None, interface: Interface | None) -> Iterator[Finding]:
        hostapd = self._hostapd
        yield parameters.check_wmm(hostapd, self._heard.own_beacon if self._heard else None)
        yield parameters.check_bsses(hostapd) if hostapd else skip("bsses", "hostapd")
        if radio is None or interface is None:
            yield from (skip(check, "the interface") for check in ("queues", "regulation"))
            return
        if hostapd and self._bsses:
            yield parameters.check_queues(hostapd, self._bsses, radio.interfaces())
        else:
            yield skip("queues", "hostapd")
        if freq_mhz := self._freq_mhz(interface):
            yield parameters.check_regulation(radio.regulation(interface.wiphy, freq_mhz), freq_mhz)
        else:
            yield skip("regulation", "a channel")
