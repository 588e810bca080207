"""hostapd's configuration file: its WMM values, which GET does not give, and the AP's own queues."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, TXOP_UNIT_US, Ac, AcParams, Edca, cw_of

OPENWRT_DIRECTORY = Path("/var/run")

_MAX_FILE_BYTES = 1 << 20
_MAX_TXOP_UNITS = 0xFFFF
_MAX_AIFSN = 255
_FIRST_5_GHZ_MHZ, _FIRST_6_GHZ_MHZ = 3000, 5925
_6_GHZ_CLASSES = range(131, 138)
_MAX_EXPONENT = 15
_WMM_KEY = re.compile(r"wm[me]_ac_(bk|be|vi|vo)_(cwmin|cwmax|aifs|txop_limit)")
_QUEUE_KEY = re.compile(r"tx_queue_data([0-3])_(cwmin|cwmax|aifs|burst)")
_QUEUES = (Ac.VO, Ac.VI, Ac.BE, Ac.BK)


@dataclass(frozen=True, slots=True)
class ConfigFile:
    interfaces: tuple[str, ...]
    edca: Edca | None  # None when WMM is off in every BSS
    ap_edca: Edca  # the first BSS's own queues
    mbssid: bool  # one beacon serves all the BSSs
    band_ghz: int


def _atoi(text: str) -> int:
    """As C reads a number: hostapd ignores whatever follows the digits."""
    match = re.match(r"\s*[+-]?\d{1,9}", text)
    return int(match[0]) if match else 0


def parse(text: str) -> ConfigFile:
    """WMM values belong to the radio wherever they stand, and the last one wins."""
    edca, ap_edca = list(DEFAULT_EDCA), list(DEFAULT_AP_EDCA)
    interfaces = []
    wmm_by_bss: list[bool | None] = [None]
    radio = dict.fromkeys(("ieee80211n", "ieee80211ax", "mbssid", "op_class", "hw_mode"), "")
    for line in text.split("\n"):
        key, _, value = line.partition("=")
        if key in ("interface", "bss"):
            interfaces.append(value.strip())
            if key == "bss":
                wmm_by_bss.append(None)
        elif key in ("wmm_enabled", "wme_enabled"):
            wmm_by_bss[-1] = bool(_atoi(value))
        elif key in radio:
            radio[key] = value.strip()
        elif match := _WMM_KEY.fullmatch(key):
            ac = Ac[match[1].upper()]
            edca[ac] = _with_wmm_value(edca[ac], match[2], _atoi(value))
        elif match := _QUEUE_KEY.fullmatch(key):
            ac = _QUEUES[int(match[1])]
            ap_edca[ac] = _with_queue_value(ap_edca[ac], match[2], value)
    by_default = bool(_atoi(radio["ieee80211n"]) or _atoi(radio["ieee80211ax"]))
    wmm = any(by_default if enabled is None else enabled for enabled in wmm_by_bss)
    band_ghz = 6 if _atoi(radio["op_class"]) in _6_GHZ_CLASSES else 5 if radio["hw_mode"] == "a" else 2
    mbssid = _atoi(radio["mbssid"]) > 0
    return ConfigFile(tuple(interfaces), tuple(edca) if wmm else None, tuple(ap_edca), mbssid, band_ghz)


def _with_wmm_value(params: AcParams, name: str, number: int) -> AcParams:
    """hostapd does not load a file with a value out of range, so such a value changes nothing."""
    if name == "aifs":
        return replace(params, aifsn=number) if 1 <= number <= _MAX_AIFSN else params
    if name == "txop_limit":
        return replace(params, txop_us=number * TXOP_UNIT_US) if 0 <= number <= _MAX_TXOP_UNITS else params
    return replace(params, **{name: cw_of(number)}) if 0 <= number <= _MAX_EXPONENT else params


def _with_queue_value(params: AcParams, name: str, value: str) -> AcParams:
    """Unlike WMM values, these are windows and not exponents, and a burst is in ms with one decimal."""
    if name == "burst":
        whole, _, decimals = value.partition(".")
        burst_us = 1000 * _atoi(whole) + 100 * _atoi(decimals[:1])
        units = (burst_us + TXOP_UNIT_US // 2) // TXOP_UNIT_US
        return replace(params, txop_us=units * TXOP_UNIT_US) if 0 <= units <= _MAX_TXOP_UNITS else params
    number = _atoi(value)
    if name == "aifs":
        return replace(params, aifsn=number) if 0 <= number <= _MAX_AIFSN else params
    return replace(params, **{name: number}) if number in map(cw_of, range(1, _MAX_EXPONENT + 1)) else params


def read(path: Path) -> ConfigFile:
    with path.open("rb") as file:
        return parse(file.read(_MAX_FILE_BYTES).decode(errors="replace"))


def is_generated(path: Path) -> bool:
    """OpenWrt writes its file anew for any edit, and restarts the radio if the radio's own lines differ."""
    return path.parent == OPENWRT_DIRECTORY and path.match("hostapd-*.conf")


def find(iface: str, phy: str, freq_mhz: int | None, pid: int | None) -> Path | None:
    """The file that names `iface`, among hostapd's arguments or where OpenWrt generates it.

    Each link of a multi-link interface has a file that names it, and only the band tells them apart.
    """
    found: dict[ConfigFile, Path] = {}
    for path in _candidates(phy, pid):
        with suppress(OSError):
            if path.is_file() and iface in (config := read(path)).interfaces:
                found.setdefault(config, path)
    if len(found) > 1 and freq_mhz is not None:
        found = {config: path for config, path in found.items() if config.band_ghz == _band_ghz(freq_mhz)}
    return next(iter(found.values())) if len(found) == 1 else None


def _band_ghz(freq_mhz: int) -> int:
    return 2 if freq_mhz < _FIRST_5_GHZ_MHZ else 5 if freq_mhz < _FIRST_6_GHZ_MHZ else 6


def _candidates(phy: str, pid: int | None) -> Iterator[Path]:
    process = Path("/proc", str(pid))
    arguments: list[str] = []
    with suppress(OSError):
        arguments = (process / "cmdline").read_text(errors="surrogateescape").split("\0")[1:]
    for argument in arguments:
        name = argument.removeprefix(f"{phy}:")  # as in `-b phy0:bss.conf`
        if name and not name.startswith("-"):
            yield process / "cwd" / name  # an absolute name replaces all before it
    yield OPENWRT_DIRECTORY / f"hostapd-{phy}.conf"
    yield from sorted(OPENWRT_DIRECTORY.glob(f"hostapd-{glob.escape(phy)}.[0-9]*.conf"))  # one per radio
