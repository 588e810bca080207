"""The built-in simulator in closed loop with the pipeline."""

import time

from apctl.sim.controllers import Apctl
from apctl.sim.loop import run
from apctl.sim.scenario import Scenario, Stations
from benchmarks.cost.figure import LINEAR_GROWTH, Figure

STATIONS = 20
SECONDS = 10


def measure(_folder):
    usual_s = _cpu_s(STATIONS, SECONDS)
    yield Figure(f"{STATIONS} saturated stations, against real time", SECONDS / usual_s, "x", at_least=20)
    yield Figure(
        "ten times as long: time", _cpu_s(STATIONS, 10 * SECONDS) / usual_s, "x", at_most=LINEAR_GROWTH
    )
    yield Figure(
        "ten times the stations: time", _cpu_s(10 * STATIONS, SECONDS) / usual_s, "x", at_most=LINEAR_GROWTH
    )


def _cpu_s(stations, seconds):
    started_s = time.process_time()
    run(Scenario(stations=(Stations(stations),), settle_s=0, duration_s=seconds), Apctl())
    return time.process_time() - started_s
