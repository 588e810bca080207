"""The monitor interface: apctl's own, made once, or one that it was given and leaves alone."""

from __future__ import annotations

from apctl.errors import ApctlError, InputError
from apctl.radio.nl80211 import Interface, InterfaceType, Nl80211


class Monitor:
    def __init__(self, radio: Nl80211, ap: Interface, given: str | None = None) -> None:
        self._radio = radio
        self._wiphy = ap.wiphy
        self.given = given
        self.name = given or f"apctl{ap.wiphy}"

    def check_given(self) -> None:
        if self.given and self._radio.find(self.given).kind != InterfaceType.MONITOR:
            raise InputError(f"{self.given} is not a monitor interface")

    def ensure(self) -> str:
        """Have the monitor exist and be up. One left by a daemon that was killed is used as it is."""
        if self.given:
            return self.name
        if self._own() is None:
            if any(interface.name == self.name for interface in self._radio.interfaces()):
                raise ApctlError(f"the name {self.name} is taken: make a monitor and pass it with --monitor")
            self._radio.add_monitor(self._wiphy, self.name)
        self._radio.set_up(self.name)
        return self.name

    def set_down(self) -> None:
        """It then costs the radio nothing, and need not be made again, which has crashed drivers."""
        if not self.given and self._own():
            self._radio.set_up(self.name, False)

    def remove(self) -> None:
        if not self.given and (interface := self._own()):
            self._radio.delete(interface)

    def _own(self) -> Interface | None:
        own = self.name, self._wiphy, InterfaceType.MONITOR
        return next(
            (each for each in self._radio.interfaces() if (each.name, each.wiphy, each.kind) == own), None
        )
