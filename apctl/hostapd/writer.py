"""Changes hostapd's WMM values so that every beacon on the way is valid and every client notices.

hostapd takes one number per SET, and:

- stores a cwmin above cwmax although it answers FAIL, and broadcasts it with the next beacon it builds;
- adds up to 2 to a 4-bit count for each SET, and clients re-read only when that count differs;
- keeps a count per BSS, but moves only the first BSS's and, up to 2.11, that of the socket which got the SET.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from apctl.dot11.edca import (
    ACS,
    MAX_EXPONENT,
    MAX_TXOP_US,
    MIN_EXPONENT,
    TXOP_UNIT_US,
    Ac,
    AcParams,
    Edca,
    cw_of,
    exponent_of,
)
from apctl.dot11.regulation import limit_edca
from apctl.hostapd.control import UNKNOWN_COMMAND, HostapdError
from apctl.hostapd.ownership import WINDOW_FIELDS, Field, Ownership, values_of, with_values

SETS_THAT_WRAP = 8
# Leaves room in the count for a nudge, and for one SET that timed out earlier and runs late.
SETS_PER_BEACON = 6


class Refused(HostapdError):
    """hostapd answers, but will not take the values."""


class Port(Protocol):
    @property
    def others(self) -> tuple[str, ...]: ...
    def request(self, command: str, bss: str | None = None) -> str: ...
    def post(self, command: str) -> None: ...


class Assignment(NamedTuple):
    field: Field
    value: int

    @property
    def command(self) -> str:
        key = f"wmm_ac_{self.field.ac.name.lower()}"
        if self.field.name == "txop_us":
            return f"SET {key}_txop_limit {self.value // TXOP_UNIT_US}"
        return f"SET {key}_{self.field.name} {exponent_of(self.value)}"


def writable(params: AcParams) -> AcParams:
    """The nearest values that every client and driver accepts."""

    def nearest(cw: int) -> int:
        return cw_of(min(max(exponent_of(cw), MIN_EXPONENT), MAX_EXPONENT))

    txop_us = min(max(params.txop_us, 0), MAX_TXOP_US) // TXOP_UNIT_US * TXOP_UNIT_US
    cwmin = nearest(params.cwmin)
    return AcParams(cwmin, nearest(max(params.cwmax, cwmin)), max(params.aifsn, 1), txop_us)


def advertisable(wanted: Edca, operator: Edca, limits: Edca | None) -> Edca:
    """The nearest values that clients accept and regulation allows; the operator's pass as they are."""
    allowed = tuple(map(writable, limit_edca(wanted, limits)))
    edca = []
    for ac, theirs, limited in zip(ACS, operator, limit_edca(operator, limits), strict=True):
        params = theirs
        if wanted[ac].window not in (theirs.window, limited.window):
            params = replace(params, cwmin=allowed[ac].cwmin, cwmax=allowed[ac].cwmax)
        if wanted[ac].txop_us not in (theirs.txop_us, limited.txop_us):
            params = replace(params, txop_us=allowed[ac].txop_us)
        edca.append(params)
    return tuple(edca)


def plan(ownership: Ownership, ac: Ac, target: AcParams) -> list[Assignment]:
    """The SETs that reach `target` with cwmin <= cwmax throughout, whatever hostapd may hold now."""
    low, high, txop = Field(ac, "cwmin"), Field(ac, "cwmax"), Field(ac, "txop_us")

    def candidates(field: Field) -> set[int]:
        held = ownership.held[field]
        return ownership.possible[field] if held is None else {held}

    def needed(*steps: Assignment) -> list[Assignment]:
        return [step for step in steps if ownership.held[step.field] != step.value]

    cwmin, cwmax = Assignment(low, target.cwmin), Assignment(high, target.cwmax)
    largest_cwmin = max(candidates(low))
    if target.cwmax >= largest_cwmin:
        windows = needed(cwmax, cwmin)
    elif target.cwmin > min(candidates(high)):
        windows = [Assignment(high, largest_cwmin), cwmin, cwmax]
    else:
        windows = needed(cwmin, cwmax)
    return windows + needed(Assignment(txop, target.txop_us))


def has_work(ownership: Ownership, target: Edca) -> bool:
    return ownership.unannounced or ownership.held != values_of(target)


