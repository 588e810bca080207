"""Whose WMM values hostapd holds: the operator's or apctl's. No I/O.

A value that apctl cannot account for was put there by the operator, by hand or by a reload, and
becomes the value to restore. So each value is entered here before it is sent.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

from apctl.dot11.edca import ACS, Ac, Edca, Windows
from apctl.dot11.regulation import limit_edca


class Field(NamedTuple):
    """One of the twelve numbers that apctl writes. AIFSN is not among them."""

    ac: Ac
    name: Literal["cwmin", "cwmax", "txop_us"]

    def of(self, edca: Edca) -> int:
        return int(getattr(edca[self.ac], self.name))

    def advertised_as(self, value: int, rules: Collection[Edca]) -> set[int]:
        """hostapd holds what it is given, and advertises it within the rules that it knows, if any."""
        return {value, *(self.of(limit_edca(with_values(each, {self: value}), each)) for each in rules)}


WINDOW_FIELDS = tuple(field for ac in ACS for field in (Field(ac, "cwmin"), Field(ac, "cwmax")))
FIELDS = (*WINDOW_FIELDS, *(Field(ac, "txop_us") for ac in ACS))


def is_valid(values: Windows | Edca) -> bool:
    return all(value.cwmin <= value.cwmax for value in values)


def with_values(edca: Edca, values: Mapping[Field, int]) -> Edca:
    changed = list(edca)
    for field, value in values.items():
        changed[field.ac] = replace(changed[field.ac], **{field.name: value})
    return tuple(changed)


def values_of(edca: Edca) -> dict[Field, int]:
    return {field: field.of(edca) for field in FIELDS}


class Ownership:
    def __init__(self, operator: Edca, configured: Edca | None = None) -> None:
        self.operator = operator
        self.in_force = operator
        # hostapd's file, as far as `operator` accounts for it; None while it has not been read.
        self.configured = configured
        # Every value that hostapd may hold or still advertise.
        self.possible = {field: {field.of(operator)} for field in FIELDS}
        # The value that it is known to hold; None while that is in doubt.
        self.held: dict[Field, int | None] = dict(values_of(operator))
        # Whether some BSS's parameter set count has yet to tell its clients of a change.
        self.unannounced = False

    @classmethod
    def recovered(
        cls, operator: Edca, possible: Mapping[Field, Iterable[int]], configured: Edca | None = None
    ) -> Ownership:
        """As left by a daemon that died, perhaps in the middle of a write."""
        ownership = cls(operator, configured)
        ownership.possible.update({field: set(values) for field, values in possible.items()})
        ownership.doubt(ownership.touched())
        ownership.unannounced = True
        return ownership

    def touched(self) -> list[Field]:
        return [field for field in FIELDS if self.possible[field] != {field.of(self.operator)}]

    @property
    def clean(self) -> bool:
        """Whether hostapd is exactly as the operator would have it."""
        return not (self.touched() or self.unannounced or None in self.held.values())

    def unconfirmed(self) -> list[Field]:
        return [field for field in FIELDS if self.possible[field] != {self.held[field]}]

    def doubt(self, fields: Iterable[Field]) -> None:
        """Have these written again, whatever the target."""
        for field in fields:
            self.held[field] = None

    def suspect_reload(self) -> None:
        """Allow for a reload that nobody saw, which would have brought back the operator's values."""
        for field in self.touched():
            self.possible[field].add(field.of(self.operator))
            self.held[field] = None

    def take_on_trust(self) -> None:
        """With no beacon to confirm them, believe the values that hostapd acknowledged."""
        for field, held in self.held.items():
            if held is not None:
                self.possible[field] = {held}

    def observe(
        self, advertised: Edca, rules: Collection[Edca] = (), configured: Edca | None = None
    ) -> list[Field]:
        """Take in a beacon built after the last write; return the fields that someone else set."""
        edited = self._edits(configured)
        foreign, loaded = {}, {}
        for field in FIELDS:
            seen, held, possible = field.of(advertised), self.held[field], self.possible[field]
            # The operator may write apctl's own choice into the file, and it is theirs from then on.
            if field in edited and seen in field.advertised_as(edited[field], rules):
                loaded[field] = edited[field]
            if seen not in possible and all(
                seen not in field.advertised_as(each, rules) for each in possible
            ):
                foreign[field] = self.held[field] = loaded.get(field, seen)
                self.possible[field] = {foreign[field]}
            elif held is not None and (seen == held or seen in field.advertised_as(held, rules)):
                self.possible[field] = {held}
        self.configured = with_values(self.configured, loaded) if self.configured else configured
        if loaded or foreign or advertised != self.in_force:
            self._adopt(advertised, loaded | foreign)
        self.in_force = advertised
        return list(foreign)

    def reconfigure(self, configured: Edca) -> None:
        """Take in hostapd's file, when no beacon can tell whether an edit to it has been loaded."""
        edited, known = self._edits(configured), self.configured
        self.configured = configured
        if known in (None, configured):
            return
        touched = self.touched()
        untouched = {field: value for field, value in edited.items() if field not in touched}
        for field, value in untouched.items():
            self.possible[field], self.held[field] = {value}, value
        self._adopt(configured, edited)
        self.in_force = with_values(configured, values_of(self.in_force) | untouched)
        if edited:
            self.suspect_reload()

    def _edits(self, configured: Edca | None) -> dict[Field, int]:
        if configured is None or self.configured is None or configured == self.configured:
            return {}
        return dict(values_of(configured).items() - values_of(self.configured).items())

    def _adopt(self, source: Edca, chosen: Mapping[Field, int]) -> None:
        """Make `chosen` the operator's. So are the AIFSNs of `source`, since apctl never writes those."""
        values = values_of(self.operator) | dict(chosen)
        for ac in ACS:
            low, high = Field(ac, "cwmin"), Field(ac, "cwmax")
            # A bound set against apctl's other bound may cross the operator's; the newer choice wins.
            if values[low] > values[high]:
                values[low] = values[high] = values[low if low in chosen else high]
        self.operator = with_values(source, values)
