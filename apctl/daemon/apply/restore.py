"""Leaving the access point as it was found: when the daemon ends, and after one that was killed."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from apctl.capture.live import LiveCapture
from apctl.config import DaemonOptions
from apctl.daemon.apply.applier import RECOVERING, Applier
from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.saved import RadioTaken, Saved, StateFile, radio_lock
from apctl.daemon.apply.thread import HURRY_S, ApplierThread
from apctl.daemon.listen.listener import Listener
from apctl.errors import ApctlError, InputError
from apctl.hostapd.control import is_stale
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211

log = logging.getLogger(__name__)

_NO_WIPHY = 2**31 - 1  # the kernel never gives out this number


def stop_applier(iface: str, applier_thread: ApplierThread, listener: Listener, reason: str) -> None:
    """Have the applier restore, and keep it supplied with the beacons that confirm it."""
    applier_thread.dismiss(reason)
    while applier_thread.working:
        try:
            listener.read({bss.bssid for bss in applier_thread.view.bsses})
        except Exception:  # this may be the very fault that ends the daemon
            listener.close()
        applier_thread.wait(HURRY_S)
    applier_thread.close()
    if not applier_thread.restored:
        raise ApctlError(
            f"the operator's windows are not back yet: once hostapd answers, run `apctl restore {iface}`"
        )


def remove_monitor(listener: Listener) -> None:
    listener.close()
    try:
        listener.monitor.remove()
    except ApctlError as error:
        log.warning("%s", error)


def restore(
    iface: str,
    options: DaemonOptions,
    open_radio: Callable[[], Nl80211] = Nl80211,
    open_capture: Callable[[str], LiveCapture] = LiveCapture,
) -> bool:
    """Clean up after a daemon that was killed. Returns whether it had left windows to put back."""
    with open_radio() as radio:
        interface = _locate(iface, options.state_dir, radio)
        if interface is None:
            _remove_socket(options.state_dir / iface)
            return False
        file = StateFile(options.state_dir, interface.phy)
        try:
            with radio_lock(options.state_dir, interface.phy):
                saved = file.load()
                listener = Listener(Monitor(radio, interface), open_capture)
                if saved is not None:
                    with suppress(OSError):  # without the monitor, the saved values have the last word
                        listener.open(options.monitor or listener.monitor.name)
                    _put_back(
                        saved,
                        file,
                        listener,
                        HostapdConnection(*_route(saved, interface, options), open_radio),
                    )
                remove_monitor(listener)
                _remove_socket(options.state_dir / (saved.iface if saved else iface))
                return saved is not None
        except RadioTaken:
            if not file.path.exists():
                return False
            raise ApctlError(f"apctl is running on {interface.phy}: stop it, or use `apctl pause`") from None


def _route(saved: Saved, interface: Interface, options: DaemonOptions) -> tuple[str, int, DaemonOptions]:
    socket = Path(saved.hostapd.socket)
    return socket.name, interface.wiphy, replace(options, hostapd_dir=socket.parent)


def _put_back(saved: Saved, file: StateFile, listener: Listener, link: HostapdConnection) -> None:
    applier_thread = ApplierThread(Applier(saved.iface, link, listener.beacons, file, dry_run=False))
    applier_thread.dismiss(RECOVERING)
    applier_thread.start()
    stop_applier(saved.iface, applier_thread, listener, RECOVERING)


def _locate(iface: str, state_dir: Path, radio: Nl80211) -> Interface | None:
    """An interface can vanish while its radio keeps the values; the saved state then names the radio."""
    with suppress(InputError):
        return radio.find(iface)
    states = {path.stem: StateFile(state_dir, path.stem).load() for path in state_dir.glob("*.json")}
    phys = {saved.iface: phy for phy, saved in states.items() if saved is not None}
    if iface not in phys:
        if phys:
            log.warning("there is no interface %s; values are saved for %s", iface, ", ".join(sorted(phys)))
        return None
    phy = phys[iface]
    gone = Interface(
        iface, index=-1, wiphy=_NO_WIPHY, phy=phy, kind=InterfaceType.AP, address=0, freq_mhz=None
    )
    return next((each for each in radio.interfaces() if each.phy == phy), gone)


def _remove_socket(path: Path) -> None:
    if path.is_socket() and is_stale(path):
        path.unlink(missing_ok=True)
