"""Records and reports with other addresses and SSIDs, and with nothing else that tells whose they are."""

from __future__ import annotations

from dataclasses import replace

from apctl.dot11.address import BROADCAST, GROUP_BIT
from apctl.dot11.radio import Report
from apctl.parse import mac, radiotap, radiotap_tlvs
from apctl.parse.trim import trim_record

_FIRST_PSEUDONYM = 0x020000000001  # locally administered, so no vendor's
_NOBODYS = (0, BROADCAST & ~GROUP_BIT)
_PARTIAL_AID_BYTES = 2  # the last of the VHT field, which hold nine bits of the BSSID


class Pseudonyms:
    """Pass everything through once, call `settle`, and pass it through again for the result.

    That way addresses keep their order, which is what breaks ties between stations and between BSSs.
    """

    def __init__(self) -> None:
        self.addresses: dict[int, int] = {}  # without their group bits
        self.ssids: dict[bytes, bytes] = {}

    def settle(self) -> None:
        self.addresses = {real: _FIRST_PSEUDONYM + rank for rank, real in enumerate(sorted(self.addresses))}

    def record(self, record: bytes, original_bytes: int) -> bytes:
        trimmed = trim_record(record, original_bytes, self._ssid)
        if radiotap.read_radiotap(trimmed) is None:
            return b""
        header_bytes = int.from_bytes(trimmed[2:4], "little")
        frame = bytearray(trimmed[header_bytes:])
        for at in mac.address_offsets(mac.shape_of(int.from_bytes(frame[:2], "little") & mac.SHAPE_BITS)):
            real = frame[at : at + mac.ADDRESS_BYTES]
            whole = len(real) == mac.ADDRESS_BYTES
            pseudonym = self._address(int.from_bytes(real, "big")) if whole else 0
            frame[at : at + len(real)] = pseudonym.to_bytes(len(real), "big")
        return _blanked(trimmed[:header_bytes]) + frame

    def report(self, report: Report) -> Report:
        counters, setup = report.counters, report.setup
        if counters and counters.stations:
            stations = {self._address(real): station for real, station in counters.stations.items()}
            counters = replace(counters, stations=stations)
        if setup:
            bssids, unsteered = (
                frozenset(map(self._address, each)) for each in (setup.bssids, setup.unsteered)
            )
            setup = replace(setup, bssids=bssids, unsteered=unsteered)
        return replace(report, counters=counters, setup=setup)

    def _address(self, address: int) -> int:
        """The group bit stays: in a control frame it signals bandwidth, on a station's own address."""
        individual = address & ~GROUP_BIT
        if individual in _NOBODYS:
            return address
        return (
            self.addresses.setdefault(individual, _FIRST_PSEUDONYM + len(self.addresses))
            | address & GROUP_BIT
        )

    def _ssid(self, ssid: bytes) -> bytes:
        """Never longer than the real one, so that the beacon still fits its length on the air."""
        if not ssid.strip(b"\0"):  # hidden
            return ssid
        return self.ssids.setdefault(ssid, (b"ssid%d" % (len(self.ssids) + 1))[-len(ssid) :])


def _blanked(header: bytes) -> bytes:
    """A valid radiotap header without what may hold an address, or was computed from one."""
    blanked = bytearray(header)

    def blank(start: int, stop: int, filler: bytes = b"\0") -> None:
        blanked[start:stop] = filler * len(blanked[start:stop])

    for field, at, size in radiotap.fields_in(header):
        if field == radiotap.VENDOR_DATA:
            blank(at, at + size)
        elif field == radiotap.VHT:
            blank(at + size - _PARTIAL_AID_BYTES, at + size)
        elif field == radiotap.OLD_FCS:
            blank(at, at + size, b"\xff")  # zeros would pass for RX flags
        elif field == radiotap.UNKNOWN_FIELD:
            blank(at, len(header))
        elif field == radiotap.TLVS:
            for item, data_at, data in radiotap_tlvs.items(header[at:]):
                if item not in (radiotap_tlvs.U_SIG, radiotap_tlvs.EHT):
                    blank(at + data_at, at + data_at + len(data))
    return bytes(blanked)