def nudge(ownership: Ownership) -> Assignment | None:
    """A SET that changes nothing. Up to hostapd 2.11 it adds 1 to the count of the BSS that gets it.

    An untouched value may have been set by hand unseen, so it is the last resort, and the least used one.
    """
    for field in (*ownership.touched(), Field(Ac.BK, "txop_us")):
        if (held := ownership.held[field]) is not None:
            return Assignment(field, held)
    return None


class Writer:
    """One update. `save` makes `ownership` durable; `pause` returns once clients have heard a beacon."""

    def __init__(
        self, port: Port, ownership: Ownership, save: Callable[[], None], pause: Callable[[], None]
    ) -> None:
        self._port = port
        self._ownership = ownership
        self._save = save
        self._pause = pause
        self._accepted: list[Assignment] = []
        self._since_pause = 0

    def write(self, target: Edca) -> None:
        """Raises HostapdError if it could not finish; `ownership` then says what is left to do."""
        failed = self._write_all(target, ACS)
        if failed is not None:
            self._repair(target, failed)
        self._ownership.in_force = with_values(self._ownership.in_force, values_of(target))
        self._announce()

    def post(self, target: Edca) -> None:
        """Leave the update in the queue of a hostapd that does not answer, to run if it wakes.

        The other BSSs are not nudged: hostapd would read their sockets before it had finished this one.
        """
        steps = [step for ac in ACS for step in plan(self._ownership, ac, target[ac])]
        self._enter(steps)
        self._ownership.doubt(step.field for step in steps)
        if len(steps) >= SETS_THAT_WRAP:
            middle = len(steps) // 2
            steps.insert(middle, steps[middle - 1])  # a repeat adds 1, so that no count comes twice
        for step in steps:
            self._port.post(step.command)

    def _write_all(self, target: Edca, order: Sequence[Ac], *, repairing: bool = False) -> Ac | None:
        """Returns an AC in which hostapd answered FAIL: the first, or when repairing the very last SET's."""
        plans = [steps for ac in order if (steps := plan(self._ownership, ac, target[ac]))]
        self._enter([step for steps in plans for step in steps])
        failed = None
        for steps in plans:
            # No beacon is built while a window is crossed, and none must be waited for.
            crossed = repairing and (failed is not None or steps is plans[0])
            if self._since_pause + len(steps) > SETS_PER_BEACON and not crossed:
                self._wait_for_beacon()
            for step in steps:
                if self._since_pause >= SETS_PER_BEACON and failed is None and steps[0] is not step:
                    self._wait_for_beacon()
                failed = None if self._set(step) else step.field.ac
                if failed is not None and not repairing:
                    return failed
        return failed

    def _wait_for_beacon(self) -> None:
        self._pause()
        self._since_pause = 0

    def _repair(self, target: Edca, failed: Ac) -> None:
        """hostapd checks all four ACs' windows after each SET, so the fault may lie in any: write all."""
        self._ownership.doubt(WINDOW_FIELDS)
        if self._write_all(target, sorted(ACS, key=lambda ac: ac != failed), repairing=True) is not None:
            self._ownership.doubt(WINDOW_FIELDS)
            raise Refused("hostapd answers FAIL to valid windows: see its log for the setting at fault")

    def _enter(self, steps: Sequence[Assignment]) -> None:
        for step in steps:
            self._ownership.possible[step.field].add(step.value)
        self._save()

    def _set(self, step: Assignment) -> bool:
        ownership = self._ownership
        before = ownership.held[step.field], ownership.unannounced
        ownership.held[step.field], ownership.unannounced = None, True
        reply = self._port.request(step.command).strip()
        if reply == UNKNOWN_COMMAND:
            ownership.held[step.field], ownership.unannounced = before
            raise Refused("this build of hostapd has no SET command")
        if reply not in ("OK", "FAIL"):
            raise HostapdError(f"hostapd answers {reply[:40]!r} to SET")
        ownership.held[step.field] = step.value
        if reply == "OK":
            self._accepted.append(step)
            self._since_pause += 1
        return reply == "OK"

    def _announce(self) -> None:
        """Nudge the counts that the update left alone, or took full circle for a client that dozed."""
        step = self._accepted[-1] if self._accepted else nudge(self._ownership)
        assert step is not None  # every field is known by now
        if not self._accepted or len(self._accepted) >= SETS_THAT_WRAP:
            self._port.request(step.command)
        for bss in self._port.others:
            self._port.request(step.command, bss)
        self._ownership.unannounced = False
