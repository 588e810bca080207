"""Checks of the machine: the rights that apctl needs, and whether a daemon already runs."""

from __future__ import annotations

import os
import re
from pathlib import Path

from apctl.daemon.api import client
from apctl.doctor.finding import Finding, fail, ok
from apctl.errors import ApctlError

_CAPABILITY_BITS = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13}


def check_rights(state_dir: Path) -> Finding:
    status = Path("/proc/self/status").read_text(errors="replace")
    match = re.search(r"^CapEff:\s*(\w+)", status, re.MULTILINE)
    effective = int(match[1], 16) if match else 0
    missing = [name for name, bit in _CAPABILITY_BITS.items() if not effective >> bit & 1]
    if missing:
        fix = (
            "run apctl as root, for instance with sudo"
            if os.geteuid()
            else "give this container or unit those"
        )
        return fail("rights", f"this process lacks {' and '.join(missing)}", fix)
    existing = next(path for path in (state_dir, *state_dir.absolute().parents) if os.path.exists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        return fail(
            "rights",
            f"the values to restore cannot be saved in {state_dir}",
            "name a directory that can be written with --state-dir",
        )
    return ok("rights", f"has {' and '.join(_CAPABILITY_BITS)}, and can write {state_dir}")


def check_daemon(iface: str, state_dir: Path) -> tuple[Finding, str | None]:
    """Also gives the monitor of a daemon that runs, so that no second one is made."""
    try:
        status = client.status(state_dir / iface)
    except ApctlError:
        return ok("daemon", f"none answers for {iface}"), None
    return ok("daemon", f"running, {status['state']}: {status['reason']}"), status["monitor"]
