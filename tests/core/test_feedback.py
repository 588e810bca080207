"""The feedback and the self-check: what they gain where the model is wrong, and that they stay put."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import pytest

from apctl.core.decision import State
from apctl.core.pipeline import Pipeline
from apctl.dot11.edca import Ac
from apctl.sim.cell import BSSID, Cell
from apctl.sim.scenario import Neighbour, Phy
from tests.core.bench import (
    DEFAULTS,
    downloads,
    edca,
    fixed,
    light,
    saturated,
    scenario,
    settings,
    trace,
    windows,
)

FEED_FORWARD = settings(feedback=False)


def long_collisions(stations, extra_us):
    return scenario(stations, phy=Phy(collision_extra_us=extra_us), settle_s=4, duration_s=6)


MODEL_WRONG = {
    "long collisions": long_collisions(saturated(15), 1000),
    "very long collisions": long_collisions(saturated(8), 2500),
    "long collisions with rts": long_collisions(saturated(15, rts=True), 1000),
    "as many unheard as heard": scenario(
        saturated(20), saturated(20, unheard=True), settle_s=4, duration_s=6
    ),
    "most unheard": scenario(saturated(8), saturated(24, unheard=True), settle_s=4, duration_s=6),
}


@pytest.mark.parametrize("scene", MODEL_WRONG.values(), ids=MODEL_WRONG)
def test_feedback_recovers_most_of_what_feed_forward_loses(scene):
    best_mbps = max(fixed(scene, windows(BE=cw)).geomean_mbps for cw in (127, 255, 511))
    lost_mbps = best_mbps - trace(scene, FEED_FORWARD).result.geomean_mbps
    assert lost_mbps > 0.04 * best_mbps
    assert best_mbps - trace(scene).result.geomean_mbps < lost_mbps / 2


MODEL_RIGHT = {
    "few": [saturated(6)],
    "many": [saturated(40)],
    "rts": [saturated(20, rts=True)],
    "a-mpdu": [saturated(12, rate_mbps=130, ampdu=16)],
    "two acs": [saturated(8), saturated(3, Ac.VI)],
    "light flows and downlink": [saturated(10), light(8, 0.3), downloads(3)],
}


@pytest.mark.parametrize("stations", MODEL_RIGHT.values(), ids=MODEL_RIGHT)
def test_feedback_costs_under_one_percent_where_the_model_is_right(stations):
    scene = scenario(*stations, duration_s=6)
    assert trace(scene).result.geomean_mbps >= 0.99 * trace(scene, FEED_FORWARD).result.geomean_mbps


def test_the_trim_goes_when_its_cause_does():
    usual = scenario(saturated(15))
    pipeline, advertised, now_us, ends = Pipeline([BSSID], settings()), DEFAULTS, 0, []
    for scene, steps in ((long_collisions(saturated(15), 2500), 40), (usual, 80)):
        cell = Cell(scene, start_us=now_us)
        for _ in range(steps):
            cell.advertise(advertised)
            for decision in pipeline.feed(cell.step().frames):
                advertised = decision.windows
        now_us = cell.now_us
        ends.append(advertised[Ac.BE])
    assert ends[0].cwmin > 127 >= ends[1].cwmin


@pytest.mark.parametrize(
    "stations",
    [
        saturated(15, loss=0.5),
        saturated(30, loss=0.2, rts=True),
        saturated(10, loss=0.3, rate_mbps=130, ampdu=16),
        saturated(8, Ac.VI, loss=0.3),
    ],
    ids=["plain", "rts", "a-mpdu", "video bursts"],
)
def test_noise_does_not_wind_the_windows_up(stations):
    scene, ac = scenario(stations, duration_s=8), stations.flows[0].ac
    run, plain = trace(scene), trace(scene, FEED_FORWARD)
    assert run.decisions[-1].state is State.CONTROLLING
    assert max(each.ac[ac].cwmin for each in run.settled) <= max(each.ac[ac].cwmin for each in plain.settled)


@pytest.mark.parametrize(
    ("operator", "told"),
    [(edca(), False), (edca(), True), (edca(BE=15), False), (edca(BE=1023), True)],
    ids=["replay", "dry run", "replay of a narrow window", "dry run under a wide one"],
)
def test_nothing_winds_up_while_the_beacons_never_follow(operator, told):
    scene = scenario(saturated(16), edca=operator, settle_s=3, duration_s=9)
    run = trace(scene, obeyed=False, stated={} if told else None)
    assert {decision.state for decision in run.settled} == {State.CONTROLLING}
    assert {decision.ac[Ac.BE].cwmin for decision in run.settled} <= {63, 127, 255}  # 127 is best
    assert not any(decision.ignoring for decision in run.decisions)


@cache
def beside_a_hidden_neighbour(ours, hidden, rate_mbps, duration_s=40):
    """Wider windows look better, but hand the channel to senders that the monitor does not hear."""
    neighbour = Neighbour((saturated(hidden, rate_mbps=rate_mbps, unheard=True),))
    scene = scenario(
        saturated(ours, rate_mbps=rate_mbps), neighbours=(neighbour,), settle_s=0, duration_s=duration_s
    )
    return scene, trace(scene)


def tries_s(run):
    """When each spell of other windows than the operator's began and ended."""
    edges_s = [
        now.end_us / 1e6
        for before, now in pairwise(run.decisions)
        if (before.windows == DEFAULTS) != (now.windows == DEFAULTS)
    ]
    return list(zip(edges_s[::2], [*edges_s[1::2], run.decisions[-1].end_us / 1e6], strict=False))


