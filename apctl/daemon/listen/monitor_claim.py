"""Gives each apctl on a phy a monitor of its own, so that none takes down or removes another's."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from apctl.daemon.process.lock_files import LockFiles
from apctl.radio.monitor import Monitor
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211, RadioError


@contextmanager
def claim_monitor(radio: Nl80211, ap: Interface, state_dir: Path, given: str | None) -> Iterator[Monitor]:
    """It is not made yet, though a daemon that was killed may have left it."""
    monitor = Monitor(radio, ap, given)
    monitor.check_given()
    with closing(LockFiles(state_dir)) as locks:
        if not given:
            names = itertools.chain([monitor.name], (f"{monitor.name}-{n}" for n in itertools.count(1)))
            monitor.name = next(name for name in names if locks.try_take(f"{name}.monitor"))
        remove_abandoned_monitors(radio, ap, state_dir, keep=monitor.name)
        yield monitor


def abandoned_monitors(radio: Nl80211, ap: Interface, state_dir: Path) -> Iterator[Interface]:
    """Those of daemons that were killed. Nobody else can claim them until the iteration ends."""
    with closing(LockFiles(state_dir)) as locks:
        for each in radio.interfaces():
            own = re.fullmatch(rf"{Monitor(radio, ap).name}(-\d+)?", each.name)
            beside = (each.wiphy, each.kind) == (ap.wiphy, InterfaceType.MONITOR)
            if own and beside and locks.try_take(f"{each.name}.monitor"):
                yield each


def remove_abandoned_monitors(radio: Nl80211, ap: Interface, state_dir: Path, keep: str | None) -> None:
    for each in abandoned_monitors(radio, ap, state_dir):
        if each.name != keep:
            with suppress(RadioError):
                radio.delete(each)
