import math
from dataclasses import replace

import pytest

from apctl.core.decision import State
from apctl.core.verdict import Outcome, Tally, measured_verdict
from tests.report.decisions import decision


def tally_of(*stretches):
    """Each stretch is (intervals, state) or (intervals, state, gain)."""
    tally = Tally()
    each = [rest for count, *rest in stretches for _ in range(count)]
    for number, rest in enumerate(each):
        tally.add(decision(number, *rest, reason=f"because {rest[0]}"))
    return tally


@pytest.mark.parametrize(
    ("stretches", "outcome", "words"),
    [
        ([], Outcome.UNKNOWN, "too short"),
        ([(15, State.IDLE)], Outcome.UNKNOWN, "too short"),
        ([(600, State.IDLE)], Outcome.NOT_CONGESTED, "61 s"),
        ([(600, State.IDLE), (3, State.CONTROLLING, 0.5)], Outcome.NOT_CONGESTED, "No lasting"),
        ([(600, State.BLIND), (100, State.IDLE)], Outcome.UNKNOWN, "Because blind"),
        ([(100, State.WATCHING), (100, State.IDLE)], Outcome.NO_GAIN, "Because watching"),
        ([(20, State.CONTROLLING, 0.3), (200, State.BACKING_OFF)], Outcome.NO_GAIN, "worse"),
        ([(100, State.CONTROLLING, -0.1)], Outcome.NO_GAIN, "Because controlling"),
        (
            [(500, State.IDLE), (100, State.CONTROLLING, 0.25)],
            Outcome.HELPS,
            "at times, by about 25%. It wanted other parameters for 10 s of 61 s",
        ),
    ],
)
def test_the_verdict_follows_the_evidence(stretches, outcome, words):
    verdict = tally_of(*stretches).verdict()
    assert verdict.outcome is outcome
    assert words in str(verdict)
    assert verdict.to_json()["outcome"] == outcome.value


def test_gains_are_averaged_as_ratios_so_that_one_huge_figure_does_not_rule():
    verdict = tally_of((50, State.CONTROLLING, 0.0), (50, State.CONTROLLING, 3.0)).verdict()
    assert verdict.gain == pytest.approx(1.0)


def test_a_jump_of_the_clock_is_not_time_watched():
    tally = Tally()
    for end_us in (0, 3_600_000_000, 1_000):
        tally.add(replace(decision(0, State.CONTROLLING, 0.5), end_us=end_us))
    assert tally.watched_s == pytest.approx(3 * 0.1024)
    assert tally.verdict().outcome is Outcome.UNKNOWN


@pytest.mark.parametrize(
    ("gain", "outcome", "words"),
    [
        (0.3, Outcome.HELPS, "30%"),
        (2.5, Outcome.HELPS, "a factor of 3.5"),
        (0.004, Outcome.NO_GAIN, "+0.4%"),
        (-0.2, Outcome.NO_GAIN, "costs"),
        (math.inf, Outcome.UNKNOWN, "no ratio"),
    ],
)
def test_a_measured_gain_is_stated_as_it_is(gain, outcome, words):
    verdict = measured_verdict(gain)
    assert verdict.outcome is outcome
    assert words in str(verdict)
