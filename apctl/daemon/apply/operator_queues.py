"""Works out what the AP's own queues were before apctl, since the kernel never tells. No I/O.

mac80211 gives an interface the standard's defaults for clients when it is opened. hostapd then writes its
tx_queue_* values, but only to the radio's first BSS, and only when it brings the whole radio up.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Edca
from apctl.hostapd.access_point import Bss
from apctl.radio.nl80211 import Interface, InterfaceType

MAC80211_QUEUES = DEFAULT_EDCA
_NO_QUEUES_OF_THEIR_OWN = (InterfaceType.AP, InterfaceType.AP_VLAN, InterfaceType.MONITOR)


class QueuesUnknown(Exception):
    def __init__(
        self, why: str, fix: str = "nothing is needed: apctl steers the clients' parameters"
    ) -> None:
        super().__init__(why)
        self.fix = fix


class BssQueues(NamedTuple):
    name: str
    ifindex: int  # an interface that is made anew has another, and new queues
    link_id: int | None
    operator: Edca


def loaded_values(in_file: Edca, known: Edca | None, started_from_file: bool) -> Edca:
    """hostapd's tx_queue_* values. A reload does not bring an edit to the driver, but a later ENABLE does."""
    if started_from_file or in_file == (known or DEFAULT_AP_EDCA):
        return in_file
    raise QueuesUnknown("hostapd's file sets them, and was edited after it started", "restart hostapd")


def operator_queues(
    bsses: Sequence[Bss],
    interfaces: Sequence[Interface],
    configured: Edca,
    known: Sequence[BssQueues],
    just_enabled: bool,
) -> tuple[BssQueues, ...]:
    """Those of each BSS. `known` is the last answer, if it was for the same hostapd and `configured`."""
    by_name = {each.name: each for each in interfaces if each.kind == InterfaceType.AP}
    if missing := [bss.name for bss in bsses if bss.name not in by_name]:
        raise QueuesUnknown(f"nl80211 lists no access point {missing[0]}")
    first = by_name[bsses[0].name]
    _check_alone(first, interfaces)
    if links := [bss.name for bss in bsses[1:] if bss.link_id is not None]:
        raise QueuesUnknown(f"nothing sets those of the multi-link BSS {links[0]}")
    indexes = [by_name[bss.name].index for bss in bsses]
    kept: Mapping[int, Edca] = {each.ifindex: each.operator for each in known if each.ifindex in indexes}
    if just_enabled or not kept:
        if not just_enabled and first.index != min(indexes):
            raise QueuesUnknown(f"{first.name} was added to a running radio", "restart the radio")
        kept = {first.index: configured}
    return tuple(
        BssQueues(bss.name, index, bss.link_id, kept.get(index, MAC80211_QUEUES))
        for bss, index in zip(bsses, indexes, strict=True)
    )


def _check_alone(ap: Interface, interfaces: Sequence[Interface]) -> None:
    """Many chips have one set of queues, which a client or mesh interface on the radio sets too."""
    for each in interfaces:
        beside = each.wiphy == ap.wiphy and each.freq_mhz is not None and each.freq_mhz == ap.freq_mhz
        if beside and each.kind not in _NO_QUEUES_OF_THEIR_OWN:
            raise QueuesUnknown(f"{each.name} shares the radio, and may set them too")
