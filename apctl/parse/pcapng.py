"""The pcapng format: sections, each with its own byte order, interfaces and packets."""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from apctl.errors import InputError
from apctl.parse.chain import linked
from apctl.parse.link import link_type, wrong_link_type
from apctl.parse.packets import Packets
from apctl.parse.records import BATCH_BYTES, MAX_RECORD_BYTES, Buffer, Ints, Records

MAGIC = b"\n\r\r\n"

_SECTION = int.from_bytes(MAGIC, "big")
_INTERFACE = 1
_OBSOLETE_PACKET = 2
_SIMPLE_PACKET = 3
_ENHANCED_PACKET = 6
_PACKETS = (_ENHANCED_PACKET, _OBSOLETE_PACKET)

_ORDER_MARK = 0x1A2B3C4D
_ORDER_OF_MARK = {struct.pack(order + "I", _ORDER_MARK): order for order in "<>"}
_BODY_AT = 8  # after the block's type and length
_TRAILER_BYTES = 4  # the length again
_MIN_BLOCK_BYTES = _BODY_AT + _TRAILER_BYTES
_MAX_PACKET_BLOCK_BYTES = MAX_RECORD_BYTES + 131_072  # with room for options
_MAX_BLOCK_BYTES = 16 << 20  # Wireshark's limit, which blocks of names or keys can approach
_MAX_INTERFACES = 4096

_PACKET_FIELDS = ("type", "length", "interface", "ticks_high", "ticks_low", "captured", "original")
_PACKET_DATA_AT = 4 * len(_PACKET_FIELDS)
_MIN_PACKET_BLOCK_BYTES = _PACKET_DATA_AT + _TRAILER_BYTES
_INTERFACE_OPTIONS_AT = 8
_END_OF_OPTIONS = 0
_TIME_RESOLUTION = 9
_TIME_OFFSET = 14
_RESOLUTION_IS_BINARY = 0x80
_MAX_SECONDS = 1 << 40  # keeps a damaged timestamp within 64 bits of microseconds


_WORD = struct.Struct("<I")
_PACKET_HEADER = struct.Struct(f"<{len(_PACKET_FIELDS)}I")


def file_header(links: Iterable[int]) -> bytes:
    """A little-endian section of version 1.0 and unstated length, with interfaces that count microseconds."""
    section = struct.pack("<IIIHHqI", _SECTION, 28, _ORDER_MARK, 1, 0, -1, 28)
    return section + b"".join(struct.pack("<IIH6xI", _INTERFACE, 20, link, 20) for link in links)


def packet_block(interface: int, time_us: int, data: bytes, original_bytes: int) -> bytes:
    padding = -len(data) % 4
    length = _MIN_PACKET_BLOCK_BYTES + len(data) + padding
    high, low = divmod(max(time_us, 0), 1 << 32)
    header = _PACKET_HEADER.pack(_ENHANCED_PACKET, length, interface, high, low, len(data), original_bytes)
    return b"".join((header, data, bytes(padding), _WORD.pack(length)))


class _CaptureInterface(NamedTuple):
    link_number: int
    ticks_per_second: int
    offset_s: int

    def time_us(self, ticks: NDArray[np.uint64]) -> Ints:
        ticks_per_us, rest = divmod(self.ticks_per_second, 1_000_000)
        if not rest:
            whole_us: Ints = np.minimum(
                ticks // np.uint64(ticks_per_us), np.uint64(_MAX_SECONDS * 1_000_000)
            ).astype(np.int64)
            return whole_us + self.offset_s * 1_000_000
        seconds, fraction = np.divmod(ticks, np.uint64(self.ticks_per_second))
        whole_s = np.minimum(seconds, np.uint64(_MAX_SECONDS)).astype(np.int64) + self.offset_s
        time_us: Ints = whole_s * 1_000_000 + (fraction * 1e6 / float(self.ticks_per_second)).astype(np.int64)
        return time_us


