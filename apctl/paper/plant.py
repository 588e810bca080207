"""The WLAN as the controller sees it: windows in, collision probabilities out."""

from __future__ import annotations

import numpy as np
from scipy.optimize import root

from apctl.errors import ApctlError
from apctl.maths import Array
from apctl.paper import throughput
from apctl.paper.network import Network

RESIDUAL_TOLERANCE = 1e-8


def alpha_of_window(network: Network, window: Array) -> Array:
    """The attempt odds that windows above 1 lead to: the inverse of `throughput.window`."""
    unblocked_eta = np.log(2 / (window - 1))

    def residual(eta: Array) -> tuple[Array, Array]:
        log_unblocked = -network.quiet_slots * (network.rivals @ np.logaddexp(0, eta))
        return unblocked_eta + log_unblocked - eta, throughput.window_elasticity(network, np.exp(eta))

    crowded_eta = unblocked_eta - np.log1p(network.counts @ np.exp(unblocked_eta))
    result = root(residual, crowded_eta, jac=True, method="lm", tol=1e-13)
    if np.abs(result.fun).max() > RESIDUAL_TOLERANCE:
        raise ApctlError(f"the paper's model has no solution that could be found for W = {window}")
    return np.asarray(np.exp(result.x))


def linearise(network: Network, alpha: Array) -> Array:
    """H, with δp = δW H: row j holds ∂p_i/∂W_j. The plant's B is Hᵀ."""
    eta_by_window = np.linalg.inv(throughput.window_jacobian(network, alpha))
    return np.asarray((throughput.collision_jacobian(network, alpha) @ eta_by_window).T)


def linearise_as_printed(network: Network, alpha: Array) -> Array:
    """H from the printed ∂τ_i/∂W_j = 1 / (∂W_j/∂τ_i), which holds only for a single AC."""
    eta_by_window = 1 / throughput.window_jacobian(network, alpha).T
    return np.asarray((throughput.collision_jacobian(network, alpha) @ eta_by_window).T)
