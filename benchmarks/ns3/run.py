"""One cell under one controller."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from apctl.dot11.edca import ParameterSet
from benchmarks.cache import cached
from benchmarks.ns3.cells import CellPlan
from benchmarks.ns3.controllers import CONSTANTS, fingerprint, steering
from benchmarks.ns3.figures import Delivery, Figures, figures_of
from benchmarks.ns3.simulator import Ns3Crash, Simulator, edca_commands, spawn

# In beacon intervals.
SETTLING = 40  # for TCP, rate control and the controller
MEASURED = 60
DRAINING = 5  # under the same load, so that the last packets of a call can arrive

MAX_ATTEMPTS = 3
_RNG_RUNS_APART = 1_000_000  # so that a second attempt does not repeat another seed's


class Job(NamedTuple):
    cell: CellPlan
    controller: str
    seed: int

    def commands(self) -> Iterator[str]:
        yield from self.cell.commands(self.seed)
        yield from edca_commands(0, CONSTANTS.get(self.controller, ParameterSet()))
        for bss in range(1, len(self.cell.ap_positions_m())):
            yield from edca_commands(bss, ParameterSet())


def measure(program: Path, job: Job) -> Figures:
    if (controller := fingerprint(job.controller)) is None:
        return figures_of(job.cell, _simulate_despite_crashes(program, job))
    key = (
        program.name,
        Path(__file__).read_text(),
        list(job.commands()),
        job.cell.view,
        job.seed,
        controller,
    )
    rows = cached("ns3-cells", key, lambda: _simulate_despite_crashes(program, job))
    return figures_of(job.cell, [Delivery(*row) for row in rows])


def _simulate_despite_crashes(program: Path, job: Job) -> list[Delivery]:
    """After a crash the clients stay where they are, and ns-3 draws other random numbers."""
    for attempt in range(MAX_ATTEMPTS - 1):
        try:
            return _simulate(program, job, attempt)
        except Ns3Crash as crash:
            print(f"repeating {job.cell.title}, {job.controller}, seed {job.seed}: {crash}", file=sys.stderr)
    return _simulate(program, job, MAX_ATTEMPTS - 1)


def _simulate(program: Path, job: Job, attempt: int) -> list[Delivery]:
    with spawn(str(program), f"--RngRun={job.seed + attempt * _RNG_RUNS_APART}") as child:
        simulator = Simulator(child)
        simulator.tell(*job.commands())
        bssid = simulator.start("none" if job.controller in CONSTANTS else job.cell.view)
        with steering(job.controller, bssid) as controller:
            in_force = CONSTANTS.get(job.controller, ParameterSet())

            def advance(intervals: int) -> int:
                nonlocal in_force
                for _ in range(intervals):
                    recording = simulator.step()
                    if (wanted := controller.decide(recording, simulator.now_us)) != in_force:
                        simulator.tell(*edca_commands(0, wanted))
                        in_force = wanted
                return simulator.now_us

            start_us, before = advance(SETTLING), simulator.flows()
            end_us, after = advance(MEASURED), simulator.flows()
            advance(DRAINING if any(flow["packets"] for flow in after) else 0)
            drained = simulator.flows()
    return [
        Delivery(
            mbps=8 * (last["bytes"] - first["bytes"]) / (end_us - start_us),
            delays_us=[delay_us for sent_us, delay_us in log["packets"] if start_us <= sent_us < end_us],
        )
        for first, last, log in zip(before, after, drained, strict=True)
    ]
