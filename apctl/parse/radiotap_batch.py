"""The radiotap headers of many records at once, whatever their mix of layouts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.frames import BAD_FCS, OWN_TX, TRIGGERED, UNKNOWN
from apctl.dot11.phy import UNKNOWN_MODE, HeFormat
from apctl.parse import radiotap, radiotap_tlvs
from apctl.parse.link import MAX_TSFT_US
from apctl.parse.radiotap import Layout
from apctl.parse.radiotap_rates import DECISIVE_BITS
from apctl.parse.records import Buffer, Ints, Records, distinct, mix

_FIXED = np.dtype([("version", "u1"), ("padding", "u1"), ("length", "<u2"), ("present", "<u4")])
_RATE_BYTES = np.dtype([("head", "<u8"), ("tail", "<u4")])  # as much as the largest rate field
_NO_FIELDS = radiotap.layout_of(bytes(radiotap.WORD_BYTES))
_INVALID = _NO_FIELDS._replace(end=radiotap.NO_SIZE)


def _decisive_bits_by_field() -> NDArray[np.void]:
    masks = np.zeros(max(radiotap.RATE_FIELDS) + 1, _RATE_BYTES)
    for field, decode in radiotap.RATE_FIELDS.items():
        masks[field] = np.frombuffer(DECISIVE_BITS[decode].ljust(_RATE_BYTES.itemsize, b"\0"), _RATE_BYTES)[0]
    return masks


_DECISIVE = _decisive_bits_by_field()


class Radios(NamedTuple):
    """`link.Radio` as columns. Rows that are not `valid` hold arbitrary values."""

    valid: NDArray[np.bool_]
    header_bytes: Ints
    tsft_us: Ints
    status: NDArray[np.uint8]
    has_fcs: NDArray[np.bool_]
    padded: NDArray[np.bool_]
    rate_mbps: NDArray[np.float32]
    preamble_us: NDArray[np.float32]
    ampdu: Ints
    freq_mhz: Ints  # 0 when unknown
    retried: NDArray[np.bool_]
    no_psdu: NDArray[np.bool_]


def no_radios(count: int) -> Radios:
    """For frames that come with no radio header."""
    return Radios(
        valid=np.ones(count, np.bool_),
        header_bytes=np.zeros(count, np.int64),
        tsft_us=np.full(count, UNKNOWN, np.int64),
        status=np.zeros(count, np.uint8),
        has_fcs=np.zeros(count, np.bool_),
        padded=np.zeros(count, np.bool_),
        rate_mbps=np.zeros(count, np.float32),
        preamble_us=np.zeros(count, np.float32),
        ampdu=np.full(count, UNKNOWN, np.int64),
        freq_mhz=np.zeros(count, np.int64),
        retried=np.zeros(count, np.bool_),
        no_psdu=np.zeros(count, np.bool_),
    )


def read_radiotaps(records: Records) -> Radios:
    buffer, start = records.buffer, records.start
    fixed = buffer.read(_FIXED, start)
    header_bytes = fixed["length"].astype(np.int64)
    layouts, group = _layouts(records, fixed["present"], header_bytes)
    table = dict(zip(Layout._fields, np.array(layouts, np.int64).T, strict=True))

    def field(name: str, dtype: str, absent: int) -> Ints:
        if not table[name].any():
            return np.full(len(start), absent, np.int64)
        offset = table[name][group]
        values = buffer.integers(dtype, start + offset)
        return values if table[name].all() else np.where(offset, values, absent)

    flags = field("flags", "u1", 0)
    failed = (flags & radiotap.FAILED_FCS) | (field("rx_flags", "u1", 0) & radiotap.FAILED_PLCP)
    own_tx = np.where(table["tx_flags"], OWN_TX, 0).astype(np.uint8)[group]
    tsft_us = field("tsft", "<i8", UNKNOWN)
    tsft_us[(tsft_us <= 0) | (tsft_us > MAX_TSFT_US)] = UNKNOWN
    valid = (fixed["version"] == 0) & (table["end"][group] <= header_bytes)
    valid &= header_bytes <= records.captured_bytes
    rate_field = np.where(table["rate"], table["rate_field"], 0)[group] * valid
    rate_mbps, preamble_us = _modes(buffer, start + table["rate"][group], rate_field, flags)
    triggered = field("he", "u1", 0) & radiotap.HE_FORMAT == HeFormat.TRIGGER_BASED
    if table["tlvs"].any():
        rows = np.flatnonzero(table["tlvs"][group] * valid)
        eht = _read_tlvs(buffer, start[rows] + table["tlvs"][group[rows]], start[rows] + header_bytes[rows])
        triggered[rows] |= eht[:, 2] > 0
        rated = eht[:, 0] > 0
        rate_mbps[rows[rated]], preamble_us[rows[rated]] = eht[rated, 0], eht[rated, 1]
    ampdu = field("ampdu", "<i8", 0)
    empty_subframe = ampdu & radiotap.EMPTY_SUBFRAME == radiotap.EMPTY_SUBFRAME
    return Radios(
        valid=valid,
        header_bytes=header_bytes,
        tsft_us=tsft_us,
        status=own_tx | (failed != 0) * np.uint8(BAD_FCS) | triggered * np.uint8(TRIGGERED),
        has_fcs=(flags & radiotap.HAS_FCS) != 0,
        padded=(flags & radiotap.PADDED) != 0,
        rate_mbps=rate_mbps,
        preamble_us=preamble_us,
        ampdu=np.where(table["ampdu"].astype(np.bool_)[group], ampdu & 0xFFFFFFFF, UNKNOWN),
        freq_mhz=field("freq", "<u2", 0),
        retried=field("retries", "u1", 0) > 0,
        no_psdu=table["no_psdu"].astype(np.bool_)[group] | empty_subframe,
    )


def _layouts(
    records: Records, first_word: NDArray[np.uint32], header_bytes: Ints
) -> tuple[list[Layout], NDArray[np.intp]]:
    """The layouts that occur, and each record's number among them."""
    buffer, start = records.buffer, records.start
    key = first_word.astype(np.uint64)
    rows = np.flatnonzero(first_word >= radiotap.ANOTHER_WORD)
    for number in range(1, radiotap.MAX_PRESENCE_WORDS):
        if not len(rows):
            break
        word = buffer.read("<u4", start[rows] + (radiotap.FIRST_WORD_AT + number * radiotap.WORD_BYTES))
        key[rows] = mix(key[rows], word)
        rows = rows[word >= radiotap.ANOTHER_WORD]

    examples, group = distinct(key)
    longest = radiotap.FIRST_WORD_AT + radiotap.MAX_PRESENCE_WORDS * radiotap.WORD_BYTES
    words = [radiotap.presence_words(buffer.data[at : at + longest]) for at in start[examples].tolist()]
    layouts = [radiotap.layout_of(each) if each else _INVALID for each in words]

    # Bit 14 is RX flags in one record and may be an FCS in the next.
    if any(layout.rx_flags for layout in layouts):
        old = [radiotap.layout_of(each, True) if each else _INVALID for each in words]
        sizes = [
            (new.rx_flags, new.size, was.size if new.rx_flags else radiotap.NO_SIZE)
            for new, was in zip(layouts, old, strict=True)
        ]
        at, size, old_size = np.array(sizes, np.int64).T
        rows = np.flatnonzero(header_bytes >= old_size[group])
        at, size, old_size = (column[group[rows]] for column in (at, size, old_size))
        value = buffer.read("<u2", start[rows] + at)
        if len(rows := rows[radiotap.holds_old_fcs(header_bytes[rows], value, at, size, old_size)]):
            group[rows] += len(layouts)
            layouts += old

    # Where vendor data come first, their length in each record decides where the fields lie.
    if any(layout.varies for layout in layouts):
        numbers = {layout: number for number, layout in enumerate(layouts)}
        for row in np.flatnonzero(np.array([layout.varies for layout in layouts])[group]).tolist():
            header = buffer.data[start[row] : start[row] + header_bytes[row]]
            layout = radiotap.layout_in(header) or _INVALID
            if layout not in numbers:
                numbers[layout] = len(layouts)
                layouts.append(layout)
            group[row] = numbers[layout]
    return layouts, group


