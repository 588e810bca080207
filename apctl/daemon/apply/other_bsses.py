"""Which of a radio's BSSs can be told of a change.

They all advertise the same values, but a client re-reads them only when its own BSS's count moves. From
hostapd 2.12 nothing moves any count but the first BSS's, which with `mbssid` is the only one.
"""

from __future__ import annotations

from pathlib import Path

from apctl.daemon.apply.connection import HostapdConnection
from apctl.hostapd.access_point import AccessPoint, Bss
from apctl.hostapd.ownership import Ownership
from apctl.hostapd.writer import nudge

_MAX_REMEMBERED = 64
_MAX_NAMED = 3


class OtherBsses:
    def __init__(self, iface: str, connection: HostapdConnection) -> None:
        self._iface = iface
        self._connection = connection
        self._joined_steered: dict[str, str] = {}  # each client's BSS

    @property
    def unsteered(self) -> tuple[Bss, ...]:
        ap = self._connection.ap
        if ap is None or ap.nudges_work is not False or self._share_a_beacon:
            return ()
        return tuple(bss for bss in self._connection.bsses if bss.name != ap.name)

    @property
    def left_out(self) -> list[str]:
        sentences = []
        if names := [bss.name for bss in self.unsteered]:
            sentences.append(
                f"this hostapd tells only its first BSS of a change, so the clients of {_some(names)} "
                "keep the values that they joined with"
            )
            if self._joined_steered:
                clients = _some([f"{address} on {bss}" for address, bss in self._joined_steered.items()])
                sentences.append(f"until they reconnect, apctl's values stay with {clients}")
        return sentences

    def obstacle(self, ap: AccessPoint) -> str | None:
        if not self._share_a_beacon and (unreachable := ap.unreachable()):
            return f"{unreachable[0]} has no control socket: set ctrl_interface for that BSS too"
        return None

    def probe(self, ap: AccessPoint, ownership: Ownership) -> None:
        """It takes a SET that changes nothing, once for each hostapd."""
        if ap.others and ap.nudges_work is None and not self._share_a_beacon and (step := nudge(ownership)):
            ap.try_nudge(step.command)

    def note_station(self, socket: Path, address: str, joined: bool, steering: bool) -> None:
        self._joined_steered.pop(address, None)
        for bss in self.unsteered:
            if bss.socket == socket and joined and steering and len(self._joined_steered) < _MAX_REMEMBERED:
                self._joined_steered[address] = bss.name

    def forget_stations(self) -> None:
        self._joined_steered.clear()

    @property
    def _share_a_beacon(self) -> bool:
        return self._connection.config is not None and self._connection.config.mbssid


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")
