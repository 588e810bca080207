"""A stand-in for the kernel's side of nl80211. It speaks netlink's bytes over a socket, to any process."""

import errno
import socket
import struct
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

from apctl.dot11.edca import Ac, AcParams
from tests.radio.connection import JOIN, SET_UP, Connection

STATION, AP, AP_VLAN, MONITOR = 2, 3, 4, 6
AUTHENTICATED, ASSOCIATED, AUTHORIZED = 1 << 5, 1 << 7, 1 << 1
FIRST_ADDRESS = 0x020000000100
FAMILY, CONTROLLER, ERROR, DONE, DUMP = 30, 16, 2, 3, 0x300
KERNEL_ACS = (Ac.VO, Ac.VI, Ac.BE, Ac.BK)
ETSI = ((3, 7, 2, 2000), (7, 15, 2, 4000), (15, 1023, 3, 6000), (15, 1023, 7, 6000))
CHANNELS_MHZ = (2412, 2437, 5180)


def attribute(number, payload=b""):
    return struct.pack("=HH", 4 + len(payload), number) + payload + bytes(-len(payload) % 4)


def nest(number, *attributes):
    return attribute(number, b"".join(attributes))


def unsigned(number, value, code="I"):
    return attribute(number, struct.pack(f"={code}", value % (1 << 8 * struct.calcsize(f"={code}"))))


def attributes_of(data):
    found = {}
    while data:
        length, number = struct.unpack_from("=HH", data)
        found[number & 0x3FFF], data = data[4:length], data[length + -length % 4 :]
    return found


def numbers_in(attributes):
    return {key: int.from_bytes(value, "little") for key, value in attributes.items()}


@dataclass
class Station:
    flags: int = AUTHENTICATED | ASSOCIATED | AUTHORIZED
    rx_bytes: int = 0
    tx_bytes: int = 0
    rx_packets: int = 0
    tx_packets: int = 0
    tx_retries: int = 0
    tx_failed: int = 0
    rx_duration_us: int = 0
    tx_duration_us: int = 0
    backlog_bytes: tuple[int, ...] = ()  # by TID
    rate_100kbps: int = 540
    joined_s: float = field(default_factory=time.monotonic)

    def message(self, address):
        """With all that mac80211 says of an 802.11ax station."""
        rate = [unsigned(5, self.rate_100kbps), unsigned(1, self.rate_100kbps, "H"), attribute(8)]
        rate += [unsigned(number, 1, "B") for number in (13, 14, 15, 16)]
        backlogs = [*self.backlog_bytes, *[0] * 16]
        per_tid = [nest(tid + 1, _MSDUS, nest(6, unsigned(1, backlogs[tid]), _QUEUE)) for tid in range(16)]
        info = (
            *(unsigned(16, int(time.monotonic() - self.joined_s)), unsigned(1, 20), unsigned(42, 9, "Q")),
            *(unsigned(2, self.rx_bytes), unsigned(3, self.tx_bytes)),
            *(unsigned(23, self.rx_bytes, "Q"), unsigned(24, self.tx_bytes, "Q")),
            *(unsigned(32, self.rx_duration_us, "Q"), unsigned(39, self.tx_duration_us, "Q")),
            _SIGNALS,
            *(nest(8, *rate), nest(14, *rate), unsigned(9, self.rx_packets), unsigned(10, self.tx_packets)),
            *(unsigned(11, self.tx_retries), unsigned(12, self.tx_failed), unsigned(27, 1), _BSS),
            *(attribute(17, struct.pack("=II", 0xFE, self.flags)), unsigned(28, 0, "Q")),
            nest(31, *per_tid, nest(17, _MSDUS)),
        )
        return unsigned(3, 10) + attribute(6, address.to_bytes(6, "big")) + unsigned(46, 1) + nest(21, *info)


_MSDUS = b"".join(unsigned(number, 7, "Q") for number in (1, 2, 3, 4))
_QUEUE = b"".join(unsigned(number, 5) for number in (2, 3, 4, 5, 6, 8, 9, 10))
_CHAINS = [unsigned(chain, 200, "B") for chain in range(2)]
_SIGNALS = b"".join(
    [
        unsigned(40, 256, "H"),
        *(unsigned(n, 200, "B") for n in (7, 13, 34, 35)),
        nest(25, *_CHAINS),
        nest(26, *_CHAINS),
    ]
)
_BSS = nest(15, attribute(3), unsigned(4, 2, "B"), unsigned(5, 100, "H"))


@dataclass
class Netdev:
    name: str
    kind: int
    wiphy: int = 0
    address: int = FIRST_ADDRESS
    up: bool = False
    stations: dict[int, Station] = field(default_factory=dict)
    queues: dict[Ac, AcParams] = field(default_factory=dict)  # those that have been set
    link_id: int | None = None  # the link that a queue must be set for
    freq_mhz: int | None = None


