"""A pcap or pcapng capture, fed in pieces of any size."""

from __future__ import annotations

from collections.abc import Iterator

from apctl.dot11.frames import Frames
from apctl.errors import InputError
from apctl.parse import pcap, pcapng
from apctl.parse.packets import Packets, parse_packets

_MAGIC_BYTES = 4
_COMPRESSOR_OF_MAGIC = {
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zX": "xz",
    b"BZh": "bzip2",
    b"\x04\x22\x4d\x18": "lz4",
}


class CaptureParser:
    """Holds no more than one incomplete record between calls. Bad input raises InputError."""

    def __init__(self) -> None:
        self._reader: pcap.PcapReader | pcapng.PcapngReader | None = None
        self._pending = b""

    def feed(self, data: bytes) -> Iterator[Frames]:
        """Yield every record that `data` completes, in batches of bounded size that are never empty."""
        return filter(len, map(parse_packets, self.split(data)))

    def split(self, data: bytes) -> Iterator[Packets]:
        """As `feed`, but with the records unparsed."""
        rest = memoryview(self._pending + data)
        if self._reader is None and len(rest) >= _MAGIC_BYTES:
            self._reader = _reader_for(bytes(rest[:_MAGIC_BYTES]))
        while self._reader:
            packets, taken = self._reader.take(rest)
            if not taken:
                self._reader.check_usable(at_end=False)
                break
            rest = rest[taken:]
            if packets:
                yield packets
        self._pending = bytes(rest)

    def finish(self) -> int:
        """End the capture. Returns how many bytes of a last record, cut short, were left unused."""
        if self._reader is None:
            raise _not_a_capture(self._pending) if self._pending else InputError("the capture is empty")
        self._reader.check_usable(at_end=True)
        return len(self._pending)


def _reader_for(magic: bytes) -> pcap.PcapReader | pcapng.PcapngReader:
    if magic in pcap.VARIANT_OF_MAGIC:
        return pcap.PcapReader(magic)
    if magic == pcapng.MAGIC:
        return pcapng.PcapngReader()
    raise _not_a_capture(magic)


def _not_a_capture(start: bytes) -> InputError:
    for magic, compressor in _COMPRESSOR_OF_MAGIC.items():
        if start.startswith(magic):
            return InputError(
                f"compressed with {compressor}; pipe it through `{compressor} -dc` and read `-`"
            )
    return InputError(f"not a pcap or pcapng capture (it starts with the bytes {start.hex(' ')})")
