"""The guest's kernel and initramfs, made from Debian's kernel package and kept in the user's cache."""

import fcntl
import hashlib
import lzma
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

INIT = Path(__file__).with_name("init.sh")
MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "overlay", "mac80211_hwsim")
MODULES += ("sch_ingress", "cls_matchall", "act_mirred")  # for testbed/driver.py
BZIMAGE_MAGIC_OFFSET = 0x202
XZ_MAGIC = b"\xfd7zXZ\0"
SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


class GuestError(Exception):
    """The guest cannot be built or run; the message says why."""


@dataclass(frozen=True)
class Image:
    kernel: Path
    initramfs: Path


def find_tool(name: str, package: str) -> str:
    path = shutil.which(name, path=SEARCH_PATH)
    if path is None:
        raise GuestError(f"{name} is missing: install the Debian package {package}")
    return path


@contextmanager
def locked_cache() -> Iterator[Path]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "apctl-hwsim"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield cache


def cached_image() -> Image:
    """Builds the image on first use, and again when its recipe has changed."""
    recipe = hashlib.sha256(INIT.read_bytes() + Path(__file__).read_bytes()).hexdigest()[:12]
    with locked_cache() as cache:
        folder = cache / recipe
        if not folder.exists():
            print(f"Building the guest in {folder}", file=sys.stderr)
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                _build(Path(scratch)).rename(folder)
    return Image(folder / "kernel", folder / "initramfs")


def _build(scratch: Path) -> Path:
    package = _unpack_kernel_package(scratch)
    (kernel,) = package.glob("boot/vmlinuz-*")
    version = kernel.name.removeprefix("vmlinuz-")

    root = scratch / "root"
    (root / "modules").mkdir(parents=True)
    shutil.copy(_static_busybox(), root / "busybox")
    shutil.copy(INIT, root / "init")
    (root / "init").chmod(0o755)
    for order, module in enumerate(_module_files(package, version)):
        shutil.copy(module, root / "modules" / f"{order:02}-{module.name}")

    built = scratch / "built"
    built.mkdir()
    (built / "kernel").write_bytes(_decompressed(kernel.read_bytes()))
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    cpio = find_tool("cpio", "cpio")
    _output(cpio, "-o", "-H", "newc", "-R", "0:0", "-O", built / "initramfs", cwd=root, input=names)
    return built


def _unpack_kernel_package(scratch: Path) -> Path:
    architecture = _output(find_tool("dpkg", "dpkg"), "--print-architecture").strip()
    depends = _output(find_tool("apt-cache", "apt"), "depends", f"linux-image-{architecture}")
    current = re.search(r"Depends: (linux-image-\S+)", depends)
    if current is None:
        raise GuestError(f"apt knows no linux-image-{architecture}: this needs Debian, after apt-get update")
    _output("apt-get", "download", current[1], cwd=scratch)
    (archive,) = scratch.glob("*.deb")
    package = scratch / "package"
    _output("dpkg-deb", "-x", archive, package)
    if not (package / "lib").exists():
        (package / "lib").symlink_to("usr/lib")
    return package


def _decompressed(kernel: bytes) -> bytes:
    """The ELF inside an x86 bzImage. QEMU boots that directly, which saves emulating xz at each boot."""
    if kernel[BZIMAGE_MAGIC_OFFSET:].startswith(b"HdrS") and XZ_MAGIC in kernel:
        return lzma.LZMADecompressor().decompress(kernel[kernel.index(XZ_MAGIC) :])
    return kernel


def _module_files(package: Path, version: str) -> list[Path]:
    """MODULES and all they depend on, in the order of loading."""
    _output(find_tool("depmod", "kmod"), "-b", package, version)
    modprobe = find_tool("modprobe", "kmod")
    plan = _output(modprobe, "-C", os.devnull, "-d", package, "-S", version, "-aD", *MODULES)
    return [Path(name) for name in dict.fromkeys(re.findall(r"^insmod (.+?)\s*$", plan, re.MULTILINE))]


def _static_busybox() -> str:
    busybox = find_tool("busybox", "busybox-static")
    if subprocess.run(["ldd", busybox], capture_output=True).returncode == 0:
        raise GuestError(f"{busybox} is linked dynamically: install the Debian package busybox-static")
    return busybox


def _output(*command: str | Path, **options) -> str:
    result = subprocess.run(command, capture_output=True, text=True, **options)
    if result.returncode != 0:
        raise GuestError(f"{' '.join(map(str, command))} failed:\n{result.stderr.strip()}")
    return result.stdout
