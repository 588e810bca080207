"""hostapd's configuration file: the last resort for its WMM values, which GET does not give."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, AcParams, Edca, cw_of
from apctl.parse.beacon import TXOP_UNIT_US

_MAX_FILE_BYTES = 1 << 20
_MAX_EXPONENT = 15
_WMM_KEY = re.compile(r"wm[me]_ac_(bk|be|vi|vo)_(cwmin|cwmax|aifs|txop_limit)")
_QUEUE_KEY = re.compile(r"tx_queue_data([0-3])_(cwmin|cwmax|aifs|burst)")
_QUEUES = (Ac.VO, Ac.VI, Ac.BE, Ac.BK)


@dataclass(frozen=True, slots=True)
class ConfigFile:
    interfaces: tuple[str, ...]
    edca: Edca | None  # None when WMM is off in every BSS
    ap_edca: Edca  # the AP's own queues


def _atoi(text: str) -> int:
    """As C reads a number: hostapd ignores whatever follows the digits."""
    match = re.match(r"\s*[+-]?\d{1,9}", text)
    return int(match[0]) if match else 0


def parse(text: str) -> ConfigFile:
    """WMM values belong to the radio wherever they stand, and the last one wins."""
    edca, ap_edca = list(DEFAULT_EDCA), list(DEFAULT_AP_EDCA)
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
            ac = Ac[match[1].upper()]
            edca[ac] = _with_wmm_value(edca[ac], match[2], _atoi(value))
        elif match := _QUEUE_KEY.fullmatch(key):
            ac = _QUEUES[int(match[1])]
            ap_edca[ac] = _with_queue_value(ap_edca[ac], match[2], value)
    by_default = any(high_throughput.values())
    wmm = any(by_default if enabled is None else enabled for enabled in wmm_by_bss)
    return ConfigFile(tuple(interfaces), tuple(edca) if wmm else None, tuple(ap_edca))


def _with_wmm_value(params: AcParams, name: str, number: int) -> AcParams:
    if name == "aifs":
        return replace(params, aifsn=number)
    if name == "txop_limit":
        return replace(params, txop_us=number * TXOP_UNIT_US)
    return replace(params, **{name: cw_of(number)}) if 0 <= number <= _MAX_EXPONENT else params


def _with_queue_value(params: AcParams, name: str, value: str) -> AcParams:
    """Unlike WMM values, these are windows and not exponents, and a burst is in ms with one decimal."""
    if name == "burst":
        whole, _, decimals = value.partition(".")
        return replace(params, txop_us=max(1000 * _atoi(whole) + 100 * _atoi(decimals[:1]), 0))
    return replace(params, **{"aifsn" if name == "aifs" else name: max(_atoi(value), 1)})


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
