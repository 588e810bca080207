"""Keeps the testbed apart from the machine that it runs on."""

import ctypes
import os
import shutil
from pathlib import Path

from testbed.programs import run

CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000

PROGRAMS = ("hostapd", "hostapd_cli", "wpa_supplicant", "iw", "ip", "modprobe")
HWSIM = Path("/sys/module/mac80211_hwsim")
RUNTIME_FOLDERS = (Path("/run/hostapd"), Path("/run/apctl"))


def why_unavailable() -> str | None:
    """Loads mac80211_hwsim, with no radios, if that is all that is missing."""
    if os.geteuid() != 0:
        return "needs root"
    if missing := [name for name in PROGRAMS if shutil.which(name) is None]:
        return f"needs {', '.join(missing)}"
    if not HWSIM.exists() and run("modprobe", "mac80211_hwsim", "radios=0", status=None).returncode != 0:
        return "cannot load mac80211_hwsim"
    return None


def isolate() -> None:
    """Moves this process into network and mount namespaces of its own.

    The machine's radios go out of sight, and so do the sockets of its own hostapd and apctl.
    hwsim radios that are made afterwards hear only each other, and no network manager sees them.
    """
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNS | CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot make namespaces")
    run("mount", "--make-rprivate", "/")
    run("mount", "-t", "sysfs", "sysfs", "/sys")
    run("mount", "-t", "debugfs", "debugfs", "/sys/kernel/debug")
    run("ip", "link", "set", "lo", "up")
    # Clients stay silent unless a test makes them send.
    Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
    for folder in RUNTIME_FOLDERS:
        folder.mkdir(exist_ok=True)
        run("mount", "-t", "tmpfs", "-o", "mode=755", "testbed", folder)


def clear_runtime_folders() -> None:
    for folder in RUNTIME_FOLDERS:
        for entry in folder.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()
