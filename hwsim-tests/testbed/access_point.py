"""A real hostapd on a radio of its own."""

import socket
import tempfile
from pathlib import Path

from apctl.dot11.edca import ACS, AcParams, Edca, exponent_of, windows_of
from testbed.driver_log import DriverLog
from testbed.programs import Program
from testbed.radio import Radio
from testbed.waiting import PATIENCE_S, wait_until

CONTROL_FOLDER = Path("/run/hostapd")
TXOP_UNIT_US = 32

# All eight windows differ from hostapd's defaults, so restoring defaults never passes for restoring these.
OPERATOR_EDCA: Edca = (
    AcParams(31, 511, 7, 0),
    AcParams(7, 31, 3, 0),
    AcParams(3, 31, 2, 3008),
    AcParams(1, 15, 2, 1504),
)
OPERATOR = windows_of(OPERATOR_EDCA)


def channel_mhz(channel: int) -> int:
    return 2407 + 5 * channel


def ask(path: Path, command: str) -> str:
    """One exchange on a socket that speaks hostapd's control protocol."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
        client.settimeout(PATIENCE_S)
        client.bind(f"{folder}/reply")
        client.sendto(command.encode(), str(path))
        return client.recv(1 << 20).decode()


class AccessPoint:
    """An open 802.11g network for each of `interfaces`, whose SSID is the interface's name."""

    def __init__(
        self,
        folder: Path,
        interfaces: tuple[str, ...],
        channel: int,
        radio: Radio | None = None,
        **options: object,
    ) -> None:
        self.radio = radio or Radio()
        self.driver = DriverLog(self.radio.phy)
        self.own_queues: Edca | None = None  # as hostapd last set them when it started
        self.interface = interfaces[0]
        self.channel = channel
        self.bssids = {self.interface: self.radio.add_interface(self.interface)}
        self.bssids |= {name: self.radio.new_address() for name in interfaces[1:]}
        self.bssid = self.bssids[self.interface]
        self.config = folder / f"hostapd-{self.interface}.conf"
        self.hostapd: Program | None = None
        self.configure(**options)

    def configure(self, edca: Edca = OPERATOR_EDCA, **options: object) -> None:
        """Writes the configuration file. `options` are further lines for the first BSS."""
        lines: list[tuple[str, object]] = [("interface", self.interface), ("hw_mode", "g")]
        lines += [("channel", self.channel), ("supported_rates", "60 90 120 180 240 360 480 540")]
        lines += [("basic_rates", "60 120 240")]
        for ac in ACS:
            prefix = f"wmm_ac_{ac.name.lower()}"
            lines += [
                (f"{prefix}_cwmin", exponent_of(edca[ac].cwmin)),
                (f"{prefix}_cwmax", exponent_of(edca[ac].cwmax)),
                (f"{prefix}_aifs", edca[ac].aifsn),
                (f"{prefix}_txop_limit", edca[ac].txop_us // TXOP_UNIT_US),
            ]
        for name, bssid in self.bssids.items():
            own = {"ssid": name, "ctrl_interface": CONTROL_FOLDER, "wmm_enabled": 1}
            first = name == self.interface
            lines += (own | options if first else {"bss": name, "bssid": bssid} | own).items()
        self.config.write_text("".join(f"{key}={value}\n" for key, value in lines))

    def start(self) -> None:
        self.hostapd = hostapd = Program(["hostapd", self.config], self.config.with_suffix(".log"))
        wait_until(hostapd.log, "hostapd to start", lambda log: "AP-ENABLED" in log)
        self.own_queues = self.driver.edca()

    def ask(self, command: str, interface: str | None = None) -> str:
        return ask(CONTROL_FOLDER / (interface or self.interface), command)

    def do(self, command: str) -> None:
        reply = self.ask(command)
        assert reply == "OK\n", f"hostapd answered {reply!r} to {command}"

    def close(self) -> None:
        if self.hostapd is not None:
            self.hostapd.close()
        self.driver.close()
        self.radio.close()
