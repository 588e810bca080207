"""The flags, and how they are laid over the file and the defaults. Flags need no pydantic."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from apctl.config import values
from apctl.config.doubts import doubts
from apctl.config.options import (
    AC_OPTIONS,
    CONTROLLER_OPTIONS,
    DAEMON_OPTIONS,
    SITE_OPTIONS,
    Config,
    DaemonOptions,
    Option,
)
from apctl.core.settings import AcSettings, Settings
from apctl.dot11.edca import ACS, Ac
from apctl.errors import InputError

log = logging.getLogger(__name__)


def flag_type(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Make argparse show a ValueError's own words, which it would otherwise replace."""

    def checked(text: str) -> Any:
        try:
            return read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def _read_per_ac(kind: values.ValueKind, text: str) -> list[tuple[Ac, Any]]:
    if kind is values.SWITCH:
        return [(values.parse_ac(name), True) for name in text.split(",")]
    pairs = []
    for ac, value in values.parse_per_ac(text).items():
        try:
            pairs.append((ac, kind.from_text(value)))
        except ValueError as error:
            raise ValueError(f"{ac.name} {error}") from None
    return pairs


def _add_flags(group: argparse._ArgumentGroup, options: tuple[Option, ...], defaults: object) -> None:
    for option in options:
        default = getattr(defaults, option.key)
        shown = "on" if default is True else "all" if option.kind is values.KNOBS else default
        text = f"{option.help} (default: {shown})" if default else option.help
        if option.flag.startswith("--no-"):
            group.add_argument(option.flag, action="store_const", const=True, help=text)
        elif option.kind is values.SWITCH:
            group.add_argument(option.flag, action=argparse.BooleanOptionalAction, help=text)
        else:
            read = flag_type(option.kind.from_text)
            group.add_argument(option.flag, type=read, metavar=option.kind.metavar, help=text)


def _add_group(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("settings", "A flag wins over the file, which is optional.")
    group.add_argument("--config", type=Path, metavar="FILE", help="a TOML file; see `apctl example config`")
    return group


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    """For a command that works on the access point, but makes no decisions."""
    _add_flags(_add_group(parser), SITE_OPTIONS, DaemonOptions())


def add_arguments(parser: argparse.ArgumentParser, daemon: bool = False) -> None:
    group = _add_group(parser)
    if daemon:
        _add_flags(group, DAEMON_OPTIONS, DaemonOptions())
    _add_flags(group, CONTROLLER_OPTIONS, Settings())
    for option in AC_OPTIONS:
        item = "AC" if option.kind is values.SWITCH else f"AC={option.kind.metavar}"
        read = flag_type(partial(_read_per_ac, option.kind))
        group.add_argument(option.flag, type=read, action="extend", metavar=f"{item},...", help=option.help)


def _given(args: argparse.Namespace, options: tuple[Option, ...]) -> dict[str, Any]:
    flags = {option.key: getattr(args, option.key, None) for option in options}
    return {key: value for key, value in flags.items() if value is not None}


def _merge_ac(ac: Ac, base: AcSettings, in_file: dict[str, Any], args: argparse.Namespace) -> AcSettings:
    flags = {key: dict(pairs) for key, pairs in _given(args, AC_OPTIONS).items()}
    given = {key: per_ac[ac] for key, per_ac in flags.items() if ac in per_ac}
    merged = replace(base, **(in_file | given))
    if merged.cw_floor > merged.cw_ceiling:
        raise InputError(
            f"{ac.name}: cw_floor ({merged.cw_floor}) is above cw_ceiling ({merged.cw_ceiling}); "
            "no window would be allowed"
        )
    return merged


def _merge_daemon(in_file: dict[str, Any], args: argparse.Namespace) -> DaemonOptions:
    flags = _given(args, DAEMON_OPTIONS)
    if flags.keys() & {"monitor", "no_monitor"}:  # either flag wins over both keys
        in_file = in_file | {"monitor": None, "no_monitor": False}
    merged = DaemonOptions(**(in_file | flags))
    if merged.monitor and merged.no_monitor:
        both = (
            "--monitor and --no-monitor" if "monitor" in flags else f"{args.config}: monitor and no_monitor"
        )
        raise InputError(f"{both} exclude each other; give one of them")
    return merged


def _read_file(path: Path, isolated: bool) -> dict[str, Any]:
    """Only this needs pydantic, which a router lacks."""
    if isolated:
        from apctl.config.isolated import read_config_isolated

        return read_config_isolated(path)
    from apctl.config.schema import read_config

    return read_config(path)


def load(args: argparse.Namespace, isolated: bool = False) -> Config:
    """The defaults, then the file, then the flags. The file is read anew on each call.

    `isolated` spends a process on reading it, and spares this one's memory.
    """
    base = Settings()
    top = {} if args.config is None else _read_file(args.config, isolated)
    ac_tables = top.pop("ac", {})
    daemon_table = top.pop("daemon", {})
    per_ac = tuple(_merge_ac(ac, base.ac[ac], ac_tables.get(ac.name, {}), args) for ac in ACS)
    settings = replace(base, ac=per_ac, **(top | _given(args, CONTROLLER_OPTIONS)))
    for doubt in doubts(settings):
        log.warning("%s", doubt)
    return Config(settings, _merge_daemon(daemon_table, args))
