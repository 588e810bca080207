"""Records parsed many at a time, with numpy. The result equals that of `single.parse_each`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from apctl.dot11.address import BROADCAST, GROUP_BIT
from apctl.dot11.frames import (
    BAD_FCS,
    BEACON,
    COLUMNS,
    MALFORMED,
    NO_PSDU,
    RETRY,
    UNKNOWN,
    Beacon,
    Frames,
    blank_row,
)
from apctl.parse import mac
from apctl.parse.beacon import read_beacon
from apctl.parse.link import LinkType
from apctl.parse.radiotap_batch import Radios, no_radios, read_radiotaps
from apctl.parse.records import Ints, Records, distinct
from apctl.parse.single import parse_each

MIN_BATCH_RECORDS = 64  # fewer are parsed sooner one by one

# Each address is the low six bytes of a big-endian word that starts two bytes before it.
_HEADER_FIELDS = {
    "frame_control": ("<u2", 0),
    "flags": ("u1", 1),
    "nav": ("<u2", mac.NAV_AT),
    "receiver": (">i8", mac.RECEIVER_AT - 2),
    "transmitter": (">i8", mac.TRANSMITTER_AT - 2),
    "block_ack_control": ("<u2", mac.BLOCK_ACK_CONTROL_AT),
    "block_ack_sequence": ("<u2", mac.BLOCK_ACK_SEQUENCE_AT),
    "sequence": ("<u2", mac.SEQUENCE_AT),
}
_HEADER = np.dtype(_HEADER_FIELDS)  # type: ignore[call-overload]


class _Shapes:
    """Looks up any attribute of `mac.Shape` for every frame."""

    def __init__(self, frame_control: NDArray[np.uint16]) -> None:
        bits = (frame_control & mac.SHAPE_BITS).astype(np.uint32)
        examples, self._group = distinct(bits)
        shapes = np.array([mac.shape_of(each) for each in bits[examples].tolist()], np.uint8)
        self._table = dict(zip(mac.Shape._fields, shapes.T, strict=True))

    def number(self, name: str) -> NDArray[np.uint8]:
        column: NDArray[np.uint8] = self._table[name].take(self._group)
        return column

    def holds(self, name: str) -> NDArray[np.bool_]:
        return self.number(name).view(np.bool_)


def parse_batch(link: LinkType, records: Records) -> Frames:
    count = len(records.start)
    if count < MIN_BATCH_RECORDS or link not in (LinkType.RADIOTAP, LinkType.BARE):
        return parse_each(link, records.each())
    radios = read_radiotaps(records) if link == LinkType.RADIOTAP else no_radios(count)
    start = records.start + radios.header_bytes
    captured = records.captured_bytes - radios.header_bytes
    cut = np.maximum(records.original_bytes - records.captured_bytes, 0)
    header = records.buffer.read(_HEADER, start)
    shapes = _Shapes(header["frame_control"])

    kind = shapes.number("kind")
    length = captured + cut + ~radios.has_fcs * mac.FCS_BYTES
    valid = radios.valid & ~radios.no_psdu & (kind != MALFORMED)
    valid &= (captured >= shapes.number("needed_bytes")) & (length <= mac.MAX_FRAME_BYTES)
    if radios.padded.any():
        pad = shapes.number("pad_bytes")
        length -= pad * (radios.padded & (length >= shapes.number("body_at") + pad + mac.FCS_BYTES))

    # A control frame's group bit signals bandwidth.
    address_bits = np.where(shapes.holds("is_control"), np.int64(BROADCAST & ~GROUP_BIT), np.int64(BROADCAST))
    tid, sequence = _tids_and_sequences(records, start, captured, header, shapes)
    values: dict[str, NDArray[Any]] = {
        "time_us": records.time_us,
        "tsft_us": radios.tsft_us,
        "kind": kind,
        "flags": header["flags"] | radios.retried * np.uint8(RETRY),
        "status": radios.status,
        "receiver": header["receiver"] & BROADCAST,
        "transmitter": np.where(
            shapes.holds("has_transmitter"), header["transmitter"] & address_bits, UNKNOWN
        ),
        "nav_us": header["nav"] * (header["nav"] < mac.NAV_IS_OTHER),
        "tid": tid,
        "sequence": sequence,
        "length": length,
        "rate_mbps": radios.rate_mbps,
        "preamble_us": radios.preamble_us,
        "ampdu": radios.ampdu,
    }
    columns: dict[str, Any] = {
        name: values[name].astype(dtype, copy=False) for name, dtype in COLUMNS.items()
    }
    if not valid.all():
        malformed = np.flatnonzero(~valid)
        for name, blank in zip(COLUMNS, blank_row(0, MALFORMED), strict=True):
            if name != "time_us":
                columns[name][malformed] = blank
        columns["kind"][radios.valid & radios.no_psdu] = NO_PSDU

    rows = np.flatnonzero(valid & (kind == BEACON) & (radios.status & BAD_FCS == 0))
    beacons = _beacons(records, radios, rows, shapes.number("body_at")[rows])
    return Frames(**columns, beacons=beacons, freq_mhz=(radios.freq_mhz * valid).astype(np.int32))


def _tids_and_sequences(
    records: Records, start: Ints, captured: Ints, header: NDArray[np.void], shapes: _Shapes
) -> tuple[NDArray[np.int8], NDArray[np.int16]]:
    qos_at = shapes.number("qos_at")
    tid = np.where(qos_at, records.buffer.read("i1", start + qos_at) & mac.TID_MASK, np.int8(UNKNOWN))
    sequence = (header["sequence"] >> mac.SEQUENCE_SHIFT).astype(np.int16)
    sequence[~shapes.holds("has_sequence")] = UNKNOWN

    rows = np.flatnonzero(shapes.holds("is_block_ack") & (captured >= mac.BLOCK_ACK_BYTES))
    if len(rows):
        variant = header["block_ack_control"][rows] & mac.BLOCK_ACK_VARIANT_MASK
        rows = rows[variant <= mac.BLOCK_ACK_LAST_SINGLE_TID_VARIANT]
        tid[rows] = header["block_ack_control"][rows] >> mac.BLOCK_ACK_TID_SHIFT
        sequence[rows] = header["block_ack_sequence"][rows] >> mac.SEQUENCE_SHIFT
    return tid, sequence


def _beacons(
    records: Records, radios: Radios, rows: NDArray[np.intp], body_at: NDArray[np.uint8]
) -> tuple[Beacon, ...]:
    picked = records.select(rows)
    cut = np.maximum(picked.original_bytes - picked.captured_bytes, 0)
    columns = (
        rows,
        picked.start + radios.header_bytes[rows],
        picked.start + picked.captured_bytes,
        body_at,
        np.maximum(mac.FCS_BYTES - cut, 0) * radios.has_fcs[rows],
        radios.freq_mhz[rows],
    )
    data = records.buffer.data
    beacons = (
        read_beacon(row, data[start:end], body, fcs_bytes, freq_mhz or None)
        for row, start, end, body, fcs_bytes, freq_mhz in zip(
            *(column.tolist() for column in columns), strict=True
        )
    )
    return tuple(beacon for beacon in beacons if beacon)
