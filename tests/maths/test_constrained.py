import numpy as np
import pytest

from apctl.maths.constrained import Problem, maximise


def near_zero(x):
    return -float(x @ x)


def test_without_limits():
    problem = Problem(near_zero, lambda x: np.empty(0), [(-5, 5)])
    assert maximise(problem, [np.array([3.0])]) == pytest.approx([0], abs=1e-5)


def test_the_better_of_two_separate_regions_wins():
    problem = Problem(near_zero, lambda x: 1 - (x + 1) * (x - 2), [(-5, 5)])
    assert maximise(problem, [np.array([4.0])]) == pytest.approx([2])
    assert maximise(problem, [np.array([4.0]), np.array([-4.0])]) == pytest.approx([-1])


def test_limits_out_of_reach_are_missed_evenly_and_the_rest_is_still_optimised():
    problem = Problem(near_zero, lambda x: np.array([2 * np.exp(x[0]), 8 * np.exp(-x[0])]), [(-5, 5)] * 2)
    best = maximise(problem, [np.array([3.0, 3.0])])
    assert problem.loads(best) == pytest.approx([4, 4], rel=1e-4)
    assert best[1] == pytest.approx(0, abs=1e-3)
