"""Frames back to bytes: radiotap packets to inject, and capture files of them.

scapy could build these, but a thousand times too slowly, and a router lacks it. The tests read them with it.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from apctl.dot11 import frames as dot11
from apctl.dot11.edca import ACS, Ac, Edca, cw_of, exponent_of
from apctl.dot11.frames import COLUMNS, UNKNOWN, Beacon, Frames
from apctl.errors import InputError
from apctl.parse import pcapng, radiotap
from apctl.parse.beacon import TIME_UNIT_US, TXOP_UNIT_US
from apctl.parse.link import LinkType
from apctl.parse.mac import FCS_BYTES, SEQUENCE_SHIFT
from apctl.parse.reports import write_report
from apctl.sim.air import FREQ_MHZ
from apctl.sim.rates import MODE_OF_FRAME_RATE

_PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, LinkType.RADIOTAP)
_RECORD = struct.Struct("<IIII")
_TSFT = struct.Struct("<Q")
_AMPDU_STATUS = struct.Struct("<I4x")

_CHANNEL_5GHZ_OFDM = 0x0140
_HT_KNOWN = 0x07  # bandwidth, MCS and guard interval
_VHT_KNOWN = 0x0044  # guard interval and bandwidth
_VHT_80_MHZ = 4
_HE_KNOWN = (0x4020, 0x0002)  # bandwidth and MCS; guard interval
_HE_DOUBLE_LTF = 0x0080

_LLC = bytes.fromhex("aaaa03 000000 88b5")  # the EtherType for local experiments
_COMPRESSED_BLOCK_ACK = 0x0004
_ESS, _SHORT_SLOT = 0x0001, 0x0400
_SSID, _SUPPORTED_RATES, _VENDOR = 0, 1, 221
_OFDM_RATES = bytes.fromhex("8c 12 98 24 b0 48 60 6c")
_WMM_PARAMETERS = bytes.fromhex("0050f2 02 01 01")
_WMM_ORDER = (Ac.BE, Ac.BK, Ac.VI, Ac.VO)
_FILLER_VENDOR = bytes.fromhex("020000")  # a locally administered OUI


class Packet(NamedTuple):
    time_us: int
    radiotap: bytes
    mpdu: bytes  # without its FCS; a data frame is cut after its LLC header
    length: int  # of the whole MPDU, with its FCS

    def padded(self) -> bytes:
        """The MPDU at its real length, without its FCS."""
        return self.mpdu.ljust(self.length - FCS_BYTES, b"\0")


class _Frame(NamedTuple):
    """One row of `Frames`."""

    time_us: int
    tsft_us: int
    kind: int
    flags: int
    status: int
    receiver: int
    transmitter: int
    nav_us: int
    tid: int
    sequence: int
    length: int
    rate_mbps: float
    preamble_us: float
    ampdu: int


def encode(frames: Frames) -> Iterator[Packet]:
    """Encode frames that the simulator made. Reports are not frames, and are left out."""
    beacons = {beacon.row: beacon for beacon in frames.beacons}
    columns = [getattr(frames, name).tolist() for name in COLUMNS]
    for row, frame in enumerate(map(_Frame, *columns)):
        if frame.kind == dot11.REPORT:
            continue
        mpdu = _mac_header(frame)
        if row in beacons:
            mpdu += _beacon_body(beacons[row], frame, frame.length - FCS_BYTES - len(mpdu))
        yield Packet(frame.time_us, _radiotap_header(frame), mpdu, frame.length)


def _records(frames: Frames) -> Iterator[tuple[int, bytes, int]]:
    for time_us, header, mpdu, length in encode(frames):
        yield time_us, header + mpdu[: length - FCS_BYTES], len(header) + length - FCS_BYTES


class PcapWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.write(_PCAP_HEADER)

    def write(self, frames: Frames) -> None:
        parts = []
        for time_us, data, original_bytes in _records(frames):
            parts += [_RECORD.pack(*divmod(time_us, 1_000_000), len(data), original_bytes), data]
        self._file.write(b"".join(parts))


class RecordingWriter:
    """Unlike a pcap file, a recording holds the reports too."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        file.write(pcapng.file_header((LinkType.RADIOTAP, LinkType.REPORTS)))

    def write(self, frames: Frames) -> None:
        records, reports = _records(frames), {report.row: report for report in frames.reports}
        for row, time_us in enumerate(frames.time_us.tolist()):
            if row in reports:
                text = write_report(reports[row])
                self._file.write(pcapng.packet_block(1, time_us, text, len(text)))
            else:
                self._file.write(pcapng.packet_block(0, *next(records)))


def require_advertisable(edca: Edca, interval_us: int) -> None:
    """The simulator takes any values; a real beacon has room for only some."""
    if interval_us % TIME_UNIT_US:
        raise InputError(f"a beacon's interval must be a multiple of {TIME_UNIT_US} µs, not {interval_us}")
    for ac, params in zip(ACS, edca, strict=True):
        for cw in params.window:
            if cw != cw_of(exponent_of(cw)):
                raise InputError(f"a beacon cannot carry {ac.name}'s window of {cw}: it must be 2^k - 1")
        if params.txop_us % TXOP_UNIT_US:
            raise InputError(
                f"a beacon cannot carry {ac.name}'s TXOP limit of {params.txop_us} µs: "
                f"it must be a multiple of {TXOP_UNIT_US}"
            )


