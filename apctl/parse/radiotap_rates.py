"""The four radiotap fields that state a rate.

A width or guard interval that the driver does not mark as known is taken as the basic one.
"""

from __future__ import annotations

import struct

from apctl.dot11 import phy
from apctl.dot11.phy import UNKNOWN_MODE, Mode

_RATE_UNIT_MBPS = 0.5
_RATE_AS_HT_MCS = range(0x80, 0x90)  # the BSDs put an MCS in the legacy field

_HT_WIDTH_KNOWN = 0x01
_HT_MCS_KNOWN = 0x02
_HT_SHORT_GI = 0x04  # this and the next: the same bit of `known` and of `flags`
_HT_GREENFIELD = 0x08
_HT_STBC_KNOWN = 0x20
_HT_WIDTHS_MHZ = (20, 40, 20, 20)  # the last two are the halves of a 40 MHz channel

_VHT = struct.Struct("<HBB4s4x")
_VHT_STBC = 0x01  # of `flags`; Linux sets it without marking it as known
_VHT_SHORT_GI = 0x04  # of both `known` and `flags`
_VHT_WIDTH_KNOWN = 0x40
# Each channel width is followed by the narrower parts of it that a frame can occupy.
_VHT_WIDTHS_MHZ = (20, 40, *[20] * 2, 80, *[40] * 2, *[20] * 4, 160, *[80] * 2, *[40] * 4, *[20] * 8)

_HE = struct.Struct("<3H2x2H")
_HE_MCS_KNOWN = 0x0020  # of data1
_HE_DCM_KNOWN = 0x0040
_HE_STBC_KNOWN = 0x0200
_HE_WIDTH_KNOWN = 0x4000
_HE_GI_KNOWN = 0x0002  # of data2
_HE_DCM = 0x1000  # of data3
_HE_STBC = 0x8000
_HE_RU_TONES = (242, 484, 996, 1992, 26, 52, 106, 242, 484, 996, 1992)  # four widths, then resource units
HE_GI_US = (0.8, 1.6, 3.2)
HE_LTF_US = (6.4, 3.2, 6.4, 12.8)  # unknown, then 1x, 2x and 4x


def legacy_mode(field: bytes, short_preamble: bool) -> Mode:
    if field[0] in _RATE_AS_HT_MCS:
        return phy.ht(field[0] - _RATE_AS_HT_MCS.start)
    return phy.legacy(field[0] * _RATE_UNIT_MBPS, short_preamble)


def ht_mode(field: bytes, _short_preamble: bool = False) -> Mode:
    known, flags, mcs = field
    if not known & _HT_MCS_KNOWN:
        return UNKNOWN_MODE
    return phy.ht(
        mcs,
        width_mhz=_HT_WIDTHS_MHZ[flags & 0x03 if known & _HT_WIDTH_KNOWN else 0],
        short_gi=bool(known & flags & _HT_SHORT_GI),
        greenfield=bool(known & flags & _HT_GREENFIELD),
        stbc_streams=flags >> 5 & 0x03 if known & _HT_STBC_KNOWN else 0,
    )


def vht_mode(field: bytes, _short_preamble: bool = False) -> Mode:
    known, flags, width, users = _VHT.unpack(field)
    width = width & 0x1F if known & _VHT_WIDTH_KNOWN else 0
    if width >= len(_VHT_WIDTHS_MHZ):
        return UNKNOWN_MODE
    mcs, streams = divmod(next((user for user in users if user & 0x0F), 0), 16)
    short_gi, stbc = bool(known & flags & _VHT_SHORT_GI), bool(flags & _VHT_STBC)
    return phy.vht(mcs, streams, _VHT_WIDTHS_MHZ[width], short_gi, stbc)


def he_mode(field: bytes, _short_preamble: bool = False) -> Mode:
    data1, data2, data3, data5, data6 = _HE.unpack(field)
    width = data5 & 0x0F if data1 & _HE_WIDTH_KNOWN else 0
    gi = data5 >> 4 & 0x03 if data2 & _HE_GI_KNOWN else 0
    if not data1 & _HE_MCS_KNOWN or width >= len(_HE_RU_TONES) or gi >= len(HE_GI_US):
        return UNKNOWN_MODE
    stbc = bool(data1 & _HE_STBC_KNOWN and data3 & _HE_STBC)
    space_time_streams = data6 & 0x0F
    return phy.he(
        mcs=data3 >> 8 & 0x0F,
        streams=max(1, space_time_streams // 2 if stbc else space_time_streams),
        ru_tones=_HE_RU_TONES[width],
        gi_us=HE_GI_US[gi],
        dual_carrier=bool(data1 & _HE_DCM_KNOWN and data3 & _HE_DCM),
        stbc=stbc,
        ltf_us=HE_LTF_US[data5 >> 6 & 0x03],
        ppdu=phy.HeFormat(data1 & 0x03),
    )


# For each of the functions above, the bits of its field that it reads: frames that agree in these
# have the same mode. The rest (BSS colour, partial AID, TXOP) differ from frame to frame.
DECISIVE_BITS = {
    legacy_mode: bytes.fromhex("ff"),
    ht_mode: bytes.fromhex("2f 6f ff"),
    vht_mode: bytes.fromhex("4400 05 1f ffffffff 00000000"),
    he_mode: bytes.fromhex("6342 0200 009f 0000 ff00 0f00"),
}
