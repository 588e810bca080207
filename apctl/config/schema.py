"""The config file's validator and JSON Schema.

It is built on pydantic's core. Pydantic's model layer would add 16 MB to a daemon that reads one
small file, so that is imported only to write the JSON Schema.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pydantic_core import SchemaValidator, ValidationError, core_schema

from apctl.config.document import read_toml, refusal
from apctl.config.options import AC_OPTIONS, CONTROLLER_OPTIONS, DAEMON_OPTIONS, Option
from apctl.dot11.edca import ACS

_SCHEMA_OF_TYPE: dict[type, core_schema.CoreSchema] = {
    bool: core_schema.bool_schema(strict=True),
    int: core_schema.int_schema(strict=True),
    float: core_schema.float_schema(strict=True),
    str: core_schema.str_schema(strict=True),
    list: core_schema.list_schema(core_schema.str_schema(strict=True), strict=True),
}


def _value(option: Option) -> core_schema.CoreSchema:
    kind = option.kind
    typed = core_schema.union_schema(
        [_SCHEMA_OF_TYPE[allowed] for allowed in kind.types],
        auto_collapse=False,
        custom_error_type="wrong_kind",
        custom_error_message=f"Input should be {kind.expects}",
    )
    described = {"pydantic_js_updates": {"description": option.help, **kind.json_schema}}
    return core_schema.no_info_after_validator_function(kind.rule, typed, metadata=described)


def _values(options: tuple[Option, ...]) -> dict[str, core_schema.CoreSchema]:
    return {option.key: _value(option) for option in options}


def _table(schemas: dict[str, core_schema.CoreSchema]) -> core_schema.CoreSchema:
    fields = {key: core_schema.typed_dict_field(schema, required=False) for key, schema in schemas.items()}
    closed = {"pydantic_js_updates": {"additionalProperties": False}}  # older releases leave it out
    return core_schema.typed_dict_schema(fields, extra_behavior="forbid", metadata=closed)


def _upper_case_keys(table: object) -> object:
    if not isinstance(table, dict):
        return table
    folded = {}
    for key, value in table.items():
        if key.upper() in folded:
            raise ValueError(f"has {key.upper()} twice, in different letter case")
        folded[key.upper()] = value
    return folded


def _file_schema() -> core_schema.CoreSchema:
    per_ac = _table({ac.name: _table(_values(AC_OPTIONS)) for ac in ACS})
    return _table(
        {
            **_values(CONTROLLER_OPTIONS),
            "ac": core_schema.no_info_before_validator_function(_upper_case_keys, per_ac),
            "daemon": _table(_values(DAEMON_OPTIONS)),
        }
    )


def _known_keys() -> list[tuple[str, ...]]:
    return [
        *((option.key,) for option in CONTROLLER_OPTIONS),
        ("ac",),
        ("daemon",),
        *(("ac", ac.name) for ac in ACS),
        *(("ac", ac.name, option.key) for ac in ACS for option in AC_OPTIONS),
        *(("daemon", option.key) for option in DAEMON_OPTIONS),
    ]


def read_config(path: Path) -> dict[str, Any]:
    """The keys that the file sets, checked and converted, in the file's own nesting."""
    try:
        tables: dict[str, Any] = SchemaValidator(_file_schema()).validate_python(read_toml(path))
    except ValidationError as error:
        raise refusal(error, str(path), _known_keys()) from None
    daemon = tables.get("daemon", {})
    for key, value in daemon.items():
        if isinstance(value, Path):  # a relative path starts at the file, wherever apctl was started
            daemon[key] = path.absolute().parent / value
    return tables


def json_schema() -> dict[str, Any]:
    from pydantic.json_schema import GenerateJsonSchema

    generator = GenerateJsonSchema()
    schema = generator.generate(_file_schema())
    per_ac = schema["properties"]["ac"]
    any_case = "|".join("".join(f"[{char}{char.lower()}]" for char in ac.name) for ac in ACS)
    per_ac["patternProperties"] = {f"^({any_case})$": per_ac["properties"]["BE"]}
    return {"$schema": generator.schema_dialect, "title": "apctl configuration", **schema}
