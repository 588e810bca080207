"""The radiotap header: where its fields lie, and what they say."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from apctl.dot11.frames import BAD_FCS, OWN_TX, TRIGGERED, UNKNOWN
from apctl.dot11.phy import UNKNOWN_MODE, HeFormat, Mode
from apctl.parse import radiotap_rates as rates
from apctl.parse import radiotap_tlvs
from apctl.parse.link import Radio, tsft_or_unknown

FIXED_BYTES = 8  # version, padding, length and the first presence word
FIRST_WORD_AT = 4
WORD_BYTES = 4
MAX_PRESENCE_WORDS = 32  # drivers use one, and one more for each antenna

# Presence bits.
TSFT = 0
FLAGS = 1
RATE = 2
CHANNEL = 3
RX_FLAGS = 14
TX_FLAGS = 15
DATA_RETRIES = 17
XCHANNEL = 18
HT = 19
AMPDU = 20
VHT = 21
HE = 23
NO_PSDU = 26
TLVS = 28
_RADIOTAP_NAMESPACE_NEXT = 1 << 29
_VENDOR_NAMESPACE_NEXT = 1 << 30
ANOTHER_WORD = 1 << 31
_FIELD_BITS = _RADIOTAP_NAMESPACE_NEXT - 1

# What else `fields_in` can find.
VENDOR_DATA, OLD_FCS, UNKNOWN_FIELD = -1, -2, -3

# Bits of the Flags, RX flags, A-MPDU and HE fields.
SHORT_PREAMBLE = 0x02
HAS_FCS = 0x10
PADDED = 0x20
FAILED_FCS = 0x40
FAILED_PLCP = 0x02
EMPTY_SUBFRAME = 0x03 << 32  # the driver reports such, and this is one
HE_FORMAT = 0x03

# Alignment and size of each field, by presence bit.
_SHAPES = (
    *((8, 8), (1, 1), (1, 1), (2, 4), (2, 2), (1, 1), (1, 1), (2, 2)),
    *((2, 2), (2, 2), (1, 1), (1, 1), (1, 1), (1, 1), (2, 2), (2, 2)),
    *((1, 1), (1, 1), (4, 8), (1, 3), (4, 8), (2, 12), (8, 12), (2, 12)),
    *((2, 12), (2, 6), (1, 1), (2, 4)),
)
_OLD_FCS_SHAPE = (4, 4)
_VENDOR_HEADER = struct.Struct("<4xH")  # OUI and sub-namespace, then the length of the vendor's data
_VENDOR_ALIGNMENT = 2
_XCHANNEL_FREQ_AT = 4

# The fields that can state a rate, in the order in which they are believed.
RATE_FIELDS = {HE: rates.he_mode, VHT: rates.vht_mode, HT: rates.ht_mode, RATE: rates.legacy_mode}
_USED_FIELDS = (
    TSFT,
    FLAGS,
    CHANNEL,
    RX_FLAGS,
    TX_FLAGS,
    DATA_RETRIES,
    XCHANNEL,
    AMPDU,
    NO_PSDU,
    TLVS,
    *RATE_FIELDS,
)

ABSENT = 0  # no field can lie at this offset
NO_SIZE = 1 << 16  # more than any header's


class Layout(NamedTuple):
    """The offsets, from the header's start, of the fields that apctl uses."""

    tsft: int
    flags: int
    rx_flags: int
    tx_flags: int
    retries: int  # of a TX status
    ampdu: int
    freq: int
    rate: int
    rate_field: int  # which of RATE_FIELDS lies at `rate`
    he: int
    no_psdu: int
    tlvs: int
    size: int  # of a header with just its fields; NO_SIZE if the presence words do not tell
    end: int  # a header shorter than this is malformed
    varies: bool  # a used field follows vendor data, so the presence words alone do not place it


