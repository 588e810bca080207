"""What apctl may have changed on one radio, kept in step with hostapd's lives and with the saved file."""

from __future__ import annotations

import logging
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from apctl.daemon.apply.lock import RadioLock
from apctl.daemon.apply.queues import ApQueues
from apctl.daemon.apply.saved import CannotSave, SavedState, StateFile
from apctl.hostapd.identity import HostapdInstance
from apctl.hostapd.ownership import Ownership

log = logging.getLogger(__name__)


class RadioState:
    def __init__(self, directory: Path, iface: str, phy: str, queues: ApQueues, dry_run: bool) -> None:
        """Raises RadioTaken if another apctl has the radio, and InputError if the saved state is unsound."""
        self.hostapd: HostapdInstance | None = None  # the one that `ownership` and `queues` are about
        self.ownership: Ownership | None = None
        self.queues = queues
        self.file = StateFile(directory, iface, phy)
        self.lock = RadioLock(directory, phy)
        self._iface = iface
        self._phy = phy
        self._dry_run = dry_run
        try:
            self.lock.take(iface)
            self._recover([iface])
        except BaseException:
            self.lock.close()
            raise

    @property
    def wmm_touched(self) -> bool:
        return self.ownership is not None and not self.ownership.clean

    @property
    def touched(self) -> bool:
        """Whether some value may be apctl's."""
        return self.wmm_touched or self.queues.touched

    def follow(self, hostapd: HostapdInstance) -> None:
        """Take in the hostapd that answers now. Raises RadioTaken if another apctl steers it."""
        if hostapd == self.hostapd:
            return
        self.lock.take(Path(hostapd.first.socket).name)
        self.lock.take_free(hostapd.names)
        if not self.touched:
            self._recover(hostapd.names)
        before, self.hostapd = self.hostapd, hostapd
        if before is None or before.first == hostapd.first:
            return
        if before.process is not None and hostapd.process not in (None, before.process):
            self._forget_wmm()
            self.queues.forget()
        elif self.ownership is None or self.ownership.clean:
            self.ownership = None
        else:
            # The BSS was made anew and the values kept, or the whole radio was and the file's are back.
            self.ownership.configured = self.ownership.configured or self.ownership.operator
            self.ownership.suspect_reload()

    def lose_hostapd(self) -> None:
        """No hostapd listens. The queues are the kernel's, so they outlive it."""
        if self.ownership is not None and self.hostapd is not None and self.hostapd.has_ended():
            self._forget_wmm()
        if not self._dry_run:
            self.queues.restore()

    def save(self) -> None:
        """Raises CannotSave."""
        if self.hostapd is not None:
            self.file.save(
                SavedState(self._iface, self._phy, self.hostapd, self.ownership, self.queues.saved)
            )

    def sync(self) -> None:
        """Bring the file up to date if it can be: restoring never waits for the disk."""
        if self._dry_run:
            return
        if self.touched:
            with suppress(CannotSave):
                self.save()
        else:
            self.file.clear()

    def _forget_wmm(self) -> None:
        if self.wmm_touched and not self._dry_run:
            log.info("%s: hostapd has ended, and apctl's values with it", self._iface)
        self.ownership = None

    def _recover(self, names: Collection[str]) -> None:
        if (found := self.file.find(names)) is None:
            return
        path, saved = found
        self.lock.take(saved.iface)  # the daemon that saved it may be alive
        if self._dry_run:
            log.warning("an earlier apctl may have left its values: run `apctl restore %s`", saved.iface)
        self.file.take_over(path)
        self.hostapd, self.ownership = saved.hostapd, saved.ownership
        if saved.queues is not None:
            self.queues.recover(saved.queues)
