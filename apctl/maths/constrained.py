"""Maximise a smooth function under limits that are not convex and may be out of reach. Needs scipy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from apctl.maths import Array

LOAD_TOLERANCE = 1e-6
SOLVER_OPTIONS = {"ftol": 1e-12, "maxiter": 200}


@dataclass(frozen=True)
class Problem:
    """Maximise `objective` with every one of `loads` at most 1. Missing derivatives are estimated."""

    objective: Callable[[Array], float]
    loads: Callable[[Array], Array]
    bounds: Sequence[tuple[float, float]]
    gradient: Callable[[Array], Array] | None = None
    load_jacobian: Callable[[Array], Array] | None = None

    def worst_load(self, x: Array) -> float:
        return float(self.loads(x).max(initial=0.0))


def maximise(problem: Problem, starts: Sequence[Array], leeway: float = 0.0) -> Array:
    """The best point found from these starts.

    If no point keeps every load within 1, it is the best of those whose worst load exceeds the least
    possible by at most the share `leeway`.
    """
    found = local_maxima(problem, starts)
    if not found:
        relieved = min((_relieve(problem, start) for start in starts), key=problem.worst_load)
        least = problem.worst_load(relieved)
        limit = 1.0 if least <= 1 + LOAD_TOLERANCE else least * (1 + leeway)
        found = [relieved, *local_maxima(problem, [relieved], limit)]
    return max(found, key=problem.objective)


def local_maxima(problem: Problem, starts: Sequence[Array], limit: float = 1.0) -> list[Array]:
    """Where a local solver ends from each start, leaving out the ends that break the limit."""
    gradient, jacobian = problem.gradient, problem.load_jacobian
    within_limit = {
        "type": "ineq",
        "fun": lambda x: 1 - problem.loads(x) / limit,
        "jac": jacobian and (lambda x: -jacobian(x) / limit),
    }
    ends = [
        minimize(
            lambda x: -problem.objective(x),
            start,
            jac=gradient and (lambda x: -gradient(x)),
            method="SLSQP",
            bounds=problem.bounds,
            constraints=[within_limit] if problem.loads(start).size else [],
            options=SOLVER_OPTIONS,
        ).x
        for start in starts
    ]
    return [end for end in ends if problem.worst_load(end) <= limit * (1 + LOAD_TOLERANCE)]


def _relieve(problem: Problem, start: Array) -> Array:
    """A local minimum of the worst load: add the log of a limit on all loads as a variable, and lower it."""
    result = minimize(
        lambda z: z[-1],
        np.append(start, np.log(max(1.0, problem.worst_load(start)))),
        method="SLSQP",
        bounds=[*problem.bounds, (0.0, None)],
        constraints=[{"type": "ineq", "fun": lambda z: z[-1] - _soft_log(problem.loads(z[:-1]))}],
        options=SOLVER_OPTIONS,
    )
    return min(start, np.asarray(result.x[:-1]), key=problem.worst_load)


def _soft_log(loads: Array) -> Array:
    """log above 1 and its tangent below, so that loads of any size or sign are well scaled."""
    return np.asarray(np.log(np.maximum(loads, 1.0)) + np.minimum(loads, 1.0) - 1)
