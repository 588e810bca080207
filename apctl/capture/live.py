"""Frames from a monitor interface, through a packet socket's memory-mapped ring (TPACKET_V3).

The kernel fills the ring block by block with no system call per frame, and hands a block over when
it is full or has been open for a few milliseconds. Its structures are in the host's byte order and
have the same layout on 32-bit and 64-bit machines.
"""

from __future__ import annotations

import mmap
import os
import socket
import struct
from typing import Self

import numpy as np

from apctl.capture.header_filter import HEADERS, OWN_BEACONS, attach_filter
from apctl.dot11.frames import Frames
from apctl.parse.batch import parse_batch
from apctl.parse.link import LinkType
from apctl.parse.records import Buffer, Records

# A block takes about 180 frames. Below 9,000 frames/s blocks close by time, so the ring covers
# 1.28 s; above that it holds about 11,500 frames.
_BLOCK_BYTES = max(32 << 10, mmap.PAGESIZE)
_BLOCKS = 64
_BLOCK_TIMEOUT_MS = 20

# The longest that a frame waits before `read` can return it: a block may close a timer period late.
HANDOVER_US = 2 * _BLOCK_TIMEOUT_MS * 1000

_ETH_P_ALL = 3
_SOL_PACKET = 263
_PACKET_RX_RING = 5
_PACKET_STATISTICS = 6
_PACKET_VERSION = 10
_TPACKET_V3 = 2
_TP_STATUS_KERNEL = 0
_TP_STATUS_USER = 1

_RING_REQUEST = struct.Struct("=7I")  # tpacket_req3
_STATISTICS = struct.Struct("=4xI4x")  # tpacket_stats_v3: the drops
_BLOCK_STATUS_AT = 8
_BLOCK = struct.Struct("=12xIII")  # tpacket_block_desc: frames, offset of the first, bytes in use
_WORD = struct.Struct("=I")
# tpacket3_hdr.
_FRAME_DTYPE = np.dtype(
    [(name, "=u4") for name in ("next", "seconds", "ns", "captured", "original", "status")]
    + [("data_at", "=u2")]
)


class LiveCapture:
    """Captures on an interface whose frames begin with radiotap. Needs CAP_NET_RAW."""

    def __init__(self, ifname: str) -> None:
        self._ifname = ifname
        self._next_block = 0
        self._drops = 0
        self._error = 0
        # With protocol 0 nothing arrives until `bind`, so no frame is unfiltered or from elsewhere.
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        try:
            attach_filter(self._socket, HEADERS)
            self._socket.setsockopt(_SOL_PACKET, _PACKET_VERSION, _TPACKET_V3)
            request = _RING_REQUEST.pack(
                _BLOCK_BYTES, _BLOCKS, _BLOCK_BYTES, _BLOCKS, _BLOCK_TIMEOUT_MS, 0, 0
            )
            self._socket.setsockopt(_SOL_PACKET, _PACKET_RX_RING, request)
            self._socket.bind((ifname, _ETH_P_ALL))
            self._ring = mmap.mmap(self._socket.fileno(), _BLOCK_BYTES * _BLOCKS)
        except BaseException:
            self._socket.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def fileno(self) -> int:
        """Readable while frames wait, and when the interface is gone."""
        return self._socket.fileno()

    def set_listening(self, listening: bool) -> None:
        """While it is not listening, the kernel passes on only the beacons that the radio sent."""
        attach_filter(self._socket, HEADERS if listening else OWN_BEACONS)

    def read(self) -> Frames:
        """As `read_records`, parsed."""
        records = self.read_records()
        return Frames.empty() if records is None else parse_batch(LinkType.RADIOTAP, records)

    def read_records(self) -> Records | None:
        """Every frame handed over so far, if any, stamped on CLOCK_REALTIME. Never blocks.

        Once the interface has gone down or away and its last frames are read, this raises OSError.
        """
        data, offsets = self._take_blocks()
        if not offsets:
            self._error = self._error or self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if self._error:
                raise OSError(self._error, os.strerror(self._error), self._ifname)
            return None
        return _records(data, offsets)

    def drops(self) -> int:
        """How many frames found the ring full since it was opened."""
        # The kernel clears its counter as it reports it.
        (drops,) = _STATISTICS.unpack(
            self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size)
        )
        self._drops += int(drops)
        return self._drops

    def close(self) -> None:
        self._ring.close()
        self._socket.close()

    def _take_blocks(self) -> tuple[bytes, list[int]]:
        """Copy out the blocks that are ready and give them back; also returns where each frame lies."""
        ring, next_offset_at = self._ring, _WORD.unpack_from
        blocks: list[bytes] = []
        offsets: list[int] = []
        taken_bytes = 0
        for _ in range(_BLOCKS):  # one lap at most, however fast the kernel refills
            base = self._next_block * _BLOCK_BYTES
            if not _WORD.unpack_from(ring, base + _BLOCK_STATUS_AT)[0] & _TP_STATUS_USER:
                break
            count, at, used_bytes = _BLOCK.unpack_from(ring, base)
            block = ring[base : base + used_bytes]
            ring[base + _BLOCK_STATUS_AT : base + _BLOCK_STATUS_AT + _WORD.size] = _WORD.pack(
                _TP_STATUS_KERNEL
            )
            self._next_block = (self._next_block + 1) % _BLOCKS
            for _ in range(count):
                offsets.append(taken_bytes + at)
                at += next_offset_at(block, at)[0]
            blocks.append(block)
            taken_bytes += len(block)
        return b"".join(blocks), offsets


def _records(data: bytes, offsets: list[int]) -> Records:
    buffer, at = Buffer(data), np.fromiter(offsets, np.int64, len(offsets))
    header = buffer.read(_FRAME_DTYPE, at)
    return Records(
        buffer,
        time_us=header["seconds"].astype(np.int64) * 1_000_000 + header["ns"] // 1000,
        start=at + header["data_at"],
        captured_bytes=header["captured"].astype(np.int64),
        original_bytes=header["original"].astype(np.int64),
    )
