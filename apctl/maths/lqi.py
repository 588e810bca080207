"""The linear-quadratic-integral gain for a plant that has no memory.

    x(k+1) = B u(k)        s(k+1) = s(k) + T (r - x(k))        u = -K [x; s]

K minimises the sum of q_state |x|² + q_integral |s|² + r_input |u|². A router has no scipy, and with
scalar weights the Riccati equation has a closed form; the tests hold it against scipy's solver.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from apctl.maths import Array

SINGULAR_RATIO = 1e-9


def lqi_gain(
    b: ArrayLike,
    q_state: float,
    q_integral: float,
    r_input: float,
    period_s: float,
    singular_ratio: float = SINGULAR_RATIO,
) -> Array:
    """K, of shape (inputs, 2 * outputs), for B of shape (outputs, inputs).

    Directions in which B is weaker than `singular_ratio` times its strongest get no gain.
    """
    if not (q_state >= 0 and q_integral > 0 and r_input > 0 and period_s > 0):
        raise ValueError("the LQI's weights and period must be positive")
    plant = np.atleast_2d(np.asarray(b, dtype=np.float64))
    if not np.isfinite(plant).all():
        raise ValueError("the LQI's plant must be finite")

    # Rotations keep the cost, so each singular direction of B is a loop of its own.
    outputs, strength, inputs = np.linalg.svd(plant, full_matrices=False)

    # In one direction the integrator's next value, v = s - T x, obeys v(k+1) = v(k) - reach * u(k),
    # and a unit of input costs `effort`, the state it causes included. The scalar Riccati equation
    # for that is a quadratic in reach * P, whose positive root is `pull`.
    reach = period_s * strength
    effort = r_input + q_state * strength**2
    half = q_integral * reach / 2
    pull = half + np.sqrt(half**2 + q_integral * effort)
    gain = pull / (effort + reach * pull)
    gain[strength <= singular_ratio * strength.max(initial=0.0)] = 0.0

    on_next_integral = (inputs.T * gain) @ outputs.T
    return np.hstack([period_s * on_next_integral, -on_next_integral])


def augmented_plant(b: ArrayLike, period_s: float) -> tuple[Array, Array]:
    """The matrices of z(k+1) = Â z(k) + B̂ u(k), for z = [x; s] and r = 0."""
    plant = np.atleast_2d(np.asarray(b, dtype=np.float64))
    one = np.eye(len(plant))
    zero = np.zeros_like(one)
    return np.block([[zero, zero], [-period_s * one, one]]), np.vstack([plant, np.zeros_like(plant)])


def spectral_radius(b: ArrayLike, gain: Array, period_s: float) -> float:
    """The share of its error that the slowest mode of the closed loop keeps each period."""
    a_hat, b_hat = augmented_plant(b, period_s)
    return float(np.abs(np.linalg.eigvals(a_hat - b_hat @ gain)).max())
