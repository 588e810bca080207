"""One radio as hostapd runs it: several BSSs, a socket for each, and one set of WMM values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from apctl.dot11.address import parse_mac
from apctl.dot11.edca import Edca
from apctl.hostapd import conffile
from apctl.hostapd.control import (
    REPLY_TIMEOUT_S,
    UNKNOWN_COMMAND,
    Control,
    HostapdError,
    HostapdGone,
    find_socket,
    is_stale,
    parse_pairs,
    split_link,
)
from apctl.parse.beacon import TIME_UNIT_US, read_beacon

_DEFAULT_INTERVAL_TU = 100
_DEFAULT_DTIM_PERIOD = 2
_BEACON_HEADER_BYTES = 24
_SURELY_WHOLE_BYTES = 3800  # hostapd drops the lines that would pass 4096 bytes, without a sign


class Bss(NamedTuple):
    name: str
    bssid: int
    link_id: int | None = None  # within its multi-link device
    socket: Path | None = None


class Advert(NamedTuple):
    """The WMM element of a BSS."""

    edca: Edca | None  # None when WMM is off
    parameter_set_count: int | None = None


class Identity(NamedTuple):
    """Tells one life of hostapd's interface from the next: each makes its socket anew."""

    socket: str
    inode: int
    made_ns: int

    @classmethod
    def of(cls, path: Path) -> Identity:
        try:
            stat = path.stat()
        except FileNotFoundError as error:
            raise HostapdGone(f"hostapd no longer listens on {path}") from error
        except OSError as error:
            raise HostapdError(f"cannot reach {path}: {error.strerror}") from error
        return cls(str(path), stat.st_ino, stat.st_mtime_ns)

    def is_alive(self) -> bool:
        try:
            return self == self.of(Path(self.socket)) and not is_stale(Path(self.socket))
        except HostapdGone:
            return False


@dataclass(frozen=True, slots=True)
class ApStatus:
    state: str
    phy: str
    freq_mhz: int | None
    interval_us: int
    dtim_period: int
    short_slot: bool
    bsses: tuple[Bss, ...]
    whole: bool  # False when the reply may have been cut, and with it the list of BSSs

    @property
    def enabled(self) -> bool:
        return self.state == "ENABLED"


def parse_status(reply: str) -> ApStatus:
    pairs = parse_pairs(reply)
    if "state" not in pairs:
        raise HostapdError(f"hostapd answers {reply.strip()[:40]!r} to STATUS")

    def number(key: str) -> int:
        value = pairs.get(key, "")
        return int(value) if value.isdecimal() else 0

    bsses = []
    with suppress(KeyError, ValueError):
        for index in itertools.count():
            bsses.append(Bss(pairs[f"bss[{index}]"], parse_mac(pairs[f"bssid[{index}]"])))
    return ApStatus(
        state=pairs["state"],
        phy=pairs.get("phy", ""),
        freq_mhz=number("freq") or None,
        interval_us=(number("beacon_int") or _DEFAULT_INTERVAL_TU) * TIME_UNIT_US,
        dtim_period=number("dtim_period") or _DEFAULT_DTIM_PERIOD,
        short_slot=pairs.get("hw_mode") != "b" and not number("num_sta_no_short_slot_time"),
        bsses=tuple(bsses),
        whole=bool(bsses) and reply.endswith("\n") and len(reply) < _SURELY_WHOLE_BYTES,
    )