def read_radiotap(record: bytes) -> Radio | None:
    """What a record's radiotap header says, or None if it has no valid one."""
    header_bytes = _number(record, 2, 2)
    header = record[:header_bytes]
    layout = layout_in(header)
    if layout is None or header[0] != 0 or not layout.end <= header_bytes <= len(record):
        return None
    flags = header[layout.flags] if layout.flags else 0
    failed = flags & FAILED_FCS or (layout.rx_flags and header[layout.rx_flags] & FAILED_PLCP)
    mode = read_mode(header, layout.rate, layout.rate_field, flags) if layout.rate else UNKNOWN_MODE
    triggered = bool(layout.he) and header[layout.he] & HE_FORMAT == HeFormat.TRIGGER_BASED
    if layout.tlvs:
        eht_mode, eht_triggered = radiotap_tlvs.read_tlvs(header[layout.tlvs :][: radiotap_tlvs.MAX_BYTES])
        mode, triggered = eht_mode if eht_mode.rate_mbps else mode, triggered or eht_triggered
    ampdu = _number(header, layout.ampdu, 8) if layout.ampdu else 0
    return Radio(
        len(header),
        tsft_or_unknown(_number(header, layout.tsft, 8)) if layout.tsft else UNKNOWN,
        (BAD_FCS if failed else 0) | (OWN_TX if layout.tx_flags else 0) | (TRIGGERED if triggered else 0),
        bool(flags & HAS_FCS),
        bool(flags & PADDED),
        mode,
        ampdu & 0xFFFFFFFF if layout.ampdu else UNKNOWN,
        (_number(header, layout.freq, 2) or None) if layout.freq else None,
        bool(layout.retries and header[layout.retries]),
        bool(layout.no_psdu) or ampdu & EMPTY_SUBFRAME == EMPTY_SUBFRAME,
    )


def read_mode(data: bytes, at: int, rate_field: int, flags: int) -> Mode:
    """The mode that one of RATE_FIELDS, at offset `at`, states."""
    return _mode_of(rate_field, data[at : at + _SHAPES[rate_field][1]], bool(flags & SHORT_PREAMBLE))


@lru_cache(maxsize=1024)
def _mode_of(rate_field: int, field: bytes, short_preamble: bool) -> Mode:
    return RATE_FIELDS[rate_field](field, short_preamble)


def presence_words(header: bytes) -> bytes | None:
    """The header's presence words, or None if they do not end within it."""
    limit = min(len(header), FIRST_WORD_AT + WORD_BYTES * MAX_PRESENCE_WORDS)
    for end in range(FIXED_BYTES, limit + 1, WORD_BYTES):
        if not header[end - 1] & (ANOTHER_WORD >> 24):
            return header[FIRST_WORD_AT:end]
    return None


def holds_old_fcs(header_bytes: Any, value: Any, at: Any, size: Any, old_size: Any) -> Any:
    """Whether bit 14 is what it was before it meant RX flags: the frame's FCS, of four bytes.

    Nothing marks that, so it shows only in a `value` that RX flags, at offset `at`, cannot have, or in a
    header as long as the FCS would make it. Zero flags on a multiple of four explain that length as padding.
    Takes numbers or columns.
    """
    fits_exactly = (header_bytes == old_size) & (old_size > size) & ((value != 0) | (at % 4 != 0))
    return fits_exactly | ((header_bytes >= old_size) & (value != 0) & (value != FAILED_PLCP))


def layout_in(header: bytes) -> Layout | None:
    """The layout of this very header, or None if its presence words do not end."""
    words = presence_words(header)
    if words is None:
        return None
    layout = layout_of(words)
    if layout.varies:
        return _place_fields(words, header)
    if layout.rx_flags and len(header) >= (old := layout_of(words, True)).size:
        value = _number(header, layout.rx_flags, 2)
        if holds_old_fcs(len(header), value, layout.rx_flags, layout.size, old.size):
            return old
    return layout


@lru_cache(maxsize=512)
def layout_of(words: bytes, old_fcs: bool = False) -> Layout:
    """The layout of every header with these presence words, unless it `varies`."""
    return _place_fields(words, b"", old_fcs)