class FakeRadio:
    """`open` takes the place of `Nl80211`. Another process reaches it through `listen`."""

    def __init__(self, bsses=("wlan0",), stations=()):
        self.netdevs = {
            10 + number: Netdev(name, AP, address=FIRST_ADDRESS + number, up=True)
            for number, name in enumerate(bsses)
        }
        self.netdevs[10].stations = {address: Station() for address in stations}
        self.has_monitor_mode = True
        self.monitors_made = 0
        self.survey = None  # or a function that gives the time, the busy time and the time spent sending
        self.surveys = self.dumps = 0
        self.rules = {}  # by frequency: four (cwmin, cwmax, aifsn, cap in µs), VO first
        self.fails = {}  # an errno, by command
        self.queue_writes = []  # (interface, AC)
        self.before_queue_write = lambda: None
        self._watchers = []

    def open(self):
        ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        threading.Thread(target=self._serve, args=(ours,), daemon=True).start()
        return Connection(theirs)

    def listen(self, path):
        """Returns the socket, to be closed."""
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        listener.bind(str(path))
        listener.listen()

        def accept():
            with suppress(OSError):
                while True:
                    threading.Thread(target=self._serve, args=(listener.accept()[0],), daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()
        return listener

    def netdev(self, name):
        return next((netdev for netdev in list(self.netdevs.values()) if netdev.name == name), None)

    def change_regulation(self, rules):
        self.rules = rules
        for watcher in self._watchers:
            with suppress(OSError):
                watcher.send(self._message(FAMILY, 0, bytes([36, 1, 0, 0])))

    def _serve(self, sock):
        with sock, suppress(ConnectionError):
            while request := sock.recv(4096):
                _, family, flags, sequence, _ = struct.unpack_from("=IHHII", request)
                code, bodies = 0, []
                try:
                    bodies = self._answer(sock, family, request[16], attributes_of(request[20:]))
                except OSError as error:
                    code = error.errno
                datagram = b""
                for body in bodies:
                    if len(datagram) + len(body) > 32_000:
                        sock.send(datagram)
                        datagram = b""
                    datagram += self._message(family, sequence, bytes([0, 1, 0, 0]) + body)
                last = DONE if flags & DUMP else ERROR
                sock.send(datagram + self._message(last, sequence, struct.pack("=i", -code)))

    def _message(self, kind, sequence, payload):
        return struct.pack("=IHHII", 16 + len(payload), kind, 2, sequence, 0) + payload

    def _answer(self, sock, family, command, request):
        if family == CONTROLLER:
            return [unsigned(1, FAMILY, "H")]
        if command in self.fails:
            raise OSError(self.fails[command], "")
        numbers = numbers_in(request)
        name = request.get(4, b"").rstrip(b"\0").decode()
        netdev = self.netdev(name) if command == SET_UP else self.netdevs.get(numbers.get(3))
        if netdev is None and command in (2, 8, 17, 50, SET_UP):
            raise OSError(errno.ENODEV, "")
        match command:
            case 1:
                return self._wiphy(split=174 in request)
            case 2:
                self._set_queues(netdev, numbers.get(313), attributes_of(request[37]))
            case 5:
                return [self._interface(*item) for item in list(self.netdevs.items())]
            case 7:
                self._add(name, numbers[5], numbers[1])
            case 8:
                del self.netdevs[numbers[3]]
            case 17:
                self.dumps += 1
                return [station.message(address) for address, station in list(netdev.stations.items())]
            case 50:
                return self._survey()
        if command == SET_UP:
            netdev.up = bool(numbers[5])
        elif command == JOIN:
            self._watchers.append(sock)
        return []

    def _set_queues(self, netdev, link_id, queues):
        self.before_queue_write()
        if netdev.kind != AP or link_id != netdev.link_id:
            raise OSError(errno.EINVAL, "")
        if not netdev.up:
            raise OSError(errno.ENETDOWN, "")
        for queue in queues.values():
            values = numbers_in(attributes_of(queue))
            netdev.queues[KERNEL_ACS[values[1]]] = AcParams(values[3], values[4], values[5], 32 * values[2])
            self.queue_writes.append((netdev.name, KERNEL_ACS[values[1]]))

    def _add(self, name, kind, wiphy):
        if not self.has_monitor_mode:
            raise OSError(errno.EOPNOTSUPP, "")
        if self.netdev(name):
            raise OSError(errno.ENFILE, "")
        self.monitors_made += 1
        self.netdevs[100 + self.monitors_made] = Netdev(name, kind, wiphy)

    def _interface(self, index, netdev):
        name = attribute(4, netdev.name.encode() + b"\0")
        address = attribute(6, netdev.address.to_bytes(6, "big"))
        wdev = unsigned(153, index, "Q") + (unsigned(38, netdev.freq_mhz) if netdev.freq_mhz else b"")
        return (
            unsigned(3, index) + name + unsigned(1, netdev.wiphy) + unsigned(5, netdev.kind) + wdev + address
        )

    def _survey(self):
        self.surveys += 1
        bodies = [
            nest(84, unsigned(1, 2417 + 5 * n), unsigned(4, 9, "Q"), unsigned(5, 9, "Q")) for n in range(12)
        ]
        if self.survey is not None:
            times = (unsigned(number, ms, "Q") for number, ms in zip((4, 5, 8), self.survey(), strict=True))
            bodies.append(nest(84, unsigned(1, 2412), attribute(3), *times))
        return bodies

    def _wiphy(self, split):
        kinds = [attribute(STATION), attribute(AP), *[attribute(MONITOR)] * self.has_monitor_mode]
        bodies = [nest(32, *kinds)]
        for number, freq_mhz in enumerate(CHANNELS_MHZ):  # a split dump has one channel per message
            rules = [
                nest(ac, *(unsigned(n + 1, value, "HHBH"[n]) for n, value in enumerate(rule)))
                for ac, rule in enumerate(self.rules.get(freq_mhz, ()))
            ]
            wmm = nest(18, *rules) if rules and split else b""
            bodies.append(nest(22, nest(0, nest(1, nest(number, unsigned(1, freq_mhz), wmm)))))
        return bodies
