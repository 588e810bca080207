"""Captures read from a file or a pipe, in constant memory."""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import logging
import os
import select
import stat
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from apctl.dot11.frames import Frames
from apctl.errors import InputError
from apctl.parse.packets import Packets, parse_packets
from apctl.parse.records import CHUNK_BYTES
from apctl.parse.stream import CaptureParser

log = logging.getLogger(__name__)

STANDARD_INPUT = "-"

Source = str | os.PathLike[str]
Progress = Callable[[int, int | None], None]

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_FORMAT = 16 + zlib.MAX_WBITS


class _CutShortError(Exception):
    """The compressed stream stops before its end."""


def read_capture(source: Source, progress: Progress | None = None) -> Iterator[Frames]:
    """Yield the frames of a pcap or pcapng capture, gzipped or not; `-` is standard input.

    From a pipe, the records that have arrived are yielded without waiting for more. `progress` is
    told the bytes read so far and the total, which a pipe does not have.
    """
    yield from filter(len, map(parse_packets, read_packets(source, progress)))


def read_packets(source: Source, progress: Progress | None = None) -> Iterator[Packets]:
    """As `read_capture`, but with the records unparsed."""
    name = display_name(source)
    _keep_heap()
    parser = CaptureParser()
    cut_short = False
    try:
        with open(
            0 if source == STANDARD_INPUT else source, "rb", 0, closefd=source != STANDARD_INPUT
        ) as file:
            if file.isatty():
                raise InputError("this is a terminal; name a capture file or pipe one in")
            try:
                for chunk in _decompressed(_chunks(file.fileno(), progress)):
                    yield from parser.split(chunk)
            except _CutShortError:
                cut_short = True
        if parser.finish() or cut_short:
            log.warning("%s: the capture is cut short; every complete record was read", name)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    except zlib.error as error:
        raise InputError(f"{name}: the gzip data are damaged ({error})") from error
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _keep_heap() -> None:
    """Without this, glibc returns each batch's memory to the kernel and faults it in again for the next.

    It keeps twice the largest block that it has seen freed. This one is never touched, so it costs nothing.
    """
    np.empty(16 * CHUNK_BYTES, np.uint8)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For reading a file a second time."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def display_name(source: Source) -> str:
    return "standard input" if source == STANDARD_INPUT else os.fspath(source)


def is_stream(source: Source) -> bool:
    """Whether `source` can be read only once."""
    return source == STANDARD_INPUT or (os.path.exists(source) and not os.path.isfile(source))


def _chunks(descriptor: int, progress: Progress | None) -> Iterator[bytes]:
    status = os.fstat(descriptor)
    total_bytes = status.st_size if stat.S_ISREG(status.st_mode) else None
    if stat.S_ISFIFO(status.st_mode):
        # A fast writer then fills whole batches, instead of stopping every 64 kB.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, CHUNK_BYTES)
    read_bytes = 0
    while True:
        try:
            chunk = os.read(descriptor, CHUNK_BYTES)
        except BlockingIOError:  # whoever made the pipe left it non-blocking
            select.select([descriptor], [], [])
            continue
        if not chunk:
            return
        read_bytes += len(chunk)
        if progress:
            progress(read_bytes, total_bytes)
        yield chunk


def _decompressed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = b""
    while len(head) < len(_GZIP_MAGIC) and (chunk := next(chunks, b"")):
        head += chunk
    whole = itertools.chain([head], chunks)
    return _gunzipped(whole) if head.startswith(_GZIP_MAGIC) else whole


def _gunzipped(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unlike the gzip module, this yields what a pipe has delivered so far, and all of a cut file."""
    member = zlib.decompressobj(_GZIP_FORMAT)
    for chunk in chunks:
        while True:
            if member.eof:
                chunk = chunk.lstrip(b"\0")  # padding may follow a member, and so may another member
                if not chunk:
                    break
                member = zlib.decompressobj(_GZIP_FORMAT)
            plain = member.decompress(chunk, CHUNK_BYTES)
            chunk = member.unused_data if member.eof else member.unconsumed_tail
            if not plain and not chunk:
                break
            yield plain
    if not member.eof:
        raise _CutShortError
