"""The radio headers from before radiotap: PPI, Prism and AVS."""

from __future__ import annotations

import struct

from apctl.dot11 import phy
from apctl.dot11.frames import BAD_FCS, OWN_TX, UNKNOWN
from apctl.parse.link import LinkType, Radio, tsft_or_unknown

_PPI_HEADER = struct.Struct("<BBHI")  # version, flags, length, link type of what follows
_PPI_ALIGNED = 0x01
_PPI_FIELD = struct.Struct("<HH")  # type, length
_PPI_COMMON_TYPE = 2
_PPI_COMMON = struct.Struct("<QHHH")  # TSFT, flags, rate in 500 kb/s, frequency
_PPI_HAS_FCS = 0x01
_PPI_TSFT_IN_MS = 0x02
_PPI_FAILED = 0x04 | 0x08  # bad FCS, PHY error
_PPI_HT_MAC_TYPE = 3
_PPI_HT_MAC = struct.Struct("<II")  # flags, A-MPDU reference
_PPI_HT_PHY_TYPE = 4  # begins like the MAC extension
_PPI_HT_MCS_AT = 9
_PPI_GREENFIELD = 0x01
_PPI_HT40 = 0x02
_PPI_SHORT_GI = 0x04
_PPI_AGGREGATE = 0x10

_PRISM_MESSAGE_CODES = (0x41, 0x44)
_PRISM_ITEMS_AT = 24  # after the message code, the length and the device's name
_PRISM_ITEM_BYTES = 12
_PRISM_CHANNEL = 3
_PRISM_RATE = 8  # in 500 kb/s
_PRISM_IS_TX = 9

# Version, length, MAC time, channel, rate in 100 kb/s and preamble.
_AVS_HEADER = struct.Struct(">IIQ12xII20xI4x")
_AVS_VERSIONS = (0x80211001, 0x80211002)
_AVS_SHORT_PREAMBLE = 1
_AVS_FIRST_MHZ = 256  # the channel field holds a number, or from here on MHz, or from 10,000 on kHz
_AVS_FIRST_KHZ = 10_000


def read_ppi(record: bytes) -> Radio | None:
    if len(record) < _PPI_HEADER.size:
        return None
    version, flags, length, link = _PPI_HEADER.unpack_from(record)
    if version != 0 or link != LinkType.BARE or not _PPI_HEADER.size <= length <= len(record):
        return None
    radio = Radio(length)
    fields = _ppi_fields(record[:length], aligned=bool(flags & _PPI_ALIGNED))
    if len(common := fields.get(_PPI_COMMON_TYPE, b"")) >= _PPI_COMMON.size:
        tsft, flags, rate, freq_mhz = _PPI_COMMON.unpack_from(common)
        radio = radio._replace(
            # Milliseconds are too coarse to tell one channel access from the next.
            tsft_us=UNKNOWN if flags & _PPI_TSFT_IN_MS else tsft_or_unknown(tsft),
            status=BAD_FCS if flags & _PPI_FAILED else 0,
            has_fcs=bool(flags & _PPI_HAS_FCS),
            mode=phy.legacy(rate / 2),
            freq_mhz=freq_mhz or None,
        )
    ht_phy = fields.get(_PPI_HT_PHY_TYPE, b"")
    if len(ht_mac := ht_phy or fields.get(_PPI_HT_MAC_TYPE, b"")) >= _PPI_HT_MAC.size:
        flags, reference = _PPI_HT_MAC.unpack_from(ht_mac)
        if flags & _PPI_AGGREGATE:
            radio = radio._replace(ampdu=reference)
        if len(ht_phy) > _PPI_HT_MCS_AT:
            width_mhz = 40 if flags & _PPI_HT40 else 20
            short_gi, greenfield = bool(flags & _PPI_SHORT_GI), bool(flags & _PPI_GREENFIELD)
            mode = phy.ht(ht_phy[_PPI_HT_MCS_AT], width_mhz, short_gi, greenfield)
            if mode.rate_mbps:
                radio = radio._replace(mode=mode)
    return radio


def _ppi_fields(header: bytes, aligned: bool) -> dict[int, bytes]:
    fields = {}
    at = _PPI_HEADER.size
    while at + _PPI_FIELD.size <= len(header):
        field_type, size = _PPI_FIELD.unpack_from(header, at)
        at += _PPI_FIELD.size
        fields[field_type] = header[at : at + size]
        at += size + (-size % 4 if aligned else 0)
    return fields


def read_prism(record: bytes) -> Radio | None:
    """Prism headers are in the capturing host's byte order, and some drivers send AVS in their place.

    Their MAC time is left out: it has 32 bits, in units that differ between drivers.
    """
    if len(record) < _PRISM_ITEMS_AT:
        return None
    for order in "<>":
        code, length = struct.unpack_from(order + "II", record)
        if code in _PRISM_MESSAGE_CODES:
            break
    else:
        return read_avs(record)
    if not _PRISM_ITEMS_AT <= length <= len(record):
        return None
    items = {}
    for at in range(_PRISM_ITEMS_AT, length - _PRISM_ITEM_BYTES + 1, _PRISM_ITEM_BYTES):
        identifier, missing, value = struct.unpack_from(order + "IH2xI", record, at)
        if not missing:
            items[identifier >> 16 or identifier >> 12] = value  # 0x00080044 and 0x00008041 are both item 8
    return Radio(
        length,
        status=OWN_TX if items.get(_PRISM_IS_TX) else 0,
        mode=phy.legacy(items.get(_PRISM_RATE, 0) / 2),
        freq_mhz=phy.freq_of_channel(items.get(_PRISM_CHANNEL, 0)),
    )


def read_avs(record: bytes) -> Radio | None:
    if len(record) < _AVS_HEADER.size:
        return None
    version, length, tsft_us, channel, rate, preamble = _AVS_HEADER.unpack_from(record)
    if version not in _AVS_VERSIONS or not _AVS_HEADER.size <= length <= len(record):
        return None
    if channel < _AVS_FIRST_MHZ:
        freq_mhz = phy.freq_of_channel(channel)
    else:
        freq_mhz = channel if channel < _AVS_FIRST_KHZ else channel // 1000
    mode = phy.legacy(rate / 10, preamble == _AVS_SHORT_PREAMBLE)
    return Radio(length, tsft_or_unknown(tsft_us), has_fcs=True, mode=mode, freq_mhz=freq_mhz)
