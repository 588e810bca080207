"""Deadlines and calls, judged by the delays that the simulated packets really had."""

from itertools import product
from statistics import fmean, median

import pytest

from apctl.dot11.edca import Ac
from tests.core.bench import calls, edca, fixed, saturated, scenario, settings, trace, windows

MEASURING_ERROR = 1.03  # of a mean delay over one run


def delay_us(result, ac):
    """The mean time per delivered packet of the AC's stations, which are saturated and alike."""
    return 1e6 / fmean(flow.delivered / flow.seconds for flow in result.flows if flow.info.ac is ac)


@pytest.mark.parametrize(
    ("stations", "ac", "deadline_us"),
    [
        ([saturated(10), saturated(3, Ac.VI)], Ac.VI, 1500),
        ([saturated(4), saturated(6, Ac.VI)], Ac.BE, 2000),
        ([saturated(10, rts=True), saturated(2, Ac.BK, rts=True)], Ac.BK, 2500),
        ([saturated(4, loss=0.3), saturated(6, Ac.VI)], Ac.BE, 3000),
        ([saturated(8, rate_mbps=65, ampdu=8), saturated(2, Ac.VO)], Ac.VO, 1200),
    ],
    ids=["video", "best effort", "background with rts", "through noise", "beside a-mpdus"],
)
def test_a_deadline_binds_the_real_delay(stations, ac, deadline_us):
    scene = scenario(*stations, settle_s=3, duration_s=6)
    run = trace(scene, settings(**{ac.name: {"deadline_us": deadline_us}}))

    assert delay_us(trace(scene).result, ac) > 1.2 * deadline_us
    assert delay_us(run.result, ac) <= deadline_us * MEASURING_ERROR
    assert run.usual(lambda decision: decision.ac[ac].deadline_missed_by_us) is None
    assert median(each.ac[ac].delay_us for each in run.settled) == pytest.approx(
        delay_us(run.result, ac), rel=0.1
    )


def test_a_deadline_takes_no_more_from_the_others_than_it_needs():
    scene = scenario(saturated(10), saturated(3, Ac.VI), duration_s=6)
    results = [fixed(scene, windows(BE=be, VI=vi)) for be, vi in product((63, 127, 255), (31, 63, 127, 255))]
    best_mbps = max(each.geomean_mbps for each in results if delay_us(each, Ac.VI) < 1500 / 1.1)
    assert trace(scene, settings(VI={"deadline_us": 1500})).result.geomean_mbps >= 0.95 * best_mbps


def test_a_slack_deadline_costs_nothing():
    scene = scenario(saturated(20))
    slack = trace(scene, settings(BE={"deadline_us": 100_000}))
    assert slack.result.geomean_mbps >= 0.99 * trace(scene).result.geomean_mbps


@pytest.mark.parametrize("rts", [False, True], ids=["plain", "rts"])
def test_an_impossible_deadline_is_named_with_its_excess_and_not_met_by_colliding(rts):
    scene, deadline_us = scenario(saturated(20, rts=rts)), 3000
    run = trace(scene, settings(BE={"deadline_us": deadline_us}))
    real_us = delay_us(run.result, Ac.BE)
    least_us = min(delay_us(fixed(scene, windows(BE=cw)), Ac.BE) for cw in (15, 31, 63, 127, 255, 511))

    assert deadline_us < real_us <= least_us * MEASURING_ERROR
    assert run.result.ac[Ac.BE].p < fixed(scene).ac[Ac.BE].p
    excess_us = [decision.ac[Ac.BE].deadline_missed_by_us for decision in run.settled]
    assert fmean(excess_us) == pytest.approx(real_us - deadline_us, abs=0.05 * real_us)
    assert f"BE misses its deadline by {excess_us[-1]:.0f} us" in run.decisions[-1].reason


def test_only_the_deadline_that_is_missed_is_named():
    wishes = settings(BE={"deadline_us": 1000}, VI={"deadline_us": 50_000})
    run = trace(scenario(saturated(10), saturated(2, Ac.VI), settle_s=3, duration_s=8), wishes)
    assert run.share(lambda each: "BE misses" in each.reason and "VI misses" not in each.reason) > 0.9
    assert delay_us(run.result, Ac.VI) <= 50_000


def access_delay_ms(result, ac):
    return result.ac[ac].access_delay_ms


@pytest.mark.parametrize(
    ("ac", "greedy", "others"),
    [
        (Ac.VO, 1, saturated(10)),
        (Ac.VO, 1, saturated(6, rate_mbps=65, ampdu=32)),
        (Ac.VO, 8, saturated(4)),
        (Ac.VI, 1, saturated(6, rate_mbps=65, ampdu=32)),
        (Ac.VI, 3, saturated(20)),
        (Ac.VI, 8, saturated(4)),
    ],
)
def test_a_call_that_shares_its_ac_keeps_its_bound_or_what_it_had(ac, greedy, others):
    bound_ms = {Ac.VO: 10, Ac.VI: 25}[ac]
    scene = scenario(calls(2, ac), saturated(greedy, ac), others, settle_s=3, duration_s=6)
    result, untouched = trace(scene).result, fixed(scene)
    assert access_delay_ms(result, ac) <= max(bound_ms, 1.1 * access_delay_ms(untouched, ac))
    assert result.geomean_mbps >= 0.97 * untouched.geomean_mbps


def test_a_call_that_begins_under_wide_windows_is_protected_too():
    scene = scenario(saturated(2, Ac.VO), saturated(15), calls(1, start_s=3), settle_s=4, duration_s=6)
    assert access_delay_ms(trace(scene).result, Ac.VO) <= max(10, 1.1 * access_delay_ms(fixed(scene), Ac.VO))


def test_the_call_s_bound_is_the_operator_s_to_set():
    scene = scenario(calls(2, Ac.VI), saturated(1, Ac.VI), saturated(10), settle_s=3, duration_s=6)
    strict, lax = (trace(scene, settings(VI={"call_delay_us": us})).result for us in (6000, None))
    assert access_delay_ms(strict, Ac.VI) <= 6 < access_delay_ms(lax, Ac.VI)


@pytest.mark.parametrize("ac", [Ac.VI, Ac.VO], ids=["VI", "VO"])
def test_beside_a_call_nothing_becomes_more_aggressive_than_the_operator_had_it(ac):
    run = trace(scenario(saturated(3), calls(1, ac, start_s=2), edca=edca(BE=255)))
    assert run.between(0, 2)[-1].ac[Ac.BE].cwmin < 255
    assert min(decision.ac[Ac.BE].cwmin for decision in run.between(3)) >= 255
