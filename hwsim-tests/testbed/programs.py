"""Running other programs."""

import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path

from testbed.waiting import PATIENCE_S


def run(*command: str | Path, status: int | None = 0, **options) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end, and checks its exit status unless `status` is None."""
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    if status is not None and result.returncode != status:
        shown = " ".join(map(str, command))
        raise AssertionError(f"{shown} exited {result.returncode}:\n{result.stdout}{result.stderr}")
    return result


class Program:
    """A program in the background, with its output in a log file."""

    def __init__(self, command: Sequence[str | Path], log: Path, **options) -> None:
        self._log = log
        with log.open("ab") as output:
            self._log_start = output.tell()
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, **options
            )

    def log(self) -> str:
        return self._log.read_bytes()[self._log_start :].decode(errors="replace")

    def running(self) -> bool:
        return self.process.poll() is None

    def send(self, number: int) -> None:
        self.process.send_signal(number)

    def wait(self) -> int:
        return self.process.wait(PATIENCE_S)

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.send(number)
        return self.wait()

    def close(self) -> None:
        self.stop(signal.SIGKILL)
