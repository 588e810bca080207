"""The kinds of value that a setting can have, each with its one rule.

A rule takes the value as TOML gives it, and returns it as the program holds it. Its ValueError
finishes a sentence that starts with the setting's name.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from apctl.dot11.edca import ACS, MAX_EXPONENT, MAX_TXOP_US, MIN_EXPONENT, TXOP_UNIT_US, Ac, Knob, cw_of

WINDOWS = tuple(cw_of(exponent) for exponent in range(MIN_EXPONENT, MAX_EXPONENT + 1))
OFF = "off"
MIN_DELAY_US = 1
MAX_DELAY_US = 60_000_000
MIN_SIZE_MB = 0.01
MAX_SIZE_MB = 100_000  # a larger number was meant as bytes
MAX_PORT = 65535
LOOPBACK = "127.0.0.1"

_INTERFACE = re.compile(r"[^\s/:]+")
_MAX_INTERFACE_BYTES = 15
_ENDPOINT = re.compile(r"(?:(?:\[(?P<ipv6>[0-9a-fA-F:.]+)\]|(?P<host>[\w.-]*)):)?(?P<port>[0-9]+)", re.ASCII)


@dataclass(frozen=True, slots=True)
class ValueKind:
    types: tuple[type, ...]  # that TOML may use for it
    expects: str
    metavar: str
    rule: Callable[[Any], Any]
    json_schema: Mapping[str, Any] = field(default_factory=dict)  # what an editor can check of the rule

    def from_text(self, text: str) -> Any:
        """Read a flag's value as the first type that fits, and apply the rule."""
        for kind in self.types:
            try:
                value = kind(text.strip())
            except ValueError:
                continue
            return self.rule(value)
        raise ValueError(f"must be {self.expects}, not {text!r}")


def parse_ac(text: str) -> Ac:
    try:
        return Ac[text.strip().upper()]
    except KeyError:
        names = ", ".join(ac.name for ac in ACS)
        raise ValueError(f"{text.strip()!r} is not an access category ({names})") from None


def parse_per_ac(text: str) -> dict[Ac, str]:
    """Split `BE=1,vi=2`."""
    values: dict[Ac, str] = {}
    for item in text.split(","):
        name, equals, value = item.partition("=")
        if not equals:
            raise ValueError(f"{item.strip()!r} is not of the form AC=VALUE, as in BE=15")
        ac = parse_ac(name)
        if ac in values:
            raise ValueError(f"{ac.name} is given twice")
        values[ac] = value.strip()
    return values


def _window(value: int) -> int:
    if value not in WINDOWS:
        choices = ", ".join(map(str, WINDOWS))
        raise ValueError(f"must be a window that a beacon can carry ({choices}), not {value}")
    return value


def _delay_us(value: float | str) -> float | None:
    if isinstance(value, str):
        if value.strip().lower() != OFF:
            hint = "; drop the quotes" if value.strip().isdecimal() else ""
            raise ValueError(f'must be a number of microseconds or "{OFF}", not {value!r}{hint}')
        return None
    if not MIN_DELAY_US <= value <= MAX_DELAY_US:  # NaN fails too
        raise ValueError(f"must be from {MIN_DELAY_US} to {MAX_DELAY_US} microseconds, not {value!r:.20}")
    return value


def _txop_us(value: int) -> int:
    if value % TXOP_UNIT_US or not TXOP_UNIT_US <= value <= MAX_TXOP_US:
        raise ValueError(
            f"must be a multiple of {TXOP_UNIT_US} microseconds from {TXOP_UNIT_US} to {MAX_TXOP_US}, "
            f"such as 2048, not {value}"
        )
    return value


def _knobs(value: str | list[str]) -> frozenset[Knob]:
    text = value if isinstance(value, str) else ",".join(value)
    names = set(text.lower().replace(",", " ").split())  # UCI joins a list with spaces
    if not names or not names <= set(Knob):
        raise ValueError(f"must be one or more of {', '.join(Knob)}, not {value!r}")
    return frozenset(map(Knob, names))


def _size_mb(value: float) -> float:
    if not MIN_SIZE_MB <= value <= MAX_SIZE_MB:  # NaN fails too
        raise ValueError(f"must be from {MIN_SIZE_MB} to {MAX_SIZE_MB} megabytes, not {value:g}")
    return value


def _share(value: float) -> float:
    if not (math.isfinite(value) and 0 <= value <= 1):
        raise ValueError(f"must be from 0 to 1 (0.05 is 5%), not {value:g}")
    return value


def _name(value: int | str) -> str:
    name = str(value).strip()
    if not name or not name.isprintable():
        raise ValueError(f"must be a name, not {value!r}")
    return name


def _path(value: str) -> Path:
    if not value.strip() or "\0" in value:
        raise ValueError(f"must be a path, not {value!r}")
    try:
        os.fsencode(value)
    except UnicodeEncodeError as error:
        raise ValueError(
            f"must be a path that this locale ({error.encoding}) can spell, not {value!r}"
        ) from None
    return Path(os.path.expanduser(value))


def _interface(value: str) -> str:
    name = _name(value)
    if not _INTERFACE.fullmatch(name) or name in (".", "..") or len(name.encode()) > _MAX_INTERFACE_BYTES:
        raise ValueError(f"must be an interface name of at most {_MAX_INTERFACE_BYTES} bytes, not {value!r}")
    return name


def _endpoint(value: int | str) -> tuple[str, int]:
    match = _ENDPOINT.fullmatch(str(value).strip())
    if match is None or not 1 <= int(match["port"]) <= MAX_PORT:
        raise ValueError(f"must be PORT or HOST:PORT, with a port from 1 to {MAX_PORT}, not {value!r}")
    return match["ipv6"] or match["host"] or LOOPBACK, int(match["port"])


SWITCH = ValueKind((bool,), "true or false", "", bool)
WINDOW = ValueKind((int,), "a whole number such as 15", "CW", _window, {"enum": list(WINDOWS)})
DELAY_US = ValueKind(
    (int, float, str),  # `doubts` tells 250 from 250.000
    f'a number of microseconds or "{OFF}"',
    "US",
    _delay_us,
    {"minimum": MIN_DELAY_US, "maximum": MAX_DELAY_US, "pattern": "^[Oo][Ff][Ff]$"},
)
TXOP_US = ValueKind(
    (int,),
    "a whole number of microseconds",
    "US",
    _txop_us,
    {"minimum": TXOP_UNIT_US, "maximum": MAX_TXOP_US, "multipleOf": TXOP_UNIT_US},
)
KNOBS = ValueKind(
    (str, list),
    'a list such as ["cw", "txop"]',
    "LIST",
    _knobs,
    {"items": {"enum": [knob.value for knob in Knob]}, "minItems": 1},
)
SIZE_MB = ValueKind(
    (float,), "a number of megabytes", "MB", _size_mb, {"minimum": MIN_SIZE_MB, "maximum": MAX_SIZE_MB}
)
SHARE = ValueKind((float,), "a number from 0 to 1", "SHARE", _share, {"minimum": 0, "maximum": 1})
DIRECTORY = ValueKind((str,), "a path in quotes", "DIR", _path)
FILE = ValueKind((str,), "a path in quotes", "FILE", _path)
INTERFACE = ValueKind((str,), "an interface name in quotes", "IFACE", _interface)
GROUP = ValueKind((str, int), "a group's name or number", "GROUP", _name)
ENDPOINT = ValueKind((str, int), 'a port or "HOST:PORT"', "[HOST:]PORT", _endpoint)
