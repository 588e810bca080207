"""A stand-in for hostapd, with the quirks of the real one, and clients that read its beacons."""

import itertools
import re
import select
import socket
import struct
import threading
from collections import deque
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path

from apctl.dot11.address import format_mac
from apctl.dot11.edca import ACS, Ac, AcParams, Window, cw_of, exponent_of, windows_of

# All eight windows differ from hostapd's defaults.
OPERATOR_EDCA = (
    AcParams(31, 511, 7, 0),
    AcParams(7, 63, 3, 0),
    AcParams(3, 31, 2, 3008),
    AcParams(1, 15, 2, 1504),
)
OPERATOR = windows_of(OPERATOR_EDCA)
FIRST_BSSID = 0x020000000100
RADIOTAP_RECEIVED = struct.pack("<BBHIB", 0, 0, 9, 1 << 2, 12)
RADIOTAP_SENT = struct.pack("<BBHIBxH", 0, 0, 12, 1 << 2 | 1 << 15, 12, 0)  # has TX flags


def edit(edca, ac, **values):
    return tuple(
        replace(params, **values) if each == ac else params for each, params in zip(ACS, edca, strict=True)
    )


def beacon_frame(bssid, edca, count=0, interval_tu=100):
    address = bssid.to_bytes(6, "big")
    frame = b"\x80\0\0\0" + b"\xff" * 6 + 2 * address + bytes(10) + struct.pack("<HH", interval_tu, 0x0401)
    frame += b"\0\4test"
    if edca is None:
        return frame
    frame += bytes([221, 24, 0x00, 0x50, 0xF2, 2, 1, 1, count, 0])
    for aci, ac in enumerate((Ac.BE, Ac.BK, Ac.VI, Ac.VO)):
        exponents = exponent_of(edca[ac].cwmax) << 4 | exponent_of(edca[ac].cwmin)
        frame += struct.pack("<BBH", aci << 5 | edca[ac].aifsn, exponents, edca[ac].txop_us // 32)
    return frame


class Wmm:
    """hostapd's handling of the WMM values, without its sockets."""

    def __init__(self, bsses=("wlan0",), edca=OPERATOR_EDCA, version=(2, 10), limits=None, mbssid=False):
        self.bsses = tuple(bsses)
        self.version = version
        self.limits = limits
        self.mbssid = mbssid
        self.switching_channel = False
        self.counts = dict.fromkeys(self.bsses, 0)
        self.edca = None  # as advertised
        self.history = []  # the values of every beacon built
        self.load(edca)

    @property
    def advertised(self):
        return windows_of(self.edca)

    def load(self, edca):
        self.stored = tuple(edca)
        self.rebuild()

    def set(self, bss, key, number):
        match = re.fullmatch(r"wmm_ac_(..)_(cwmin|cwmax|txop_limit)", key)
        if not match or not 0 <= int(number) <= (0xFFFF if match[2] == "txop_limit" else 15):
            return "FAIL\n"
        value = {"txop_us": 32 * int(number)} if match[2] == "txop_limit" else {match[2]: cw_of(int(number))}
        self.stored = edit(self.stored, Ac[match[1].upper()], **value)
        if any(params.cwmin > params.cwmax for params in self.stored):
            return "FAIL\n"  # stored all the same
        if self.version < (2, 12):
            self.counts[bss] += 1
        self.rebuild()
        return "OK\n"

    def rebuild(self):
        if self.switching_channel:
            return
        edca = self.stored if self.limits is None else tuple(map(self._limit, self.stored, self.limits))
        if edca != self.edca:
            self.counts[self.bsses[0]] += 1
        self.edca = edca
        self.beacon_counts = {
            bss: self.counts[self.bsses[0] if self.mbssid else bss] % 16 for bss in self.bsses
        }
        self.history.append(edca)

    @staticmethod
    def _limit(params, limits):
        floored = map(max, astuple(params)[:3], astuple(limits)[:3])
        return AcParams(*floored, min(params.txop_us, limits.txop_us))


class Client:
    """Re-reads the values only when the count differs from the last one that it heard."""

    def __init__(self, wmm, bss):
        self.wmm, self.bss, self.count = wmm, bss, None
        self.hear()

    def hear_all(self):
        if self.wmm.beacon_counts[self.bss] != self.count:
            self.count, self.edca = self.wmm.beacon_counts[self.bss], self.wmm.edca
        return self.edca

    def hear(self):
        return windows_of(self.hear_all())


class FakeHostapd:
    """Serves a socket per BSS in `directory`, from a thread."""

    def __init__(
        self, directory: Path, bsses=("wlan0",), *, links=(), interval_tu=100, config=None, lines=(), **wmm
    ):
        """`links` has the link of each BSS that is a multi-link one, and `lines` go into the file."""
        self.directory, self.links, self.interval_tu = directory, dict(links), interval_tu
        self.bssids = dict(zip(bsses, itertools.count(FIRST_BSSID)))
        self.config = config or directory.parent / "hostapd.conf"
        self.lines = [*lines, *["mbssid=1"] * wmm.get("mbssid", False)]
        self.stations = {}  # the reply to STA, by address
        self.state, self.freq_mhz, self.wmm_enabled = "ENABLED", 2412, True
        self.stopped = False  # as by SIGSTOP
        self.jailed = False  # it can reach only sockets in its directory that are open to its group
        self.reply_bytes = 4096
        self.unknown = {"STA", "MIB"}
        self.faults = deque()  # what happens to the next SETs' replies: None, "lost", "late" or "cut"
        self.before_set = lambda: None
        self.commands = []
        self.lock = threading.RLock()
        self._wmm_options = wmm
        self._thread = None
        self.configure(wmm.pop("edca", OPERATOR_EDCA))
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end()

    @property
    def sets(self):
        return [command for command in self.commands if command.startswith("SET")]

    def path(self, bss=None):
        bss = bss or next(iter(self.bssids))
        return self.directory / (f"{bss}_link{self.links[bss]}" if bss in self.links else bss)

    def configure(self, edca):
        self.configured = tuple(edca)
        first, *others = self.bssids
        lines = [f"interface={first}", f"wmm_enabled={int(self.wmm_enabled)}", *self.lines]
        for ac, bound in itertools.product(ACS, Window._fields):
            lines.append(f"wmm_ac_{ac.name.lower()}_{bound}={exponent_of(getattr(edca[ac], bound))}")
        lines += [f"wmm_ac_{ac.name.lower()}_txop_limit={edca[ac].txop_us // 32}" for ac in ACS]
        self.config.write_text("\n".join(lines + [f"bss={bss}" for bss in others]) + "\n")

    def start(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        self.wmm = Wmm(self.bssids, self.configured, **self._wmm_options)
        self._sockets, self._attached, self._late = {}, set(), []
        for bss in self.bssids:
            self._listen(bss)
        self._start_thread()

    def remove_bss(self, bss):
        """As OpenWrt does for an edit of that SSID. The process goes on, and with it the WMM values."""
        self._stop_thread()
        (sock,) = [sock for sock, name in self._sockets.items() if name == bss]
        del self._sockets[sock]
        sock.close()
        self.path(bss).unlink()
        self._start_thread()

    def add_bss(self, bss):
        self._stop_thread()
        self._listen(bss)
        self._start_thread()

    def _listen(self, bss):
        self.path(bss).unlink(missing_ok=True)
        sock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        sock.bind(str(self.path(bss)))
        self._sockets[sock] = bss

    def _stop_thread(self):
        self._ending.set()
        self._thread.join()

    def _start_thread(self):
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def kill(self):
        """Leaves the socket files behind."""
        if self._thread is not None:
            self._stop_thread()
            self._thread = None
            for sock in self._sockets:
                sock.close()

    def end(self):
        self.kill()
        for bss in self.bssids:
            self.path(bss).unlink(missing_ok=True)

    def sighup(self):
        with self.lock:
            self.wmm.load(self.configured)

    def set_by_hand(self, key, exponent):
        with self.lock:
            return self.wmm.set(self.wmm.bsses[0], key, exponent)

    def event(self, text, bss=None):
        for sock, client in list(self._attached):
            if self._sockets.get(sock) == (bss or self.wmm.bsses[0]):
                self._send(sock, f"<3>{text}", client)

    def attached(self, bss):
        return any(self._sockets.get(sock) == bss for sock, _ in list(self._attached))

    def beacons(self, radiotap=RADIOTAP_SENT):
        running = self._thread is not None and self.state == "ENABLED"
        return [radiotap + self._beacon(bss) for bss in self._running()] if running else []

    def _running(self):
        return [bss for bss in self.bssids if bss in list(self._sockets.values())]

    def _beacon(self, bss):
        with self.lock:
            edca = self.wmm.edca if self.wmm_enabled else None
            return beacon_frame(self.bssids[bss], edca, self.wmm.beacon_counts[bss], self.interval_tu)

    def _serve(self):
        while not self._ending.is_set():
            for sock in select.select(list(self._sockets), [], [], 0.02)[0]:
                if self.stopped:
                    self._ending.wait(0.01)
                    break
                command, client = sock.recvfrom(4096)
                self._handle(sock, command.decode(), client)

    def _handle(self, sock, command, client):
        while self._late:
            self._send(*self._late.pop())
        is_set = command.startswith("SET")
        if is_set:
            self.before_set()
        with self.lock:
            self.commands.append(command)
            reply = self._answer(sock, client, *command.split(" "))[: self.reply_bytes]
        fault = self.faults.popleft() if is_set and self.faults else None
        if fault == "late":
            self._late.append((sock, reply, client))
        elif fault != "lost":
            self._send(sock, reply[:1] if fault == "cut" else reply, client)

    def _answer(self, sock, client, command, *arguments):
        bss = self._sockets[sock]
        match None if command in self.unknown else command:
            case "PING":
                return "PONG\n"
            case "STATUS":
                return self._status()
            case "SET":
                return self.wmm.set(bss, *arguments)
            case "STA":
                return self.stations.get(arguments[0], "FAIL\n")
            case "GET":
                return "FAIL\n"
            case "ATTACH" | "DETACH":
                (self._attached.add if command == "ATTACH" else self._attached.discard)((sock, client))
                return "OK\n"
            case "DUMP_BEACON" if self.wmm.version >= (2, 12):
                return self._beacon(bss).hex()
        return "UNKNOWN COMMAND\n"

    def _status(self):
        lines = [f"state={self.state}", "phy=phy0", f"freq={self.freq_mhz}", "num_sta_no_short_slot_time=0"]
        lines += [f"beacon_int={self.interval_tu}", "dtim_period=2"]
        for index, bss in enumerate(self._running()):
            bssid = self.bssids[bss]
            lines += [f"bss[{index}]={bss}", f"bssid[{index}]={format_mac(bssid)}", f"ssid[{index}]=a=b"]
            lines += [f"mld_link_id[{index}]={self.links[bss]}"] if bss in self.links else []
        return "\n".join(lines) + "\n"

    def _send(self, sock, text, client):
        with suppress(OSError):
            if self.jailed:
                if not isinstance(client, str) or Path(client).parent != self.directory:
                    return
                stat = Path(client).stat()
                if stat.st_mode & 0o060 != 0o060 or stat.st_gid != self.path().stat().st_gid:
                    return
            sock.sendto(text.encode(), client)
