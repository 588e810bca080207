"""The list of typed items that ends a radiotap header, and the two that describe an 802.11be PPDU."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache

from apctl.dot11 import phy
from apctl.dot11.phy import UNKNOWN_MODE, Mode
from apctl.parse.radiotap_rates import HE_GI_US, HE_LTF_US

ALIGNMENT = 4
MAX_BYTES = 1024  # of the list that are read; drivers write about 64
U_SIG = 33
EHT = 34

_ITEM = struct.Struct("<HH")  # type and length

_U_SIG = struct.Struct("<3I")  # the common bits, then the others' values and which of those are known
_WIDTH_KNOWN = 0x02
_UPLINK = 0x04 | 0x40000  # known, and set
_PPDU_TYPE = 0xC0  # 0 is OFDMA downwards and trigger-based upwards
_PUNCTURING = 0x3E00
# Resource units by their tones. For each width of the PPDU, what each pattern of puncturing leaves of it.
_RU_OF_320_MHZ = (4 * 996, *[3 * 996 + 484] * 8, *[3 * 996] * 4, *[2 * 996 + 484] * 12)
_RU_OF_WIDTH = (
    (242,),
    (484,),
    (996, *[484 + 242] * 4),
    (2 * 996, *[996 + 484 + 242] * 8, *[996 + 484] * 4),
    _RU_OF_320_MHZ,
    _RU_OF_320_MHZ,
)

_EHT = struct.Struct(
    "<3I28x"
)  # what is known, two words of data and seven more; a word for each user follows
_GI_KNOWN = 0x04
_RU_KNOWN = 0x400000
_RU_OF_SIZE = (
    *(26, 52, 106, 242, 484, 996, 2 * 996, 4 * 996),
    *(52 + 26, 106 + 26, 484 + 242, 996 + 484, 996 + 484 + 242, 2 * 996 + 484, 3 * 996, 3 * 996 + 484),
)
_MCS_KNOWN = 0x02  # of a user
_STREAMS_KNOWN = 0x10
_CAPTURED_USER = 0x80


def items(tlvs: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Each item's type, the offset of its data, and its data."""
    at = 0
    while at + _ITEM.size <= len(tlvs):
        item, size = _ITEM.unpack_from(tlvs, at)
        at += _ITEM.size
        yield item, at, tlvs[at : at + size]
        at += size + -size % ALIGNMENT


@lru_cache(maxsize=256)  # the frames of an A-MPDU have the same list
def read_tlvs(tlvs: bytes) -> tuple[Mode, bool]:
    """The mode, and whether the PPDU was trigger-based. A writer may leave out an item's last zeros."""
    u_sig, ehts = b"", []
    for item, _, data in items(tlvs):
        if item == U_SIG:
            u_sig = u_sig or data
        elif item == EHT:
            ehts.append(data + bytes(-len(data) % ALIGNMENT))
    common, value, mask = _U_SIG.unpack_from(u_sig.ljust(_U_SIG.size, b"\0"))
    shared = mask & _PPDU_TYPE == _PPDU_TYPE and not value & _PPDU_TYPE
    triggered = shared and common & _UPLINK == _UPLINK

    users = [(eht, user) for eht in ehts for (user,) in struct.iter_unpack("<I", eht[_EHT.size :])]
    if len(users) > 1:
        users = [(eht, user) for eht, user in users if user & _CAPTURED_USER]
    if not users:
        return UNKNOWN_MODE, triggered
    eht, user = users[0]
    known, data0, data1 = _EHT.unpack_from(eht)
    if known & _RU_KNOWN:
        ru_tones = _entry(_RU_OF_SIZE, data1 & 0x1F)
    else:  # one user's share of the width cannot be guessed
        ru_tones = None if shared else _whole_ru(common, value & mask)
    gi = data0 >> 7 & 0x03 if known & _GI_KNOWN else 0
    if not user & _MCS_KNOWN or ru_tones is None or gi >= len(HE_GI_US):
        return UNKNOWN_MODE, triggered
    streams = 1 + (user >> 24 & 0x0F if user & _STREAMS_KNOWN else 0)
    ltf_us = HE_LTF_US[data0 >> 9 & 0x03]
    return phy.eht(
        user >> 20 & 0x0F, streams, ru_tones, HE_GI_US[gi], ltf_us=ltf_us, triggered=triggered
    ), triggered


def _whole_ru(common: int, known_bits: int) -> int | None:
    width = common >> 15 & 0x07 if common & _WIDTH_KNOWN else 0
    return _entry(_RU_OF_WIDTH[width], (known_bits & _PUNCTURING) >> 9) if width < len(_RU_OF_WIDTH) else None


def _entry(table: tuple[int, ...], index: int) -> int | None:
    return table[index] if index < len(table) else None
