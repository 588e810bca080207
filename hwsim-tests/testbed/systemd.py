"""A real systemd, as process 1 of namespaces of its own, that knows only the units it is given."""

import json
import os
import shutil
import signal
from pathlib import Path

from testbed.programs import Program, run
from testbed.waiting import wait_until

SYSTEMD = Path("/lib/systemd/systemd")
UNIT = Path(__file__).resolve().parents[2] / "systemd" / "apctl@.service"

JOURNAL_UNITS = ("systemd-journald.service", "systemd-journald.socket")
EMPTY_TARGETS = ("sysinit", "basic", "sockets", "shutdown", "multi-user")

# Arguments: the cgroup to enter, and the apctl command. /usr/local/sbin is first on systemd's search path.
BOOT = f"""
echo $$ >"$1/cgroup.procs"
exec unshare --cgroup --pid --fork --kill-child --mount-proc sh -ec '
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
    for folder in /run /var/log /usr/local/sbin; do mount -t tmpfs -o mode=755 systemd $folder; done
    ln -s "$0" /usr/local/sbin/apctl
    mkdir -p /run/systemd/journald.conf.d
    printf "[Journal]\\nReadKMsg=no\\n" >/run/systemd/journald.conf.d/testbed.conf
    exec {SYSTEMD} --system --unit=multi-user.target --log-target=journal --show-status=no
' "$2"
"""


class Systemd:
    """It shares the testbed's radios, but has a /run of its own: use run() to reach what is in there."""

    def __init__(self, folder: Path, apctl: Path, units: dict[str, str]) -> None:
        unit_folder = folder / "units"
        _write_units(unit_folder, units)
        self._cgroups = folder / "cgroups"
        self._cgroups.mkdir()
        run("mount", "-t", "cgroup2", "cgroup2", self._cgroups)
        self._cgroup = self._cgroups / f"apctl-test-{os.getpid()}"
        self._cgroup.mkdir()

        environment = {
            "PATH": os.environ["PATH"],
            "container": "apctl-test",
            "SYSTEMD_UNIT_PATH": str(unit_folder),
            "SYSTEMD_GENERATOR_PATH": str(folder / "no-generators"),
        }
        boot = ["sh", "-ec", BOOT, "boot", self._cgroup, apctl]
        self._namespaces = Program(boot, folder / "systemd.log", env=environment)
        outer = self._namespaces.process.pid
        self._pid = wait_until(Path(f"/proc/{outer}/task/{outer}/children").read_text, "process 1").strip()

    def wait_booted(self) -> None:
        # Until process 1 is systemd, /run may still be the machine's.
        wait_until(Path(f"/proc/{self._pid}/comm").read_text, "systemd", lambda name: name == "systemd\n")
        wait_until(
            lambda: self.run("systemctl", "is-active", "multi-user.target", status=None),
            "systemd to boot",
            lambda result: result.returncode == 0,
        )

    def run(self, *command: str | Path, status: int | None = 0):
        return run("nsenter", "--target", self._pid, "--mount", "--pid", "--cgroup", *command, status=status)

    def show(self, unit: str, name: str) -> str:
        return self.run("systemctl", "show", "--value", "--property", name, unit).stdout.strip()

    def journal(self, *matches: str) -> list[dict[str, str]]:
        lines = self.run("journalctl", "--quiet", "--output=json", *matches).stdout.splitlines()
        return [json.loads(line) for line in lines]

    def close(self) -> None:
        if self._namespaces.running():
            print(self.run("journalctl", "--output=short-monotonic", status=None).stdout)  # shown on failure
            os.kill(int(self._pid), signal.SIGKILL)
        self._namespaces.wait()
        for cgroup, _, _ in os.walk(self._cgroup, topdown=False):
            os.rmdir(cgroup)
        run("umount", self._cgroups)


def _write_units(folder: Path, units: dict[str, str]) -> None:
    """`units` maps file names, which may be those of drop-ins, to their text."""
    files = {f"{name}.target": "[Unit]\nDefaultDependencies=no\n" for name in EMPTY_TARGETS}
    files["multi-user.target"] += "Requires=systemd-journald.service\nAfter=systemd-journald.service\n"
    for name, text in (files | units).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for unit in (UNIT, *(SYSTEMD.parent / "system" / name for name in JOURNAL_UNITS)):
        shutil.copy(unit, folder)