def _radiotap_header(frame: _Frame) -> bytes:
    stamped, aggregated = frame.tsft_us != UNKNOWN, frame.ampdu != UNKNOWN
    blank, ampdu_at = _blank_header(stamped, bool(frame.status & dot11.OWN_TX), frame.rate_mbps, aggregated)
    header = bytearray(blank)
    if stamped:
        _TSFT.pack_into(header, radiotap.FIXED_BYTES, frame.tsft_us)
    if aggregated:
        _AMPDU_STATUS.pack_into(header, ampdu_at, frame.ampdu)
    return bytes(header)


@lru_cache(maxsize=1024)
def _blank_header(stamped: bool, sent: bool, rate_mbps: float, aggregated: bool) -> tuple[bytes, int]:
    """A radiotap header without its TSFT and A-MPDU reference, and the place of that reference."""
    fields = [  # presence bit, whether it is present, alignment, value
        (radiotap.TSFT, stamped, 8, bytes(_TSFT.size)),
        (radiotap.FLAGS, True, 1, b"\0"),
        (radiotap.CHANNEL, True, 2, struct.pack("<HH", FREQ_MHZ, _CHANNEL_5GHZ_OFDM)),
        (radiotap.TX_FLAGS, sent, 2, bytes(2)),
        (radiotap.AMPDU, aggregated, 4, bytes(_AMPDU_STATUS.size)),
    ]
    if rate_mbps:
        bit, alignment, value = _rate_field(rate_mbps)
        fields = sorted([*fields, (bit, True, alignment, value)])
    header, presence, places = bytearray(radiotap.FIXED_BYTES), 0, {}
    for bit, present, alignment, value in fields:
        if present:
            header += bytes(-len(header) % alignment)
            places[bit] = len(header)
            header += value
            presence |= 1 << bit
    struct.pack_into("<2xHI", header, 0, len(header), presence)
    return bytes(header), places.get(radiotap.AMPDU, 0)


def _rate_field(rate_mbps: float) -> tuple[int, int, bytes]:
    """Its presence bit, alignment and value."""
    mode = MODE_OF_FRAME_RATE[rate_mbps]
    if mode.family == "ofdm":
        return radiotap.RATE, 1, bytes([int(2 * rate_mbps)])
    if mode.family == "ht":
        return radiotap.HT, 1, bytes([_HT_KNOWN, mode.width_mhz == 40, mode.mcs])
    if mode.family == "vht":
        return radiotap.VHT, 2, struct.pack("<HxBB7x", _VHT_KNOWN, _VHT_80_MHZ, mode.mcs << 4 | mode.streams)
    width = (mode.width_mhz // 20).bit_length() - 1
    return (
        radiotap.HE,
        2,
        struct.pack("<6H", *_HE_KNOWN, mode.mcs << 8, 0, width | _HE_DOUBLE_LTF, mode.streams),
    )


def _mac_header(frame: _Frame) -> bytes:
    frame_type, subtype = divmod(frame.kind, 16)
    receiver = frame.receiver.to_bytes(6, "big")
    start = struct.pack("<BBH", subtype << 4 | frame_type << 2, frame.flags, frame.nav_us) + receiver
    if frame.kind in (dot11.CTS, dot11.ACK):
        return start
    transmitter = frame.transmitter.to_bytes(6, "big")
    if frame.kind in (dot11.RTS, dot11.CF_END):
        return start + transmitter
    sequence = struct.pack("<H", frame.sequence << SEQUENCE_SHIFT)
    if frame.kind == dot11.BLOCK_ACK:  # `Frames` holds no bitmap, so this one acknowledges everything
        control = struct.pack("<H", frame.tid << 12 | _COMPRESSED_BLOCK_ACK)
        return start + transmitter + control + sequence + b"\xff" * 8
    bssid = receiver if frame.flags & dot11.TO_DS else transmitter
    header = start + transmitter + bssid + sequence
    if frame.kind == dot11.QOS_DATA:
        header += struct.pack("<H", frame.tid)
    return header if frame.kind == dot11.BEACON else header + _LLC


def _element(number: int, content: bytes) -> bytes:
    return bytes([number, len(content)]) + content


def _beacon_body(beacon: Beacon, frame: _Frame, size_bytes: int) -> bytes:
    capabilities = _ESS | _SHORT_SLOT * beacon.short_slot
    body = struct.pack("<QHH", frame.time_us, beacon.interval_us // TIME_UNIT_US, capabilities)
    body += _element(_SSID, beacon.ssid) + _element(_SUPPORTED_RATES, _OFDM_RATES)
    if beacon.edca:
        require_advertisable(beacon.edca, beacon.interval_us)
        content = _WMM_PARAMETERS + bytes([beacon.parameter_set_count or 0, 0])
        for index, ac in enumerate(_WMM_ORDER):
            params = beacon.edca[ac]
            exponents = exponent_of(params.cwmax) << 4 | exponent_of(params.cwmin)
            content += struct.pack(
                "<BBH", index << 5 | params.aifsn, exponents, params.txop_us // TXOP_UNIT_US
            )
        body += _element(_VENDOR, content)
    return body + _element(_VENDOR, _FILLER_VENDOR.ljust(size_bytes - len(body) - 2, b"\0"))
