"""Reads the config file in a short-lived process, so that the daemon never holds the validator's 5 MB."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from apctl.errors import ApctlError, InputError

_TIMEOUT_S = 20.0  # less than the watchdog's, for a file on a mount that hangs

# The child finds its modules exactly where this process does.
_CHILD = (
    "import sys; sys.path[:] = sys.argv[2:]; from apctl.config.isolated import answer; answer(sys.argv[1])"
)


def read_config_isolated(path: Path) -> dict[str, Any]:
    command = [sys.executable, "-c", _CHILD, os.fspath(path), *sys.path]
    try:
        # Inherited descriptors stay open, since the path may name one, as <(...) does.
        child = subprocess.run(command, capture_output=True, close_fds=False, timeout=_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise InputError(f"cannot read {path}: no answer in {_TIMEOUT_S:g} s") from None
    if child.returncode != 0:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ApctlError(f"cannot check {path}: {last_words or f'status {child.returncode}'}")
    result: dict[str, Any] | Exception = pickle.loads(child.stdout)
    if isinstance(result, Exception):
        raise result
    return result


def answer(path: str) -> None:
    """The child's side."""
    try:
        from apctl.config.schema import read_config

        pickle.dump(read_config(Path(path)), sys.stdout.buffer)
    except (InputError, ModuleNotFoundError) as error:
        pickle.dump(error, sys.stdout.buffer)