class PcapngReader:
    """Packets of interfaces that carry neither 802.11 nor reports are passed over."""

    def __init__(self) -> None:
        self._order = "<"
        self._in_section = False
        self._interfaces: list[_CaptureInterface] = []
        self._has_wireless = False
        self._other_link: int | None = None
        self._packets = 0
        self._reach_bytes = BATCH_BYTES

    def take(self, data: memoryview) -> tuple[Packets | None, int]:
        """A run of complete packets, or one other block, and how many bytes that took."""
        offsets, end = self._walk(data)
        if len(offsets):
            return self._take_packets(Buffer(data[:end]), offsets, end)
        return None, self._take_other_block(data)

    def check_usable(self, at_end: bool) -> None:
        """Called when the input so far is used up, by when a wireless interface should have been named."""
        if at_end and not self._in_section:
            raise InputError("the capture ends inside its file header")
        if self._other_link is not None and not self._has_wireless and (self._packets or at_end):
            raise wrong_link_type(self._other_link)

    def _walk(self, data: memoryview) -> tuple[Ints, int]:
        """Where each complete packet block starts, and where the last one ends."""
        none = np.empty(0, np.int64), 0
        if len(data) < _BODY_AT:
            return none
        block_type, length = struct.unpack_from(self._order + "II", data)
        if block_type not in _PACKETS:
            return none
        if length % 4 or not _MIN_PACKET_BLOCK_BYTES <= length <= _MAX_PACKET_BLOCK_BYTES:
            raise self._damage(f"has an impossible length of {length} bytes")
        words = np.frombuffer(data, self._order + "u4", min(len(data), self._reach_bytes + length) // 4)
        places = np.flatnonzero(words[:-1] == block_type)
        lengths = words[places + 1].astype(np.int64)
        starts, ends = 4 * places, 4 * places + lengths
        possible = (lengths >= _MIN_PACKET_BLOCK_BYTES) & (lengths <= _MAX_PACKET_BLOCK_BYTES)
        possible &= (lengths & 3 == 0) & (ends <= words.nbytes)
        starts, end = linked(starts[possible], ends[possible])
        # Where other blocks come between the packets, searching far ahead would be in vain each time.
        self._reach_bytes = min(BATCH_BYTES, max(4 * end, self._reach_bytes // 2))
        return starts, end

    def _take_packets(self, buffer: Buffer, at: Ints, end: int) -> tuple[Packets, int]:
        header = buffer.read([(name, self._order + "u4") for name in _PACKET_FIELDS], at)
        length, captured = header["length"].astype(np.int64), header["captured"].astype(np.int64)
        interface = header["interface"].astype(np.int64)
        obsolete = np.flatnonzero(header["type"] == _OBSOLETE_PACKET)  # these have a drop count in half of it
        interface[obsolete] = buffer.read(self._order + "u2", at[obsolete] + _BODY_AT)

        impossible = captured > length - _MIN_PACKET_BLOCK_BYTES
        unclosed = buffer.read(self._order + "u4", at + length - _TRAILER_BYTES) != length
        damaged = np.flatnonzero(impossible | unclosed | (interface >= len(self._interfaces)))
        if len(damaged):
            if good := int(damaged[0]):
                return self._take_packets(buffer, at[:good], int(at[good]))
            if impossible[0] or unclosed[0]:
                raise self._damage(
                    f"has an impossible length of {(captured if impossible[0] else length)[0]} bytes"
                )
            raise self._damage(f"is from interface {interface[0]}, which was never described")

        self._packets += len(at)
        ticks = header["ticks_high"].astype(np.uint64) << np.uint64(32) | header["ticks_low"]
        counts = np.bincount(interface)
        busiest = self._interfaces[int(counts.argmax())]
        time_us, link = busiest.time_us(ticks), np.full(len(at), busiest.link_number, np.int64)
        for number in np.flatnonzero(counts).tolist():
            if (other := self._interfaces[number]) != busiest:
                rows = np.flatnonzero(interface == number)
                time_us[rows], link[rows] = other.time_us(ticks[rows]), other.link_number
        records = Records(
            buffer, time_us, at + _PACKET_DATA_AT, captured, header["original"].astype(np.int64)
        )
        return Packets(records, link), end

    def _take_other_block(self, data: memoryview) -> int:
        if len(data) < _MIN_BLOCK_BYTES:
            return 0
        order = self._order
        if data[: len(MAGIC)] == MAGIC:
            order = _ORDER_OF_MARK.get(bytes(data[_BODY_AT : _BODY_AT + 4]), "")
            if not order:
                raise InputError("a pcapng section has no byte-order mark; the capture is damaged")
        block_type, length = struct.unpack_from(order + "II", data)
        if length % 4 or not _MIN_BLOCK_BYTES <= length <= _MAX_BLOCK_BYTES:
            raise self._damage(f"has an impossible length of {length} bytes")
        if length > len(data):
            return 0
        if data[length - _TRAILER_BYTES : length] != data[4:_BODY_AT]:
            raise self._damage(f"has an impossible length of {length} bytes")
        if block_type == _SECTION:
            self._order, self._in_section, self._interfaces = order, True, []
        elif block_type == _INTERFACE:
            self._add_interface(bytes(data[_BODY_AT : length - _TRAILER_BYTES]))
        elif block_type == _SIMPLE_PACKET:
            raise InputError("its packets are simple packet blocks, which have no timestamps")
        return int(length)

    def _add_interface(self, body: bytes) -> None:
        if len(body) < _INTERFACE_OPTIONS_AT:
            raise self._damage("describes an interface in too few bytes")
        if len(self._interfaces) == _MAX_INTERFACES:
            raise self._damage(f"describes one more than {_MAX_INTERFACES} interfaces")
        (link_number,) = struct.unpack_from(self._order + "H", body)
        ticks_per_second, offset_s = 1_000_000, 0
        at = _INTERFACE_OPTIONS_AT
        while at + 4 <= len(body):
            code, size = struct.unpack_from(self._order + "HH", body, at)
            value = body[at + 4 : at + 4 + size]
            if code == _END_OF_OPTIONS:
                break
            if code == _TIME_RESOLUTION and value:
                base = 2 if value[0] & _RESOLUTION_IS_BINARY else 10
                ticks_per_second = base ** (value[0] & ~_RESOLUTION_IS_BINARY)
            elif code == _TIME_OFFSET and len(value) == 8:
                (offset_s,) = struct.unpack(self._order + "q", value)
            at += 4 + size + -size % 4
        if ticks_per_second >= 1 << 64 or abs(offset_s) > _MAX_SECONDS:
            raise self._damage("describes an interface with an impossible clock")
        self._interfaces.append(_CaptureInterface(link_number, ticks_per_second, offset_s))
        if link_type(link_number) is None:
            self._other_link = link_number
        else:
            self._has_wireless = True

    def _damage(self, what: str) -> InputError:
        return InputError(f"record {self._packets + 1} {what}; the capture is damaged")
