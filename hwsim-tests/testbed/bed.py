"""Makes the parts of a test network, and takes them all down again."""

from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path
from typing import TypeVar

from testbed.access_point import AccessPoint
from testbed.air import Air
from testbed.clients import Clients
from testbed.crowd import Crowd, senders
from testbed.daemon import APCTL, Daemon
from testbed.driver_log import driver_logging
from testbed.isolation import clear_runtime_folders
from testbed.network import Network

T = TypeVar("T")

CROWD_SIZE = 6


class Bed(ExitStack):
    """Call isolate() first. Configuration files and logs go to `folder`."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._numbers = count()
        self.callback(clear_runtime_folders)
        self.enter_context(driver_logging())

    def own(self, part: T) -> T:
        return self.enter_context(closing(part))

    def access_point(self, *interfaces: str, channel: int = 1, start: bool = True, **options) -> AccessPoint:
        ap = self.own(AccessPoint(self.folder, interfaces or ("wlan0",), channel, **options))
        if start:
            ap.start()
        return ap

    def clients(self, ap: AccessPoint, count: int = 1, ssid: str | None = None) -> Clients:
        name = f"sta{next(self._numbers)}"
        clients = self.own(Clients(self.folder, name, ap, ssid or ap.interface, count))
        clients.wait_associated()
        return clients

    def air(self, ap: AccessPoint) -> Air:
        return self.own(Air(f"air{next(self._numbers)}", ap.channel, ap.bssid))

    def network(self, ap: AccessPoint, count: int = CROWD_SIZE) -> Network:
        """Gives `ap` clients, which are backlogged in BE once its crowd is started."""
        air, clients = self.air(ap), self.clients(ap, count)
        return Network(ap, air, clients, self.own(Crowd(air, [senders(clients.addresses)])))

    def daemon(self, interface: str, *flags: str | Path, apctl: Path = APCTL) -> Daemon:
        """`apctl run`, once it answers."""
        log = self.folder / f"apctl-{interface}.log"
        daemon = self.own(Daemon([apctl, "run", interface, *flags], interface, log))
        daemon.wait_until(bool, "answer")
        return daemon

    def logs(self) -> dict[str, str]:
        return {path.name: path.read_text(errors="replace") for path in sorted(self.folder.glob("*.log"))}
