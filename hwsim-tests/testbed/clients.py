"""Real clients, associated by wpa_supplicant, and the windows that their driver is given."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from apctl.dot11.edca import ACS, Ac, Window, Windows
from testbed.access_point import AccessPoint, ask, channel_mhz
from testbed.programs import Program
from testbed.radio import Radio
from testbed.waiting import wait_for_value, wait_until

DYNAMIC_DEBUG = Path("/sys/kernel/debug/dynamic_debug/control")
CONF_TX = re.compile(
    r"(?P<phy>\S+): mac80211_hwsim_conf_tx \(queue=(?P<queue>\d) .*cw_min=(?P<min>\d+) cw_max=(?P<max>\d+)"
)
AC_OF_QUEUE = (Ac.VO, Ac.VI, Ac.BE, Ac.BK)


@contextmanager
def driver_logging() -> Iterator[None]:
    """Clients.windows() works only inside this."""
    DYNAMIC_DEBUG.write_text("func mac80211_hwsim_conf_tx +p")
    try:
        yield
    finally:
        DYNAMIC_DEBUG.write_text("func mac80211_hwsim_conf_tx -p")


class DriverLog:
    """Follows the windows that mac80211 hands to one radio's driver. Only the kernel's log has them."""

    def __init__(self, phy: str) -> None:
        self._phy = phy
        self._windows: dict[Ac, Window] = {}
        self._kmsg = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        os.lseek(self._kmsg, 0, os.SEEK_END)

    def windows(self) -> Windows:
        while True:
            try:
                record = os.read(self._kmsg, 8192).decode()
            except BlockingIOError:
                return tuple(self._windows[ac] for ac in ACS if ac in self._windows)
            if (call := CONF_TX.search(record)) and call["phy"] == self._phy:
                self._windows[AC_OF_QUEUE[int(call["queue"])]] = Window(int(call["min"]), int(call["max"]))

    def close(self) -> None:
        os.close(self._kmsg)


class Clients:
    """`count` clients of one BSS. They share a radio, and so a driver."""

    def __init__(self, folder: Path, name: str, ap: AccessPoint, ssid: str, count: int) -> None:
        self._radio = Radio()
        self._driver = DriverLog(self._radio.phy)
        self._sockets = [folder / f"{name}n{number}" for number in range(count)]
        self.interfaces = [path.name for path in self._sockets]
        self.addresses = [self._radio.add_interface(interface) for interface in self.interfaces]

        config = folder / f"wpa_supplicant-{name}.conf"
        config.write_text(
            f"ctrl_interface={folder}\np2p_disabled=1\n"
            f'network={{\nssid="{ssid}"\nkey_mgmt=NONE\nscan_freq={channel_mhz(ap.channel)}\n}}\n'
        )
        command: list[str | Path] = ["wpa_supplicant"]
        for interface in self.interfaces:
            command += ["-i", interface, "-D", "nl80211", "-c", config, "-N"]
        self._supplicant = Program(command[:-1], config.with_suffix(".log"))

    def wait_associated(self) -> None:
        for path in self._sockets:
            wait_until(path.exists, "wpa_supplicant to start")
            wait_until(
                lambda path=path: ask(path, "STATUS"),
                f"{path.name} to associate",
                lambda status: "wpa_state=COMPLETED" in status,
            )

    def disconnect(self) -> None:
        for path in self._sockets:
            ask(path, "DISCONNECT")

    def reconnect(self) -> None:
        """At once, rather than after the pause that follows the loss of an AP."""
        self.disconnect()
        for path in self._sockets:
            ask(path, "BSSID_IGNORE clear")
            ask(path, "RECONNECT")
        self.wait_associated()

    def windows(self) -> Windows:
        """What the driver was last given."""
        return self._driver.windows()

    def wait_for_windows(self, expected: Windows) -> None:
        wait_for_value(self.windows, expected, "the windows of the client's driver")

    def close(self) -> None:
        self._supplicant.close()
        self._driver.close()
        self._radio.close()
