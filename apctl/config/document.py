"""Reading a TOML file however it was saved, and saying what is wrong with it."""

from __future__ import annotations

import difflib
import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from apctl.errors import InputError
from apctl.text import printable

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails, ValidationError

MAX_FILE_BYTES = 1 << 20
_MAX_PROBLEMS = 10
_MAX_QUOTED_CHARS = 80
_ANY_KEY = "*"  # in a known key's path: any index of an array, or any key of a free table
_TABLE_ERRORS = ("dict_type", "model_type", "dataclass_type")
_UNKNOWN_KEY_ERRORS = ("extra_forbidden", "unexpected_keyword_argument")
_UNDECODED = re.compile("[\udc80-\udcff]")
_PASTED = re.compile("[\u00a0\u2000-\u200b\u2018\u2019\u201c\u201d]")  # what a word processor puts in

KeyPath = tuple[str, ...]
T = TypeVar("T")


def read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quote_line(text, str(error))}") from None
    # A legacy code page does no harm in a comment. In a key or value, reading it would be a guess.
    if _UNDECODED.search(json.dumps(document, ensure_ascii=False, default=str)):
        lines = enumerate(text.split("\n"), 1)
        numbers = (number for number, line in lines if _UNDECODED.search(line.partition("#")[0]))
        where = next((f" at line {number}" for number in numbers), "")
        raise InputError(f"{path} has a key or value that is not UTF-8{where}; save the file as UTF-8")
    return document


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MB, so it is not a settings file")
    encoding = json.detect_encoding(data)  # UTF-8, -16 or -32, from a byte-order mark or the zero bytes
    try:
        text = data.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a text file, or is cut short") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    # Files that were joined together have a byte-order mark at the start of later lines too.
    return re.sub("(?m)^\ufeff+", "", re.sub("\r+\n?", "\n", text))


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_QUOTED_CHARS else text[:_MAX_QUOTED_CHARS] + "..."


def _quote_line(text: str, message: str) -> str:
    position = re.search(r"at line (\d+)", message)
    lines = text.split("\n")
    line = lines[int(position[1]) - 1] if position else lines[-1]
    quoted = f"\n  {printable(_shortened(line.strip()))}" if line.strip() else ""
    code = line.partition("#")[0]
    if _UNDECODED.search(code):  # in Shift JIS or GBK, half of a letter can pass for a backslash
        quoted += "\nThis line is not UTF-8; save the file as UTF-8."
    elif _PASTED.search(code):
        quoted += "\nRetype its spaces and quotes: TOML takes only the plain ones."
    return quoted


def validate(cls: type[T], data: dict[str, Any], source: str) -> T:
    """Turn a document into a pydantic model or a dataclass that forbids extra keys."""
    from pydantic import TypeAdapter, ValidationError

    adapter = TypeAdapter(cls)
    try:
        return adapter.validate_python(data)
    except ValidationError as error:
        schema = adapter.json_schema()
        raise refusal(error, source, list(_keys_of(schema, schema.get("$defs", {})))) from None


def _keys_of(schema: Any, definitions: dict[str, Any], path: KeyPath = ()) -> Iterator[KeyPath]:
    """The path of every key that a JSON Schema allows."""
    if not isinstance(schema, dict):
        return
    if "$ref" in schema:
        yield from _keys_of(definitions[schema["$ref"].rpartition("/")[2]], definitions, path)
    for choice in (*schema.get("anyOf", ()), *schema.get("allOf", ())):
        yield from _keys_of(choice, definitions, path)
    for key, value in schema.get("properties", {}).items():
        yield (*path, key)
        yield from _keys_of(value, definitions, (*path, key))
    for member in ("items", "additionalProperties"):
        yield from _keys_of(schema.get(member), definitions, (*path, _ANY_KEY))


def refusal(error: ValidationError, source: str, known_keys: Sequence[KeyPath]) -> InputError:
    """One line for each problem that pydantic found, in the file's own terms."""
    problems = [printable(_problem(details, known_keys)) for details in error.errors()]
    if len(problems) == 1:
        return InputError(f"{source}: {problems[0]}")
    shown = "".join(f"\n  {problem}" for problem in problems[:_MAX_PROBLEMS])
    return InputError(f"{source} has {len(problems)} problems:{shown}")


def _dotted(location: Sequence[int | str]) -> str:
    """`ac.BE.exclude`; the entries of an array count from 1, as a reader counts them."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{_shortened(part)}" for part in location)
    return "".join(parts).removeprefix(".")


def _problem(details: ErrorDetails, known_keys: Sequence[KeyPath]) -> str:
    kind, name = details["type"], _dotted(details["loc"])
    if kind in _UNKNOWN_KEY_ERRORS:
        return f"unknown key {name}; {_suggestion(details['loc'], known_keys)}"
    if kind == "missing":
        return f"{name} is missing"
    if kind == "value_error":
        reason = str(details["ctx"]["error"])
        separator = " " if reason.startswith(("must ", "has ")) else ": "
        return f"{name}{separator}{reason}" if name else reason
    expected = "must be a table" if kind in _TABLE_ERRORS else re.sub(r"^\w+ should", "must", details["msg"])
    given = _shortened(json.dumps(details["input"], ensure_ascii=False, default=str))
    hint = "; drop the quotes" if re.fullmatch(r'"(true|false|-?[0-9][0-9_.]*)"', given) else ""
    return f"{name} {expected}, not {given}{hint}"


def _suggestion(location: Sequence[int | str], known_keys: Sequence[KeyPath]) -> str:
    *table, key = map(str, location)
    wanted = key.lower().replace("-", "_")
    siblings = {
        known[-1].lower(): known[-1]
        for known in known_keys
        if len(known) == len(location)
        and all(part in (given, _ANY_KEY) for part, given in zip(known, table, strict=False))
    }
    elsewhere = [known[:-1] for known in known_keys if known[-1].lower() == wanted]
    if elsewhere and wanted not in siblings:
        home = ".".join(part for part in elsewhere[0] if part != _ANY_KEY)
        if not home:
            return "it belongs at the top of the file, before any [table]"
        return f"it belongs in {'a table such as ' if len(elsewhere) > 1 else ''}[{home}]"
    choices = f"the keys here are {', '.join(siblings.values())}"
    nearest = difflib.get_close_matches(wanted, siblings, n=1, cutoff=0.55)
    return f"did you mean {siblings[nearest[0]]}?" if nearest else choices
