"""Scenarios as TOML files. The keys are the fields of the scenario's dataclasses."""

from __future__ import annotations

import difflib
from dataclasses import MISSING, asdict, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_origin, get_type_hints

from apctl.config.document import read_toml, validate
from apctl.config.values import parse_ac
from apctl.dot11.edca import ACS, DEFAULT_AP_EDCA, DEFAULT_EDCA, AcParams, Edca
from apctl.errors import InputError
from apctl.sim.scenario import MONITORS, Flow, MonitorProfile, Neighbour, Phy, Scenario, Stations, Wire

SHIPPED = Path(__file__).with_name("scenarios")
_NOT_IN_FILES = ("addresses",)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load(name: str) -> Scenario:
    """Read the scenario that is shipped under this name, or else the file at this path."""
    names, path = shipped_names(), Path(name)
    if name.lower() in names:
        path = SHIPPED / f"{name.lower()}.toml"
    elif not path.suffix and path.name == name and not path.exists():
        nearest = difflib.get_close_matches(name.lower(), names, n=1)
        hint = f"did you mean {nearest[0]}?" if nearest else f"the shipped ones are {', '.join(names)}"
        raise InputError(f"there is no scenario or file {name!r}; {hint}")
    scenario: Scenario = validate(_schema(), read_toml(path), str(path))
    return scenario


@cache
def _schema() -> Any:
    from pydantic import AfterValidator, BeforeValidator

    def list_of(table: Any) -> Any:
        return Annotated[list[table], BeforeValidator(_not_one_table), AfterValidator(tuple)]

    def edca(defaults: Edca) -> Any:
        per_ac = {ac.name: (_table(AcParams, defaults[ac]), defaults[ac]) for ac in ACS}
        return Annotated[
            _model("Edca", per_ac),
            BeforeValidator(_with_ac_names),
            AfterValidator(lambda table: tuple(getattr(table, ac.name) for ac in ACS)),
        ]

    flow = _table(Flow, ac=Annotated[str, AfterValidator(parse_ac)])
    stations = list_of(_table(Stations, flows=list_of(flow)))
    return _table(
        Scenario,
        stations=stations,
        neighbours=list_of(_table(Neighbour, stations=stations, edca=edca(DEFAULT_EDCA))),
        edca=edca(DEFAULT_EDCA),
        ap_edca=edca(DEFAULT_AP_EDCA),
        phy=_table(Phy),
        monitor=Annotated[_table(MonitorProfile), BeforeValidator(_with_preset)],
        wire=_table(Wire),
    )


def _model(name: str, keys: dict[str, Any]) -> Any:
    from pydantic import ConfigDict, create_model

    config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)
    return create_model(name, __config__=config, **keys)


def _table(cls: type, defaults: Any = None, **types: Any) -> Any:
    """A pydantic type that turns a table into `cls`. `types` are for fields that TOML spells otherwise."""
    from pydantic import AfterValidator, BeforeValidator

    types = {
        name: Annotated[hint, BeforeValidator(_lowered)] if get_origin(hint) is Literal else hint
        for name, hint in get_type_hints(cls).items()
    } | types
    keys = {
        field.name: (types[field.name], ... if field.default is MISSING and not defaults else None)
        for field in fields(cls)
        if field.name not in _NOT_IN_FILES
    }
    make = partial(replace, defaults) if defaults else cls

    def build(table: Any) -> Any:
        try:
            return make(**{key: getattr(table, key) for key in table.model_fields_set})
        except InputError as error:
            raise ValueError(error) from None  # pydantic adds where in the file it is

    return Annotated[_model(cls.__name__, keys), AfterValidator(build)]


def _lowered(word: Any) -> Any:
    return word.strip().lower() if isinstance(word, str) else word


def _with_preset(table: Any) -> Any:
    """A preset's name may stand for the table, or give the keys that it leaves out."""
    if isinstance(table, str):
        table = {"preset": table}
    if not isinstance(table, dict) or "preset" not in table:
        return table
    keys = dict(table)
    name = _lowered(keys.pop("preset"))
    if not isinstance(name, str) or name not in MONITORS:
        raise ValueError(f"preset must be one of {', '.join(MONITORS)}; not {name!r}")
    return asdict(MONITORS[name]) | keys


def _not_one_table(value: Any) -> Any:
    if isinstance(value, dict):
        raise ValueError("must be a list of tables, as in [[stations]] or flows = [{ ... }]")
    return value


def _with_ac_names(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    named = {parse_ac(key).name: value for key, value in table.items()}
    if len(named) < len(table):
        raise ValueError("has the same access category twice")
    return named
