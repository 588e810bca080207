"""Leaving the access point as it was found: when the daemon ends, and after one that was killed."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from apctl.capture.live import LiveCapture
from apctl.config import DaemonOptions
from apctl.daemon.apply.applier import RECOVERING
from apctl.daemon.apply.lock import RadioLock, RadioTaken
from apctl.daemon.apply.saved import SavedState, StateFile, read_state
from apctl.daemon.apply.start import open_applier
from apctl.daemon.apply.thread import BUSY_PERIOD_S, ApplierThread
from apctl.daemon.listen.listener import Listener
from apctl.daemon.listen.monitor_claim import abandoned_monitors, remove_abandoned_monitors
from apctl.errors import ApctlError, InputError
from apctl.hostapd.control import is_stale
from apctl.hostapd.sockets import split_link
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211

log = logging.getLogger(__name__)

_NO_WIPHY = 2**31 - 1  # the kernel never gives out this number


def stop_applier(iface: str, applier_thread: ApplierThread, listener: Listener, reason: str) -> None:
    """Have the applier restore, and keep it supplied with the beacons that confirm it."""
    applier_thread.stop(reason)
    while applier_thread.working:
        try:
            listener.read({bss.bssid for bss in applier_thread.view.bsses})
        except Exception:  # this may be the very fault that ends the daemon
            listener.close()
        applier_thread.wait(BUSY_PERIOD_S)
    if not applier_thread.restored:
        raise ApctlError(
            f"the operator's values are not back yet: once hostapd answers, run `apctl restore {iface}`"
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
    """Clean up after a daemon that was killed. Returns whether it had left values to put back."""
    directory = options.state_dir
    with open_radio() as radio:
        interface, saved = _locate(iface, directory, radio)
        try:
            if interface is not None and saved is not None:
                listener = Listener(Monitor(radio, interface), open_capture)
                with closing(listener):
                    _put_back(saved.iface, interface, options, radio, open_radio, listener)
            elif interface is not None:
                with closing(RadioLock(directory, interface.phy)) as lock:
                    lock.take(iface)
        except RadioTaken:
            if saved is None:
                return False
            raise ApctlError(f"apctl is running on {saved.iface}: stop it, or use `apctl pause`") from None
        if interface is not None:
            remove_abandoned_monitors(radio, interface, directory, keep=options.monitor)
    _remove_socket(directory / (saved.iface if saved else iface))
    return saved is not None


def _put_back(
    iface: str,
    interface: Interface,
    options: DaemonOptions,
    radio: Nl80211,
    open_radio: Callable[[], Nl80211],
    listener: Listener,
) -> None:
    options = replace(options, dry_run=False)
    with open_applier(iface, interface, options, open_radio, listener.beacons) as applier:
        left = [each.name for each in abandoned_monitors(radio, interface, options.state_dir)]
        # Beacons show what was set by hand since. Without them, the saved values have the last word.
        for name in [options.monitor] if options.monitor else left[:1]:
            with suppress(OSError):
                listener.open(name)
        applier.stop(RECOVERING)
        applier.start()
        stop_applier(iface, applier, listener, RECOVERING)


def _locate(iface: str, state_dir: Path, radio: Nl80211) -> tuple[Interface | None, SavedState | None]:
    """An interface can vanish while its radio keeps the values; the saved state then names the phy."""
    interface = None
    with suppress(InputError):
        interface = radio.find(iface)
    if found := StateFile(state_dir, iface, interface.phy if interface else iface).find([iface]):
        saved: SavedState | None = found[1]
    else:  # version 1 covers its whole phy, but names only one BSS
        saved = read_state(state_dir / f"{interface.phy}.json") if interface else None
    if saved is None:
        others = sorted(each.iface for each in map(_readable, state_dir.glob("*.json")) if each)
        if interface is None and others:
            log.warning("there is no interface %s; values are saved for %s", iface, ", ".join(others))
        elif links := [name for name in others if split_link(name)[0] == iface]:
            log.warning("name a link of %s: values are saved for %s", iface, ", ".join(links))
        return interface, None
    gone = Interface(iface, -1, _NO_WIPHY, saved.phy, InterfaceType.AP, address=0, freq_mhz=None)
    return interface or next((each for each in radio.interfaces() if each.phy == saved.phy), gone), saved


def _readable(path: Path) -> SavedState | None:
    with suppress(ApctlError):
        return read_state(path)
    return None


def _remove_socket(path: Path) -> None:
    if path.is_socket() and is_stale(path):
        path.unlink(missing_ok=True)