class AccessPoint:
    """Commands go to the radio's first BSS, whose socket lives as long as the WMM values do."""

    def __init__(
        self,
        iface: str,
        directory: Path | None = None,
        config_file: Path | None = None,
        timeout_s: float = REPLY_TIMEOUT_S,
    ) -> None:
        self._timeout_s = timeout_s
        self._config_file = config_file
        self._first = Control(find_socket(iface, directory), timeout_s)
        self._others: dict[str, Control] = {}
        self._listeners: dict[str, Control] = {}
        self._configured: tuple[object, conffile.ConfigFile] | None = None
        self._can_dump = True
        self._phy = ""
        self.nudges_work: bool | None = None
        self.identity = Identity.of(self._first.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def name(self) -> str:
        return split_link(self._first.path.name)[0]

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(self._others)

    def status(self) -> ApStatus:
        if Identity.of(self._first.path) != self.identity:
            raise HostapdGone("hostapd has restarted")
        status = parse_status(self._first.request("STATUS"))
        self._phy = status.phy
        if status.bsses and status.bsses[0].name != self.name:
            first = self._connect(status.bsses[0].name)
            if not is_stale(first.path):
                self._first.close()
                self._first, self.identity = first, Identity.of(first.path)
        return status

    def serve(self, names: Iterable[str]) -> None:
        """Keep a connection to each of these BSSs, and to no other."""
        wanted = [name for name in names if name != self.name]
        for name in set(self._others) - set(wanted):
            self._others.pop(name).close()
        for name in wanted:
            if name not in self._others:
                self._others[name] = self._connect(name)

    def unreachable(self) -> list[str]:
        return [name for name, control in self._others.items() if is_stale(control.path)]

    def request(self, command: str, bss: str | None = None) -> str:
        if bss is None:
            return self._first.request(command)
        try:
            return self._others[bss].request(command)
        except HostapdGone:
            return ""  # that BSS has gone and its clients with it, but the radio has not

    def post(self, command: str) -> None:
        self._first.post(command)

    def dump_beacon(self, bss: str | None = None) -> Advert | None:
        """What hostapd would advertise now. Before 2.12 it cannot say."""
        if not self._can_dump:
            return None
        reply = self.request("DUMP_BEACON", bss)
        self._can_dump = not reply.startswith(UNKNOWN_COMMAND)
        try:
            beacon = read_beacon(0, bytes.fromhex(reply), _BEACON_HEADER_BYTES, 0, None)
        except ValueError:
            return None
        return Advert(beacon.edca, beacon.parameter_set_count) if beacon else None

    def try_nudge(self, command: str) -> None:
        """Find out whether a SET that changes nothing moves another BSS's count, as it does up to 2.11.

        Every hostapd in which it does not has DUMP_BEACON, which shows the count.
        """
        bss = self.others[0]
        before = self.dump_beacon(bss)
        if before is None or before.parameter_set_count is None:
            self.nudges_work = True
        else:
            self.request(command, bss)
            self.nudges_work = self.dump_beacon(bss) != before

    def configured(self) -> conffile.ConfigFile:
        """What hostapd's configuration file says now."""
        self._config_file = self._config_file or conffile.find(self.name, self._phy, self._first.pid)
        if self._config_file is None:
            raise HostapdError("hostapd's configuration file was not found: name it with --hostapd-config")
        try:
            stat = self._config_file.stat()
            version = stat.st_ino, stat.st_mtime_ns, stat.st_size
            if self._configured is None or self._configured[0] != version:
                self._configured = version, conffile.read(self._config_file)
            return self._configured[1]
        except OSError as error:
            raise HostapdError(f"cannot read {self._config_file}: {error.strerror}") from error

    def attach(self) -> None:
        """Ask each BSS for its events. They only make apctl look sooner, so a refusal is no fault."""
        names = {self.name, *self._others}
        for name in set(self._listeners) - names:
            self._listeners.pop(name).close()
        for name in names - set(self._listeners):
            listener = self._connect(name)
            try:
                listener.post("ATTACH")
            except HostapdError:
                listener.close()
            else:
                self._listeners[name] = listener

    def listeners(self) -> list[Control]:
        return list(self._listeners.values())

    def detach(self) -> None:
        while self._listeners:
            _, listener = self._listeners.popitem()
            with suppress(HostapdError):
                listener.post("DETACH")
            listener.close()

    def close(self) -> None:
        self.detach()
        for control in (self._first, *self._others.values()):
            control.close()

    def _connect(self, bss: str) -> Control:
        link = split_link(self._first.path.name)[1]
        path = self._first.path.with_name(bss + link)
        if not path.exists():
            path = path.with_name(bss)
        return Control(path, self._timeout_s, by_file=self._first.by_file)
