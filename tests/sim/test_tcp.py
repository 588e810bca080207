"""Flows that wait for acknowledgements."""

from dataclasses import replace

import numpy as np
import pytest

from apctl.dot11.edca import Ac
from apctl.dot11.frames import QOS_DATA
from apctl.sim.cell import BSSID, Cell
from apctl.sim.scenario import Scenario, Stations, Wire
from tests.sim.cells import CALL, DOWNLOAD, UPLOAD, best_effort, clients, listen, measure

WIDE = best_effort((511, 511, 3, 4096), (31, 63, 3, 4096))
BOTH_WAYS = pytest.mark.parametrize("flow", [UPLOAD, DOWNLOAD], ids=["up", "down"])


@BOTH_WAYS
def test_a_window_goes_once_a_round_trip(flow):
    result = measure(clients(1, replace(flow, window_bytes=15_000), rate_mbps=780), wire=Wire(rtt_ms=50))
    assert result.total_mbps == pytest.approx(15_000 * 8 / 50e3, rel=0.03)


@BOTH_WAYS
def test_every_second_packet_is_acknowledged_the_other_way_in_the_same_ac(flow):
    frames, _ = listen(Scenario((clients(1, replace(flow, ac=Ac.VI)),)), steps=20)
    data = frames[frames.kind == QOS_DATA]
    acks = (data.transmitter == BSSID) != flow.downlink
    assert (set(data.length[acks]), set(data.length[~acks]), set(data.tid)) == ({90}, {1538}, {5})
    assert acks.sum() / (~acks).sum() == pytest.approx(0.5, abs=0.01)


def test_a_lone_packet_waits_for_the_delayed_ack():
    result = measure(clients(1, replace(UPLOAD, window_bytes=1500)))
    assert result.total_mbps == pytest.approx(1500 * 8 / (10e3 + 40e3), rel=0.03)


@BOTH_WAYS
def test_a_slow_wire_is_filled_and_shared(flow):
    wire = Wire(down_mbps=8) if flow.downlink else Wire(up_mbps=8)
    result = measure(clients(6, flow), wire=wire)
    assert result.total_mbps == pytest.approx(8, rel=0.03)
    assert result.worst_station_mbps > 0.7 * 8 / 6


def test_files_come_with_pauses():
    result = measure(clients(1, replace(UPLOAD, file_bytes=150_000, pause_s=0.2)), duration_s=60)
    transfer_s = 0.06  # four round trips of slow start, and 20 ms of air
    assert result.total_mbps == pytest.approx(1.2 / (0.2 + transfer_s), rel=0.15)


@BOTH_WAYS
@pytest.mark.parametrize("ampdu", [1, 8])
def test_packets_and_acks_lost_for_good_stall_nothing(flow, ampdu):
    cell = Cell(
        Scenario((clients(3, replace(flow, window_bytes=3000), ampdu=ampdu, loss=0.75),)), frames=False
    )
    for _ in range(3):
        before = cell.totals()
        for _ in range(100):
            cell.step()
        counts = cell.totals() - before
        assert (counts.dropped > 2).all() and (counts.delivered > 20).all()


def test_a_stations_data_and_acks_share_their_sequence_numbers():
    frames, _ = listen(Scenario((clients(1, UPLOAD, DOWNLOAD),)))
    sent = frames[(frames.kind == QOS_DATA) & (frames.receiver == BSSID)]
    assert set(sent.length) == {90, 1538}
    assert set(np.diff(sent.sequence) % 4096) == {1}


def test_an_amsdu_counts_as_its_packets_and_saves_airtime():
    plain, packed = (measure(clients(1, UPLOAD, rate_mbps=130, ampdu=1, amsdu=most)) for most in (1, 8))
    assert packed.total_mbps > 1.2 * plain.total_mbps
    frames, cell = listen(Scenario((clients(1, UPLOAD, amsdu=8),)))
    lengths = frames.length[(frames.kind == QOS_DATA) & (frames.receiver == BSSID)]
    assert set(lengths) == {30 + 1524 + 1522}  # 802.11n has room for two
    assert cell.totals().delivered[0] == 2 * len(lengths)


def test_flows_keep_to_their_stations_times():
    cell = Cell(Scenario((Stations(flows=(UPLOAD, DOWNLOAD), start_s=0.5, stop_s=1),)), frames=False)
    delivered = [(cell.step(), cell.totals().delivered.sum())[1] for _ in range(20)]
    assert 0 == delivered[3] < delivered[9] == delivered[-1]


def test_wide_windows_help_many_uploads_and_do_little_for_downloads_or_gated_clients():
    def gain(*stations):
        return measure(*stations, parameters=WIDE).geomean_mbps / measure(*stations).geomean_mbps - 1

    assert gain(clients(15, UPLOAD)) > 0.15
    assert gain(clients(8, UPLOAD), clients(8, DOWNLOAD)) > 0.15
    assert gain(clients(15, DOWNLOAD)) < 0.05
    assert gain(clients(10, UPLOAD, rate_mbps=229.4, ampdu=256, amsdu=2)) < 0.08


def test_a_short_txop_shortens_a_best_effort_calls_delay():
    stations = clients(12, UPLOAD), clients(3, *CALL)
    short = best_effort((255, 255, 3, 2048), (15, 63, 3, 2048))
    assert measure(*stations).ac[Ac.BE].p95_delay_ms > 150
    assert measure(*stations, parameters=short).ac[Ac.BE].p95_delay_ms < 70
