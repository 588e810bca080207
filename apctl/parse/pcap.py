"""The pcap format: a file header, then records, in the byte order of the host that wrote them."""

from __future__ import annotations

import struct
from typing import NamedTuple

import numpy as np

from apctl.errors import InputError
from apctl.parse.chain import linked
from apctl.parse.link import LinkType, link_type, wrong_link_type
from apctl.parse.packets import Packets
from apctl.parse.records import BATCH_BYTES, BATCH_RECORDS, MAX_RECORD_BYTES, Buffer, Ints, Records

_FILE_HEADER_BYTES = 24
_CAPTURED_AT, _ORIGINAL_AT = 8, 12  # of a record's header
_MIN_SEARCHED_RECORDS = 64  # fewer are found sooner one by one
_SEARCH_BYTES = 1 << 17  # at a time, which the processor's cache holds
_LINK_TYPE_AT = 20
_LINK_TYPE_MASK = 0xFFFF  # the bits above describe the FCS


class _Variant(NamedTuple):
    order: str
    ticks_per_us: int
    record_header_bytes: int


VARIANT_OF_MAGIC = {
    struct.pack(order + "I", magic): _Variant(order, ticks_per_us, record_header_bytes)
    for order in "<>"
    for magic, ticks_per_us, record_header_bytes in (
        (0xA1B2C3D4, 1, 16),
        (0xA1B23C4D, 1000, 16),
        (0xA1B2CD34, 1, 24),  # from a patched tcpdump that some routers still ship
    )
}


class PcapReader:
    def __init__(self, magic: bytes) -> None:
        self._variant = VARIANT_OF_MAGIC[magic]
        order = self._variant.order
        self._captured_bytes = struct.Struct(order + "8xI")
        self._header = np.dtype(
            [(name, order + "u4") for name in ("seconds", "ticks", "captured", "original")]
        )
        self._link: LinkType | None = None
        self._records = 0

    def take(self, data: memoryview) -> tuple[Packets | None, int]:
        """A batch of the complete records at the start of `data`, and how many bytes they took."""
        if self._link is None:
            return None, self._take_file_header(data)
        buffer = Buffer(data[:BATCH_BYTES])
        at, end = self._search(buffer)
        if 2 * end < buffer.size or len(at) > BATCH_RECORDS:
            at, end = self._walk(data[:BATCH_BYTES])
        if not len(at):
            return None, 0
        self._records += len(at)
        header = buffer.read(self._header, at)
        records = Records(
            buffer,
            time_us=header["seconds"].astype(np.int64) * 1_000_000
            + header["ticks"] // self._variant.ticks_per_us,
            start=at + self._variant.record_header_bytes,
            captured_bytes=header["captured"].astype(np.int64),
            original_bytes=header["original"].astype(np.int64),
        )
        return Packets(records, np.full(len(at), self._link.value, np.int64)), end

    def check_usable(self, at_end: bool) -> None:
        if at_end and self._link is None:
            raise InputError("the capture ends inside its file header")

    def _take_file_header(self, data: memoryview) -> int:
        if len(data) < _FILE_HEADER_BYTES:
            return 0
        number = struct.unpack_from(self._variant.order + "I", data, _LINK_TYPE_AT)[0] & _LINK_TYPE_MASK
        self._link = link_type(number)
        if self._link is None:
            raise wrong_link_type(number)
        return _FILE_HEADER_BYTES

    def _search(self, buffer: Buffer) -> tuple[Ints, int]:
        """As `_walk`, for as long as the records are under 64 kB and their seconds share the upper half."""
        header_bytes = self._variant.record_header_bytes
        if buffer.size < _MIN_SEARCHED_RECORDS * header_bytes:
            return np.empty(0, np.int64), 0
        data = np.frombuffer(buffer.data, np.uint8)
        upper, lower = (2, 0) if self._variant.order == "<" else (0, 2)
        found = []
        for first in range(0, buffer.size, _SEARCH_BYTES):
            places = min(_SEARCH_BYTES, buffer.size - first)
            block = data[first : first + places + header_bytes]
            zero_half = (block[:-1] | block[1:]) == 0
            alike = block[upper:][:places] == data[upper]
            alike &= block[upper + 1 :][:places] == data[upper + 1]
            alike &= zero_half[_CAPTURED_AT + upper :][:places]
            alike &= zero_half[_ORIGINAL_AT + upper :][:places]
            alike &= ~zero_half[_CAPTURED_AT + lower :][:places]
            found.append(first + np.flatnonzero(alike))
        starts = np.concatenate(found)
        ends = starts + header_bytes + buffer.read(self._variant.order + "u2", starts + _CAPTURED_AT + lower)
        complete = ends <= buffer.size
        return linked(starts[complete], ends[complete])

    def _walk(self, data: memoryview) -> tuple[Ints, int]:
        """Where each complete record starts, and where the last one ends."""
        captured_bytes_at, header_bytes = self._captured_bytes.unpack_from, self._variant.record_header_bytes
        offsets: list[int] = []
        at = 0
        try:
            for _ in range(BATCH_RECORDS):
                (captured,) = captured_bytes_at(data, at)
                if captured > MAX_RECORD_BYTES:
                    if offsets:
                        break  # hand over the good records first
                    raise InputError(
                        f"record {self._records + 1} has an impossible length of {captured} bytes; "
                        "the capture is damaged"
                    )
                offsets.append(at)
                at += header_bytes + captured
        except struct.error:
            pass  # the data ran out
        if at > len(data):
            at = offsets.pop()
        return np.array(offsets, np.int64), at
