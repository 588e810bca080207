"""The nl80211 attributes that apctl uses, numbered as in the kernel's nl80211.h, for pyroute2.

pyroute2's own table is not used: what it decodes differs between releases, it lacks the queue
parameters and the link, and it decodes much that apctl has no use for.
"""

from __future__ import annotations

from enum import IntEnum

from pyroute2.netlink import genlmsg, nla


class Command(IntEnum):
    GET_WIPHY = 1
    SET_WIPHY = 2
    GET_INTERFACE = 5
    NEW_INTERFACE = 7
    DEL_INTERFACE = 8
    GET_STATION = 17
    GET_SURVEY = 50


class Message(genlmsg):  # type: ignore[misc]
    nla_map = (
        (1, "WIPHY", "uint32"),
        (3, "IFINDEX", "uint32"),
        (4, "IFNAME", "asciiz"),
        (5, "IFTYPE", "uint32"),
        (6, "MAC", "l2addr"),
        (22, "WIPHY_BANDS", "*Band"),
        (32, "SUPPORTED_IFTYPES", "Iftypes"),
        (37, "WIPHY_TXQ_PARAMS", "TxQueues"),
        (38, "WIPHY_FREQ", "uint32"),
        (174, "SPLIT_WIPHY_DUMP", "flag"),
        (313, "MLO_LINK_ID", "uint8"),
    )

    class Iftypes(nla):  # type: ignore[misc]
        nla_map = ((6, "MONITOR", "flag"),)

    class TxQueues(nla):  # type: ignore[misc]
        nla_map = ((1, "QUEUE", "TxQueue"),)

        class TxQueue(nla):  # type: ignore[misc]
            nla_map = (
                (1, "AC", "uint8"),
                (2, "TXOP", "uint16"),
                (3, "CWMIN", "uint16"),
                (4, "CWMAX", "uint16"),
                (5, "AIFS", "uint8"),
            )

    class Band(nla):  # type: ignore[misc]
        nla_map = ((1, "FREQS", "*Frequency"),)

        class Frequency(nla):  # type: ignore[misc]
            nla_map = ((1, "FREQ", "uint32"), (18, "WMM", "*WmmRule"))

            class WmmRule(nla):  # type: ignore[misc]
                nla_map = (
                    (1, "CW_MIN", "uint16"),
                    (2, "CW_MAX", "uint16"),
                    (3, "AIFSN", "uint8"),
                    (4, "TXOP", "uint16"),
                )
