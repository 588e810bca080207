"""The real `apctl` command."""

import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from apctl.dot11.edca import ACS, Window, Windows
from testbed.access_point import ask
from testbed.programs import Program
from testbed.waiting import wait_until

APCTL = Path(sys.executable).with_name("apctl")
STATE_FOLDER = Path("/run/apctl")

Status = dict[str, Any]


def windows_in(per_ac: dict[str, dict[str, int]] | None) -> Windows | None:
    """Of `ac`, `operator` or `in_force` in a status."""
    return per_ac and tuple(Window(per_ac[ac.name]["cwmin"], per_ac[ac.name]["cwmax"]) for ac in ACS)


def saved_states() -> list[Path]:
    return sorted(STATE_FOLDER.glob("*.json"))


class Daemon(Program):
    def __init__(self, command: Sequence[str | Path], interface: str, log: Path) -> None:
        super().__init__(command, log)
        self.socket = STATE_FOLDER / interface

    def status(self) -> Status | None:
        """Straight from its socket, since starting `apctl status` is too slow for polling."""
        assert self.running(), f"the daemon exited {self.wait()}:\n{self.log()}"
        try:
            return json.loads(ask(self.socket, "STATUS-JSON"))
        except (FileNotFoundError, ConnectionRefusedError):
            return None

    def stations(self) -> list[Status]:
        return json.loads(ask(self.socket, "STATIONS-JSON"))

    def wait_until(self, accept: Callable[[Status], object], what: str) -> Status:
        return wait_until(self.status, f"the daemon to {what}", lambda status: status and accept(status))

    def wait_for_state(self, state: str, reason: str = "") -> Status:
        return self.wait_until(
            lambda status: status["state"] == state and reason in status["reason"], f"be {state} {reason}"
        )

    def wait_for_log(self, text: str) -> None:
        wait_until(self.log, f"{text!r} in the daemon's log", lambda log: text in log)
