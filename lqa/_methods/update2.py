"""The LQA iteration. R's stopping rule ends far from the optimum, so only R's iterates give R's numbers."""

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

from lqa._core import linalg
from lqa._core.messages import check_number
from lqa._core.types import Floats
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.systems import System
from lqa._penalties.base import BuiltIn
from lqa._penalties.quadratic import PenaltyMatrix

_MAX_HALVINGS = 30


def check_step_length(gamma1: Any) -> float:
    return check_number("gamma1", gamma1, 0.0, 1.0, above=True)


def has_converged(new: Floats, old: Floats, conv_eps: float) -> bool:
    """Whether R's stopping rule is met. A zero denominator means "not yet"."""
    size = dasum(old)
    return size > 0 and dasum(new - old) / size <= conv_eps


def update2(problem: Problem, penalty: BuiltIn, initial_beta: Any = None, gamma1: float = 1.0) -> MethodResult:
    gamma1 = check_step_length(gamma1)
    start = problem.first_point(initial_beta)
    with np.errstate(all="ignore"):
        if start is None:
            b = np.full(problem.size, problem.control.beta_init)
            eta = problem.mean_model.starting_eta(problem.rows.y)
        else:
            b = start
            eta = problem.rows.shifted(linalg.times(problem.x, b))
        eta = eta if problem.eta_start is None else problem.eta_start
        # R lets the means stray out of range and often comes back, so safeguards wait until that has failed.
        result = _iterate(problem, penalty, b, eta, gamma1, guarded=False)
        if result is None:
            result = _iterate(problem, penalty, b, eta, gamma1, guarded=True)
    if result is None:
        raise ValueError(
            f"No step keeps the means of {problem.mean_model!r} in range. Give other starting values, "
            "keep the intercept, or choose another link."
        )
    return result


def _iterate(
    problem: Problem, penalty: BuiltIn, b: Floats, eta: Floats, gamma1: float, guarded: bool
) -> MethodResult | None:
    family, rows, control, x = problem.mean_model, problem.rows, problem.control, problem.x
    approximate, system, slopes = problem.approximation(penalty), System(problem), problem.parameters.slopes
    is_least_squares = family.is_least_squares
    weights = response = None
    history: list[Floats] = []
    converged, trace = False, math.nan
    while len(history) < control.max_steps and not (converged and control.conv_stop):
        if not is_least_squares:
            _, weights, score = family.working(eta, rows.y)
            response = rows.weighted(weights * rows.unshifted(eta) + score)
            weights = rows.weighted(weights)
        approximation = approximate(b[slopes])
        new = system.solve(weights, response, approximation)
        if new is None or not math.isfinite(dasum(new)):
            if not (guarded and history):
                return None
            converged = False
            break
        if gamma1 != 1:
            new = gamma1 * new + (1 - gamma1) * b
        converged = converged or has_converged(new, b, control.conv_eps)
        if guarded:
            anchor = b if history else problem.null_fit()
            new, trace = _halved(problem, approximation, new, anchor), system.trace()
            if new is None:
                return None
        history.append(b)
        if new is b:
            break
        b = new
        if not is_least_squares:
            eta = rows.shifted(linalg.times(x, b))
    if not guarded:
        if not is_least_squares and (family.can_leave_range or not converged) and _deviance(problem, b) == np.inf:
            return None
        trace = system.trace()
    return MethodResult(problem, b, trace, converged, len(history), len(history), approximation, history)


def deviances(problem: Problem, eta: Floats) -> Floats:
    """The deviance of each row of linear predictors; infinite where they leave the family's range."""
    return problem.mean_model.deviance_or_inf(problem.rows.y, problem.mean_model.mean(eta), problem.rows.weights)


def _deviance(problem: Problem, b: Floats) -> float:
    return float(deviances(problem, problem.rows.shifted(linalg.times(problem.x, b))))


def _halved(problem: Problem, approximation: PenaltyMatrix, new: Floats, anchor: Floats) -> Floats | None:
    """The step, halved until its means are in range and it improves on `anchor`; or `anchor`, if none does."""
    matrix = None if approximation.is_diagonal else approximation.matrix(len(problem.free))

    def objective(b: Floats) -> float:
        slopes = b[problem.parameters.slopes]
        return _deviance(problem, b) + slopes @ (approximation.diagonal * slopes if matrix is None else matrix @ slopes)

    before = objective(anchor)
    for _ in range(_MAX_HALVINGS):
        if objective(new) < before * (1 + 1e-13):
            return new
        new = (new + anchor) / 2
    return anchor if before < np.inf else None
