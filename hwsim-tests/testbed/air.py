"""A spare radio that hears beacons and injects frames.

Beacons are read here without apctl's parser, so that the tests do not take apctl's word for them.
"""

import ctypes
import select
import socket
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from apctl.dot11.edca import ACS, Ac, AcParams, Edca, Windows, cw_of, windows_of
from testbed.access_point import TXOP_UNIT_US
from testbed.programs import run
from testbed.radio import Radio
from testbed.waiting import PATIENCE_S, wait_until

ETH_P_ALL = 3
SO_ATTACH_FILTER = 26

BEACON_ELEMENTS_OFFSET = 36
WMM_PARAMETER_HEAD = bytes.fromhex("dd18 0050f2 020101")  # element, length, OUI, type, subtype, version
AC_OF_ACI = (Ac.BE, Ac.BK, Ac.VI, Ac.VO)

# Classic BPF, as (code, jump if true, jump if false, operand).
ONLY_BEACONS = (
    (0x30, 0, 0, 2),  # A = the radiotap header's length, which is below 256 on hwsim
    (0x07, 0, 0, 0),  # X = A
    (0x50, 0, 0, 0),  # A = the first byte of Frame Control
    (0x15, 0, 1, 0x80),
    (0x06, 0, 0, 0xFFFF),
    (0x06, 0, 0, 0),
)

# Rate, and the TX flags "do not wait for an ACK", "keep the sequence number" and "do not reorder".
RADIOTAP = struct.Struct("<BxHIBxH")
RADIOTAP_HAS_RATE = 1 << 2
RADIOTAP_HAS_TX_FLAGS = 1 << 15
RADIOTAP_PRESENT = RADIOTAP_HAS_RATE | RADIOTAP_HAS_TX_FLAGS
RADIOTAP_TX_FLAGS = 0x0008 | 0x0010 | 0x0020


def with_radiotap(frame: bytes, rate_mbps: float = 6) -> bytes:
    """An 802.11 frame without FCS, ready to be injected."""
    return RADIOTAP.pack(0, RADIOTAP.size, RADIOTAP_PRESENT, round(2 * rate_mbps), RADIOTAP_TX_FLAGS) + frame


@dataclass(frozen=True)
class Beacon:
    frame: bytes

    @property
    def bssid(self) -> str:
        return self.frame[16:22].hex(":")

    @property
    def wmm(self) -> bytes | None:
        """QoS Info, a reserved byte and the four AC records."""
        _, found, rest = self.frame[BEACON_ELEMENTS_OFFSET:].partition(WMM_PARAMETER_HEAD)
        return rest[:18] if found else None

    @property
    def edca(self) -> Edca | None:
        if self.wmm is None:
            return None
        found = {}
        for aci_aifsn, exponents, txop in struct.iter_unpack("<BBH", self.wmm[2:]):
            params = AcParams(
                cw_of(exponents & 15), cw_of(exponents >> 4), aci_aifsn & 15, txop * TXOP_UNIT_US
            )
            found[AC_OF_ACI[aci_aifsn >> 5 & 3]] = params
        return tuple(found[ac] for ac in ACS)

    @property
    def windows(self) -> Windows | None:
        return self.edca and windows_of(self.edca)


class BeaconReader:
    """The beacons of one BSS, from the moment that this is made."""

    def __init__(self, interface: str, bssid: str) -> None:
        self._bssid = bssid
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in ONLY_BEACONS))
        attachment = struct.pack("HP", len(ONLY_BEACONS), ctypes.addressof(program))
        self._socket.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, attachment)
        self._socket.bind((interface, ETH_P_ALL))

    def __enter__(self) -> "BeaconReader":
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def beacons(self, wait_s: float = 0) -> Iterator[Beacon]:
        """Ends when none has come for `wait_s`. Frames that this radio injected are left out."""
        while select.select([self._socket], [], [], wait_s)[0]:
            packet = self._socket.recv(4096)
            length, present = struct.unpack_from("<HI", packet, 2)
            beacon = Beacon(packet[length:])
            if not present & RADIOTAP_HAS_TX_FLAGS and beacon.bssid == self._bssid:
                yield beacon

    def next(self) -> Beacon:
        for beacon in self.beacons(PATIENCE_S):
            return beacon
        raise AssertionError(f"{self._bssid} sends no beacons")


class Air:
    """A monitor interface on the channel of the BSS `bssid`."""

    def __init__(self, interface: str, channel: int, bssid: str) -> None:
        self.interface = interface
        self.bssid = bssid
        self._radio = Radio()
        self._radio.add_interface(interface, "monitor")
        run("ip", "link", "set", interface, "up")
        self.tune(channel)
        self._injector = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._injector.bind((interface, 0))

    def tune(self, channel: int) -> None:
        """On hwsim it goes on hearing channel 1 too, where it came up."""
        run("iw", self.interface, "set", "channel", str(channel))

    def inject(self, packet: bytes) -> None:
        self._injector.send(packet)

    def listen(self, bssid: str | None = None) -> BeaconReader:
        return BeaconReader(self.interface, bssid or self.bssid)

    def beacon(self, bssid: str | None = None) -> Beacon:
        """The next one."""
        with self.listen(bssid) as listener:
            return listener.next()

    def wait_until(self, accept: Callable[[Windows], object], what: str) -> Windows:
        return wait_until(lambda: self.beacon().windows, f"beacons with {what}", accept)

    def wait_for_windows(self, expected: Windows) -> None:
        self.wait_until(lambda windows: windows == expected, repr(expected))

    def windows_seen(self, beacons: int) -> set[Windows | None]:
        """All that the next `beacons` beacons advertise."""
        with self.listen() as listener:
            return {listener.next().windows for _ in range(beacons)}

    def close(self) -> None:
        self._injector.close()
        self._radio.close()
