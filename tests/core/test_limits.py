"""The operator's and the regulator's limits, and senders that do not play along."""

import gc
import json
import sys
from collections import deque
from dataclasses import replace
from types import FunctionType, ModuleType

import numpy as np
import pytest

from apctl.core.decision import State
from apctl.core.pipeline import Pipeline
from apctl.dot11 import frames as dot11
from apctl.dot11.address import GROUP_BIT
from apctl.dot11.edca import ALL_KNOBS, DEFAULT_EDCA, Ac, Window, windows_of, with_windows
from apctl.dot11.frames import COLUMNS, Frames
from apctl.sim.cell import BSSID, Cell
from apctl.sim.loop import run as run_cell
from apctl.sim.scenario import MAX_STATIONS, MONITORS, Flow, MonitorProfile, Phy
from tests.core.bench import (
    DEFAULTS,
    OWN_EDCA,
    SEED,
    Recorded,
    addresses,
    edca,
    fixed,
    light,
    listing,
    regulation,
    saturated,
    scenario,
    settings,
    setup_row,
    trace,
    transfers,
)

ADVERTISABLE = {2**exponent - 1 for exponent in range(1, 11)}


def chosen(run, ac=Ac.BE):
    """The windows that it asked for, other than the default."""
    return {decision.windows[ac] for decision in run.decisions} - {DEFAULTS[ac]}


def test_a_ceiling_holds_where_wider_would_be_better():
    scene = scenario(saturated(40))
    assert max(chosen(trace(scene))).cwmin > 127
    assert max(window.cwmax for window in chosen(trace(scene, settings(BE={"cw_ceiling": 127})))) == 127


def test_a_ceiling_holds_against_the_feedback():
    scene = scenario(saturated(8), phy=Phy(collision_extra_us=2500))
    assert max(chosen(trace(scene, settings(feedback=False)))).cwmin <= 63 < max(chosen(trace(scene))).cwmin
    assert max(window.cwmax for window in chosen(trace(scene, settings(BE={"cw_ceiling": 63})))) == 63


def test_the_operator_s_floor_and_the_regulator_s_hold_where_narrower_would_be_better():
    scene = scenario(saturated(3), edca=edca(BE=511))
    floors = (Window(15, 1023), Window(63, 255), Window(7, 15), Window(3, 7))
    assert trace(scene).decisions[-1].ac[Ac.BE].cwmin < 63
    assert min(chosen(trace(scene, settings(BE={"cw_floor": 63})))).cwmin == 63

    regulated = chosen(trace(scene, stated=regulation(*floors)))
    assert min(window.cwmin for window in regulated) == 63
    assert min(window.cwmax for window in regulated) >= 255


def test_the_regulator_s_floor_outranks_the_operator_s_ceiling():
    floors = (Window(15, 1023), Window(127, 127), Window(7, 15), Window(3, 7))
    scene = scenario(saturated(3), edca=edca(BE=511))
    run = trace(scene, settings(BE={"cw_ceiling": 31}), stated=regulation(*floors))
    assert min(chosen(run)).cwmin >= 127


def test_an_excluded_ac_is_left_alone_while_the_others_are_steered():
    scene = scenario(saturated(10), saturated(6, Ac.VI))
    assert chosen(trace(scene), Ac.BE)
    run = trace(scene, settings(BE={"exclude": True}))
    assert not chosen(run, Ac.BE)
    assert chosen(run, Ac.VI)


@pytest.mark.parametrize("limit", [{"exclude": True}, {"cw_ceiling": 63}], ids=["exclude", "ceiling"])
def test_new_settings_bind_the_very_next_decision(limit):
    def reload(pipeline, cell):
        if cell.now_us > 2.5e6:
            pipeline.reconfigure(settings(BE=limit))

    run = trace(scenario(saturated(30)), on_step=reload)
    assert run.between(0, 2.5)[-1].ac[Ac.BE].cwmin > 63
    allowed = {DEFAULTS[Ac.BE]} if "exclude" in limit else {DEFAULTS[Ac.BE], Window(63, 63)}
    assert {decision.windows[Ac.BE] for decision in run.between(2.6)} <= allowed


