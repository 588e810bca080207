"""TCP and calls under the whole parameter set, and what narrows that set."""

from dataclasses import replace

import pytest

from apctl.core.decision import State
from apctl.dot11.edca import ALL_KNOBS, DEFAULT_AP_EDCA, DEFAULT_EDCA, Ac, AcParams, Knob, ParameterSet
from apctl.sim.cell import BSSID
from apctl.sim.scenario import MONITORS, Neighbour, Wire
from benchmarks.harm import Figures
from benchmarks.tcp_networks import tcp_network
from tests.core.bench import addresses, calls, fixed, saturated, scenario, settings, trace, transfers

USUAL = ParameterSet()
ATH9K = MONITORS["ath9k"]
UPLOADS = scenario(transfers(12), monitor=ATH9K, settle_s=3)
FAST_AND_SLOW = scenario(
    saturated(4, rate_mbps=130, ampdu=8), saturated(4, rate_mbps=13, ampdu=8), monitor=ATH9K
)


def everything(**by_ac):
    return settings(tune=ALL_KNOBS, **by_ac)


def asked(run):
    return {decision.parameters for decision in run.decisions} - {USUAL}


def test_a_txop_limit_gives_fast_stations_their_share_of_the_time():
    windows_only, whole = trace(FAST_AND_SLOW), trace(FAST_AND_SLOW, everything())
    assert whole.decisions[-1].ac[Ac.BE].txop_us > 0
    assert whole.result.geomean_mbps > 1.05 * windows_only.result.geomean_mbps


def test_downloads_get_their_share_beside_uploads():
    scene = scenario(transfers(10), transfers(3, downlink=True), monitor=ATH9K, settle_s=3, duration_s=5)
    run = trace(scene, everything())
    assert run.share(lambda decision: "downlink" in decision.reason) > 0.9
    assert run.result.geomean_mbps > 1.05 * fixed(scene).geomean_mbps


LEFT_ALONE = {
    "uploads that wait for a slow line": replace(UPLOADS, wire=Wire(up_mbps=8)),
    "downloads, whose acknowledgements contend": scenario(transfers(12, downlink=True), monitor=ATH9K),
    "one upload": scenario(transfers(1), monitor=ATH9K),
}


@pytest.mark.parametrize("scene", LEFT_ALONE.values(), ids=LEFT_ALONE)
def test_tcp_that_does_not_contend_is_left_alone(scene):
    assert not asked(trace(scene, everything()))


@pytest.mark.parametrize("monitor", ["ath9k", "none"])
def test_a_best_effort_call_waits_less_under_load(monitor):
    scene = scenario(
        transfers(12),
        calls(2, Ac.BE, rate_mbps=65, ampdu=32),
        monitor=MONITORS[monitor],
        settle_s=3,
        duration_s=5,
    )
    run, untouched = trace(scene, everything()), fixed(scene)
    assert "a call in BE" in run.decisions[-1].reason
    assert run.result.ac[Ac.BE].p95_delay_ms < 0.7 * untouched.ac[Ac.BE].p95_delay_ms
    assert run.result.geomean_mbps > untouched.geomean_mbps


@pytest.mark.parametrize("number", [51, 101], ids=["seen only in counters", "starved in one direction"])
def test_a_call_that_is_hard_to_see_is_not_delayed(number):
    scene = tcp_network(number)
    steered, untouched = (
        Figures.of(scene, result) for result in (trace(scene, everything()).result, fixed(scene))
    )
    assert steered.call_p95_ms < 1.25 * untouched.call_p95_ms + 2


def test_a_longer_txop_is_not_bought_with_a_call_s_delay():
    scene = scenario(saturated(6), calls(1), monitor=ATH9K)
    run = trace(scene, everything())
    assert run.decisions[-1].ac[Ac.BE].txop_us <= 1024
    assert run.result.ac[Ac.VO].p95_delay_ms <= fixed(scene).ac[Ac.VO].p95_delay_ms + 0.5
    assert "a call must not wait longer" in run.decisions[-1].reason


