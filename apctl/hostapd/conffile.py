"""hostapd's configuration file: the last resort for its WMM values, which GET does not give."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from apctl.dot11.edca import DEFAULT_EDCA, Ac, Edca, cw_of

_MAX_FILE_BYTES = 1 << 20
_MAX_EXPONENT = 15
_TXOP_UNIT_US = 32
_WMM_KEY = re.compile(r"wm[me]_ac_(bk|be|vi|vo)_(cwmin|cwmax|aifs|txop_limit)")


@dataclass(frozen=True, slots=True)
class ConfigFile:
    interfaces: tuple[str, ...]
    edca: Edca | None  # None when WMM is off in every BSS


def _atoi(text: str) -> int:
    """As C reads a number: hostapd ignores whatever follows the digits."""
    match = re.match(r"\s*[+-]?\d{1,9}", text)
    return int(match[0]) if match else 0


def parse(text: str) -> ConfigFile:
    """WMM values belong to the radio wherever they stand, and the last one wins."""
    edca = list(DEFAULT_EDCA)
    interfaces = []
    wmm_by_bss: list[bool | None] = [None]
    high_throughput = {"ieee80211n": False, "ieee80211ax": False}
    for line in text.split("\n"):
        key, _, value = line.partition("=")
        if key in ("interface", "bss"):
            interfaces.append(value.strip())
            if key == "bss":
                wmm_by_bss.append(None)
        elif key in ("wmm_enabled", "wme_enabled"):
            wmm_by_bss[-1] = bool(_atoi(value))
        elif key in high_throughput:
            high_throughput[key] = bool(_atoi(value))
        elif match := _WMM_KEY.fullmatch(key):
            ac, name, number = Ac[match[1].upper()], match[2], _atoi(value)
            if name == "aifs":
                edca[ac] = replace(edca[ac], aifsn=number)
            elif name == "txop_limit":
                edca[ac] = replace(edca[ac], txop_us=number * _TXOP_UNIT_US)
            elif 0 <= number <= _MAX_EXPONENT:
                edca[ac] = replace(edca[ac], **{name: cw_of(number)})
    by_default = any(high_throughput.values())
    wmm = any(by_default if enabled is None else enabled for enabled in wmm_by_bss)
    return ConfigFile(tuple(interfaces), tuple(edca) if wmm else None)


def read(path: Path) -> ConfigFile:
    with path.open("rb") as file:
        return parse(file.read(_MAX_FILE_BYTES).decode(errors="replace"))


def find(iface: str, phy: str, pid: int | None, proc: Path = Path("/proc")) -> Path | None:
    """The file that names `iface`, among hostapd's arguments or where OpenWrt generates it."""
    for path in _candidates(phy, pid, proc):
        with suppress(OSError):
            if path.is_file() and iface in read(path).interfaces:
                return path
    return None


def _candidates(phy: str, pid: int | None, proc: Path) -> Iterator[Path]:
    arguments: list[str] = []
    with suppress(OSError):
        arguments = (proc / str(pid) / "cmdline").read_text(errors="surrogateescape").split("\0")[1:]
    for argument in arguments:
        name = argument.removeprefix(f"{phy}:")  # as in `-b phy0:bss.conf`
        if name and not name.startswith("-"):
            yield proc / str(pid) / "cwd" / name  # an absolute name replaces all before it
    yield Path(f"/var/run/hostapd-{phy}.conf")
