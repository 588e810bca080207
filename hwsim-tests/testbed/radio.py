"""Making and removing mac80211_hwsim radios."""

import itertools
import os
from pathlib import Path

from pyroute2.netlink import NLM_F_REQUEST, genlmsg
from pyroute2.netlink.generic import GenericNetlinkSocket

from testbed.programs import run
from testbed.waiting import wait_until

HWSIM_CMD_NEW_RADIO = 4

_numbers = itertools.count()


class _HwsimMessage(genlmsg):
    nla_map = (
        (16, "HWSIM_ATTR_DESTROY_RADIO_ON_CLOSE", "flag"),
        (17, "HWSIM_ATTR_RADIO_NAME", "asciiz"),
        (18, "HWSIM_ATTR_NO_VIF", "flag"),
    )


def _new_radio(phy: str) -> GenericNetlinkSocket:
    owner = GenericNetlinkSocket()
    owner.bind("MAC80211_HWSIM", _HwsimMessage)
    request = _HwsimMessage()
    request["cmd"] = HWSIM_CMD_NEW_RADIO
    request["version"] = 1
    request["attrs"] = [
        ("HWSIM_ATTR_DESTROY_RADIO_ON_CLOSE", True),
        ("HWSIM_ATTR_RADIO_NAME", phy),
        ("HWSIM_ATTR_NO_VIF", True),
    ]
    # hwsim answers with the radio's number where the error code belongs, so sysfs is asked instead.
    owner.put(request, msg_type=owner.prid, msg_flags=NLM_F_REQUEST)
    wait_until(Path("/sys/class/ieee80211", phy).exists, f"hwsim to make {phy}")
    return owner


class Radio:
    """A radio with no interfaces. The kernel removes it on close(), or when this process ends."""

    def __init__(self) -> None:
        self._number = next(_numbers)
        self._interfaces = itertools.count()
        self.phy = f"test{os.getpid()}r{self._number}"
        self._owner = _new_radio(self.phy)

    def new_address(self) -> str:
        return "02:00:00:" + (self._number << 8 | next(self._interfaces)).to_bytes(3).hex(":")

    def add_interface(self, name: str, kind: str = "managed", address: str | None = None) -> str:
        """Returns its MAC address."""
        address = address or self.new_address()
        run("iw", "phy", self.phy, "interface", "add", name, "type", kind, "addr", address)
        return address

    def interfaces(self) -> set[str]:
        links = Path("/sys/class/net").glob("*/phy80211")
        return {link.parent.name for link in links if link.resolve().name == self.phy}

    def close(self) -> None:
        self._owner.close()
