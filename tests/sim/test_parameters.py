"""A whole parameter set, changed while the cell runs."""

from dataclasses import replace

import numpy as np
import pytest

from apctl.core.pipeline import Pipeline
from apctl.dot11.edca import DEFAULT_EDCA, ParameterSet
from apctl.dot11.frames import BEACON, QOS_DATA
from apctl.errors import InputError
from apctl.sim.cell import BSSID, Cell
from apctl.sim.controllers import Apctl
from apctl.sim.loop import run
from apctl.sim.scenario import MONITORS, Flow, MonitorProfile, Neighbour, Phy, Scenario, Stations
from tests.sim.cells import best_effort, clients, listen, measure

SATURATED = Flow(packet_bytes=1500)
SATURATED_DOWN = replace(SATURATED, downlink=True)


def ampdu_sizes(frames):
    late = frames[(frames.kind == QOS_DATA) & (frames.time_us > 120_000)]
    return set(np.unique(late.time_us, return_counts=True)[1])


@pytest.mark.parametrize(
    ("quirks", "frames_per_ampdu"),
    [({}, 10), ({"ignores_windows": True}, 10), ({"ignores_txop": True}, 28)],
)
def test_an_advertised_txop_limit_bounds_the_ampdus_of_those_who_follow_it(quirks, frames_per_ampdu):
    parameters = best_effort((15, 1023, 3, 2048))
    frames, _ = listen(Scenario((clients(1, SATURATED, **quirks),)), parameters=parameters)
    assert ampdu_sizes(frames) == {frames_per_ampdu}  # of 190 µs each, in 2,048 or 5,484 µs
    assert [beacon.edca for beacon in frames.beacons[:2]] == [DEFAULT_EDCA, parameters.clients]


@pytest.mark.parametrize("downlink", [False, True])
def test_a_change_while_running_works_like_the_same_values_from_the_start(downlink):
    stations = Stations(3), Stations(flows=(Flow(downlink=downlink),), ignores_windows=True)
    parameters = best_effort((31, 63, 7, 0), (7, 15, 1, 1024))
    changed = measure(*stations, parameters=parameters, settle_s=0.2, duration_s=3)
    if not downlink:  # the operator's values are what a deaf client keeps
        stations, others = stations[:1], {"neighbours": (Neighbour(stations[1:]),)}
    else:
        others = {}
    built = measure(
        *stations, edca=parameters.clients, ap_edca=parameters.ap, settle_s=0.2, duration_s=3, **others
    )
    ours, theirs = (sum(flow.mbps for flow in each.flows[:3]) for each in (changed, built))
    assert ours == pytest.approx(theirs, rel=0.15)
    assert ours < 0.6 * 3 / 4 * changed.total_mbps


def test_the_aps_queues_are_not_advertised_and_not_a_neighbours():
    scenario = Scenario((clients(1, SATURATED_DOWN),), (Neighbour((clients(1, SATURATED_DOWN),)),))
    frames, _ = listen(scenario, parameters=best_effort(ap=(15, 63, 3, 2048)))
    ours = frames.transmitter == BSSID
    assert (ampdu_sizes(frames[ours]), ampdu_sizes(frames[~ours])) == ({10}, {28})
    assert {(beacon.edca, beacon.parameter_set_count) for beacon in frames.beacons} == {(DEFAULT_EDCA, 0)}


@pytest.mark.parametrize(("shared", "most_served"), [(False, 1), (True, 4)])
def test_one_txop_can_serve_several_stations(shared, most_served):
    stations = Stations(30, (Flow(load_mbps=0.2, downlink=True),)), Stations(8)
    four_exchanges = best_effort(ap=(15, 63, 3, 1056))
    scenario = Scenario(stations, ap_edca=four_exchanges.ap, phy=Phy(share_txop=shared))
    ends, _ = listen(scenario)
    starts, _ = listen(replace(scenario, monitor=MonitorProfile(stamp="start")))
    access = np.cumsum(np.append(True, starts.time_us[1:] - ends.time_us[:-1] > 16))
    sent = (ends.transmitter == BSSID) & (ends.kind == QOS_DATA)
    accesses = [access == number for number in set(access[sent])]
    assert max(len(set(ends.receiver[rows & sent])) for rows in accesses) == most_served
    assert max(ends.time_us[rows][-1] - starts.time_us[rows][0] for rows in accesses) <= 1056


def test_impossible_parameters_are_refused():
    with pytest.raises(InputError, match=r"ap\.BE\.cwmax must be from 63"):
        Cell(Scenario((Stations(),))).advertise(best_effort(ap=(63, 15, 3, 0)))


@pytest.mark.parametrize(
    ("options", "stated"),
    [
        ({}, False),
        ({"ap_edca": best_effort(ap=(15, 1023, 3, 2016)).ap}, True),
        ({"monitor": replace(MONITORS["ideal"], own_beacons=False)}, True),
    ],
)
def test_apctl_is_told_the_setup_that_frames_cannot_show(options, stated, monkeypatch):
    fed, feed = [], Pipeline.feed
    monkeypatch.setattr(Pipeline, "feed", lambda self, frames: fed.append(frames) or feed(self, frames))
    scenario, in_force = Scenario((Stations(30),), settle_s=0, duration_s=4, **options), []
    run(scenario, Apctl(), lambda cell, _: in_force.append(cell.parameters))
    operator = ParameterSet(scenario.edca, scenario.ap_edca)
    assert in_force[0] == operator != in_force[-1]

    setups = {step: each.setup for step, frames in enumerate(fed) for each in frames.reports if each.setup}
    changes = {step: now for step, now in enumerate(in_force) if not step or now != in_force[step - 1]}
    assert {step: setup.in_force for step, setup in setups.items()} == (changes if stated else {})
    assert all(setup.operator == operator for setup in setups.values())
    assert (BEACON in fed[0].kind) == scenario.monitor.own_beacons
    assert (np.diff(np.concatenate([frames.time_us for frames in fed])) >= 0).all()