def test_a_gain_below_min_gain_is_not_worth_a_change():
    scene = scenario(saturated(20))  # some 13% are to be had
    assert chosen(trace(scene, replace(settings(), min_gain=0.05)))
    run = trace(scene, replace(settings(), min_gain=0.3))
    assert not chosen(run)
    assert run.decisions[-1].state is State.WATCHING


@pytest.mark.parametrize(("obedient", "deaf", "seed"), [(20, 1, SEED), (30, 2, SEED), (10, 2, 2)])
def test_clients_that_ignore_the_windows_are_named_and_not_widened_for(obedient, deaf, seed):
    ignorers = saturated(deaf, ignores_windows=True)
    scene = replace(scenario(saturated(obedient), ignorers, settle_s=4, duration_s=8), seed=seed)
    run, named = trace(scene), addresses(scene, ignorers)

    assert list(run.decisions[-1].ignoring) == named
    assert {address for decision in run.decisions for address in decision.ignoring} == set(named)
    assert [station.address for station in run.stations if station.follows is False] == named
    assert "ignore" in run.decisions[-1].reason
    assert run.result.geomean_mbps >= 0.97 * fixed(scene).geomean_mbps
    widest = max(chosen(trace(scenario(saturated(obedient + deaf))))).cwmin
    assert max(decision.ac[Ac.BE].cwmin for decision in run.settled) <= widest


class SlowToApply(Recorded):
    """As behind a busy hostapd: most of the account after a change is under the old parameters."""

    def start(self, cell):
        self._waiting = deque([super().start(cell)] * 7)
        return self._waiting[0]

    def decide(self, step):
        self._waiting.append(super().decide(step))
        return self._waiting.popleft()


def test_accesses_won_before_a_change_took_effect_are_not_held_against_a_client():
    controller = SlowToApply()
    run_cell(scenario(saturated(3, Ac.VI), saturated(10), monitor=MONITORS["ath9k"], settle_s=3), controller)
    assert not any(decision.ignoring for decision in controller.history)
    assert controller.history[-1].state is State.CONTROLLING


@pytest.mark.parametrize(("rate_mbps", "window_bytes"), [(65, 2**17), (130, 2**20)])
def test_tcp_senders_that_ignore_the_windows_stay_named_and_cost_little(rate_mbps, window_bytes):
    flow = Flow(packet_bytes=1500, window_bytes=window_bytes)
    obedient = replace(transfers(12), rate_mbps=rate_mbps, flows=(flow,))
    ignorers = replace(obedient, count=2, ignores_windows=True, ignores_txop=True)
    scene = scenario(obedient, ignorers, monitor=MONITORS["mt7915"], settle_s=6, duration_s=30)
    run = trace(scene, settings(tune=ALL_KNOBS))
    assert {decision.ignoring for decision in run.settled} == {tuple(addresses(scene, ignorers))}
    assert run.result.geomean_mbps >= 0.97 * fixed(scene).geomean_mbps


def test_a_cell_where_nobody_follows_is_not_widened_for_ever():
    run = trace(scenario(saturated(15, ignores_windows=True), settle_s=5, duration_s=10))
    assert max(decision.ac[Ac.BE].cwmin for decision in run.settled) <= 255  # 127 would suit them


def test_obedient_clients_are_not_named_however_much_they_differ():
    stations = saturated(6), saturated(4, loss=0.4), saturated(2, rate_mbps=6), light(6, 0.2)
    aggregating = saturated(3, rate_mbps=130, ampdu=16, rts=True)
    run = trace(scenario(*stations, aggregating, monitor=MonitorProfile(miss=0.2), duration_s=12))
    assert not any(decision.ignoring for decision in run.decisions)
    assert any(station.follows for station in run.stations)


