"""Where hostapd's control sockets are."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path

from apctl.hostapd.control import HostapdError, HostapdGone, is_stale

SOCKET_DIRECTORIES = (Path("/run/hostapd"), Path("/var/run/hostapd"))
_MAX_DEPTH = 3


def split_link(name: str) -> tuple[str, int | None]:
    """Split a multi-link socket's name, `wlan0_link1`, into the interface and the link."""
    match = re.fullmatch(r"(.+)_link([0-9]{1,2})", name)
    return (match[1], int(match[2])) if match else (name, None)


def socket_name(iface: str, link_id: int | None) -> str:
    return iface if link_id is None else f"{iface}_link{link_id}"


def find_socket(iface: str, directory: Path | None = None) -> Path:
    """The control socket of `iface`, or of its lowest link, in hostapd's directory or one below it."""
    tops = (directory,) if directory else SOCKET_DIRECTORIES
    for top in tops:
        found = [path for path in _files(top) if iface in (path.name, split_link(path.name)[0])]
        for path in sorted(found, key=_preference):
            if not is_stale(path):
                return path
    raise HostapdGone(
        f"hostapd is not listening for {iface} in {tops[0]}: "
        "start it, with ctrl_interface set in its configuration"
    )


def _preference(path: Path) -> tuple[bool, int, int, Path]:
    """A multi-link device also has a socket under its bare name, which speaks for no one radio."""
    link_id = split_link(path.name)[1]
    return link_id is None, link_id or 0, len(path.parts), path


def _files(folder: Path, depth: int = 0) -> Iterator[Path]:
    try:
        with os.scandir(folder) as listing:
            entries = [(folder / entry.name, entry.is_dir()) for entry in listing]
    except OSError as error:
        if depth or isinstance(error, FileNotFoundError | NotADirectoryError):
            return
        raise HostapdError(f"cannot read {folder}: {error.strerror}") from error
    for path, is_folder in entries:
        if not is_folder:
            yield path
        elif depth < _MAX_DEPTH:
            yield from _files(path, depth + 1)
