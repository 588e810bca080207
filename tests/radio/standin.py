"""A stand-in for the kernel's side of nl80211. It speaks netlink's bytes, so pyroute2 does its real work."""

import errno
import struct
from dataclasses import dataclass, field

from pyroute2.netlink.exceptions import NetlinkError

from apctl.radio.messages import Message
from apctl.radio.nl80211 import Nl80211

STATION, AP, AP_VLAN, MONITOR = 2, 3, 4, 6
AUTHENTICATED, ASSOCIATED, AUTHORIZED = 1 << 5, 1 << 7, 1 << 1
FIRST_ADDRESS = 0x020000000100


def attribute(number, payload=b""):
    return struct.pack("=HH", 4 + len(payload), number) + payload + bytes(-len(payload) % 4)


def nest(number, *attributes):
    return attribute(number, b"".join(attributes))


def unsigned(number, value, code="I"):
    return attribute(number, struct.pack(f"={code}", value))


def attributes_of(data):
    found = {}
    while data:
        length, number = struct.unpack_from("=HH", data)
        found[number], data = data[4:length], data[length + -length % 4 :]
    return found


@dataclass
class Station:
    flags: int = AUTHENTICATED | ASSOCIATED | AUTHORIZED
    tx_retries: int = 0
    rate_100kbps: int = 540


@dataclass
class Netdev:
    name: str
    kind: int
    wiphy: int = 0
    address: int = FIRST_ADDRESS
    up: bool = False
    stations: dict[int, Station] = field(default_factory=dict)


class FakeRadio:
    """`open` takes the place of `Nl80211`."""

    prid = 30

    def __init__(self, bsses=("wlan0",), stations=()):
        self.netdevs = {
            10 + number: Netdev(name, AP, address=FIRST_ADDRESS + number) for number, name in enumerate(bsses)
        }
        self.netdevs[10].stations = {address: Station() for address in stations}
        self.has_monitor_mode = True
        self.monitors_made = 0
        self.survey = None  # or a function that gives the time and the busy time
        self.surveys = self.dumps = 0
        self.floors = {}  # by frequency: four (cwmin, cwmax) in the kernel's order, VO first

    def open(self):
        return _Connection(self)

    def netdev(self, name):
        return next((netdev for netdev in self.netdevs.values() if netdev.name == name), None)

    def close(self):
        pass

    def nlm_request(self, message, _family, _flags):
        message.encode()
        request = attributes_of(bytes(message.data[20:]))
        numbers = {key: int.from_bytes(value, "little") for key, value in request.items()}
        match message.data[16]:
            case 1:
                bodies = self._wiphy(split=174 in request)
            case 5:
                bodies = [self._interface(*item) for item in list(self.netdevs.items())]
            case 7:
                bodies = self._add(request[4].rstrip(b"\0").decode(), numbers[5], numbers[1])
            case 8:
                bodies = self.netdevs.pop(numbers[3]) and []
            case 17:
                self.dumps += 1
                bodies = [self._station(*item) for item in list(self.netdevs[numbers[3]].stations.items())]
            case 50:
                bodies = self._survey()
        return [self._decoded(body) for body in bodies]

    def _decoded(self, body):
        reply = Message(struct.pack("=IHHIIBBH", 20 + len(body), self.prid, 2, 1, 0, 0, 1, 0) + body)
        reply.decode()
        return reply

    def _add(self, name, kind, wiphy):
        if not self.has_monitor_mode:
            raise NetlinkError(errno.EOPNOTSUPP)
        if self.netdev(name):
            raise NetlinkError(errno.ENFILE)
        self.monitors_made += 1
        self.netdevs[100 + self.monitors_made] = Netdev(name, kind, wiphy)
        return []

    def _interface(self, index, netdev):
        name = attribute(4, netdev.name.encode() + b"\0")
        address = attribute(6, netdev.address.to_bytes(6, "big"))
        wdev = unsigned(153, index, "Q")
        return (
            unsigned(3, index) + name + unsigned(1, netdev.wiphy) + unsigned(5, netdev.kind) + wdev + address
        )

    def _station(self, address, station):
        rate = (unsigned(5, station.rate_100kbps), unsigned(1, station.rate_100kbps & 0xFFFF, "H"))
        counters = unsigned(10, 0), unsigned(11, station.tx_retries), unsigned(12, 0)
        flags = attribute(17, struct.pack("=II", 0xFE, station.flags))
        per_tid = nest(
            31, *(nest(tid + 1, *(unsigned(n, 0, "Q") for n in (1, 2, 3, 4))) for tid in range(17))
        )
        info = nest(21, unsigned(1, 20), nest(8, *rate), nest(14, *rate), *counters, flags, per_tid)
        return attribute(6, address.to_bytes(6, "big")) + info

    def _survey(self):
        self.surveys += 1
        elsewhere = nest(84, unsigned(1, 2437), unsigned(4, 9, "Q"), unsigned(5, 9, "Q"))
        if self.survey is None:
            return [elsewhere]
        time_ms, busy_ms = self.survey()
        here = nest(84, unsigned(1, 2412), attribute(3), unsigned(4, time_ms, "Q"), unsigned(5, busy_ms, "Q"))
        return [elsewhere, here]

    def _wiphy(self, split):
        kinds = [attribute(STATION), attribute(AP), *[attribute(MONITOR)] * self.has_monitor_mode]
        bodies = [nest(32, *kinds)]
        for number, freq_mhz in enumerate((2412, 2437, 5180)):  # a split dump has one channel per message
            rules = [
                nest(ac, unsigned(1, cwmin, "H"), unsigned(2, cwmax, "H"), unsigned(3, 2, "B"))
                for ac, (cwmin, cwmax) in enumerate(self.floors.get(freq_mhz, ()))
            ]
            wmm = nest(18, *rules) if rules and split else b""
            bodies.append(nest(22, nest(0, nest(1, nest(number, unsigned(1, freq_mhz), wmm)))))
        return bodies


class _Connection(Nl80211):
    def __init__(self, radio):
        self._radio = radio
        super().__init__()

    def _connect(self):
        return self._radio

    def set_up(self, name):
        self._radio.netdev(name).up = True
