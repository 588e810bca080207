"""Radiotap records cut down to what apctl reads. A cut record parses to the same row as the whole one."""

from __future__ import annotations

from collections.abc import Callable

from apctl.dot11.frames import BAD_FCS, BEACON, MALFORMED
from apctl.parse import mac
from apctl.parse.beacon import trim_beacon
from apctl.parse.radiotap import FIXED_BYTES, read_radiotap


def trim_record(record: bytes, original_bytes: int, rename: Callable[[bytes], bytes] = bytes) -> bytes:
    """The radio's header and the frame's, and of a beacon also the elements that apctl reads.

    `rename` gives the SSID to write.
    """
    header_bytes = int.from_bytes(record[2:4], "little")
    if not FIXED_BYTES <= header_bytes <= len(record) or record[0]:
        return b""  # nothing tells where its payload starts
    shape = mac.shape_of(int.from_bytes(record[header_bytes : header_bytes + 2], "little") & mac.SHAPE_BITS)
    if shape.kind == MALFORMED:
        return record[:header_bytes]
    if shape.kind == BEACON and (radio := read_radiotap(record)) and not radio.status & BAD_FCS:
        fcs_bytes = mac.captured_fcs_bytes(radio.has_fcs, max(original_bytes - len(record), 0))
        return record[:header_bytes] + trim_beacon(record[header_bytes:], shape.body_at, fcs_bytes, rename)
    return record[: header_bytes + (mac.BLOCK_ACK_BYTES if shape.is_block_ack else shape.body_at)]
