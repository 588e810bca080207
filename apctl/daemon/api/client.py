"""Asks a running daemon. Scripts poll it on slow machines, so it imports next to nothing."""

from __future__ import annotations

import argparse
import json
import os
import socket
import stat

from apctl.errors import ApctlError, InputError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

STATE_DIR = "/run/apctl"
TIMEOUT_S = 5.0
_MAX_REPLY_BYTES = 1 << 18


class NoDaemon(ApctlError):
    pass


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-i", "--iface", help="the daemon's interface; needed only when several run")
    parser.add_argument(
        "--state-dir", default=STATE_DIR, metavar="DIR", help="where its socket is (default: %(default)s)"
    )


def _connect(path: str | os.PathLike[str]) -> socket.socket:
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        sock.settimeout(TIMEOUT_S)
        sock.bind("")  # an abstract address, which leaves no file behind
        sock.connect(os.fspath(path))
    except OSError as error:
        sock.close()
        if isinstance(error, PermissionError):
            raise ApctlError(f"{path} is closed to you: use root, or the daemon's --socket-group") from None
        raise NoDaemon(
            f"no daemon is running on {os.path.basename(path)} (nothing listens at {path})"
        ) from None
    return sock


def find(args: argparse.Namespace) -> str:
    """The socket of the daemon that the arguments name, or of the only one."""
    if args.iface:
        return f"{args.state_dir}/{args.iface}"
    live = []
    for name in sorted(os.listdir(args.state_dir)) if os.path.isdir(args.state_dir) else ():
        path = os.path.join(args.state_dir, name)
        try:
            if stat.S_ISSOCK(os.stat(path).st_mode) and not name.startswith("."):
                _connect(path).close()
                live.append(name)
        except (NoDaemon, FileNotFoundError):
            continue
    if not live:
        raise NoDaemon(f"no daemon is running (nothing listens in {args.state_dir})")
    if len(live) > 1:
        raise InputError(f"daemons are running on {', '.join(live)}: choose one with -i")
    return f"{args.state_dir}/{live[0]}"


def ask(path: str | os.PathLike[str], command: str) -> str:
    with _connect(path) as sock:
        try:
            sock.send(command.encode())
            reply = sock.recv(_MAX_REPLY_BYTES).decode(errors="replace")
        except OSError:
            raise NoDaemon(f"the daemon at {path} does not answer") from None
    if reply in ("FAIL\n", "UNKNOWN COMMAND\n"):
        raise ApctlError(f"{path} answers {reply.strip()} to {command}: is it apctl's socket?")
    return reply


def status(path: str | os.PathLike[str]) -> dict[str, Any]:
    return dict(json.loads(ask(path, "STATUS-JSON")))


def stations(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = json.loads(ask(path, "STATIONS-JSON"))
    while found and (page := json.loads(ask(path, f"STATIONS-JSON {found[-1]['mac']}"))):
        found += page
    return found
