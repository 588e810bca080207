"""The contention formulas, against closed forms and against drawing lots."""

import numpy as np
import pytest

from apctl.maths.contention import ATTEMPT_LIMIT, attempt_probability, longest_us, open_slots, stage_slots


def tau(cwmin, cwmax, failure):
    stages = stage_slots(np.array([float(cwmin)]), np.array([float(cwmax)]))
    return attempt_probability(stages, np.array([failure]))[0]


@pytest.mark.parametrize("failure", [0, 0.3, 0.95])
@pytest.mark.parametrize("cw", [1, 15, 1023])
def test_a_fixed_window_attempts_equally_often_whatever_fails(cw, failure):
    assert tau(cw, cw, failure) == pytest.approx(2 / (cw + 2))


@pytest.mark.parametrize(("cwmin", "cwmax", "failure"), [(15, 1023, 0.2), (15, 1023, 0.7), (3, 7, 0.5)])
def test_a_growing_window_attempts_as_often_as_a_station_that_draws_its_backoffs(cwmin, cwmax, failure):
    draws = np.random.default_rng(1).random((100_000, 2)).tolist()
    slots = failures = 0
    for backoff, luck in draws:
        cw = min((cwmin + 1 << failures) - 1, cwmax)
        slots += int(backoff * (cw + 1)) + 1
        failures = (failures + 1) % ATTEMPT_LIMIT if luck < failure else 0
    assert tau(cwmin, cwmax, failure) == pytest.approx(len(draws) / slots, rel=0.03)


@pytest.mark.parametrize(
    ("aifsns", "silence"), [([3], [0.8]), ([2, 3, 7], [0.9, 0.8, 0.6]), ([1, 7], [1, 0.5])]
)
def test_open_slots_are_those_between_an_aifs_and_the_first_attempt(aifsns, silence):
    random = np.random.default_rng(1)
    first_attempt = np.min(
        [
            aifsn + random.geometric(1 - quiet, 200_000) - 1
            for aifsn, quiet in zip(aifsns, silence, strict=True)
            if quiet < 1
        ],
        axis=0,
    )
    slots, idle = open_slots(aifsns, silence)
    assert slots == pytest.approx([np.maximum(first_attempt - n + 1, 0).mean() for n in aifsns], rel=0.02)
    assert idle == pytest.approx([np.maximum(first_attempt - n, 0).mean() for n in aifsns], rel=0.02)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_collision_lasts_as_long_as_its_longest_frame(count):
    assert longest_us(200, 200, count) == pytest.approx(200)
    lengths_us = np.random.default_rng(1).choice([40, 4000], size=(100_000, count), p=[0.7, 0.3])
    mean_us = lengths_us.mean()
    expected_us = longest_us(mean_us, (lengths_us**2).mean() / mean_us, count)
    assert expected_us == pytest.approx(lengths_us.max(axis=1).mean(), rel=0.03)
