"""Many records in one buffer, and the numpy idioms that read them all at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

Ints = NDArray[np.int64]

CHUNK_BYTES = 640 << 10  # enough to hide numpy's overhead, few enough for the columns to stay in cache
MAX_RECORD_BYTES = 262_144  # the most that libpcap and Wireshark capture of a packet
BATCH_BYTES = CHUNK_BYTES + MAX_RECORD_BYTES  # a chunk, with what the one before left over
BATCH_RECORDS = 24_576  # however small they are

_SLACK = bytes(64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with no pattern in its bits


class Buffer:
    """Bytes from which a value can be read at each of many offsets, aligned or not.

    Reading past the end gives an arbitrary value, so that a parser can first read every field of
    every record and then discard what a record turns out not to have.
    """

    def __init__(self, data: bytes | memoryview) -> None:
        self.data = b"".join((data, _SLACK))
        self.size = len(data)

    def read(self, dtype: DTypeLike, offsets: Ints) -> NDArray[Any]:
        """The value of type `dtype`, of at most 64 bytes, at each offset."""
        dtype = np.dtype(dtype)
        # Indexing copies opaque items with one memcpy each, but structured ones field by field.
        opaque = np.dtype((np.void, dtype.itemsize)) if dtype.names else dtype
        at_every_byte = np.ndarray((self.size + 1,), opaque, self.data, strides=(1,))
        return at_every_byte[np.minimum(offsets, self.size)].view(dtype)

    def integers(self, dtype: DTypeLike, offsets: Ints) -> Ints:
        return self.read(dtype, offsets).astype(np.int64)


class Records(NamedTuple):
    buffer: Buffer
    time_us: Ints
    start: Ints
    captured_bytes: Ints
    original_bytes: Ints

    def select(self, rows: NDArray[Any]) -> Records:
        return Records(
            self.buffer,
            self.time_us[rows],
            self.start[rows],
            self.captured_bytes[rows],
            self.original_bytes[rows],
        )

    def each(self) -> Iterator[tuple[int, bytes, int]]:
        """Every record's time, bytes and original length."""
        data = self.buffer.data
        columns = (self.time_us, self.start, self.captured_bytes, self.original_bytes)
        for time_us, start, captured, original in zip(*(column.tolist() for column in columns), strict=True):
            yield time_us, data[start : start + captured], original


def distinct(keys: NDArray[Any]) -> tuple[list[int], NDArray[np.intp]]:
    """One row for each distinct key, and for every row the number of its key among those.

    A capture has thousands of frames but few layouts, rates or frame types. So each is worked out
    once, in plain Python, from one frame that has it.
    """
    ordered = np.sort(keys)
    values = np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])
    group = np.searchsorted(values, keys)
    examples = np.empty(len(values), np.intp)
    examples[group] = np.arange(len(keys))
    return examples.tolist(), group


def mix(key: NDArray[np.uint64], more: NDArray[Any]) -> NDArray[np.uint64]:
    """Hash `more` into `key`, for `distinct` to tell apart values of over 64 bits."""
    stirred = key * _MIXER
    mixed: NDArray[np.uint64] = (stirred ^ (stirred >> np.uint64(32))) * _MIXER + more.astype(np.uint64)
    return mixed
