"""Makes the parts of a test network, and takes them all down again."""

from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path
from typing import TypeVar

from testbed.access_point import AccessPoint
from testbed.air import Air
from testbed.clients import Clients
from testbed.isolation import clear_runtime_folders

T = TypeVar("T")


class Bed(ExitStack):
    """Call isolate() first. Configuration files and logs go to `folder`."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._numbers = count()
        self.callback(clear_runtime_folders)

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

    def logs(self) -> dict[str, str]:
        return {path.name: path.read_text(errors="replace") for path in sorted(self.folder.glob("*.log"))}
