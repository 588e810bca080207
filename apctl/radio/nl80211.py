"""Questions to the kernel about a radio. Each call may block, and a connection serves one thread."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP
from pyroute2.netlink.exceptions import NetlinkDecodeError

from apctl.dot11.address import parse_mac
from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, TXOP_UNIT_US, Ac, AcParams, ParameterSet
from apctl.dot11.radio import Survey
from apctl.errors import ApctlError, InputError
from apctl.hostapd.sockets import split_link
from apctl.radio import netlink
from apctl.radio.dumps import StationReading, read_stations, read_survey
from apctl.radio.messages import Command, Message

_KERNEL_ACS = (Ac.VO, Ac.VI, Ac.BE, Ac.BK)
_MAX_EVENTS_PER_READ = 64
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 0x1
_IFREQ = struct.Struct("16sH22x")


class RadioError(ApctlError):
    def __init__(self, doing: str, code: int) -> None:
        hint = " (run apctl as root)" if code in (errno.EPERM, errno.EACCES) else ""
        super().__init__(f"cannot {doing}: {os.strerror(code)}{hint}")
        self.code = code


class InterfaceType(IntEnum):
    OTHER = 0
    STATION = 2
    AP = 3
    AP_VLAN = 4
    MONITOR = 6

    @classmethod
    def _missing_(cls, value: object) -> InterfaceType:
        return cls.OTHER


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    index: int
    wiphy: int
    phy: str
    kind: InterfaceType
    address: int
    freq_mhz: int | None


class Nl80211:
    def __init__(self) -> None:
        try:
            self._family = self._connect()
        except OSError as error:
            raise InputError("this machine has no wireless interfaces: its kernel lacks nl80211") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._family.socket.close()

    def interfaces(self) -> list[Interface]:
        return [
            Interface(
                name=reply.get_attr("IFNAME"),
                index=reply.get_attr("IFINDEX"),
                wiphy=reply.get_attr("WIPHY"),
                phy=_phy_name(reply.get_attr("IFNAME"), reply.get_attr("WIPHY")),
                kind=InterfaceType(reply.get_attr("IFTYPE")),
                address=parse_mac(reply.get_attr("MAC")),
                freq_mhz=reply.get_attr("WIPHY_FREQ"),
            )
            for reply in self._ask("list wireless interfaces", Command.GET_INTERFACE, NLM_F_DUMP)
            if reply.get_attr("IFNAME")  # a P2P device has no network interface
        ]

    def find(self, name: str) -> Interface:
        """The interface of this name, or the one that a link's name (`wlan0_link1`) belongs to."""
        by_name = {interface.name: interface for interface in self.interfaces()}
        found = by_name.get(name) or by_name.get(split_link(name)[0])
        if found is None:
            known = f"there are: {', '.join(sorted(by_name))}" if by_name else "this machine has none"
            raise InputError(f"{name} is not a wireless interface ({known})")
        return found

    def stations(self, index: int) -> dict[int, StationReading]:
        """Who is associated, with the driver's raw counters."""
        return read_stations(self._send("list stations", _dump(Command.GET_STATION, index), NLM_F_DUMP))

    def survey(self, index: int, freq_mhz: int | None) -> Survey | None:
        replies = self._send("read the survey", _dump(Command.GET_SURVEY, index), NLM_F_DUMP)
        return read_survey(replies, freq_mhz)

    def regulation(self, wiphy: int, freq_mhz: int) -> ParameterSet | None:
        """A channel's floors for the windows and AIFSN, and its caps for TXOP, where it has any."""
        for reply in self._describe(wiphy):
            for band in reply.get_attr("WIPHY_BANDS") or ():
                for channel in band.get_attr("FREQS") or ():
                    rules = channel.get_attr("WMM") if channel.get_attr("FREQ") == freq_mhz else None
                    if rules and len(rules) == len(ACS):
                        return _regulation(rules)
        return None

    def watch_regulation(self) -> None:
        """From now on this connection serves only `regulation_changed`, and is readable when it has."""
        try:
            self._family.join("regulatory")
        except OSError as error:
            raise RadioError("follow changes of regulation", error.errno or errno.EIO) from error

    def fileno(self) -> int:
        return self._family.socket.fileno()

    def regulation_changed(self) -> bool:
        for count in range(_MAX_EVENTS_PER_READ):
            try:
                self._family.socket.recv(1, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return count > 0
            except OSError:  # events were lost
                continue
        return True

    def set_queue(self, interface: Interface, link_id: int | None, ac: Ac, params: AcParams) -> None:
        """One of the AP's own transmit queues. The kernel keeps it within regulation, and never tells."""
        queue = {
            "AC": _KERNEL_ACS.index(ac),
            "TXOP": params.txop_us // TXOP_UNIT_US,
            "CWMIN": params.cwmin,
            "CWMAX": params.cwmax,
            "AIFS": params.aifsn,
        }
        self._ask(
            f"set the queues of {interface.name}",
            Command.SET_WIPHY,
            NLM_F_ACK,
            IFINDEX=interface.index,
            WIPHY_TXQ_PARAMS={"attrs": [("QUEUE", {"attrs": list(queue.items())})]},
            **({} if link_id is None else {"MLO_LINK_ID": link_id}),
        )

    def supports_monitor(self, wiphy: int) -> bool:
        kinds = (reply.get_attr("SUPPORTED_IFTYPES") for reply in self._describe(wiphy))
        return any(kind is not None and kind.get_attr("MONITOR") for kind in kinds)

    def add_monitor(self, wiphy: int, name: str) -> None:
        """mac80211's default flags are the ones wanted: control frames and other BSSs, passively."""
        doing = f"create the monitor interface {name}"
        self._ask(
            doing,
            Command.NEW_INTERFACE,
            NLM_F_ACK,
            WIPHY=wiphy,
            IFNAME=name,
            IFTYPE=int(InterfaceType.MONITOR),
        )

    def delete(self, interface: Interface) -> None:
        self._ask(f"remove {interface.name}", Command.DEL_INTERFACE, NLM_F_ACK, IFINDEX=interface.index)

    def set_up(self, name: str, up: bool = True) -> None:
        # Two ioctls spare the router pyroute2's rtnetlink machinery.
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                _, flags = _IFREQ.unpack(fcntl.ioctl(sock, _SIOCGIFFLAGS, _IFREQ.pack(name.encode(), 0)))
                if bool(flags & _IFF_UP) != up:
                    fcntl.ioctl(sock, _SIOCSIFFLAGS, _IFREQ.pack(name.encode(), flags ^ _IFF_UP))
        except OSError as error:
            raise RadioError(f"bring {name} {'up' if up else 'down'}", error.errno or errno.EIO) from error

    def _connect(self) -> netlink.Family:
        return netlink.Family(netlink.open_socket(), "nl80211")

    def _describe(self, wiphy: int) -> list[Any]:
        # Only a split dump carries the WMM rules.
        return self._ask(
            "describe the radio", Command.GET_WIPHY, NLM_F_DUMP, WIPHY=wiphy, SPLIT_WIPHY_DUMP=True
        )

    def _ask(self, doing: str, command: Command, flags: int, **attributes: object) -> list[Any]:
        replies = self._send(doing, _request(command, **attributes), flags)
        try:
            return [netlink.decoded(Message, reply) for reply in replies]
        except NetlinkDecodeError as error:
            raise RadioError(doing, errno.EIO) from error

    def _send(self, doing: str, request: bytes, flags: int) -> list[bytes]:
        try:
            return self._family.request(request, flags)
        except OSError as error:
            raise RadioError(doing, error.errno or errno.EIO) from error


def _request(command: Command, **attributes: object) -> bytes:
    message = Message()
    message["cmd"] = int(command)
    message["attrs"] = [[name, value] for name, value in attributes.items()]
    return netlink.encoded(message)


@lru_cache(maxsize=64)
def _dump(command: Command, index: int) -> bytes:
    return _request(command, IFINDEX=index)


def _regulation(rules: list[Any]) -> ParameterSet:
    by_ac = dict(zip(_KERNEL_ACS, rules, strict=True))
    clients = tuple(
        AcParams(
            cwmin=by_ac[ac].get_attr("CW_MIN"),
            cwmax=by_ac[ac].get_attr("CW_MAX"),
            aifsn=by_ac[ac].get_attr("AIFSN"),
            txop_us=by_ac[ac].get_attr("TXOP") // TXOP_UNIT_US * TXOP_UNIT_US,
        )
        for ac in ACS
    )
    # nl80211 gives the clients' rules only. The regulatory database has just ETSI's, whose floors for
    # an AP are hostapd's defaults, under the same caps.
    ap = tuple(replace(DEFAULT_AP_EDCA[ac], txop_us=clients[ac].txop_us) for ac in ACS)
    return ParameterSet(clients, ap)


def _phy_name(ifname: str, wiphy: int) -> str:
    with suppress(OSError):
        return Path("/sys/class/net", ifname, "phy80211/name").read_text().strip()
    return f"phy{wiphy}"
