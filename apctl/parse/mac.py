"""The 802.11 header: which fields each kind of frame has, and where."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from apctl.dot11.frames import BLOCK_ACK, BLOCK_ACK_REQUEST, FROM_DS, MALFORMED, TO_DS

FCS_BYTES = 4
MIN_HEADER_BYTES = 10  # an ACK's
MAX_HEADER_BYTES = 32  # up to the last field that apctl reads: QoS Control after four addresses
MAX_FRAME_BYTES = 0xFFFF  # beyond any MPDU, with room for drivers that hand over a whole aggregate

NAV_AT = 2
RECEIVER_AT = 4
TRANSMITTER_AT = 10
BSSID_AT = 16  # of a management frame
SEQUENCE_AT = 22
ADDRESS_BYTES = 6
NAV_IS_OTHER = 0x8000  # the field holds an association ID, or marks a contention-free period
SEQUENCE_SHIFT = 4  # the fragment number lies below
TID_MASK = 0x0F

BLOCK_ACK_CONTROL_AT = 16
BLOCK_ACK_SEQUENCE_AT = 18
BLOCK_ACK_BYTES = 20
BLOCK_ACK_TID_SHIFT = 12
BLOCK_ACK_VARIANT_MASK = 0x1E
BLOCK_ACK_LAST_SINGLE_TID_VARIANT = 0x04  # basic and compressed; later ones cover several TIDs or stations

_MANAGEMENT, _CONTROL, _DATA = range(3)
_QOS_SUBTYPES = 0x08
_CONTROL_SUBTYPES_WITH_TRANSMITTER = (2, 3, 4, 5, 8, 9, 10, 11, 14, 15)
_THREE_ADDRESS_BYTES = 24
_QOS_CONTROL_BYTES = 2
_HT_CONTROL_BYTES = 4
_HAS_HT_CONTROL = 0x80

# The bits of Frame Control, read little-endian, on which a header's shape depends.
SHAPE_BITS = 0x00FF | (TO_DS | FROM_DS | _HAS_HT_CONTROL) << 8


class Shape(NamedTuple):
    kind: int
    needed_bytes: int  # a frame captured shorter than this is malformed
    body_at: int
    has_transmitter: bool = False
    has_sequence: bool = False
    is_control: bool = False
    is_block_ack: bool = False  # or a request for one
    qos_at: int = 0  # 0 without QoS Control
    pad_bytes: int = 0  # what a driver that pads puts between this header and a body


def captured_fcs_bytes(has_fcs: bool, cut_bytes: int) -> int:
    """How much of the FCS is left at the end of a record that the capture cut short by `cut_bytes`."""
    return max(FCS_BYTES - cut_bytes, 0) if has_fcs else 0


@cache
def shape_of(shape_bits: int) -> Shape:
    """The shape of a header, from the SHAPE_BITS of its Frame Control."""
    version, frame_type, subtype = shape_bits & 0x03, shape_bits >> 2 & 0x03, shape_bits >> 4 & 0x0F
    flags = shape_bits >> 8
    kind = frame_type << 4 | subtype
    ht_control_bytes = _HT_CONTROL_BYTES if flags & _HAS_HT_CONTROL else 0
    if version != 0:
        return Shape(MALFORMED, 0, 0)
    if frame_type == _MANAGEMENT:
        body_at = _THREE_ADDRESS_BYTES + ht_control_bytes
        return Shape(kind, _THREE_ADDRESS_BYTES, body_at, has_transmitter=True, has_sequence=True)
    if frame_type == _DATA:
        needed = body_at = _THREE_ADDRESS_BYTES + (ADDRESS_BYTES if flags & TO_DS and flags & FROM_DS else 0)
        qos_at = 0
        if subtype & _QOS_SUBTYPES:
            qos_at = needed
            needed += _QOS_CONTROL_BYTES
            body_at = needed + ht_control_bytes
        return Shape(
            kind,
            needed,
            body_at,
            has_transmitter=True,
            has_sequence=True,
            qos_at=qos_at,
            pad_bytes=-body_at % 4,
        )
    if frame_type == _CONTROL and subtype in _CONTROL_SUBTYPES_WITH_TRANSMITTER:
        size = TRANSMITTER_AT + ADDRESS_BYTES
        is_block_ack = kind in (BLOCK_ACK, BLOCK_ACK_REQUEST)
        return Shape(kind, size, size, has_transmitter=True, is_control=True, is_block_ack=is_block_ack)
    return Shape(kind, MIN_HEADER_BYTES, MIN_HEADER_BYTES, is_control=frame_type == _CONTROL)


def address_offsets(shape: Shape) -> list[int]:
    """Where each address of a header lies."""
    offsets = [RECEIVER_AT, TRANSMITTER_AT] if shape.has_transmitter else [RECEIVER_AT]
    if shape.has_sequence:
        offsets.append(BSSID_AT)
    if shape.needed_bytes >= _THREE_ADDRESS_BYTES + ADDRESS_BYTES:
        offsets.append(_THREE_ADDRESS_BYTES)
    return offsets