def _read_tlvs(buffer: Buffer, starts: Ints, stops: Ints) -> NDArray[np.float32]:
    """For each list its rate, preamble and whether it was triggered. Lists differ too much for columns."""
    data, stops = buffer.data, np.minimum(stops, starts + radiotap_tlvs.MAX_BYTES)
    numbers: dict[bytes, int] = {}
    group = [
        numbers.setdefault(data[start:stop], len(numbers))
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)
    ]
    found = [(*mode, triggered) for mode, triggered in map(radiotap_tlvs.read_tlvs, numbers)]
    return np.array(found, np.float32).reshape(-1, 3)[group]


def _modes(
    buffer: Buffer, at: Ints, rate_field: Ints, flags: Ints
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each record's rate and preamble. `rate_field` is 0 where it has none."""
    field = buffer.read(_RATE_BYTES, at)
    tail = (field["tail"] & _DECISIVE["tail"][rate_field]).astype(np.int64)
    rest = tail << 16 | rate_field << 8 | flags & radiotap.SHORT_PREAMBLE
    examples, group = distinct(mix(field["head"] & _DECISIVE["head"][rate_field], rest))
    modes = [
        radiotap.read_mode(buffer.data, offset, which, its_flags) if which else UNKNOWN_MODE
        for offset, which, its_flags in zip(
            at[examples].tolist(), rate_field[examples].tolist(), flags[examples].tolist(), strict=True
        )
    ]
    rate_mbps, preamble_us = np.array(modes, np.float32).T
    return rate_mbps[group], preamble_us[group]
