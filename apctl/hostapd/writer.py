"""Changes hostapd's windows so that every beacon on the way is valid and every client notices.

hostapd takes one number per SET, and:

- stores a cwmin above cwmax although it answers FAIL, and broadcasts it with the next beacon it builds;
- adds up to 2 to a 4-bit count for each SET, and clients re-read only when that count differs;
- keeps a count per BSS, but moves only the first BSS's and that of the socket which got the SET.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from apctl.dot11.edca import (
    ACS,
    MAX_EXPONENT,
    MIN_EXPONENT,
    Ac,
    Window,
    Windows,
    cw_of,
    exponent_of,
    with_windows,
)
from apctl.hostapd.control import UNKNOWN_COMMAND, HostapdError
from apctl.hostapd.ledger import FIELDS, Field, Ledger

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


class Step(NamedTuple):
    field: Field
    cw: int

    @property
    def command(self) -> str:
        return f"SET wmm_ac_{self.field.ac.name.lower()}_{self.field.bound} {exponent_of(self.cw)}"


def advertisable(wanted: Windows, operator: Windows, floors: Windows | None) -> Windows:
    """The nearest windows that clients accept and regulation allows; the operator's pass as they are."""

    def nearest(cw: int) -> int:
        return cw_of(min(max(exponent_of(cw), MIN_EXPONENT), MAX_EXPONENT))

    windows = []
    for ac in ACS:
        floor = floors[ac] if floors else Window(0, 0)
        cwmin = nearest(max(wanted[ac].cwmin, floor.cwmin))
        cwmax = nearest(max(wanted[ac].cwmax, floor.cwmax, cwmin))
        windows.append(operator[ac] if wanted[ac] == operator[ac] else Window(cwmin, cwmax))
    return tuple(windows)


def plan(ledger: Ledger, ac: Ac, target: Window) -> list[Step]:
    """The SETs that reach `target` with cwmin <= cwmax throughout, whatever hostapd may hold now."""
    low, high = Field(ac, "cwmin"), Field(ac, "cwmax")

    def candidates(field: Field) -> set[int]:
        held = ledger.held[field]
        return ledger.possible[field] if held is None else {held}

    steps = [Step(low, target.cwmin), Step(high, target.cwmax)]
    largest_cwmin = max(candidates(low))
    if target.cwmax >= largest_cwmin:
        steps.reverse()
    elif target.cwmin > min(candidates(high)):
        return [Step(high, largest_cwmin), *steps]
    return [step for step in steps if ledger.held[step.field] != step.cw]


def has_work(ledger: Ledger, target: Windows) -> bool:
    return ledger.unannounced or any(ledger.held[field] != field.of(target) for field in FIELDS)


class Writer:
    """One update. `save` makes the ledger durable; `pause` returns once clients have heard a beacon."""

    def __init__(
        self, port: Port, ledger: Ledger, save: Callable[[], None], pause: Callable[[], None]
    ) -> None:
        self._port = port
        self._ledger = ledger
        self._save = save
        self._pause = pause
        self._accepted: list[Step] = []
        self._since_pause = 0

    def write(self, target: Windows) -> None:
        """Raises HostapdError if it could not finish; the ledger then says what is left to do."""
        failed = self._write_all(target, ACS)
        if failed is not None:
            self._repair(target, failed)
        self._ledger.in_force = with_windows(self._ledger.in_force, target)
        self._announce(target)

    def post(self, target: Windows) -> None:
        """Leave the update in the queue of a hostapd that does not answer, to run if it wakes.

        The other BSSs are not nudged: hostapd would read their sockets before it had finished this one.
        """
        steps = [step for ac in ACS for step in plan(self._ledger, ac, target[ac])]
        self._enter(steps)
        self._ledger.doubt(step.field for step in steps)
        if len(steps) == SETS_THAT_WRAP:
            middle = SETS_THAT_WRAP // 2
            steps.insert(middle, steps[middle - 1])  # a repeat adds 1, so that no count comes twice
        for step in steps:
            self._port.post(step.command)

    def _write_all(self, target: Windows, order: Sequence[Ac], *, repairing: bool = False) -> Ac | None:
        """Returns an AC in which hostapd answered FAIL: the first, or when repairing the very last SET's."""
        plans = [steps for ac in order if (steps := plan(self._ledger, ac, target[ac]))]
        self._enter([step for steps in plans for step in steps])
        failed = None
        for steps in plans:
            invalid_now = repairing and (failed is not None or steps is plans[0])
            if self._since_pause + len(steps) > SETS_PER_BEACON and not invalid_now:
                self._pause()
                self._since_pause = 0
            for step in steps:
                failed = None if self._set(step) else step.field.ac
                if failed is not None and not repairing:
                    return failed
        return failed

    def _repair(self, target: Windows, failed: Ac) -> None:
        """hostapd checks all four ACs after each SET, so the fault may lie in any: write them all."""
        self._ledger.doubt(FIELDS)
        if self._write_all(target, sorted(ACS, key=lambda ac: ac != failed), repairing=True) is not None:
            self._ledger.doubt(FIELDS)
            raise Refused("hostapd answers FAIL to valid windows: see its log for the setting at fault")

    def _enter(self, steps: Sequence[Step]) -> None:
        for step in steps:
            self._ledger.possible[step.field].add(step.cw)
        self._save()

    def _set(self, step: Step) -> bool:
        ledger = self._ledger
        before = ledger.held[step.field], ledger.unannounced
        ledger.held[step.field], ledger.unannounced = None, True
        reply = self._port.request(step.command).strip()
        if reply == UNKNOWN_COMMAND:
            ledger.held[step.field], ledger.unannounced = before
            raise Refused("this build of hostapd has no SET command")
        if reply not in ("OK", "FAIL"):
            raise HostapdError(f"hostapd answers {reply[:40]!r} to SET")
        ledger.held[step.field] = step.cw
        if reply == "OK":
            self._accepted.append(step)
            self._since_pause += 1
        return reply == "OK"

    def _announce(self, target: Windows) -> None:
        """Nudge the counts that the update left alone, or took full circle for a client that dozed."""
        nudge = self._accepted[-1] if self._accepted else nudge_step(target)
        if not self._accepted or len(self._accepted) >= SETS_THAT_WRAP:
            self._port.request(nudge.command)
        for bss in self._port.others:
            self._port.request(nudge.command, bss)
        self._ledger.unannounced = False


def nudge_step(windows: Windows) -> Step:
    """A SET that changes nothing. Up to hostapd 2.11 it adds 1 to the count of the BSS that gets it."""
    return Step(Field(Ac.BE, "cwmin"), windows[Ac.BE].cwmin)
