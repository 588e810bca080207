"""Real clients, associated by wpa_supplicant, and the parameters that their driver is given."""

from pathlib import Path

from apctl.dot11.edca import Edca, Windows, windows_of
from testbed.access_point import AccessPoint, ask, channel_mhz
from testbed.driver_log import DriverLog
from testbed.programs import Program
from testbed.radio import Radio
from testbed.waiting import wait_for_value, wait_until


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

    def edca(self) -> Edca:
        """What the driver was last given."""
        return self._driver.edca()

    def windows(self) -> Windows:
        return windows_of(self.edca())

    def wait_for_windows(self, expected: Windows) -> None:
        wait_for_value(self.windows, expected, "the windows of the client's driver")

    def close(self) -> None:
        self._supplicant.close()
        self._driver.close()
        self._radio.close()
