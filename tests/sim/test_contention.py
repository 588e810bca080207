"""The simulated channel against what 802.11's rules give by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from apctl.dot11.edca import DEFAULT_EDCA, Ac, AcParams, Window, with_windows
from apctl.sim.cell import Cell
from apctl.sim.controllers import Cac, Fixed
from apctl.sim.loop import run
from apctl.sim.scenario import Flow, Neighbour, Phy, Scenario, Stations

DATA_US, ACK_US, RTS_US = 176, 44, 52  # 1000 bytes at 54 Mb/s; control frames at 6 Mb/s
BEACON_SHARE = (184 + 25) / 102_400


def fixed(cw):
    return (Window(cw, cw),) * 4


def measure(*stations, windows=None, seconds=3, **options):
    return run(Scenario(stations, settle_s=0.1, duration_s=seconds, **options), Fixed(windows))


def totals(*stations, windows=None, steps=20, **options):
    cell = Cell(Scenario(stations, **options), frames=False)
    cell.advertise(windows or cell.windows)
    for _ in range(steps):
        cell.step()
    return cell.totals()


@pytest.mark.parametrize(
    ("station", "packets", "cycle_us"),
    [
        (Stations(), 1, 43 + 7.5 * 9 + DATA_US + 16 + ACK_US),
        (Stations(flows=(Flow(Ac.BK),)), 1, 79 + 7.5 * 9 + DATA_US + 16 + ACK_US),
        (Stations(rts=True), 1, 43 + 7.5 * 9 + RTS_US + DATA_US + 3 * 16 + 2 * ACK_US),
        (Stations(flows=(Flow(Ac.VI),)), 12, 34 + 3.5 * 9 + 12 * (DATA_US + 32 + ACK_US) - 16),
        (Stations(flows=(Flow(Ac.VO, downlink=True),)), 6, 25 + 1.5 * 9 + 6 * (DATA_US + 32 + ACK_US) - 16),
        (Stations(rate_mbps=65, ampdu=16), 16, 43 + 7.5 * 9 + 2096 + 16 + 68),
        (Stations(rate_mbps=65, ampdu=64), 42, 43 + 7.5 * 9 + 5436 + 16 + 68),  # the longest PPDU
    ],
)
def test_a_lone_station_gets_what_its_cycle_allows(station, packets, cycle_us):
    expected_mbps = packets * 8000 / cycle_us * (1 - BEACON_SHARE)
    assert measure(station).total_mbps == pytest.approx(expected_mbps, rel=0.005)


@pytest.mark.parametrize(("count", "cw"), [(2, 15), (10, 63), (30, 200)])
def test_fixed_windows_collide_as_independent_attempts_do(count, cw):
    result = measure(Stations(count), windows=fixed(cw), phy=Phy(eifs=True))
    assert result.ac[Ac.BE].p == pytest.approx(1 - (1 - 2 / (cw + 2)) ** (count - 1), abs=0.015)


def test_exponential_backoff_agrees_with_bianchi():
    def tau(p):
        reached = p ** np.arange(7)
        return reached.sum() / (reached * (16 * 2.0 ** np.arange(7) + 1) / 2).sum()

    expected = brentq(lambda p: p - 1 + (1 - tau(p)) ** 14, 0, 1)
    assert measure(Stations(15), phy=Phy(eifs=True)).ac[Ac.BE].p == pytest.approx(expected, abs=0.02)


def test_a_packet_is_dropped_after_seven_attempts():
    counts = totals(Stations(loss=1))
    assert counts.delivered[0] == counts.collisions[0] == 0
    assert counts.failed[0] == counts.attempts[0] > 100
    assert counts.dropped[0] == counts.attempts[0] // 7


def test_the_papers_collision_lasts_an_rts_and_eifs():
    edca = (AcParams(0, 0, 2, 0),) * 4
    counts = totals(
        Stations(2, rts=True), edca=edca, phy=Phy(whole_symbols=False, overhead_bytes=0, eifs=True)
    )
    assert 20 * 102_400 * (1 - BEACON_SHARE) / counts.attempts[0] == pytest.approx(135.34, rel=0.002)
    assert (counts.cts_missing == counts.rts).all()


def test_collisions_can_last_longer_than_their_frames():
    counts = totals(Stations(2), windows=fixed(0), phy=Phy(collision_extra_us=500))
    assert 20 * 102_400 / counts.attempts[0] == pytest.approx(43 + DATA_US + 500, rel=0.01)


def test_a_longer_aifs_never_sends_beside_a_window_that_ends_before_it():
    windows = (Window(0, 0), Window(3, 3), *fixed(3)[2:])
    counts = totals(Stations(flows=(Flow(Ac.BK),)), Stations(), windows=windows)
    assert counts.attempts[0] == 0 < counts.attempts[1]


def test_a_stations_own_acs_do_not_collide_and_the_higher_wins():
    edca = (AcParams(3, 3, 3, 0),) * 4
    counts = totals(Stations(flows=(Flow(Ac.BE), Flow(Ac.VI))), edca=edca)
    assert not counts.collisions.any()
    assert counts.delivered[0] / counts.delivered[1] == pytest.approx(1 - 2 / 5, abs=0.04)


def test_downloads_share_one_contender_that_ignores_the_beacon():
    downloads = Stations(3, flows=(Flow(downlink=True),))
    counts = totals(downloads, Stations(), windows=fixed(255), ap_edca=with_windows(DEFAULT_EDCA, fixed(15)))
    assert np.ptp(counts.delivered[:3]) <= 1
    assert counts.attempts[:3].sum() / counts.attempts[3] == pytest.approx(257 / 17, rel=0.1)


def test_neighbours_and_deaf_clients_keep_their_windows():
    counts = totals(
        Stations(), Stations(ignores_windows=True), neighbours=(Neighbour((Stations(),)),), windows=fixed(511)
    )
    follower, deaf, neighbour = counts.delivered
    assert deaf == pytest.approx(neighbour, rel=0.1)
    assert follower < deaf / 15


@pytest.mark.parametrize("station", [Stations(), Stations(rate_mbps=65, ampdu=32)])
def test_noise_takes_its_share_of_the_frames(station):
    clean = measure(station, windows=fixed(15))
    noisy = measure(replace(station, loss=0.3), windows=fixed(15))
    assert noisy.total_mbps / clean.total_mbps == pytest.approx(0.7, abs=0.04)
    assert noisy.ac[Ac.BE].p == pytest.approx(0.3 if station.ampdu == 1 else 0, abs=0.02)


@pytest.mark.parametrize("arrivals", ["poisson", "cbr"])
def test_a_light_flow_gets_its_load_beside_saturated_ones(arrivals):
    result = measure(Stations(flows=(Flow(Ac.VO, 1, arrivals, 200),)), Stations(5))
    assert result.ac[Ac.VO].total_mbps == pytest.approx(1, rel=0.06)


def test_a_packet_on_an_idle_channel_goes_at_once():
    result = measure(Stations(flows=(Flow(load_mbps=0.4, arrivals="cbr"),)))
    assert np.median(result.flows[0].total_delays_us) == pytest.approx(DATA_US + 4.5, abs=4.5)


def test_an_overloaded_flow_queues_and_drops():
    result = measure(Stations(flows=(Flow(load_mbps=100),)))
    assert result.total_mbps == pytest.approx(measure(Stations()).total_mbps, rel=0.01)
    assert result.ac[Ac.BE].access_delay_ms == pytest.approx(8 / result.total_mbps, rel=0.01)
    assert result.ac[Ac.BE].p95_delay_ms == pytest.approx(500 * 8 / result.total_mbps, rel=0.05)


def test_stations_send_only_between_joining_and_leaving():
    guests = Stations(4, flows=(Flow(), Flow(Ac.VO, 1), Flow(downlink=True)), start_s=0.31, stop_s=0.6)
    cell = Cell(Scenario((guests,)), frames=False)
    delivered = [(cell.step(), cell.totals().delivered.sum())[1] for _ in range(9)]
    assert (np.diff(delivered, prepend=0) > 0).tolist() == [False] * 3 + [True] * 3 + [False] * 3


def test_a_starved_flow_counts_as_half_a_packet():
    result = measure(Stations(loss=1), Stations())
    starved, served = result.flows
    assert result.worst_station_mbps == starved.mbps == 0
    assert result.geomean_mbps == pytest.approx(np.sqrt(served.mbps * 0.5 * 8e-3 / result.seconds))


def test_windows_that_fall_are_refused():
    with pytest.raises(ValueError, match="cwmin <= cwmax"):
        Cell(Scenario((Stations(),))).advertise((Window(31, 15),) * 4)


def test_cac_steers_be_to_its_target_and_leaves_the_rest():
    result = run(Scenario((Stations(20),), settle_s=30, duration_s=5), Cac())
    target = 1 - np.exp(-np.sqrt(2 * 9 / (DATA_US + 16 + ACK_US + 43)))
    assert result.ac[Ac.BE].p == pytest.approx(target, abs=0.03)
    assert result.windows[Ac.VI] == DEFAULT_EDCA[Ac.VI].window


def test_cac_is_blind_under_rts():
    assert (
        run(Scenario((Stations(20, rts=True),), settle_s=0, duration_s=1), Cac()).windows[Ac.BE].cwmin == 15
    )
