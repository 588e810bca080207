"""The nl80211 attributes that apctl uses, numbered as in the kernel's nl80211.h, for pyroute2.

pyroute2's own table is not used: what it decodes differs between releases, 0.7.9 misreads a
station's flags, and it decodes much that apctl has no use for.
"""

from __future__ import annotations

from enum import IntEnum

from pyroute2.netlink import genlmsg, nla


class Command(IntEnum):
    GET_WIPHY = 1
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
        (21, "STA_INFO", "Station"),
        (22, "WIPHY_BANDS", "*Band"),
        (32, "SUPPORTED_IFTYPES", "Iftypes"),
        (38, "WIPHY_FREQ", "uint32"),
        (84, "SURVEY_INFO", "Survey"),
        (174, "SPLIT_WIPHY_DUMP", "flag"),
    )

    class Iftypes(nla):  # type: ignore[misc]
        nla_map = ((6, "MONITOR", "flag"),)

    class Station(nla):  # type: ignore[misc]
        nla_map = (
            (11, "TX_RETRIES", "uint32"),
            (12, "TX_FAILED", "uint32"),
            (14, "RX_BITRATE", "Rate"),
            (17, "STA_FLAGS", "Flags"),
        )

        class Rate(nla):  # type: ignore[misc]
            nla_map = ((1, "BITRATE", "uint16"), (5, "BITRATE32", "uint32"))

        class Flags(nla):  # type: ignore[misc]
            fields = (("mask", "I"), ("set", "I"))

    class Survey(nla):  # type: ignore[misc]
        nla_map = ((3, "IN_USE", "flag"), (4, "TIME", "uint64"), (5, "TIME_BUSY", "uint64"))

    class Band(nla):  # type: ignore[misc]
        nla_map = ((1, "FREQS", "*Frequency"),)

        class Frequency(nla):  # type: ignore[misc]
            nla_map = ((1, "FREQ", "uint32"), (18, "WMM", "*WmmRule"))

            class WmmRule(nla):  # type: ignore[misc]
                nla_map = ((1, "CW_MIN", "uint16"), (2, "CW_MAX", "uint16"))
