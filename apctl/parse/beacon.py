"""Beacons: the interval, the slot time, and the EDCA parameters in force."""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from apctl.dot11.edca import ACS, Ac, AcParams, Edca, cw_of
from apctl.dot11.frames import Beacon
from apctl.dot11.phy import freq_of_channel
from apctl.parse import mac

TIME_UNIT_US = 1024
TXOP_UNIT_US = 32

_TIMESTAMP_BYTES = 8
_FIXED = struct.Struct("<HH")  # after the timestamp: the interval and the capabilities
_SHORT_SLOT = 0x0400
_FIRST_OFDM_ONLY_MHZ = 3000  # above the 2.4 GHz band the slot is short whatever the capabilities say

_SSID = 0
_DS_PARAMETER_SET = 3
_EDCA_PARAMETER_SET = 12
_HT_OPERATION = 61
_VENDOR = 221
_READ_ELEMENTS = (_SSID, _DS_PARAMETER_SET, _EDCA_PARAMETER_SET, _HT_OPERATION, _VENDOR)
_MAX_SSID_BYTES = 32
_WMM_PARAMETERS = bytes.fromhex("0050f2 02 01 01")  # OUI, type, subtype and version

_PARAMETER_SET_BYTES = 18  # QoS Info, a reserved byte, and a record for each AC
_AC_RECORD = struct.Struct("<BBH")
_AC_OF_INDEX = (Ac.BE, Ac.BK, Ac.VI, Ac.VO)

# A BSS repeats a few bodies, which differ in their DTIM count. Larger ones than the standard allows
# are not remembered, which bounds the cache at about a megabyte.
_CACHED_BODIES = 256
_MAX_CACHED_BODY_BYTES = 2304


class _Body(NamedTuple):
    interval_us: int
    short_slot: bool
    edca: Edca | None
    parameter_set_count: int | None
    ssid: bytes
    freq_mhz: int | None
    ends_inside_element: bool
    elements: tuple[tuple[int, bytes], ...]  # those that were read


def read_beacon(
    row: int, frame: bytes, body_at: int, fcs_bytes: int, heard_on_mhz: int | None
) -> Beacon | None:
    """What a beacon says, or None if it is too short or names no interval."""
    body = _body_of(frame, body_at, fcs_bytes)
    if body is None or not body.interval_us:
        return None
    bssid = int.from_bytes(frame[mac.BSSID_AT : mac.BSSID_AT + mac.ADDRESS_BYTES], "big")
    freq_mhz = heard_on_mhz or body.freq_mhz
    short_slot = body.short_slot or (freq_mhz is not None and freq_mhz >= _FIRST_OFDM_ONLY_MHZ)
    return Beacon(
        row, bssid, body.interval_us, short_slot, body.edca, body.parameter_set_count, body.ssid, freq_mhz
    )


def trim_beacon(frame: bytes, body_at: int, fcs_bytes: int, rename: Callable[[bytes], bytes]) -> bytes:
    """The beacon without the elements that apctl does not read, and with the SSID that `rename` gives."""
    body = _body_of(frame, body_at, fcs_bytes)
    if body is None:
        return frame[:body_at]
    parts = [frame[: body_at + _TIMESTAMP_BYTES + _FIXED.size]]
    for element, value in body.elements:
        if element == _SSID:
            value = rename(value)
        elif element == _VENDOR:
            value = _WMM_PARAMETERS + value[:_PARAMETER_SET_BYTES]
        parts += [bytes([element, len(value)]), value]
    return b"".join(parts)


def _body_of(frame: bytes, body_at: int, fcs_bytes: int) -> _Body | None:
    """The last `fcs_bytes` of `frame` are said to be its FCS.

    A driver can be wrong about that, so they are read after all when the parameters are missing and an
    element seems to go on into them.
    """
    start = body_at + _TIMESTAMP_BYTES
    if len(frame) - fcs_bytes < start + _FIXED.size:
        return None
    read = _read_body_cached if len(frame) - start <= _MAX_CACHED_BODY_BYTES else _read_body
    body = read(frame[start : len(frame) - fcs_bytes])
    if fcs_bytes and body.edca is None and body.ends_inside_element:
        return read(frame[start:])
    return body


def _read_body(body: bytes) -> _Body:
    interval, capabilities = _FIXED.unpack_from(body)
    elements: dict[int, bytes] = {}  # the first of each kind; of the vendors' only WMM's parameters
    at, size = _FIXED.size, len(body)
    while at + 2 <= size and (end := at + 2 + body[at + 1]) <= size:
        element = body[at]
        if element != _VENDOR:
            elements.setdefault(element, body[at + 2 : end])
        elif body.startswith(_WMM_PARAMETERS, at + 2, end):
            elements.setdefault(element, body[at + 2 + len(_WMM_PARAMETERS) : end])
        at = end

    edca, count = None, None
    for parameter_set in (elements.get(_VENDOR), elements.get(_EDCA_PARAMETER_SET)):
        if parameter_set and (edca := _read_parameter_set(parameter_set[:_PARAMETER_SET_BYTES])):
            count = parameter_set[0] & 0x0F
            break
    channel = elements.get(_DS_PARAMETER_SET) or elements.get(_HT_OPERATION)
    return _Body(
        interval_us=interval * TIME_UNIT_US,
        short_slot=bool(capabilities & _SHORT_SLOT),
        edca=edca,
        parameter_set_count=count,
        ssid=elements.get(_SSID, b"")[:_MAX_SSID_BYTES],
        freq_mhz=freq_of_channel(channel[0]) if channel else None,
        ends_inside_element=at != size,
        elements=tuple(item for item in elements.items() if item[0] in _READ_ELEMENTS),
    )


_read_body_cached = lru_cache(maxsize=_CACHED_BODIES)(_read_body)


@lru_cache(maxsize=64)
def _read_parameter_set(parameter_set: bytes) -> Edca | None:
    """The values as advertised, even those that a client would refuse; None unless every AC has a record."""
    if len(parameter_set) < _PARAMETER_SET_BYTES:
        return None
    params = {}
    for index_and_aifsn, exponents, txop in _AC_RECORD.iter_unpack(parameter_set[2:]):
        params[_AC_OF_INDEX[index_and_aifsn >> 5 & 0x03]] = AcParams(
            cwmin=cw_of(exponents & 0x0F),
            cwmax=cw_of(exponents >> 4),
            aifsn=index_and_aifsn & 0x0F,
            txop_us=txop * TXOP_UNIT_US,
        )
    return tuple(params[ac] for ac in ACS) if len(params) == len(ACS) else None