def fields_in(header: bytes) -> Iterator[tuple[int, int, int]]:
    """Every field of a valid header: its presence bit, offset and size."""
    layout = layout_in(header)
    return _walk(presence_words(header) or b"", header, old_fcs=not (layout and layout.rx_flags))


def _walk(words: bytes, header: bytes, old_fcs: bool) -> Iterator[tuple[int, int, int]]:
    """Each field is aligned from the header's start. Without `header`, vendor data count as empty.

    A field of unknown size hides all that follow it. The TLVs come last, whichever word announces them.
    """
    at = FIRST_WORD_AT + len(words)
    first_bit = 0
    in_vendor_namespace = has_tlvs = False
    for (word,) in struct.iter_unpack("<I", words):
        fields = 0 if in_vendor_namespace else (word & _FIELD_BITS) << first_bit
        for bit, shape in enumerate(_SHAPES):
            if fields >> bit & 1:
                field, (alignment, size) = (
                    (OLD_FCS, _OLD_FCS_SHAPE) if old_fcs and bit == RX_FLAGS else (bit, shape)
                )
                at += -at % alignment
                yield field, at, size
                at += size
        has_tlvs |= bool(fields >> TLVS & 1)
        if fields >> TLVS + 1:
            yield UNKNOWN_FIELD, at, 0
            return
        if word & _VENDOR_NAMESPACE_NEXT:
            at += -at % _VENDOR_ALIGNMENT + _VENDOR_HEADER.size
            size = _VENDOR_HEADER.unpack_from(header, at - _VENDOR_HEADER.size)[0] if at <= len(header) else 0
            yield VENDOR_DATA, at, size
            at += size
            in_vendor_namespace = True
        elif word & _RADIOTAP_NAMESPACE_NEXT:
            first_bit, in_vendor_namespace = 0, False
        else:
            first_bit += 8 * WORD_BYTES
    if has_tlvs:
        yield TLVS, at + -at % radiotap_tlvs.ALIGNMENT, 0


def _place_fields(words: bytes, header: bytes, old_fcs: bool = False) -> Layout:
    """The first occurrence of a field describes the frame; later ones describe single antennas."""
    offsets: dict[int, int] = {}
    stop = end = FIRST_WORD_AT + len(words)
    after_vendor_data = open_ended = varies = False
    for field, at, size in _walk(words, header, old_fcs):
        stop = at + size
        if field in _USED_FIELDS and field not in offsets:
            offsets[field], varies = at, after_vendor_data
            end = end if field == TLVS else stop  # an empty list need not be padded
        after_vendor_data |= field == VENDOR_DATA
        open_ended |= field in (VENDOR_DATA, UNKNOWN_FIELD, TLVS)

    rate_field = next((bit for bit in RATE_FIELDS if bit in offsets), RATE)
    xchannel_freq = offsets[XCHANNEL] + _XCHANNEL_FREQ_AT if XCHANNEL in offsets else ABSENT
    return Layout(
        tsft=offsets.get(TSFT, ABSENT),
        flags=offsets.get(FLAGS, ABSENT),
        rx_flags=offsets.get(RX_FLAGS, ABSENT),
        tx_flags=offsets.get(TX_FLAGS, ABSENT),
        retries=offsets.get(DATA_RETRIES, ABSENT) if TX_FLAGS in offsets else ABSENT,
        ampdu=offsets.get(AMPDU, ABSENT),
        freq=offsets.get(CHANNEL, xchannel_freq),
        rate=offsets.get(rate_field, ABSENT),
        rate_field=rate_field,
        he=offsets.get(HE, ABSENT),
        no_psdu=offsets.get(NO_PSDU, ABSENT),
        tlvs=offsets.get(TLVS, ABSENT),
        size=NO_SIZE if open_ended else stop,
        end=end,
        varies=varies,
    )


def _number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "little")
