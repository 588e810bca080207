"""Quick samples of the benchmarks that run on the simulator."""

from dataclasses import replace
from statistics import fmean

import pytest

from apctl.dot11.edca import Ac, Window, windows_of
from apctl.sim.controllers import Fixed
from apctl.sim.loop import run
from apctl.sim.scenario import Flow, Neighbour, Scenario, Stations
from benchmarks import best_windows, harm, random_networks, saturated, soak, tcp_networks
from benchmarks.best_windows import Outcome, Search, broken_promises
from benchmarks.networks import features, random_network

SAMPLE = range(7)
SAMPLE_SHARE = 0.95  # below the whole benchmark's target: in so few networks, one weighs a lot


@pytest.fixture(autouse=True)
def short_trials_and_no_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(best_windows, "TRIAL_ACCESSES", 4000)
    monkeypatch.setattr(best_windows, "TRIAL_S", (1, 5))


def search(*stations, **options):
    scenario = Scenario(stations, settle_s=0.2, duration_s=2, **options)
    return scenario, Search(scenario, run(scenario, Fixed()))


def test_the_random_networks_have_every_size_and_feature():
    networks = [random_network(number) for number in range(random_networks.NETWORKS)]
    sizes = [sum(group.count for group in network.stations) for network in networks]
    assert min(sizes) == 1 and 55 < max(sizes) <= 60
    seen = [name for network in networks for name in features(network)]
    assert len(set(seen)) == 21 and all(seen.count(name) >= 5 for name in seen)


def test_the_search_finds_bianchis_optimum():
    # With 30 stations and collisions of about 25 slots it lies near 30 √(2 · 25) = 212.
    assert search(Stations(30))[1].best(promises=True)[Ac.BE] in (Window(127, 127), Window(255, 255))


def test_the_search_does_not_take_from_a_neighbour():
    scenario, found = search(Stations(2), neighbours=(Neighbour((Stations(3),)),))
    assert found.best(promises=True) == windows_of(scenario.edca)
    assert found.best(promises=False)[Ac.BE].cwmin < 15


def test_the_search_protects_a_call_that_shares_an_ac_with_an_upload():
    call = Stations(flows=(Flow(Ac.VO, 0.08, "cbr", 200),))
    scenario, found = search(call, Stations(2, flows=(Flow(Ac.VO),)), Stations(15))
    default = Outcome.of(run(scenario, Fixed()))
    kept, broken = (
        broken_promises(scenario, Outcome.of(run(scenario, Fixed(found.best(promises)))), default)
        for promises in (True, False)
    )
    assert kept.get("VO calls", 1) < 1.2 < broken["VO calls"]


def test_apctl_harms_none_of_a_sample_and_nears_the_best_fixed_windows():
    scores = [saturated.score(number) for number in SAMPLE]
    table = "\n".join(map(str, scores))
    assert not any(score.harmed for score in scores), table
    assert fmean(score.of_best for score in scores) >= SAMPLE_SHARE, table
    assert replace(scores[0], of_default=0.9, noise=0.02).harmed


def test_the_networks_with_tcp_have_every_hazard():
    networks = map(tcp_networks.tcp_network, range(random_networks.NETWORKS))
    seen = [name for network in networks for name in tcp_networks.features(network)]
    assert len(set(seen)) == 29 and all(seen.count(name) >= 5 for name in seen)


UPLOADS = Stations(3, (Flow(packet_bytes=1500, window_bytes=65536),), rate_mbps=65, ampdu=32)
CALL = Stations(flows=(Flow(Ac.VO, 0.08, "cbr", 200),))


def judged(ac, cw, *stations, **options):
    scenario = Scenario(stations, settle_s=0.3, duration_s=1, **options)
    windows = tuple(Window(cw, cw) if each is ac else scenario.edca[each].window for each in Ac)
    return harm.judge(scenario, lambda: Fixed(windows))


def test_each_kind_of_harm_is_found_and_named():
    beside = {"neighbours": (Neighbour((UPLOADS,)),)}
    assert judged(Ac.BE, 1023, UPLOADS, **beside).harmed == ["transfers"]
    assert judged(Ac.VO, 1023, UPLOADS, CALL).harmed == ["calls"]
    tireless = replace(UPLOADS, count=1, flows=(Flow(packet_bytes=1500, window_bytes=1 << 20),))
    assert judged(Ac.BE, 1, tireless, **beside).harmed == ["neighbour"]


def test_a_harmless_change_counts_only_against_a_light_network():
    busy, light = judged(Ac.BK, 63, UPLOADS, CALL), judged(Ac.BK, 63, CALL)
    assert busy.steered and not busy.harmed and not busy.light_steered
    assert light.light_steered and not light.harmed


def test_a_round_of_the_soak_acts_and_then_gives_the_windows_back(caplog, monkeypatch):
    monkeypatch.setattr(soak, "ROUND_S", 70)
    day = soak.Day()
    with caplog.at_level("INFO"):
        sample = day.round(5)
    assert sample.restored and not sample.monitor_left_up
    assert 2 <= len(caplog.messages) <= soak.MAX_LINES_PER_ROUND
    assert "restored" in [message for message in caplog.messages if "->" in message][-1]
