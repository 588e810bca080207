"""The model against the simulator, which shares no formula with it."""

from dataclasses import replace
from statistics import fmean

import pytest

from apctl.core.model.channel import Channel, Group, Role
from apctl.core.model.contention import predict, table_of
from apctl.dot11.edca import DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, ParameterSet, with_windows
from apctl.sim.bursts import Link
from apctl.sim.scenario import Neighbour, Phy
from tests.core.bench import DEFAULTS, downloads, fixed, light, saturated, scenario, windows

# The agreement that is asked of the simulator and ns-3.
THROUGHPUT_ERROR = 0.05
P_ERROR = 0.03


def group_of(stations, role=Role.CLIENT):
    (flow,) = stations.flows
    params = (DEFAULT_AP_EDCA if flow.downlink else DEFAULT_EDCA)[flow.ac]
    link = Link(Phy(), stations.rate_mbps, flow.packet_bytes, stations.rts, stations.ampdu, params.txop_us)
    burst = link.burst(link.most_packets)
    frame_us = 8 * (flow.packet_bytes + Phy().overhead_bytes) / stations.rate_mbps
    ppdu_us = min(burst.packets, stations.ampdu) * frame_us
    group = Group(
        Role.IGNORER if stations.ignores_windows else role,
        flow.ac,
        stations.count,
        params,
        access_us=burst.busy_us,
        first_us=burst.first_frame_us,
        ppdu_us=ppdu_us,
        overhead_us=burst.busy_us * ppdu_us / (burst.packets * frame_us) - ppdu_us,
        frame_us=frame_us,
        loss=stations.loss,
        protected=stations.rts,
    )
    if flow.downlink:
        return replace(group, count=1, flows=stations.count, role=Role.AP)
    if flow.load_mbps:
        return replace(group, demand_hz=flow.load_mbps * 1e6 / (8 * flow.packet_bytes))
    return group


def predicted(cell, *choices):
    return predict(cell, table_of([ParameterSet(with_windows(DEFAULT_EDCA, each)) for each in choices]))


CELLS = {
    "alone": ([saturated(1)], DEFAULTS),
    "growing windows": ([saturated(10)], DEFAULTS),
    "fixed window": ([saturated(20)], windows(BE=127)),
    "window far too wide": ([saturated(3)], windows(BE=511)),
    "rts": ([saturated(20, rts=True)], windows(BE=63)),
    "a-mpdu": ([saturated(8, rate_mbps=130, ampdu=16)], windows(BE=127)),
    "mixed rates": ([saturated(5), saturated(5, rate_mbps=12)], windows(BE=127)),
    "aifs": ([saturated(5), saturated(5, Ac.BK)], windows(BE=63, BK=63)),
    "txop": ([saturated(4), saturated(2, Ac.VI), saturated(2, Ac.VO)], windows(BE=31, VI=127, VO=63)),
    "noise": ([saturated(5), saturated(5, loss=0.3)], windows(BE=63)),
    "light flows": ([saturated(5), light(10, 0.5)], windows(BE=63)),
    "downlink": ([saturated(5), downloads(4)], windows(BE=63)),
    "ignorer": ([saturated(8), saturated(1, ignores_windows=True)], windows(BE=63)),
}


@pytest.mark.parametrize(("stations", "advertised"), CELLS.values(), ids=CELLS)
def test_throughput_and_p_of_each_group(stations, advertised):
    cell = Channel(tuple(map(group_of, stations)))
    prediction = predicted(cell, advertised)
    result = fixed(scenario(*stations, settle_s=0.5, duration_s=30), advertised)

    for column, (members, group) in enumerate(zip(stations, cell.groups, strict=True)):
        flows = [flow for flow in result.flows if flow.info.stations == members]
        packets_hz = fmean(flow.delivered / flow.seconds for flow in flows)
        expected_hz = (
            prediction.access_hz[0, column]
            * prediction.airtime.payload_us[0, column]
            / group.frame_us
            / group.flows
        )
        assert expected_hz == pytest.approx(packets_hz, rel=THROUGHPUT_ERROR)
        failed = sum(flow.failed for flow in flows) / sum(flow.attempts for flow in flows)
        assert prediction.p[0, column] == pytest.approx(1 - (1 - failed) / (1 - members.loss), abs=P_ERROR)


def test_a_neighbour_gains_what_the_clients_give_up():
    ours, theirs = saturated(10), saturated(3)
    scene = scenario(ours, neighbours=(Neighbour((theirs,)),), settle_s=0.5, duration_s=15)
    choices = [windows(BE=31), windows(BE=127)]
    prediction = predicted(Channel((group_of(ours), group_of(theirs, Role.NEIGHBOUR))), *choices)

    for choice, access_hz in zip(choices, prediction.access_hz, strict=True):
        result = fixed(scene, choice)
        expected_mbps = access_hz * [ours.count, theirs.count] * 8000 / 1e6
        simulated_mbps = [result.total_mbps, result.neighbours_mbps]
        assert expected_mbps == pytest.approx(simulated_mbps, abs=THROUGHPUT_ERROR * sum(simulated_mbps))


@pytest.mark.parametrize("stations", [saturated(4), saturated(30), saturated(15, rate_mbps=12)])
def test_the_window_that_it_ranks_first_is_within_2_percent_of_the_best(stations):
    choices = [windows(BE=2**exponent - 1) for exponent in range(4, 11)]
    scene = scenario(stations, settle_s=0.5, duration_s=5)
    simulated_mbps = [fixed(scene, choice).total_mbps for choice in choices]
    first = predicted(Channel((group_of(stations),)), *choices).access_hz[:, 0].argmax()
    assert simulated_mbps[first] >= 0.98 * max(simulated_mbps)


def test_a_choice_is_judged_alike_whatever_others_come_with_it():
    cell = Channel((group_of(saturated(10)), group_of(saturated(2, Ac.VI)), group_of(light(5, 0.2))))
    choices = [windows(BE=31, VI=63), windows(BE=255, VI=1023), windows(BE=63, VI=15)]
    together = predicted(cell, *choices)
    for row, choice in enumerate(choices):
        assert together.access_hz[row] == pytest.approx(predicted(cell, choice).access_hz[0], rel=0.01)


@pytest.mark.parametrize("count", [1, 2007])
def test_extreme_cells_give_probabilities_and_no_more_time_than_there_is(count):
    cell = Channel(tuple(group_of(saturated(count, ac)) for ac in Ac))
    extremes = [dict.fromkeys(("BK", "BE", "VI", "VO"), cw) for cw in (1, 1023)]
    prediction = predicted(cell, DEFAULTS, *(windows(**each) for each in extremes))
    assert ((prediction.p >= 0) & (prediction.p <= 1)).all()
    assert (prediction.access_hz >= 0).all()
    assert (prediction.access_hz @ [count * group.access_us for group in cell.groups] < 1e6).all()