@pytest.mark.parametrize("monitor", ["ath9k", "none"])
def test_the_channel_is_not_handed_to_a_neighbour(monitor):
    scene = replace(
        UPLOADS, neighbours=(Neighbour((transfers(6),)),), monitor=MONITORS[monitor], duration_s=6
    )
    result, untouched = trace(scene, everything()).result, fixed(scene)
    assert result.geomean_mbps >= 0.95 * untouched.geomean_mbps
    assert result.neighbours_mbps >= 0.9 * untouched.neighbours_mbps


def test_clients_that_ignore_the_txop_limit_are_named():
    long = saturated(2, rate_mbps=26, ampdu=32, ignores_txop=True)
    scene = scenario(saturated(8, rate_mbps=65, ampdu=32), long, calls(1, Ac.BE), monitor=ATH9K, settle_s=4)
    run = trace(scene, everything())
    verdicts = {station.address: station.follows_txop for station in run.stations}
    assert [address for address, follows in verdicts.items() if follows is False] == addresses(scene, long)
    assert True in verdicts.values()


def changed_knobs(parameters):
    pairs = list(zip(parameters.clients, DEFAULT_EDCA, strict=True))
    changes = {
        Knob.CW: any(now.window != usual.window for now, usual in pairs),
        Knob.TXOP: any(now.txop_us != usual.txop_us for now, usual in pairs),
        Knob.AP: parameters.ap != DEFAULT_AP_EDCA,
    }
    return {knob for knob, changed in changes.items() if changed}


SHORT_FRAMES = scenario(saturated(24), saturated(3, downlink=True), monitor=ATH9K, duration_s=1)


@pytest.mark.parametrize(
    "knobs",
    [ALL_KNOBS, {Knob.CW, Knob.TXOP}, {Knob.TXOP}, {Knob.CW, Knob.AP}],
    ids=lambda knobs: "+".join(sorted(knobs)),
)
@pytest.mark.parametrize("by", ["the operator", "the radio"])
def test_only_what_may_be_tuned_is(knobs, by):
    knobs = frozenset(knobs)
    chosen, stated = (
        (settings(tune=knobs), None) if by == "the operator" else (everything(), {"tunable": knobs})
    )
    run = trace(SHORT_FRAMES, chosen, stated=stated)
    assert set().union(*map(changed_knobs, asked(run))) == knobs


def test_exclude_covers_all_of_an_ac_s_parameters():
    scene = replace(SHORT_FRAMES, stations=(*SHORT_FRAMES.stations, saturated(4, Ac.VI)))
    sets = asked(trace(scene, everything(BE={"exclude": True})))
    assert {(each.clients[Ac.BE], each.ap[Ac.BE]) for each in sets} == {
        (DEFAULT_EDCA[Ac.BE], DEFAULT_AP_EDCA[Ac.BE])
    }


def test_the_lower_of_the_operator_s_ceiling_and_the_regulator_s_bounds_the_txop():
    def longest_us(ceiling_us, cap_us):
        capped = (AcParams(1, 1, 1, cap_us),) * len(Ac)
        stated = {"regulation": ParameterSet(capped, capped)}
        sets = asked(trace(SHORT_FRAMES, everything(BE={"txop_ceiling_us": ceiling_us}), stated=stated))
        return max(edca[Ac.BE].txop_us for each in sets for edca in (each.clients, each.ap))

    assert [longest_us(*bounds) for bounds in [(4096, 0), (1500, 0), (4096, 2016), (0, 0)]] == [
        4096,
        1472,
        2016,
        0,
    ]


def test_clients_that_cannot_be_told_of_a_change_are_no_reason_for_one():
    run = trace(scenario(saturated(20), monitor=ATH9K), stated={"unsteered": frozenset({BSSID})})
    assert run.decisions[-1].ac[Ac.BE].stations == 20
    assert run.decisions[-1].state is State.WATCHING
