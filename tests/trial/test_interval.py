import math

import numpy as np
import pytest
from scipy import integrate, stats

from apctl.trial.gain import MIN_PAIRS, STUDENTS_T
from apctl.trial.interval import standard_errors


@pytest.mark.parametrize("samples", [6, 9, 17, 100])
def test_at_the_edge_of_the_interval_the_bayes_factor_of_scipy_is_twenty(samples):
    t, freedom = standard_errors(samples), samples - 1

    def likelihood(effect):
        return stats.nct.pdf(t, freedom, effect * math.sqrt(samples)) * stats.norm.pdf(effect)

    evidence, _ = integrate.quad(likelihood, -1, 7, points=[t / math.sqrt(samples)])
    assert evidence / stats.t.pdf(t, freedom) == pytest.approx(20, rel=1e-4)


def test_students_t_is_that_of_scipy():
    assert stats.t.ppf(0.975, MIN_PAIRS - 1) == pytest.approx(STUDENTS_T, abs=0.001)


def test_too_few_samples_give_no_interval():
    assert [standard_errors(samples) for samples in range(5)] == [math.inf] * 5


def test_looking_after_every_sample_misleads_with_students_interval_and_not_with_this():
    values = np.random.default_rng(1).normal(size=(4000, 200))
    n = np.arange(1, 201)
    mean = values.cumsum(axis=1) / n
    n, mean, squares = n[5:], mean[:, 5:], (values**2).cumsum(axis=1)[:, 5:]
    t = np.abs(mean) / np.sqrt((squares - n * mean**2) / (n - 1) / n)
    assert (t > stats.t.ppf(0.975, n - 1)).any(axis=1).mean() > 0.3
    assert 0.02 < (t > [standard_errors(each) for each in n]).any(axis=1).mean() < 0.05
