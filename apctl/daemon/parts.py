"""Sets up the daemon's parts for one radio, so that they are taken down in the right order."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import NamedTuple

from apctl.capture.live import LiveCapture
from apctl.config import DaemonOptions
from apctl.daemon.apply.restore import remove_monitor, stop_applier
from apctl.daemon.apply.start import open_applier
from apctl.daemon.apply.thread import ApplierThread
from apctl.daemon.listen.listener import Listener
from apctl.daemon.listen.monitor_claim import claim_monitor
from apctl.daemon.listen.recording_thread import RecordingThread
from apctl.daemon.listen.sources import Sources
from apctl.daemon.process.wakeup import Wakeup
from apctl.errors import InputError
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211
from apctl.radio.poller import Poller


class Parts(NamedTuple):
    interface: Interface  # as it was at the start
    sources: Sources
    poller: Poller
    applier: ApplierThread
    wakeup: Wakeup  # readable when the poller or the applier has news


def open_parts(
    stack: ExitStack,
    iface: str,
    options: DaemonOptions,
    open_radio: Callable[[], Nl80211],
    open_capture: Callable[[str], LiveCapture],
) -> Parts:
    """Takes the radio's lock, but changes nothing on the radio yet."""
    radio = stack.enter_context(open_radio())
    interface = radio.find(iface)
    if interface.kind not in (InterfaceType.AP, InterfaceType.STATION):  # a station until hostapd has started
        raise InputError(f"{interface.name} is not an access point: name the interface that hostapd runs")
    monitor = stack.enter_context(claim_monitor(radio, interface, options.state_dir, options.monitor))
    listener = Listener(monitor, open_capture)
    wakeup = stack.enter_context(closing(Wakeup()))
    applier = stack.enter_context(open_applier(iface, interface, options, open_radio, listener.beacons))
    applier.on_news = wakeup.set
    recording = None
    if options.record is not None:  # with the lock held, or a second daemon would replace the first's file
        recording = stack.enter_context(closing(RecordingThread(options.record, options.record_max_mb * 1e6)))
    sources = Sources(listener, options.no_monitor, recording)
    return Parts(interface, sources, Poller(open_radio, interface, wakeup.set), applier, wakeup)


def start_parts(stack: ExitStack, iface: str, parts: Parts) -> None:
    """However `stack` ends, the operator's values are restored first."""
    listener = parts.sources.listener
    stack.callback(remove_monitor, listener)
    # After a daemon that was killed, the beacons tell which of the values in force were set by hand since.
    parts.sources.direct(contended=False, needed=parts.applier.view.steering)
    if not listener.is_open:
        listener.set_down()  # that daemon may have left its monitor up
    parts.poller.start()
    stack.callback(parts.poller.stop)
    parts.applier.start()
    stack.callback(stop_applier, iface, parts.applier, listener, "apctl is stopping")
