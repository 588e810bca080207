"""`apctl example`: the files that come with apctl, wherever it is installed."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from apctl.errors import InputError

EXAMPLE = """apctl example
apctl example config > apctl.toml"""

_PACKAGE = Path(__file__).parent.parent
_SCHEMA = "schema"
_DESCRIPTIONS = {
    "config": "a commented config file that states the defaults",
    _SCHEMA: "the config file's JSON Schema, for editors",
    "unit": "the systemd unit, apctl@.service",
}


def _files() -> dict[str, Path]:
    # In a checkout, shipped/ holds links to config/ and systemd/; a wheel holds the files themselves.
    return {
        "config": _PACKAGE / "shipped" / "apctl.toml",
        "unit": _PACKAGE / "shipped" / "apctl@.service",
        **{path.stem: path for path in sorted((_PACKAGE / "sim" / "scenarios").glob("*.toml"))},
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
