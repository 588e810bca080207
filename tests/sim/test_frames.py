"""What the simulated monitor hears, and its way to bytes and back."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from apctl.capture.files import read_capture
from apctl.dot11.edca import DEFAULT_EDCA, Ac, Window, windows_of
from apctl.dot11.frames import (
    ACK,
    BEACON,
    BLOCK_ACK,
    CF_END,
    COLUMNS,
    CTS,
    OWN_TX,
    QOS_DATA,
    RETRY,
    RTS,
    UNKNOWN,
    Frames,
)
from apctl.errors import InputError
from apctl.sim.cell import BSSID, Cell
from apctl.sim.pcap import PcapWriter, encode
from apctl.sim.rates import MODES
from apctl.sim.scenario import Flow, MonitorProfile, Neighbour, Phy, Scenario, Stations
from benchmarks.networks import random_network
from tests.sim.cells import listen


def heard(*stations, **options):
    return listen(Scenario(stations, **options))[0]


def assert_same(first, second):
    for name in COLUMNS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)
    assert first.beacons == second.beacons


def test_a_seed_gives_one_run_with_or_without_frames():
    scenario = random_network(7)
    frames, cell = listen(scenario)
    assert_same(frames, listen(scenario)[0])
    assert not np.array_equal(frames.time_us, listen(replace(scenario, seed=2))[0].time_us)
    blind = Cell(scenario, frames=False)
    assert all(blind.step().frames is None for _ in range(8))
    np.testing.assert_array_equal(blind.totals().delivered, cell.totals().delivered)


@pytest.mark.parametrize("number", range(30))
def test_frames_never_overlap_and_add_up_to_the_truth(number):
    scenario = replace(random_network(number), monitor=MonitorProfile())
    ends, cell = listen(scenario)
    starts, _ = listen(replace(scenario, monitor=MonitorProfile(stamp="start")))
    gaps_us = starts.time_us[1:] - ends.time_us[:-1]
    one_ampdu = (ends.ampdu[1:] == ends.ampdu[:-1]) & (ends.ampdu[1:] != UNKNOWN)
    assert (gaps_us[~one_ampdu] >= 16).all()
    assert (np.diff(ends.time_us)[one_ampdu] == 0).all()

    counts = cell.totals()
    for info in cell.flows:
        if not info.flow.downlink:
            ours = (ends.transmitter == info.address) & (ends.tid == (1, 0, 5, 6)[info.ac])
            sequences = ends.sequence[ours & (ends.kind == QOS_DATA)]
            assert len(sequences) == (0 if info.stations.unheard else counts.delivered[info.index])
            assert len(set(sequences)) == min(len(sequences), 4096)
    audible = [not info.stations.unheard for info in cell.flows]
    assert np.count_nonzero(ends.kind == RTS) == (counts.rts - counts.cts_missing)[audible].sum()


def test_retry_bits_show_collisions_unless_rts_hides_them():
    frames, cell = listen(Scenario((Stations(8),)), steps=20)
    p = cell.totals().collisions.sum() / cell.totals().attempts.sum()
    assert np.mean(frames.flags[frames.kind == QOS_DATA] & RETRY > 0) == pytest.approx(p, abs=0.03)
    assert not (heard(Stations(8, rts=True)).flags & RETRY).any()


def test_subframes_that_noise_took_come_again_with_their_numbers():
    frames = heard(Stations(rate_mbps=65, ampdu=16, loss=0.2))
    data = frames[frames.kind == QOS_DATA]
    numbers = np.unwrap(data.sequence, period=4096)
    late = numbers < np.maximum.accumulate(numbers)
    assert late.any() and (data.flags[late] & RETRY).all()
    assert np.mean(data.flags & RETRY > 0) == pytest.approx(0.2, abs=0.03)
    assert (np.diff(np.sort(numbers))[:-64] == 1).all()


def test_one_rts_reserves_a_whole_burst():
    frames = heard(Stations(flows=(Flow(Ac.VO),), rts=True))[1:13]
    assert frames.kind.tolist() == [RTS, CTS] + [QOS_DATA, ACK] * 5
    assert (frames.time_us + frames.nav_us == frames.time_us[-1]).all()
    assert (frames.status == [0, OWN_TX] * 6).all()


def test_a_reserved_txop_is_handed_back():
    phy = Phy(rts_per_frame=True, reserve_txop=True)
    frames = heard(Stations(flows=(Flow(Ac.VI),), rts=True), phy=phy)[1:30]
    assert frames.kind.tolist() == [RTS, CTS, QOS_DATA, ACK] * 7 + [CF_END]
    assert frames.nav_us[0] == 3008 - 52


def test_beacons_carry_what_was_advertised_and_count_the_change():
    cell = Cell(Scenario((Stations(),), neighbours=(Neighbour(),)))
    wide = (Window(63, 127),) * 4
    before = cell.step().frames.beacons
    cell.advertise(wide)
    frames = cell.step().frames
    ours, theirs = frames.beacons
    assert (windows_of(ours.edca), theirs.edca, before[0].edca) == (wide, DEFAULT_EDCA, DEFAULT_EDCA)
    assert ours.parameter_set_count != before[0].parameter_set_count
    assert frames.kind[[ours.row, theirs.row]].tolist() == [BEACON, BEACON]
    assert frames.status[[ours.row, theirs.row]].tolist() == [OWN_TX, 0]


def test_an_unheard_neighbour_takes_airtime_and_leaves_no_frames():
    frames = heard(Stations(), neighbours=(Neighbour((Stations(3, unheard=True),)),))
    assert {beacon.bssid for beacon in frames.beacons} == {BSSID}
    assert len(set(frames.transmitter[frames.kind == QOS_DATA])) == 1
    assert len(frames) < len(heard(Stations())) / 3


def test_the_monitors_faults():
    station = Stations(4, rate_mbps=130, ampdu=4, rts=True)
    ideal = heard(station)

    patchy = heard(station, monitor=MonitorProfile(miss=0.3))
    assert len(patchy) / len(ideal) == pytest.approx(0.7, abs=0.02)
    assert all(patchy.kind[beacon.row] == BEACON for beacon in patchy.beacons)

    batched = heard(station, monitor=MonitorProfile(batch_us=2000))
    np.testing.assert_array_equal(batched.tsft_us, ideal.tsft_us)
    assert not (batched.time_us % 2000).any()
    assert set((batched.time_us - ideal.time_us) // 2000) == {0}

    assert set(heard(station, monitor=MonitorProfile(tsft=False)).tsft_us) == {UNKNOWN}
    assert set(heard(station, monitor=MonitorProfile(control_only=True)).kind) == {
        BEACON,
        RTS,
        CTS,
        BLOCK_ACK,
    }
    assert set(heard(station, monitor=MonitorProfile(own_responses=False)).kind) == {BEACON, RTS, QOS_DATA}
    mixed = heard(station, monitor=MonitorProfile(stamp="mixed"))
    np.testing.assert_array_equal(mixed.tsft_us < ideal.tsft_us, ideal.status == OWN_TX)


EVERY_RATE = Scenario(
    tuple(Stations(flows=(Flow(load_mbps=0.1, packet_bytes=100),), rate_mbps=rate) for rate in MODES)
)


@pytest.mark.parametrize("scenario", [EVERY_RATE, *map(random_network, range(12))], ids=range(13))
def test_a_written_capture_reads_back_the_same(scenario, tmp_path):
    frames, _ = listen(scenario, steps=3)
    with (tmp_path / "sim.pcap").open("wb") as file:
        writer = PcapWriter(file)
        for start, stop in pairwise((0, 5, len(frames))):
            writer.write(frames[start:stop])
    assert_same(Frames.concatenate(list(read_capture(tmp_path / "sim.pcap"))), frames)


def test_scapy_reads_the_packets():
    from scapy.layers.dot11 import Dot11, Dot11Beacon, Dot11QoS, RadioTap

    frames = heard(Stations(flows=(Flow(Ac.VI),), rate_mbps=65, ampdu=2, rts=True))[:6]
    packets = list(encode(frames))
    beacon, rts, _, data, _, block_ack = (RadioTap(each.radiotap + each.padded()) for each in packets)
    assert (beacon[Dot11Beacon].beacon_interval, beacon.info) == (100, b"simulated")
    assert (rts[Dot11].type, rts[Dot11].subtype, rts.Rate, block_ack[Dot11].subtype) == (1, 11, 6, 9)
    assert (data.MCS_index, data.mac_timestamp, data[Dot11QoS].TID) == (7, frames.tsft_us[3], 5)
    assert (data.addr1, data.SC >> 4, len(data[Dot11])) == ("02:00:00:00:00:01", frames.sequence[3], 1034)


def test_a_window_that_no_beacon_can_carry_is_not_rounded_silently():
    cell = Cell(Scenario((Stations(),)))
    cell.advertise((Window(40, 40),) * 4)
    with pytest.raises(InputError, match="window of 40"):
        list(encode(cell.step().frames))
