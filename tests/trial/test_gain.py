"""The schedule and the statistics, on throughput made to order."""

import math
from collections import Counter
from random import Random

import pytest

from apctl.trial.gain import MIN_PAIRS, BusyTransfers, MeasuredGain
from apctl.trial.schedule import Arm, Schedule
from apctl.trial.throughput import ByteTotals, ThroughputMeter, Transfer

S = 1_000_000
UP = [Transfer(address, uplink=True) for address in range(8)]
OBEYED = dict.fromkeys(Arm, True)


def schedule_of(seconds, mbps_at, seed=1):
    """`mbps_at(second, arm)` gives each transfer's throughput."""
    schedule, totals = Schedule(seed), Counter()
    for second in range(seconds):
        schedule.read(ByteTotals(second * S, True, dict(totals)))
        schedule.tick(second * S + S // 10, True, OBEYED)
        totals.update({each: round(mbps * S / 8) for each, mbps in mbps_at(second, schedule.arm).items()})
    return schedule


def gain_of(*arguments):
    return BusyTransfers(schedule_of(*arguments).pairs).gain()


def rising(_random):
    return lambda second, _arm: dict.fromkeys(UP, math.exp(second / 50))


def wave(random):
    period_s, shift = random.uniform(5, 60), random.uniform(0, math.tau)
    return lambda second, _arm: dict.fromkeys(UP, 3 + 2 * math.sin(math.tau * second / period_s + shift))


def wandering(random):
    logs = dict.fromkeys(UP, 1.0)

    def mbps_at(_second, _arm):
        common = random.gauss(0, 0.1)
        logs.update({each: log + common + random.gauss(0, 0.1) for each, log in logs.items()})
        return {each: math.exp(log) for each, log in logs.items()}

    return mbps_at


def bursts(random):
    return lambda _second, _arm: {each: 20.0 * (random.random() < 0.15) for each in UP}


@pytest.mark.parametrize("load", [rising, wave, wandering, bursts])
def test_with_no_effect_at_most_five_of_a_hundred_trials_ever_find_one(load):
    wrong = 0
    for seed in range(100):
        pairs = schedule_of(90, load(Random(-seed - 1000)), seed).pairs
        assert len(pairs) >= 11
        looks = range(MIN_PAIRS, len(pairs) + 1)
        wrong += any(BusyTransfers(pairs[:count]).gain().verdict in ("helps", "harms") for count in looks)
    assert wrong <= 5


@pytest.mark.parametrize(("factor", "verdict"), [(1.4, "helps"), (0.7, "harms"), (1.0, "no difference")])
def test_an_effect_is_measured_under_a_load_that_drifts(factor, verdict):
    random = Random(1)

    def mbps_at(second, arm):
        level = (4 + second / 100) * (factor if arm is Arm.APCTL else 1)
        return {each: level * random.uniform(0.9, 1.1) for each in UP}

    gain = gain_of(120, mbps_at)
    assert gain.verdict == verdict
    assert gain.low < factor - 1 < gain.high
    assert gain.gain == pytest.approx(factor - 1, abs=0.03)


def test_the_two_seconds_after_a_switch_are_not_measured():
    arms = []

    def mbps_at(_second, arm):
        arms.append(arm)
        settled = len(set(arms[-3:])) == 1
        return dict.fromkeys(UP, 50 if not settled else 3 if arm is Arm.APCTL else 2)

    assert gain_of(60, mbps_at).gain == pytest.approx(0.5)


def test_calls_acknowledgements_and_one_burst_do_not_count_but_a_starved_station_does():
    starved, call, burst = UP[1:4]

    def mbps_at(second, arm):
        upload = 30 if arm is Arm.APCTL else 20
        return {
            UP[0]: upload,
            UP[0].reverse: upload / 20,
            starved: 0 if arm is Arm.APCTL else 1,
            call: 0.08,
            burst: 40 * (20 <= second < 26),
        }

    busy = BusyTransfers(schedule_of(90, mbps_at).pairs)
    assert busy.transfers == [UP[0], starved]
    assert busy.gain().verdict == "harms"


def test_the_interval_holds_the_gain_whether_uneven_shares_last_or_even_out():
    random, shares = Random(1), [1, 1, 1, 1, 7, 7, 7, 7]

    def mbps_at(_second, arm):
        if arm is Arm.APCTL:
            random.shuffle(shares)
        return dict(zip(UP, [5] * 8 if arm is Arm.APCTL else shares, strict=True))

    gain = gain_of(200, mbps_at)
    assert 0 < gain.low < 5 / 4 - 1
    assert gain.high > 5 / math.sqrt(7) - 1


def test_no_traffic_gives_no_figure_and_few_pairs_no_interval():
    assert gain_of(90, lambda *_: dict.fromkeys(UP, 0)) == MeasuredGain(None, None, None)
    early = gain_of(30, lambda _, arm: dict.fromkeys(UP, 4 if arm is Arm.APCTL else 2))
    assert (early, early.verdict) == ((pytest.approx(1), None, None), "undecided")


def test_the_order_is_random_but_never_the_same_four_times():
    firsts = [[next(iter(pair)) for pair in schedule_of(300, lambda *_: {}, seed).pairs] for seed in (1, 2)]
    assert firsts[0] != firsts[1]
    for arms in firsts:
        assert all(len(set(arms[at : at + 4])) == 2 for at in range(len(arms) - 3))


def test_parameters_that_switch_by_themselves_as_in_the_recording_of_a_trial_make_no_pair():
    schedule = Schedule(1)
    for tenth in range(3000):
        if tenth % 10 == 0:
            schedule.read(ByteTotals(tenth * S // 10, True, {}))
        own = tenth // 25 % 2 == 0
        schedule.tick(tenth * S // 10, True, {Arm.OPERATOR: own, Arm.APCTL: not own})
    assert schedule.pairs == []
    assert schedule.unapplied > 20


@pytest.mark.parametrize(
    "totals", [(2**32 - 1000, 124_000, 249_000), (0, 125_000, 2**52)], ids=["wrap", "wild"]
)
def test_a_step_that_cannot_be_true_is_left_out_with_its_time(totals):
    first, *others = (ByteTotals(second * S, True, {UP[0]: total}) for second, total in enumerate(totals))
    meter = ThroughputMeter(first)
    for each in others:
        meter.add(each)
    assert meter.mbps() == {UP[0]: 1.0}


@pytest.mark.parametrize(
    "totals", [(3600 * S, True), (0, True), (4 * S, False)], ids=["gap", "set back", "other source"]
)
def test_no_phase_spans_a_break_in_the_totals(totals):
    schedule = schedule_of(4, lambda *_: dict.fromkeys(UP, 1))
    assert schedule.arm
    schedule.read(ByteTotals(*totals, {}))
    assert (schedule.arm, schedule.pairs) == (None, [])