@pytest.mark.parametrize(("ours", "hidden", "rate_mbps"), [(10, 2, 54), (16, 2, 24), (10, 3, 24)])
def test_a_change_that_made_things_worse_is_undone_before_it_does_harm(ours, hidden, rate_mbps):
    scene, run = beside_a_hidden_neighbour(ours, hidden, rate_mbps)
    assert max(end_s - start_s for start_s, end_s in tries_s(run)) < 6
    assert run.result.geomean_mbps >= 0.97 * fixed(scene).geomean_mbps


def test_it_is_tried_again_ever_more_seldom():
    _, run = beside_a_hidden_neighbour(10, 2, 12, duration_s=150)
    waits_s = [start_s - end_s for (_, end_s), (start_s, _) in pairwise(tries_s(run))]
    assert len(waits_s) >= 2
    assert all(later > 1.5 * earlier > 10 for earlier, later in pairwise(waits_s))


def test_it_says_that_it_went_back():
    _, run = beside_a_hidden_neighbour(10, 2, 54)
    (_, undone_s), (again_s, _), *_ = tries_s(run)
    waiting = run.between(undone_s, again_s - 1)
    assert {decision.state for decision in waiting} == {State.BACKING_OFF}
    assert all("undone" in decision.reason and "next try" in decision.reason for decision in waiting)


def test_a_good_change_is_not_undone_by_chance():
    runs = [trace(replace(scenario(saturated(15), duration_s=1), seed=seed)) for seed in range(1, 7)]
    assert {run.decisions[-1].state for run in runs} == {State.CONTROLLING}


@pytest.mark.parametrize(
    "newcomers", [saturated(15, start_s=1.2), light(10, 1, start_s=1.2)], ids=["backlogged", "light"]
)
def test_a_good_change_is_not_blamed_for_what_newcomers_take(newcomers):
    run = trace(scenario(saturated(15), newcomers, duration_s=5))
    assert run.changes_s[0] < newcomers.start_s
    assert {decision.state for decision in run.between(newcomers.start_s)} == {State.CONTROLLING}


def test_turning_the_feedback_off_drops_its_trim():
    scene = replace(MODEL_WRONG["long collisions"], duration_s=2)

    def reload(pipeline, cell):
        if cell.now_us > 4.5e6:
            pipeline.reconfigure(FEED_FORWARD)

    run = trace(scene, on_step=reload)
    untrimmed = trace(scene, FEED_FORWARD).decisions[-1].windows
    assert run.between(0, 4.5)[-1].windows != untrimmed == run.decisions[-1].windows
