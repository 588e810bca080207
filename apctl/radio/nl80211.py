"""Questions to the kernel about a radio. Each call may block, and a connection serves one thread."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, Self

from pyroute2.netlink import NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST
from pyroute2.netlink.exceptions import NetlinkDecodeError, NetlinkError
from pyroute2.netlink.generic import GenericNetlinkSocket

from apctl.core.facts import StationFacts
from apctl.dot11.address import parse_mac
from apctl.dot11.edca import ACS, Window, Windows
from apctl.errors import ApctlError, InputError
from apctl.hostapd.control import split_link
from apctl.radio.messages import Command, Message

_ASSOCIATED = 1 << 7
_RATE_UNITS_PER_MBPS = 10
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 0x1
_IFREQ = struct.Struct("16sH22x")


class RadioError(ApctlError):
    def __init__(self, doing: str, code: int) -> None:
        hint = " (run apctl as root)" if code in (errno.EPERM, errno.EACCES) else ""
        super().__init__(f"cannot {doing}: {os.strerror(code)}{hint}")
        self.code = code


class Kind(IntEnum):
    OTHER = 0
    STATION = 2
    AP = 3
    AP_VLAN = 4
    MONITOR = 6

    @classmethod
    def _missing_(cls, value: object) -> Kind:
        return cls.OTHER


@dataclass(frozen=True, slots=True)
class Interface:
    name: str
    index: int
    wiphy: int
    phy: str
    kind: Kind
    address: int
    freq_mhz: int | None


class Survey(NamedTuple):
    """The driver's counters for the channel in use."""

    time_ms: int
    busy_ms: int


class Nl80211:
    def __init__(self) -> None:
        self._socket = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    def interfaces(self) -> list[Interface]:
        return [
            Interface(
                name=reply.get_attr("IFNAME"),
                index=reply.get_attr("IFINDEX"),
                wiphy=reply.get_attr("WIPHY"),
                phy=_phy_name(reply.get_attr("IFNAME"), reply.get_attr("WIPHY")),
                kind=Kind(reply.get_attr("IFTYPE")),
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

    def stations(self, index: int) -> dict[int, StationFacts]:
        """Who is associated, with the driver's raw counters. Those only authenticating are left out."""
        stations = {}
        for reply in self._ask("list stations", Command.GET_STATION, NLM_F_DUMP, IFINDEX=index):
            info = reply.get_attr("STA_INFO")
            if info is None:
                continue
            flags = info.get_attr("STA_FLAGS")
            if flags is not None and flags["mask"] & ~flags["set"] & _ASSOCIATED:
                continue
            stations[parse_mac(reply.get_attr("MAC"))] = StationFacts(
                rx_rate_mbps=_rate_mbps(info.get_attr("RX_BITRATE")),
                tx_retries=info.get_attr("TX_RETRIES"),
                tx_failed=info.get_attr("TX_FAILED"),
            )
        return stations

    def survey(self, index: int) -> Survey | None:
        for reply in self._ask("read the survey", Command.GET_SURVEY, NLM_F_DUMP, IFINDEX=index):
            info = reply.get_attr("SURVEY_INFO")
            if info is not None and info.get_attr("IN_USE"):
                time_ms, busy_ms = info.get_attr("TIME"), info.get_attr("TIME_BUSY")
                return None if time_ms is None or busy_ms is None else Survey(time_ms, busy_ms)
        return None

    def floors(self, wiphy: int, freq_mhz: int) -> Windows | None:
        """The smallest windows that regulation lets clients use on a channel, where it sets any."""
        for reply in self._describe(wiphy):
            for band in reply.get_attr("WIPHY_BANDS") or ():
                for channel in band.get_attr("FREQS") or ():
                    rules = channel.get_attr("WMM") if channel.get_attr("FREQ") == freq_mhz else None
                    if rules and len(rules) == len(ACS):
                        windows = [Window(rule.get_attr("CW_MIN"), rule.get_attr("CW_MAX")) for rule in rules]
                        return tuple(reversed(windows))  # the kernel's order is VO, VI, BE, BK
        return None

    def supports_monitor(self, wiphy: int) -> bool:
        kinds = (reply.get_attr("SUPPORTED_IFTYPES") for reply in self._describe(wiphy))
        return any(kind is not None and kind.get_attr("MONITOR") for kind in kinds)

    def add_monitor(self, wiphy: int, name: str) -> None:
        """mac80211's default flags are the ones wanted: control frames and other BSSs, passively."""
        doing = f"create the monitor interface {name}"
        self._ask(doing, Command.NEW_INTERFACE, NLM_F_ACK, WIPHY=wiphy, IFNAME=name, IFTYPE=int(Kind.MONITOR))

    def delete(self, interface: Interface) -> None:
        self._ask(f"remove {interface.name}", Command.DEL_INTERFACE, NLM_F_ACK, IFINDEX=interface.index)

    def set_up(self, name: str) -> None:
        # Two ioctls spare the router pyroute2's rtnetlink machinery.
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
                _, flags = _IFREQ.unpack(fcntl.ioctl(sock, _SIOCGIFFLAGS, _IFREQ.pack(name.encode(), 0)))
                if not flags & _IFF_UP:
                    fcntl.ioctl(sock, _SIOCSIFFLAGS, _IFREQ.pack(name.encode(), flags | _IFF_UP))
        except OSError as error:
            raise RadioError(f"bring {name} up", error.errno or errno.EIO) from error

    def _connect(self) -> Any:
        sock = GenericNetlinkSocket()
        getattr(sock, "asyncore", sock).module_err_level = "debug"  # the error below says it better
        try:
            sock.bind("nl80211", Message)
        except (NetlinkError, OSError) as error:
            sock.close()
            raise InputError("this machine has no wireless interfaces: its kernel lacks nl80211") from error
        return sock

    def _describe(self, wiphy: int) -> list[Any]:
        # Only a split dump carries the WMM rules.
        return self._ask(
            "describe the radio", Command.GET_WIPHY, NLM_F_DUMP, WIPHY=wiphy, SPLIT_WIPHY_DUMP=True
        )

    def _ask(self, doing: str, command: Command, flags: int, **attributes: int | str) -> list[Any]:
        message = Message()
        message["cmd"] = int(command)
        message["attrs"] = [[name, value] for name, value in attributes.items()]
        try:
            return list(self._socket.nlm_request(message, self._socket.prid, NLM_F_REQUEST | flags))
        except NetlinkError as error:
            raise RadioError(doing, error.code) from error
        except (NetlinkDecodeError, OSError) as error:
            raise RadioError(doing, getattr(error, "errno", None) or errno.EIO) from error


def _rate_mbps(rate: Any) -> float | None:
    units = rate and (rate.get_attr("BITRATE32") or rate.get_attr("BITRATE"))
    return units / _RATE_UNITS_PER_MBPS if units else None


def _phy_name(ifname: str, wiphy: int) -> str:
    with suppress(OSError):
        return Path("/sys/class/net", ifname, "phy80211/name").read_text().strip()
    return f"phy{wiphy}"