@pytest.mark.parametrize("members", [light(3, 0.2), saturated(1)], ids=["light", "one upload"])
def test_unassociated_senders_do_not_steer(members):
    scene = scenario(members, saturated(20))
    assert chosen(trace(scene))

    def poll(pipeline, cell):
        if cell.now_us // 102_400 % 10 == 1:
            pipeline.feed(listing(cell.now_us, addresses(scene, members)))

    run = trace(scene, on_step=poll)
    assert not chosen(run)
    assert max(decision.ac[Ac.BE].stations for decision in run.settled) <= members.count
    assert [station.address for station in run.stations] == addresses(scene, members)


def test_forged_beacons_do_not_change_what_is_handed_back():
    cell = Cell(scenario(saturated(30, stop_s=2), edca=OWN_EDCA))
    pipeline, decisions = Pipeline([BSSID], settings()), []
    for _ in range(35):
        decisions += pipeline.feed(setup_row(cell.now_us, OWN_EDCA, with_windows(OWN_EDCA, cell.windows)))
        frames = cell.step().frames
        forged = tuple(replace(beacon, edca=edca(BE=1, VO=1023)) for beacon in frames.beacons)
        decisions += pipeline.feed(replace(frames, beacons=forged)) + pipeline.advance(cell.now_us)
        cell.advertise(decisions[-1].windows if decisions else cell.windows)
    assert decisions[15].state is State.CONTROLLING
    assert decisions[-1].windows == windows_of(OWN_EDCA)


# What the parsers can put into each column.
RANGES = {
    "tsft_us": 2**62,
    "kind": 0x30,
    "flags": 256,
    "status": 4,
    "nav_us": 32768,
    "tid": 16,
    "sequence": 4096,
    "length": 11455,
    "rate_mbps": 2400,
    "preamble_us": 193,
    "ampdu": 2**32,
}


def mangled(frames, random):
    """Some columns get random values or extreme ones, in a few of the rows or in all."""
    columns = {}
    for name in random.choice(list(RANGES), size=3, replace=False).tolist():
        values = random.choice([0, 1, RANGES[name] - 1, random.integers(RANGES[name])])
        values = random.integers(RANGES[name], size=len(frames)) if random.random() < 0.5 else values
        hit = random.random(len(frames)) < random.choice([0.05, 0.5, 1])
        columns[name] = np.where(hit, values, getattr(frames, name)).astype(COLUMNS[name])
    return replace(frames, **columns)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(SEED, SEED + 3))
def test_no_frames_push_a_window_past_its_limits(seed):
    wishes = settings(BK={"exclude": True}, BE={"cw_floor": 31, "cw_ceiling": 127}, VO={"cw_ceiling": 63})
    floors = (Window(15, 1023), Window(15, 63), Window(15, 31), Window(3, 7))
    allowed = (set(), {31, 63, 127}, ADVERTISABLE - {1, 3, 7}, {3, 7, 15, 31, 63})
    cell = Cell(
        scenario(saturated(20), saturated(3, Ac.VI, rts=True), saturated(2, Ac.VO), saturated(2, Ac.BK))
    )
    pipeline, random, decisions = Pipeline([BSSID], wishes), np.random.default_rng(seed), []

    for step in range(110):
        in_force = with_windows(DEFAULT_EDCA, cell.windows)
        decisions += pipeline.feed(setup_row(cell.now_us, in_force=in_force, **regulation(*floors)))
        frames = cell.step().frames
        if step % 10 == 0:
            spell = random.integers(2**32)  # the same damage for a second, so that it is believed
        frames = mangled(frames, np.random.default_rng(spell)) if step >= 10 else frames
        decisions += pipeline.feed(frames) + pipeline.advance(cell.now_us)
        cell.advertise(decisions[-1].windows if decisions else DEFAULTS)

    assert any(decision.state is State.CONTROLLING for decision in decisions[10:])
    json.dumps([each.to_json() for each in (*decisions, *pipeline.stations())], allow_nan=False)
    for ac in Ac:
        for window in {decision.windows[ac] for decision in decisions} - {DEFAULTS[ac]}:
            assert set(window) <= allowed[ac]
            assert window.cwmax >= max(window.cwmin, floors[ac].cwmax)


