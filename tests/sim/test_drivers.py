"""What real drivers pass to a monitor, and their counters."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from apctl.capture.files import read_capture
from apctl.dot11.frames import (
    ACK,
    BEACON,
    BLOCK_ACK,
    COLUMNS,
    DATA,
    OWN_TX,
    QOS_DATA,
    REPORT,
    RETRY,
    RTS,
    UNKNOWN,
    Frames,
)
from apctl.sim.cell import BSSID
from apctl.sim.pcap import PcapWriter, RecordingWriter
from apctl.sim.scenario import MONITORS, Flow, MonitorProfile, Neighbour, Scenario, Stations
from tests.sim.cells import DOWNLOAD, UPLOAD, clients, listen

CELL = Scenario(
    (clients(3, UPLOAD, amsdu=2, loss=0.1), clients(2, DOWNLOAD, rate_mbps=143.4, rts=True)),
    neighbours=(Neighbour((Stations(flows=(Flow(load_mbps=1),)),)),),
)
STEPS = 11  # up to the second poll


@cache
def heard(**quirks):
    return listen(replace(CELL, monitor=MonitorProfile(**quirks)), STEPS)[0]


def own(frames):
    return frames[frames.status & OWN_TX != 0]


def own_data(frames):
    return own(frames[frames.kind == QOS_DATA])


def uplink(frames):
    return frames[(frames.kind == QOS_DATA) & (frames.receiver == BSSID)]


def test_the_aps_control_frames_and_beacons_can_go_unheard():
    assert {RTS, BLOCK_ACK} < set(own(heard()).kind)
    assert set(own(heard(own_control=False)).kind) == {BEACON, QOS_DATA}
    assert {beacon.ssid for beacon in heard(own_beacons=False).beacons} == {b"neighbour-1"}


def test_tx_status_comes_once_and_bare_after_the_response():
    frames = heard(own_data="status", counters="basic")
    statuses = own_data(frames)
    stations = frames.reports[-1].counters.stations.values()
    assert len(statuses) == sum(station.tx_packets for station in stations) < len(own_data(heard()))
    assert set(statuses.tsft_us) == set(statuses.ampdu) == {UNKNOWN} and not (statuses.flags & RETRY).any()
    is_status = (frames.kind == QOS_DATA) & (frames.transmitter == BSSID)
    assert set(frames.kind[:-1][is_status[1:] & ~is_status[:-1]]) <= {ACK, BLOCK_ACK}


def test_tx_status_can_be_sampled_absent_or_stripped():
    sampled = own_data(heard(own_data="sampled"))
    assert len(set(sampled.receiver)) == 5
    for station in set(sampled.receiver):
        assert np.diff(sampled.time_us[sampled.receiver == station]).min() >= 250_000
    assert not len(own_data(heard(own_data="none")))

    sent = own_data(heard())
    np.testing.assert_array_equal(
        own_data(heard(own_rate="first")).rate_mbps > 0, np.diff(sent.time_us, prepend=0) > 0
    )
    assert not own_data(heard(own_rate="none")).rate_mbps.any()
    plain = heard(own_qos=False)
    np.testing.assert_array_equal(plain.length[plain.kind == DATA], sent.length - 2)


def test_tsft_can_mark_the_ppdu_each_subframe_or_only_the_last():
    ends_us, starts_us = uplink(heard()).tsft_us, uplink(heard(stamp="start")).tsft_us
    np.testing.assert_array_equal(uplink(heard(tsft_at="start")).tsft_us, starts_us)
    each_us = uplink(heard(tsft_at="subframe")).tsft_us
    assert (np.diff(each_us) > 0).all() and (starts_us < each_us).all() and (each_us < ends_us).all()
    last_us = uplink(heard(tsft_at="last")).tsft_us
    stamped = last_us != UNKNOWN
    np.testing.assert_array_equal(last_us[stamped], starts_us[stamped])
    assert (np.diff(ends_us, append=0)[stamped] != 0).all()
    assert 0.8 < stamped.sum() / len(set(ends_us)) < 1  # noise takes some of the last subframes


def test_references_rates_and_lengths_can_be_wrong():
    true = uplink(heard())
    assert set(heard(ampdu_reference="none").ampdu) == {UNKNOWN}
    references = uplink(heard(ampdu_reference="all")).ampdu
    assert UNKNOWN in true.ampdu and UNKNOWN not in references
    np.testing.assert_array_equal(np.diff(references) != 0, np.diff(true.time_us) != 0)
    np.testing.assert_allclose(np.unique(uplink(heard(wrong_mcs=True)).rate_mbps), [6.5, 8.6], atol=0.01)
    np.testing.assert_array_equal(uplink(heard(extra_bytes=8)).length, true.length + 8)


def test_a_split_amsdu_keeps_one_sequence_number():
    whole, split = uplink(heard()), uplink(heard(split_amsdu=True))
    assert set(split.length) == {90, 1538}
    np.testing.assert_array_equal(
        split.sequence[split.length > 90], whole.sequence[whole.length > 90].repeat(2)
    )


@pytest.mark.parametrize("split", [False, True])
def test_reordered_frames_wait_for_the_gap_before_them(split):
    aired, passed = (uplink(heard(split_amsdu=split, reorder=reorder)) for reorder in (False, True))
    sender = aired.transmitter[aired.length > 90][0]
    aired, passed = (frames[frames.transmitter == sender] for frames in (aired, passed))
    before, after = (np.unwrap(frames.sequence, period=4096) for frames in (aired, passed))
    assert (np.diff(before) < 0).sum() > 5 * (np.diff(after) < 0).sum()
    assert len(aired) - 128 <= len(passed) <= len(aired)
    waits_us = passed.time_us - passed.tsft_us
    assert waits_us.min() == 0 and 1000 < waits_us.max() <= 100_000


def test_a_gap_that_is_never_filled_holds_frames_for_100_ms():
    station = clients(1, Flow(load_mbps=0.4), loss=0.8)
    frames, cell = listen(Scenario((station,), monitor=MonitorProfile(reorder=True)), steps=40)
    data = uplink(frames)
    assert cell.totals().dropped[0] and (data.time_us - data.tsft_us).max() == 100_000


@pytest.mark.parametrize("name", MONITORS)
def test_a_preset_changes_nothing_on_the_air_and_survives_a_capture(name, tmp_path):
    frames, cell = listen(replace(CELL, monitor=MONITORS[name]), STEPS)
    assert (np.diff(frames.time_us) >= 0).all()
    np.testing.assert_array_equal(cell.totals().delivered, listen(CELL, STEPS)[1].totals().delivered)
    assert len(frames.reports) == 2 and (set(frames.kind) == {REPORT}) == (name == "none")
    with (tmp_path / "air.pcap").open("wb") as file:
        PcapWriter(file).write(frames)
    read = Frames.concatenate(list(read_capture(tmp_path / "air.pcap")))
    for column in COLUMNS:
        np.testing.assert_array_equal(
            getattr(read, column), getattr(frames, column)[frames.kind != REPORT], column
        )


def test_a_recording_keeps_the_reports_in_their_places(tmp_path):
    frames = heard(counters="airtime")
    with (tmp_path / "air.pcapng").open("wb") as file:
        RecordingWriter(file).write(frames)
    read = Frames.concatenate(list(read_capture(tmp_path / "air.pcapng")))
    assert len(read.reports) == 2 and read.reports == frames.reports
    for column in COLUMNS:
        np.testing.assert_array_equal(getattr(read, column), getattr(frames, column), column)


def test_the_counters_agree_with_the_frames():
    frames = heard(counters="airtime", stamp="start")
    lengths_us = heard(counters="airtime").time_us - frames.time_us
    stations = frames.reports[-1].counters.stations
    assert len(stations) == 5 and not heard().reports
    for address, station in stations.items():
        sent = (frames.kind == QOS_DATA) & (frames.transmitter == address)
        assert (station.rx_packets, station.rx_bytes) == (sent.sum(), (frames.length[sent] - 30).sum())
        _, ppdus = np.unique(frames.time_us[sent], return_index=True)
        assert station.rx_duration_us == pytest.approx(lengths_us[sent][ppdus].sum(), rel=0.002)
    assert any(station.backlog_bytes for station in stations.values())
    assert [station.tx_retries > 0 for station in stations.values()] == [True] * 3 + [False] * 2  # with RTS
    basic = next(iter(heard(counters="basic").reports[-1].counters.stations.values()))
    assert basic.rx_bytes and basic.rx_duration_us is basic.backlog_bytes is None


def test_busy_time_includes_collisions_and_unheard_neighbours():
    def poll(*stations, **options):
        counters = (
            listen(Scenario(stations, monitor=MONITORS["none"], **options), STEPS)[0].reports[-1].counters
        )
        received_ms = sum(station.rx_duration_us for station in counters.stations.values()) / 1e3
        survey = counters.survey
        return (survey.busy_ms - survey.tx_ms - received_ms) / survey.time_ms, survey.busy_ms / survey.time_ms

    sender = clients(1, Flow())
    unexplained, busy = poll(sender)
    assert abs(unexplained) < 0.003 and 0.95 < busy < 0.99
    assert 0.2 < poll(replace(sender, count=20))[0] < 0.4
    assert 0.4 < poll(sender, neighbours=(Neighbour((replace(sender, unheard=True),)),))[0] < 0.6
