"""What programs can see of apctl, as plain data. `released/interface.json` is this, run on release 0.1.0."""

import dataclasses
import enum
import importlib
import inspect
import json
import re
import socket
import urllib.request
from pathlib import Path

from apctl.cli import COMMANDS, command_parser

RELEASED = Path(__file__).with_name("released")
SCENARIO_SECONDS = "1"

# The manual's table, and the types that its names take and return.
PUBLIC = {
    "apctl.capture.files": ("read_capture",),
    "apctl.core.pipeline": ("Pipeline",),
    "apctl.core.settings": ("Settings", "AcSettings"),
    "apctl.core.verdict": ("Tally", "Verdict", "Outcome"),
    "apctl.core.decision": ("Decision", "AcDecision", "State", "StationReport", "FlowReport"),
    "apctl.dot11.address": ("parse_mac", "format_mac"),
    "apctl.dot11.edca": ("Ac", "AcParams", "Window"),
    "apctl.dot11.frames": ("Frames", "Beacon"),
    "apctl.errors": ("ApctlError", "InputError"),
}
PIPELINE_METHODS = ("feed", "finish", "stations")


def _parameters(function):
    """In order, as `name`, `name=` if it has a default, and `*name` if it cannot be given by position."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def _members(value):
    """The parameters of each thing that can be called, under "()" for the value itself; else what it is."""
    if not inspect.isclass(value):
        return {"()": _parameters(value)}
    if issubclass(value, enum.Enum):
        return {each.name: repr(each.value) for each in value}
    if issubclass(value, Exception):
        return {base.__name__: "base" for base in value.__mro__} | {"exit_status": repr(value.exit_status)}
    names = [name for name in dir(value) if name[0] != "_" and not hasattr(tuple, name)]
    names += [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    members = {"()": _parameters(value)}
    for name in PIPELINE_METHODS if value.__name__ == "Pipeline" else names:
        member = getattr(value, name, None)
        members[name] = _parameters(member) if inspect.isfunction(member) else "attribute"
    return members


def python_api():
    return {
        f"{module}.{name}": _members(getattr(importlib.import_module(module), name))
        for module, names in PUBLIC.items()
        for name in names
    }


def flags():
    """For each command, how many values each flag takes, and each positional argument by its place."""

    def of(parser):
        positional = [action for action in parser._actions if not action.option_strings]
        found = {str(place): action.nargs or 1 for place, action in enumerate(positional)}
        for action in parser._actions:
            found |= dict.fromkeys(action.option_strings, 1 if action.nargs is None else action.nargs)
        required = [action.option_strings or action.dest for action in parser._actions if action.required]
        return found | {"required": len(required)}

    return {name: of(command_parser(name)) for name in COMMANDS}


def shape(*documents):
    """The JSON types found at each path. The entries of a list share one path, and so do the ACs."""
    types = {}

    def walk(path, value):
        kind = "number" if type(value) in (int, float) else type(value).__name__
        types.setdefault(path, set()).update([] if value is None else [kind])
        if isinstance(value, dict):
            for key, item in value.items():
                walk(f"{path}.{re.sub('^(BK|BE|VI|VO)$', 'AC', key)}", item)
        elif isinstance(value, list):
            for item in value:
                walk(f"{path}[]", item)

    for document in documents:
        walk("", document)
    return {path: sorted(kinds) for path, kinds in types.items()}


def command_json(apctl, folder):
    def printed(*arguments):
        return shape(*map(json.loads, apctl(*arguments, "--json").stdout.splitlines()))

    solve = ("solve", "--stations", "BE=1,VI=2", "--deadline-us", "BE=900,VI=300")
    return {
        "simulate": printed("simulate", RELEASED / "everything.toml", "--duration", SCENARIO_SECONDS),
        "solve": printed(*solve),
        "solve --model paper": printed(*solve, "--model", "paper"),
        "doctor": printed("doctor", "apctl-absent", "--hostapd-dir", folder, "--state-dir", folder / "state"),
    }


def ask(path, command):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
        sock.bind("")
        sock.settimeout(120)
        sock.sendto(command.encode(), str(path))
        return sock.recv(1 << 20).decode()


def _text_keys(reply):
    return sorted({re.sub(r"\[..\]", "[AC]", key) for key in re.findall(r"^([^=\n]+)=", reply, re.MULTILINE)})


def daemon(apctl, state_dir, port):
    """Of a daemon for wlan0 that is steering."""
    path = state_dir / "wlan0"
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    metrics = fetch(f"http://127.0.0.1:{port}/metrics", timeout=120).read().decode()
    series = re.findall(r"^(\w+)\{(.*)\}", metrics, re.MULTILINE)
    printed = {
        name: apctl(name, "--state-dir", state_dir, "--json", check=True).stdout
        for name in ("status", "stations")
    }
    return {
        "json": {
            **{name: shape(json.loads(text)) for name, text in printed.items()},
            **{name: shape(json.loads(ask(path, name))) for name in ("STATUS-JSON", "STATIONS-JSON")},
        },
        "text": {name: _text_keys(ask(path, name)) for name in ("STATUS", "STA-FIRST")},
        "metrics": dict(re.findall(r"^# TYPE (\w+) (\w+)", metrics, re.MULTILINE)),
        "labels": {name: sorted(re.findall(r'(\w+)="', labels)) for name, labels in series},
    }
