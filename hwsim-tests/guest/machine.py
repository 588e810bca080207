"""Running one command in one guest."""

import os
import platform
import shlex
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

from guest.image import SEARCH_PATH, GuestError, Image, find_tool

OUT_IN_GUEST = "/run/out"
MEMORY_MB = 1536
CONSOLE_LINES_SHOWN = 30

# The Debian package, the machine and its console. Nehalem is the oldest x86 that numpy's wheels accept.
MACHINES = {
    "x86_64": ("qemu-system-x86", ["-machine", "pc", "-cpu", "Nehalem"], "ttyS0"),
    "aarch64": ("qemu-system-arm", ["-machine", "virt", "-cpu", "cortex-a72"], "ttyAMA0"),
}

# The guest's clock advances 1 ns for each instruction, and with the host's only while the guest is idle.
# So it sees a steady 1 GHz processor however slow or loaded the host is, and timeouts keep their meaning.
CLOCK = "shift=0,sleep=on"

# norandmaps: QEMU translates a library once, rather than once for each address that it is mapped at.
KERNEL_OPTIONS = "quiet panic=-1 norandmaps mitigations=off cryptomgr.notests init_on_alloc=0 log_buf_len=4M"

PASSED_ON = ("CI", "HOME", "LANG", "PYTHONPATH", "TERM", "XDG_CACHE_HOME")

# Process 1 after init.sh. A port can be opened only once, so the command writes to pipes instead.
JOB = """\
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
for name in stdout stderr; do
    until port=$(grep -lx $name /sys/class/virtio-ports/*/name); do sleep 0.1; done
    mkfifo /run/$name
    cat /run/$name >/dev/$(basename $(dirname $port)) &
    relays="$relays $!"
done
(cd {folder} && exec {command}) </dev/null >/run/stdout 2>/run/stderr
echo $? >/run/job/status
timeout 2 sh -c 'for relay; do tail -s 0.05 --pid $relay -f /dev/null; done' - $relays
busybox poweroff -f
"""


class Guest:
    """A running guest. Its output is passed on to ours, each line after `prefix`."""

    def __init__(
        self, image: Image, command: Sequence[str], out: Path, variables: Mapping[str, str], prefix: str = ""
    ) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="apctl-guest-")
        self._job = Path(self._scratch.name)
        (self._job / "job.sh").write_text(_job_script(command, variables))
        pipes = {"stdout": os.pipe(), "stderr": os.pipe()}
        ports = {name: writer for name, (_, writer) in pipes.items()}
        try:
            self._qemu = subprocess.Popen(
                _qemu_command(image, self._job, out, ports),
                stdin=subprocess.DEVNULL,
                pass_fds=list(ports.values()),
            )
        finally:
            for writer in ports.values():
                os.close(writer)
        self._relays = [
            threading.Thread(target=_relay, args=(reader, getattr(sys, name).buffer, prefix.encode()))
            for name, (reader, _) in pipes.items()
        ]
        for relay in self._relays:
            relay.start()

    def wait(self) -> int:
        """The command's exit status."""
        self._qemu.wait()
        status = self._job / "status"
        if status.exists():
            return int(status.read_text())
        console = self._job / "console"
        lines = console.read_text(errors="replace").splitlines() if console.exists() else []
        raise GuestError(
            "\n".join(["the guest stopped before its command did", *lines[-CONSOLE_LINES_SHOWN:]])
        )

    def close(self) -> None:
        self._qemu.kill()
        self._qemu.wait()
        for relay in self._relays:
            relay.join()
        self._scratch.cleanup()


def _job_script(command: Sequence[str], variables: Mapping[str, str]) -> str:
    environment = {name: os.environ[name] for name in PASSED_ON if name in os.environ}
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), SEARCH_PATH])
    environment["PYTHONUNBUFFERED"] = "1"
    assignments = [f"{name}={value}" for name, value in {**environment, **variables}.items()]
    return JOB.format(
        folder=shlex.quote(os.getcwd()), command=shlex.join(["env", "-i", *assignments, *command])
    )


def _qemu_command(image: Image, job: Path, out: Path, ports: Mapping[str, int]) -> list[str]:
    if platform.machine() not in MACHINES:
        raise GuestError(f"there is no guest for {platform.machine()} hosts")
    package, machine, console = MACHINES[platform.machine()]
    # setpriv: the guest ends with this process, even if that is killed.
    command = ["setpriv", "--pdeathsig", "KILL", find_tool(f"qemu-system-{platform.machine()}", package)]
    command += [*machine, "-accel", "tcg", "-icount", CLOCK, "-m", str(MEMORY_MB)]
    command += ["-nodefaults", "-display", "none", "-nic", "none", "-no-reboot"]
    command += ["-kernel", str(image.kernel), "-initrd", str(image.initramfs)]
    command += ["-append", f"console={console} {KERNEL_OPTIONS}", "-serial", f"file:{job / 'console'}"]
    for tag, path, access in (("host", "/", ",readonly=on"), ("job", job, ""), ("out", out, "")):
        escaped = str(path).replace(",", ",,")
        command += [
            "-virtfs",
            f"local,path={escaped},mount_tag={tag},security_model=none,multidevs=remap{access}",
        ]
    command += ["-device", "virtio-serial-pci"]
    for name, descriptor in ports.items():
        command += ["-chardev", f"file,id={name},path=/dev/fd/{descriptor}"]
        command += ["-device", f"virtserialport,chardev={name},name={name}"]
    return command


def _relay(descriptor: int, target: BinaryIO, prefix: bytes) -> None:
    with open(descriptor, "rb") as source:
        # Whole lines where several guests share the terminal; otherwise whatever has arrived.
        for chunk in source if prefix else iter(source.read1, b""):
            target.write(prefix + chunk)
            target.flush()
