"""Cells that several of the simulator's tests use."""

from dataclasses import replace

from apctl.dot11.edca import Ac, AcParams, ParameterSet
from apctl.dot11.frames import Frames
from apctl.sim.cell import Cell
from apctl.sim.controllers import Fixed
from apctl.sim.loop import run
from apctl.sim.scenario import Flow, Phy, Scenario, Stations

UPLOAD = Flow(packet_bytes=1500, window_bytes=131_072)
DOWNLOAD = replace(UPLOAD, downlink=True)
CALL = (Flow(Ac.BE, 0.08, "cbr", 200), Flow(Ac.BE, 0.08, "cbr", 200, downlink=True))


def clients(count, *flows, **others):
    return Stations(count, flows, **{"rate_mbps": 65, "ampdu": 64, **others})


def best_effort(clients=None, ap=None):
    """The default parameters, but for BE's cwmin, cwmax, AIFSN and TXOP limit."""

    def changed(edca, values):
        return (edca[Ac.BK], AcParams(*values), *edca[Ac.VI :]) if values else edca

    return ParameterSet(changed(ParameterSet().clients, clients), changed(ParameterSet().ap, ap))


def measure(*stations, parameters=None, **options):
    options = {"phy": Phy(control_rate_mbps=24), "settle_s": 3, "duration_s": 6, **options}
    return run(Scenario(stations, **options), Fixed(parameters))


def listen(scenario, steps=8, parameters=None):
    """`parameters` hold from the second beacon on."""
    cell, batches = Cell(scenario), []
    for _ in range(steps):
        batches.append(cell.step().frames)
        cell.advertise(parameters or cell.parameters)
    return Frames.concatenate(batches), cell
