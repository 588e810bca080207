"""A cell and a controller in closed loop."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Callable

from apctl.errors import InputError
from apctl.sim.cell import Cell, Step
from apctl.sim.controllers import CellController
from apctl.sim.result import Result, flow_results, present_s
from apctl.sim.scenario import Scenario


def run(
    scenario: Scenario,
    controller: CellController,
    on_step: Callable[[Cell, Step], None] | None = None,
    frames: bool = False,
) -> Result:
    """`on_step` is called once the controller has decided, while the cell still has the old parameters.

    `frames` makes frames even for a controller that needs none.
    """
    interval_s = scenario.beacon_interval_us / 1e6
    settling_steps = round(scenario.settle_s / interval_s)
    steps = settling_steps + max(1, round(scenario.duration_s / interval_s))
    start_s, end_s = settling_steps * interval_s, steps * interval_s
    cell = Cell(scenario, frames=frames or controller.needs_frames)
    if not any(present_s(info, start_s, end_s) for info in cell.flows if not info.bss):
        raise InputError(f"no station is there during the measurement, from {start_s:.1f} to {end_s:.1f} s")

    delays_us: dict[int, tuple[array[float], array[float]]] = defaultdict(lambda: (array("f"), array("f")))
    settled = cell.totals()
    changes = 0
    wanted = controller.start(cell)
    for number in range(steps):
        before = cell.parameters
        cell.advertise(wanted)
        changes += number > settling_steps and cell.parameters != before
        step = cell.step()
        wanted = controller.decide(step)
        if on_step:
            on_step(cell, step)
        if number >= settling_steps:
            for flow, access_us, total_us in step.delays:
                accesses_us, totals_us = delays_us[flow]
                accesses_us.append(access_us)
                totals_us.append(total_us)
        elif number == settling_steps - 1:
            settled = cell.totals()

    flows = flow_results(cell.flows, cell.totals() - settled, delays_us, start_s, end_s)
    return Result(
        seconds=end_s - start_s,
        flows=tuple(flow for flow in flows if not flow.info.bss),
        neighbours_mbps=sum(flow.mbps * flow.seconds for flow in flows if flow.info.bss) / (end_s - start_s),
        changes=changes,
        parameters=cell.parameters,
    )
