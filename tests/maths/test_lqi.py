import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from apctl.maths.lqi import augmented_plant, lqi_gain, spectral_radius


def riccati_gain(b, q_state, q_integral, r_input, period_s):
    outputs, inputs = b.shape
    a_hat, b_hat = augmented_plant(b, period_s)
    q = np.diag([q_state] * outputs + [q_integral] * outputs)
    r = r_input * np.eye(inputs)
    p = solve_discrete_are(a_hat, b_hat, q, r)
    return np.linalg.solve(r + b_hat.T @ p @ b_hat, b_hat.T @ p @ a_hat)


@pytest.mark.parametrize("seed", range(40))
def test_gain_is_the_riccati_solution(seed):
    rng = np.random.default_rng(seed)
    outputs = rng.integers(1, 5)
    b = rng.normal(size=(outputs, rng.integers(outputs, 5))) * 10 ** rng.uniform(-2, 1)
    weights = (*10 ** rng.uniform(-2, 3, size=3), rng.uniform(0.02, 1))
    gain = lqi_gain(b, *weights)
    np.testing.assert_allclose(gain, riccati_gain(b, *weights), rtol=1e-5, atol=1e-8)
    assert spectral_radius(b, gain, weights[-1]) < 1


def test_loop_reaches_its_reference():
    b = np.array([[-0.05, -0.02], [-0.03, -0.06]])
    gain = lqi_gain(b, 1, 1000, 1, 0.1)
    reference, x, s = np.array([0.02, -0.01]), np.zeros(2), np.zeros(2)
    for _ in range(400):
        x, s = b @ (-gain @ np.concatenate([x, s])), s + 0.1 * (reference - x)
    np.testing.assert_allclose(x, reference, atol=1e-9)


def test_no_gain_where_the_plant_is_singular():
    gain = lqi_gain([[-0.1, -0.1], [-0.1, -0.1]], 1, 10, 1, 0.1)
    np.testing.assert_allclose(gain @ [1, -1, 1, -1], 0, atol=1e-12)
    together = riccati_gain(np.array([[-0.2]]), 1, 10, 1, 0.1)
    np.testing.assert_allclose(gain @ [0, 0, 1, 1], together[0, 1])
    assert not lqi_gain(np.zeros((3, 3)), 1, 10, 1, 0.1).any()


def test_weak_directions_can_be_left_out():
    gain = lqi_gain(np.diag([1.0, 0.01]), 1, 10, 1, 0.1, singular_ratio=0.05)
    assert gain[0].any()
    assert not gain[1].any()


@pytest.mark.parametrize("arguments", [([[np.nan]], 1, 1, 1, 0.1), ([[1]], 1, 1, 0, 0.1)])
def test_nonsense_is_refused(arguments):
    with pytest.raises(ValueError, match="must be"):
        lqi_gain(*arguments)
