"""Whose values hostapd holds: the operator's or apctl's. No I/O.

A window that apctl cannot account for was put there by the operator, by hand or by a reload, and
becomes the value to restore. So each value is entered here before it is sent.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from apctl.dot11.edca import ACS, Ac, Edca, Window, Windows, windows_of, with_windows


class Field(NamedTuple):
    """One of the eight numbers that apctl writes."""

    ac: Ac
    bound: Literal["cwmin", "cwmax"]

    def of(self, values: Windows | Edca) -> int:
        return values[self.ac].cwmin if self.bound == "cwmin" else values[self.ac].cwmax


FIELDS = tuple(field for ac in ACS for field in (Field(ac, "cwmin"), Field(ac, "cwmax")))


def is_valid(values: Windows | Edca) -> bool:
    return all(value.cwmin <= value.cwmax for value in values)


class Ledger:
    def __init__(self, operator: Edca) -> None:
        self.operator = operator
        self.in_force = operator
        # Every window that hostapd may hold or still advertise.
        self.possible = {field: {field.of(operator)} for field in FIELDS}
        # The window that it is known to hold; None while that is in doubt.
        self.held: dict[Field, int | None] = {field: field.of(operator) for field in FIELDS}
        # Whether some BSS's parameter set count has yet to tell its clients of a change.
        self.unannounced = False

    @classmethod
    def recovered(cls, operator: Edca, possible: Mapping[Field, Iterable[int]]) -> Ledger:
        """The ledger of a daemon that died, perhaps in the middle of a write."""
        ledger = cls(operator)
        ledger.possible = {field: set(possible[field]) for field in FIELDS}
        ledger.doubt(ledger.touched())
        ledger.unannounced = True
        return ledger

    def touched(self) -> list[Field]:
        return [field for field in FIELDS if self.possible[field] != {field.of(self.operator)}]

    @property
    def clean(self) -> bool:
        """Whether the access point is exactly as the operator would have it."""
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

    def observe(self, advertised: Edca, floors: Windows | None = None) -> list[Field]:
        """Take in a beacon built after the last write; return the windows that someone else set."""
        foreign = {}
        for field in FIELDS:
            seen, held = field.of(advertised), self.held[field]
            floor = field.of(floors) if floors else 0  # hostapd advertises no less, whatever it holds
            if all(max(cw, floor) != seen for cw in self.possible[field]):
                foreign[field] = self.held[field] = seen
                self.possible[field] = {seen}
            elif held is not None and max(held, floor) == seen:
                self.possible[field] = {held}
        self.in_force = advertised
        self._adopt(advertised, foreign)
        return list(foreign)

    def reconfigured(self, before: Edca, after: Edca) -> None:
        """Take in an edit of hostapd's file, when no beacon can tell whether it has been loaded."""
        edited = {field: field.of(after) for field in FIELDS if field.of(after) != field.of(before)}
        touched = self.touched()
        for field, cw in edited.items():
            if field not in touched:
                self.possible[field], self.held[field] = {cw}, cw
        self._adopt(after, edited)
        self.suspect_reload()
        if not touched:
            self.in_force = self.operator

    def _adopt(self, source: Edca, chosen: Mapping[Field, int]) -> None:
        """apctl writes neither AIFS nor TXOP, so those of `source` are always the operator's."""
        windows = []
        for ac, old in zip(ACS, windows_of(self.operator), strict=True):
            cwmin = chosen.get(Field(ac, "cwmin"), old.cwmin)
            cwmax = chosen.get(Field(ac, "cwmax"), old.cwmax)
            # A bound set against apctl's other bound may cross the operator's; the newer choice wins.
            if Field(ac, "cwmin") in chosen:
                cwmax = max(cwmin, cwmax)
            windows.append(Window(min(cwmin, cwmax), cwmax))
        self.operator = with_windows(source, tuple(windows))
        self.in_force = with_windows(source, windows_of(self.in_force))
