"""Takes charge of a radio: its lock, its saved state and an applier for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from apctl.config import DaemonOptions
from apctl.daemon.apply.applier import Applier
from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.queues import ApQueues
from apctl.daemon.apply.state import RadioState
from apctl.daemon.apply.thread import ApplierThread
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.radio.nl80211 import Interface, Nl80211


@contextmanager
def open_applier(
    iface: str,
    interface: Interface,
    options: DaemonOptions,
    open_radio: Callable[[], Nl80211],
    beacons: OwnBeacons,
) -> Iterator[ApplierThread]:
    """Raises RadioTaken if another apctl has the radio. The caller starts the thread, and stops it."""
    state = RadioState(options.state_dir, iface, interface.phy, ApQueues(open_radio), options.dry_run)
    with closing(state.lock):
        connection = HostapdConnection(iface, interface.wiphy, options, open_radio)
        with closing(ApplierThread(Applier(iface, connection, beacons, state, options.dry_run))) as thread:
            yield thread
