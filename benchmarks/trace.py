"""A simulated run's decisions, printed as they change."""

from collections.abc import Callable

from apctl.dot11.edca import ACS, ParameterSet
from apctl.sim.cell import Cell, Step
from apctl.sim.controllers import Apctl
from apctl.sim.scenario import Scenario


def changed_text(parameters: ParameterSet, scenario: Scenario) -> str:
    sides = ("", parameters.clients, scenario.edca), ("ap.", parameters.ap, scenario.ap_edca)
    changed = [
        f"{side}{ac.name}={edca[ac].cwmin}/{edca[ac].cwmax}/{edca[ac].aifsn}/{edca[ac].txop_us}"
        for side, edca, operator in sides
        for ac in ACS
        if edca[ac] != operator[ac]
    ]
    return " ".join(changed) or "the operator's"


def tracer(controller: Callable[[], Apctl]) -> Callable[[Cell, Step], None]:
    shown = None

    def trace(cell: Cell, step: Step) -> None:
        nonlocal shown
        last = controller().last
        if last and shown != (shown := (last.state, last.parameters)):
            stations = "/".join(str(ac.stations) for ac in last.ac)
            parameters = changed_text(last.parameters, cell.scenario)
            print(f"{step.end_us / 1e6:6.1f} s {last.state} [{stations}] {parameters}: {last.reason}")

    return trace
