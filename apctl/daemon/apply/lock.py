"""One apctl for each radio. A phy can hold several radios, and only hostapd knows which BSSs form one."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from apctl.daemon.process.lock_files import LockFiles
from apctl.errors import ApctlError


class RadioTaken(ApctlError):
    pass


class RadioLock:
    """A lock for each BSS; whoever has the first BSS's has the radio."""

    def __init__(self, directory: Path, phy: str) -> None:
        self._files = LockFiles(directory)
        self._phy = phy

    def take(self, name: str) -> None:
        # apctl 0.1.0 locks the whole phy, and may still be running during an upgrade.
        if not (self._files.try_take(self._phy, shared=True) and self._files.try_take(f"{name}.bss")):
            raise RadioTaken(
                f"another apctl is already running on {self._phy} for {name}; "
                "one daemon serves all the BSSs of a radio"
            )

    def take_free(self, names: Collection[str]) -> None:
        """With these, a second daemon is refused before it has asked hostapd."""
        for name in names:
            self._files.try_take(f"{name}.bss")

    def close(self) -> None:
        self._files.close()