def one_frame_each(senders, receivers, start_us, tid=0):
    """Short uplink frames, evenly spread over one interval."""
    times_us = np.linspace(start_us, start_us + 102_400, len(senders), endpoint=False).astype(int).tolist()
    receivers = np.broadcast_to(receivers, len(senders)).tolist()
    return Frames.from_rows(
        [
            (at_us, at_us, dot11.QOS_DATA, dot11.TO_DS, 0, receiver, sender, 0, tid, 0, 60, 54, 20, -1)
            for at_us, sender, receiver in zip(times_us, senders, receivers, strict=True)
        ]
    )


def random_addresses(random, count):
    return (random.integers(2**48, size=count) & ~GROUP_BIT).tolist()


def size_bytes(root):
    """Of all the data that can be reached from it."""
    seen, found = {}, [root]
    while found:
        fresh = {id(each): each for each in found if id(each) not in seen}
        seen |= fresh
        data = [each for each in fresh.values() if not isinstance(each, type | ModuleType | FunctionType)]
        found = gc.get_referents(*data) + [each.base for each in data if isinstance(each, np.ndarray)]
    return sum(map(sys.getsizeof, seen.values()))


@pytest.mark.parametrize("aim", ["our bss", "other bsss"])
def test_a_flood_of_random_addresses_stops_taking_memory(aim):
    pipeline, random, held_bytes = Pipeline([BSSID]), np.random.default_rng(SEED), []
    pipeline.feed(setup_row(0))
    for step in range(48):
        receivers = BSSID if aim == "our bss" else random_addresses(random, 1500)
        pipeline.feed(one_frame_each(random_addresses(random, 1500), receivers, step * 4 * 102_400))
        if step % 3 == 2:
            held_bytes.append(size_bytes(pipeline))
    # Tables fill and are thinned out in turn. To keep each address in a set would add more than this.
    assert max(held_bytes[10:]) - max(held_bytes[:10]) < 800_000
    assert len(pipeline.stations()) < 20_000


def test_a_flood_does_not_push_out_the_real_clients():
    scene = scenario(saturated(20))
    cell, pipeline, random = Cell(scene), Pipeline([BSSID]), np.random.default_rng(SEED)
    clients = [info.address for info in cell.flows]
    pipeline.feed(listing(0, clients))
    for _ in range(40):
        step = cell.step()
        flood = one_frame_each(random_addresses(random, 300), random_addresses(random, 300), step.start_us)
        frames = Frames.concatenate([step.frames, flood])
        pipeline.feed(frames[np.argsort(frames.time_us, kind="stable")])
    pipeline.finish()
    assert [station.flows[0].frames for station in pipeline.stations()] == cell.totals().delivered.tolist()


def test_the_tables_hold_2007_stations_in_all_four_acs():
    stations = sorted(random_addresses(np.random.default_rng(SEED), MAX_STATIONS))
    pipeline = Pipeline([BSSID])
    pipeline.feed(setup_row(0))
    for step, tid in enumerate((1, 0, 5, 6) * 2):
        pipeline.feed(one_frame_each(stations, BSSID, step * 102_400, tid))
    pipeline.finish()
    reports = pipeline.stations()
    assert [station.address for station in reports] == stations
    assert {tuple(flow.frames for flow in station.flows) for station in reports} == {(2, 2, 2, 2)}


@pytest.mark.parametrize("count", [150, 300])
def test_hundreds_of_backlogged_stations_get_the_widest_window(count):
    scene = scenario(saturated(count))
    run = trace(scene)
    assert run.usual(lambda decision: decision.windows[Ac.BE]) == Window(1023, 1023)
    assert run.result.total_mbps > fixed(scene).total_mbps


def test_a_missed_first_beacon_does_not_bring_in_the_default_windows():
    scene = scenario(light(2, 1), edca=OWN_EDCA, monitor=MonitorProfile(miss=0.8), settle_s=0, duration_s=2)
    traces = [trace(replace(scene, seed=seed)) for seed in range(6)]
    assert any(each.decisions[0].windows == DEFAULTS for each in traces)  # it had heard no beacon
    assert {each.result.windows for each in traces} == {windows_of(OWN_EDCA)}
