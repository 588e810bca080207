"""Takes charge of a radio: its lock, its saved state and an applier for it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from apctl.config import DaemonOptions
from apctl.daemon.apply.applier import Applier
from apctl.daemon.apply.connection import HostapdConnection
from apctl.daemon.apply.saved import StateFile, radio_lock
from apctl.daemon.apply.thread import ApplierThread
from apctl.daemon.listen.own_beacons import OwnBeacons
from apctl.radio.nl80211 import Interface, Nl80211

log = logging.getLogger(__name__)


@contextmanager
def open_applier(
    iface: str,
    interface: Interface,
    options: DaemonOptions,
    open_radio: Callable[[], Nl80211],
    beacons: OwnBeacons,
) -> Iterator[ApplierThread]:
    """Raises RadioTaken if another apctl has the radio. The caller starts the thread, and stops it."""
    with radio_lock(options.state_dir, interface.phy):
        connection = HostapdConnection(iface, interface.wiphy, options, open_radio)
        file = StateFile(options.state_dir, interface.phy)
        applier = Applier(iface, connection, beacons, file, options.dry_run)
        if options.dry_run and file.path.exists():
            log.warning("an earlier apctl may have left its parameters: run `apctl restore %s`", iface)
        yield ApplierThread(applier)
