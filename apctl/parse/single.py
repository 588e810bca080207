"""Records parsed one at a time, in any link type.

For a handful of frames this is far cheaper than setting numpy to work, which keeps an idle daemon idle.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable

from apctl.dot11.address import GROUP_BIT
from apctl.dot11.frames import (
    BAD_FCS,
    BEACON,
    MALFORMED,
    NO_PSDU,
    RETRY,
    UNKNOWN,
    Beacon,
    Frames,
    Row,
    blank_row,
)
from apctl.parse import mac
from apctl.parse.beacon import read_beacon
from apctl.parse.link import LinkType, Radio
from apctl.parse.older_headers import read_avs, read_ppi, read_prism
from apctl.parse.radiotap import read_radiotap
from apctl.parse.reports import parse_reports

_NO_RADIO_HEADER = Radio(header_bytes=0)
_READ_RADIO: dict[LinkType, Callable[[bytes], Radio | None]] = {
    LinkType.BARE: lambda _record: _NO_RADIO_HEADER,
    LinkType.PRISM: read_prism,
    LinkType.RADIOTAP: read_radiotap,
    LinkType.AVS: read_avs,
    LinkType.PPI: read_ppi,
}
_FIRST_FIELDS = struct.Struct("<HH6s")  # Frame Control, Duration and the receiver
_BLOCK_ACK_FIELDS = struct.Struct("<HH")  # its control field and starting sequence


def parse_each(link: LinkType, records: Iterable[tuple[int, bytes, int]]) -> Frames:
    """Parse records, each given as its time in µs, its captured bytes and its length before any cut."""
    if link == LinkType.REPORTS:
        return parse_reports(records)
    read_radio = _READ_RADIO[link]
    rows: list[Row] = []
    beacons: list[Beacon] = []
    freqs_mhz: list[int] = []
    for time_us, record, original_bytes in records:
        row = None
        radio = read_radio(record)
        if radio and not radio.no_psdu:
            frame = record[radio.header_bytes :]
            cut_bytes = max(original_bytes - len(record), 0)
            row = _read_frame(time_us, radio, frame, cut_bytes, len(rows), beacons)
        rows.append(row or blank_row(time_us, NO_PSDU if radio and radio.no_psdu else MALFORMED))
        freqs_mhz.append((radio.freq_mhz or 0) if radio and row else 0)
    return Frames.from_rows(rows, beacons, freqs_mhz) if rows else Frames.empty()


def malformed_row(time_us: int) -> Row:
    return blank_row(time_us, MALFORMED)


def _read_frame(
    time_us: int, radio: Radio, frame: bytes, cut_bytes: int, row: int, beacons: list[Beacon]
) -> Row | None:
    """The frame's row, or None if it is malformed. An intact beacon is also added to `beacons`."""
    if len(frame) < mac.MIN_HEADER_BYTES:
        return None
    frame_control, nav, receiver = _FIRST_FIELDS.unpack_from(frame)
    shape = mac.shape_of(frame_control & mac.SHAPE_BITS)
    length = len(frame) + cut_bytes + (0 if radio.has_fcs else mac.FCS_BYTES)
    if shape.kind == MALFORMED or len(frame) < shape.needed_bytes or length > mac.MAX_FRAME_BYTES:
        return None
    if radio.padded and length >= shape.body_at + shape.pad_bytes + mac.FCS_BYTES:
        length -= shape.pad_bytes

    transmitter = UNKNOWN
    if shape.has_transmitter:
        transmitter = int.from_bytes(
            frame[mac.TRANSMITTER_AT : mac.TRANSMITTER_AT + mac.ADDRESS_BYTES], "big"
        )
        if shape.is_control:
            transmitter &= ~GROUP_BIT  # there it signals bandwidth
    if shape.kind == BEACON and not radio.status & BAD_FCS:
        fcs_bytes = mac.captured_fcs_bytes(radio.has_fcs, cut_bytes)
        if beacon := read_beacon(row, frame, shape.body_at, fcs_bytes, radio.freq_mhz):
            beacons.append(beacon)
    tid, sequence = _tid_and_sequence(frame, shape)
    return (
        time_us,
        radio.tsft_us,
        shape.kind,
        frame_control >> 8 | (RETRY if radio.retried else 0),
        radio.status,
        int.from_bytes(receiver, "big"),
        transmitter,
        0 if nav & mac.NAV_IS_OTHER else nav,
        tid,
        sequence,
        length,
        radio.mode.rate_mbps,
        radio.mode.preamble_us,
        radio.ampdu,
    )


def _tid_and_sequence(frame: bytes, shape: mac.Shape) -> tuple[int, int]:
    if shape.has_sequence:
        sequence_control = int.from_bytes(frame[mac.SEQUENCE_AT : mac.SEQUENCE_AT + 2], "little")
        tid = frame[shape.qos_at] & mac.TID_MASK if shape.qos_at else UNKNOWN
        return tid, sequence_control >> mac.SEQUENCE_SHIFT
    if shape.is_block_ack and len(frame) >= mac.BLOCK_ACK_BYTES:
        control, sequence_control = _BLOCK_ACK_FIELDS.unpack_from(frame, mac.BLOCK_ACK_CONTROL_AT)
        if control & mac.BLOCK_ACK_VARIANT_MASK <= mac.BLOCK_ACK_LAST_SINGLE_TID_VARIANT:
            return control >> mac.BLOCK_ACK_TID_SHIFT, sequence_control >> mac.SEQUENCE_SHIFT
    return UNKNOWN, UNKNOWN
