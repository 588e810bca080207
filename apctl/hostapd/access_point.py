"""One radio as hostapd runs it: several BSSs, a socket for each, and one set of WMM values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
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
    is_stale,
    parse_pairs,
)
from apctl.hostapd.identity import HostapdInstance, ProcessIdentity, SocketIdentity
from apctl.hostapd.sockets import find_socket, socket_name, split_link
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
            name, bssid = pairs[f"bss[{index}]"], parse_mac(pairs[f"bssid[{index}]"])
            link_id = pairs.get(f"mld_link_id[{index}]")
            bsses.append(Bss(name, bssid, None if link_id is None else int(link_id)))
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
    """Commands go to the radio's first BSS, the only one whose clients hostapd tells of a change."""

    def __init__(
        self,
        iface: str,
        directory: Path | None = None,
        config_file: Path | None = None,
        timeout_s: float = REPLY_TIMEOUT_S,
        known_sockets: Iterable[str] = (),
    ) -> None:
        """`known_sockets` led to the radio before, and are tried first."""
        known = next((Path(path) for path in known_sockets if not is_stale(Path(path))), None)
        self.config_file = config_file
        self.nudges_work: bool | None = None
        self._directory = directory
        self._timeout_s = timeout_s
        self._first = Control(known or find_socket(iface, directory), timeout_s)
        self._others: dict[str, Control] = {}
        self._listeners: dict[SocketIdentity, Control] = {}
        self._configured: tuple[object, conffile.ConfigFile] | None = None
        self._can_dump = True
        self._status: ApStatus | None = None
        self._process: ProcessIdentity | None = None
        self.identity = SocketIdentity.of(self._first.path)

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

    @property
    def instance(self) -> HostapdInstance:
        sockets = tuple(str(control.path) for control in (self._first, *self._others.values()))
        config_file = None if self.config_file is None else str(self.config_file.absolute())
        return HostapdInstance(self.identity, sockets, self._process, config_file)

    @property
    def attached(self) -> frozenset[SocketIdentity]:
        """It changes whenever a BSS comes, goes or is made anew."""
        return frozenset(self._listeners)

    def check_socket(self) -> None:
        if SocketIdentity.of(self._first.path) != self.identity:
            raise HostapdGone("hostapd has made its socket anew")

    def status(self) -> ApStatus:
        self.check_socket()
        status = self._status = parse_status(self._first.request("STATUS"))
        self._process = self._process or ProcessIdentity.of(self._first.pid)
        if status.bsses and status.bsses[0].name != self.name:
            first = self._connect(status.bsses[0])
            if not is_stale(first.path):
                self._first.close()
                first.pid = self._first.pid
                self._first, self.identity = first, SocketIdentity.of(first.path)
        return status

    def serve(self, bsses: Sequence[Bss]) -> tuple[Bss, ...]:
        """Keep a connection to each of these BSSs, and to no other. Returns them with their sockets."""
        before, self._others = self._others, {}
        for bss in bsses:
            if bss.name != self.name:
                known = bss.name in before and before[bss.name].path.exists()
                self._others[bss.name] = before.pop(bss.name) if known else self._connect(bss)
        for control in before.values():
            control.close()
        paths = [self._others.get(bss.name, self._first).path for bss in bsses]
        return tuple(
            bss._replace(
                socket=path, link_id=split_link(path.name)[1] if bss.link_id is None else bss.link_id
            )
            for bss, path in zip(bsses, paths, strict=True)
        )

    def unreachable(self) -> list[str]:
        return [name for name, control in self._others.items() if is_stale(control.path)]

    def request(self, command: str, bss: str | None = None) -> str:
        if bss is None:
            return self._first.request(command)
        for _ in range(2):  # the first try finds out that a socket has been made anew
            with suppress(HostapdGone):
                return self._others[bss].request(command)
        return ""  # that BSS has gone and its clients with it, but the radio has not

    def post(self, command: str) -> None:
        self._first.post(command)

    def dump_beacon(self, bss: str | None = None) -> Advert | None:
        """What hostapd would advertise now. Up to 2.11 it cannot say."""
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
        for bss in self.others:
            before = self.dump_beacon(bss)
            if not self._can_dump:
                self.nudges_work = True
                return
            if before is not None and before.parameter_set_count is not None:
                self.request(command, bss)
                self.nudges_work = self.dump_beacon(bss) != before
                return
        self.nudges_work = False

    def configured(self) -> conffile.ConfigFile:
        """What hostapd's configuration file says now."""
        if self.config_file is None and (status := self._status) is not None:
            self.config_file = conffile.find(self.name, status.phy, status.freq_mhz, self._first.pid)
        if self.config_file is None:
            raise HostapdError("hostapd's configuration file was not found: name it with --hostapd-config")
        try:
            stat = self.config_file.stat()
            version = stat.st_ino, stat.st_mtime_ns, stat.st_size
            if self._configured is None or self._configured[0] != version:
                self._configured = version, conffile.read(self.config_file)
        except OSError as error:
            raise HostapdError(f"cannot read {self.config_file}: {error.strerror}") from error
        if conffile.is_generated(self.config_file) and self.name not in self._configured[1].interfaces:
            raise HostapdError(f"{self.config_file} does not name {self.name}")  # as while it is written
        return self._configured[1]

    def started_from_file(self) -> bool:
        """Whether the radio was brought up with the file as it is now."""
        if self.config_file is None:
            return False
        try:
            unedited = self.config_file.stat().st_mtime_ns <= self.identity.made_ns
        except OSError:
            return False
        return unedited or conffile.is_generated(self.config_file)

    def attach(self) -> None:
        """Ask each BSS for its events. They only make apctl look sooner, so a refusal is no fault."""
        before, self._listeners = self._listeners, {}
        for control in (self._first, *self._others.values()):
            listener = Control(control.path, self._timeout_s, by_file=self._first.by_file)
            try:
                identity = SocketIdentity.of(control.path)
                if identity not in before:
                    listener.post("ATTACH")
            except HostapdError:
                listener.close()
            else:
                self._listeners[identity] = before.pop(identity, listener)
        for listener in before.values():
            listener.close()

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

    def _connect(self, bss: Bss) -> Control:
        """Each BSS has a ctrl_interface of its own, and a link of its own if it is a multi-link one."""
        beside = self._first.path
        links = (split_link(beside.name)[1], None) if bss.link_id is None else (bss.link_id,)
        paths = [beside.with_name(socket_name(bss.name, link_id)) for link_id in links]
        path = next((each for each in paths if each.exists()), paths[-1])
        if not path.exists():
            with suppress(HostapdError):
                path = find_socket(path.name, self._directory)
        return Control(path, self._timeout_s, by_file=self._first.by_file)
