"""`apctl example`: the files that come with apctl, wherever it is installed."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from apctl.errors import InputError
from apctl.sim import files as scenarios

EXAMPLE = """apctl example
apctl example config > apctl.toml"""

# In a checkout this holds links to config/ and systemd/; a wheel holds the files themselves.
_SHIPPED = Path(__file__).parent.parent / "shipped"
_SCHEMA = "schema"
_DESCRIPTIONS = {
    "config": "a commented config file that states the defaults",
    _SCHEMA: "the config file's JSON Schema, for editors",
    "unit": "the systemd unit, apctl@.service",
}


def _files() -> dict[str, Path]:
    return {
        "config": _SHIPPED / "apctl.toml",
        "unit": _SHIPPED / "apctl@.service",
        **{name: scenarios.SHIPPED / f"{name}.toml" for name in scenarios.shipped_names()},
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="what to print; without it, list the names")


def main(args: argparse.Namespace) -> int:
    files = _files()
    names = list(dict.fromkeys([*_DESCRIPTIONS, *files]))
    if args.name is None:
        width = max(map(len, names))
        for name in names:
            print(f"{name:{width}}  {_DESCRIPTIONS.get(name, 'a scenario for `apctl simulate`')}")
    elif args.name == _SCHEMA:
        from apctl.config.schema import json_schema

        print(json.dumps(json_schema(), indent=2))
    elif args.name in files:
        print(files[args.name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"there is no example {args.name!r}; choose from {', '.join(names)}")
    return 0
