"""Algorithm 1: solve the KKT equations for given multipliers, then move those by projected subgradient."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from apctl.dot11.edca import Ac
from apctl.maths import Array, constrained
from apctl.paper import optimum
from apctl.paper.network import Network

TOLERANCE = 1e-6  # ε, as a share of the deadline


@dataclass(frozen=True)
class StepRule:
    """γ(t) = size / t^decay, and what it multiplies."""

    name: str
    size: float
    decay: float = 0.0
    relative: bool = True  # slack as a share of the deadline, not in µs
    augmented: bool = False  # add size / 2 times the squared overrun to the Lagrangian


PRINTED = StepRule("1/t², slack in µs (as printed)", size=1.0, decay=2.0, relative=False)
PRINTED_RELATIVE = StepRule("1/t², relative slack", size=1.0, decay=2.0)
CONSTANT = StepRule("constant 0.1, relative slack", size=0.1)
AUGMENTED = StepRule("constant 50, augmented Lagrangian", size=50.0, augmented=True)
STEP_RULES = (PRINTED, PRINTED_RELATIVE, CONSTANT, AUGMENTED)


@dataclass(frozen=True)
class Run:
    alphas: Array  # one row per iteration
    converged: bool

    @property
    def alpha(self) -> Array:
        return np.asarray(self.alphas[-1])


def iterate(
    network: Network, deadlines_us: Mapping[Ac, float], rule: StepRule, start: Array, iterations: int = 200
) -> Run:
    """Algorithm 1 from μ = 0, with `start` as the first guess at η."""
    problem = optimum.problem(network, deadlines_us)
    limits_us = network.burst_packets * network.per_ac(deadlines_us)
    # The multipliers here belong to D_i / (m_i d_i) <= 1, so they are m_i d_i times the paper's.
    unit = 1.0 if rule.relative else limits_us[np.isfinite(limits_us)] ** 2
    penalty = rule.size if rule.augmented else 0.0

    eta = start
    multipliers = np.zeros_like(problem.loads(eta))
    alphas = []
    for t in range(1, iterations + 1):
        eta = _solve_kkt(problem, float(network.counts.sum()), multipliers, penalty, eta)
        alphas.append(np.exp(eta))
        slack = 1 - problem.loads(eta)
        # The printed test asks for one tight deadline, so it never ends when all are slack. This one
        # is complementary slackness: all are met, and those that have a price are tight.
        if (slack >= -TOLERANCE).all() and (slack[multipliers > 0] <= TOLERANCE).all():
            return Run(np.array(alphas), converged=True)
        multipliers = np.maximum(0.0, multipliers - rule.size / t**rule.decay * unit * slack)
    return Run(np.array(alphas), converged=False)


def best_run(network: Network, deadlines_us: Mapping[Ac, float]) -> Run | None:
    """The best converged run from the same starts as scipy's, or None if none converges."""
    problem = optimum.problem(network, deadlines_us)
    runs = (iterate(network, deadlines_us, AUGMENTED, start, 40) for start in optimum.starts(network))
    converged = [run for run in runs if run.converged]
    return max(converged, key=lambda run: problem.objective(np.log(run.alpha)), default=None)


def _solve_kkt(
    problem: constrained.Problem, stations: float, multipliers: Array, penalty: float, start: Array
) -> Array:
    """An η with f(η, μ) = 0. Climbing the Lagrangian finds its maxima; a root finder also finds saddles."""
    gradient, load_jacobian = problem.gradient, problem.load_jacobian
    assert gradient is not None and load_jacobian is not None

    def negated_lagrangian(eta: Array) -> tuple[float, Array]:
        overrun = problem.loads(eta) - 1
        if penalty:
            overrun = np.maximum(overrun, -multipliers / penalty)
        cost = (multipliers + penalty * overrun / 2) @ overrun
        f = (multipliers + penalty * overrun) @ load_jacobian(eta) - stations * gradient(eta)
        return float(cost) - stations * problem.objective(eta), f

    result = minimize(
        negated_lagrangian, start, jac=True, method="SLSQP", bounds=problem.bounds, options={"ftol": 1e-14}
    )
    return np.asarray(result.x)
