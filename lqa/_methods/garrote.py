"""The non-negative garrote: a pilot's slopes, each shrunk by a factor c ≥ 0."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.irls import Scored, checked, maximum_likelihood
from lqa._methods.control import DEFAULT_CONTROL
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.systems import check_square_fits
from lqa._methods.update2 import update2
from lqa._penalties.base import BuiltIn
from lqa._solver.designs.dense import plain_design

CORRECTION = "minimizes a weighted sum of squares with a squared penalty and a fixed intercept"
_ZERO_FACTOR = 1e-5
_AS_R_OPTIM = {"maxcor": 5, "ftol": 1e7 * np.finfo(float).eps, "gtol": 0}
_TO_THE_END = {"maxcor": 30, "ftol": 1e-15, "gtol": 1e-10, "maxls": 50}

Objective = Callable[[Floats], tuple[float, Floats]]


def pilot(problem: Problem, penalty: BuiltIn | None) -> Floats:
    """Maximum likelihood, or an LQA fit that standardizes again and has the default control."""
    if penalty is None:
        if problem.size > len(problem.rows):
            raise ValueError("With more columns than rows the garrote needs a penalized pilot, like penalty=ridge(1).")
        check_square_fits(problem, "The garrote")
        estimate = maximum_likelihood(Scored.on(plain_design(problem.x), problem.rows), problem.mean_model)
        return checked(estimate, problem.mean_model, "The garrote's pilot")
    scaling = replace(problem.scaling, norm=problem.scaling.spread, mean=problem.scaling.centre)
    result = update2(problem.changed(scaling=scaling, control=DEFAULT_CONTROL), penalty)
    return problem.scaling.to_standardized(scaling.to_original(result.coefficients))[problem.positions]


def shrink(problem: Problem, estimate: Floats, strength: float, corrected: bool) -> MethodResult:
    parameters = problem.parameters
    intercept, slopes = float(parameters.intercept(estimate)), estimate[parameters.slopes]
    contributions = problem.x[:, parameters.slopes] * slopes
    if corrected:
        design = np.column_stack((problem.x[:, parameters.intercepts], contributions))
        objective, start = _deviance_objective(problem, design, strength), problem.null_fit()
    else:
        design, start = contributions, np.zeros(len(problem.free))
        objective = _r_objective(problem, design, intercept, strength)
    n_free = parameters.n_intercepts if corrected else 0
    # R does not pass max_steps on to its optimizer.
    max_steps = (problem.control if corrected else DEFAULT_CONTROL).max_steps
    norms = np.linalg.norm(design, axis=0)
    with np.errstate(all="ignore"):
        if not np.isfinite(objective(start)[0]):
            raise ValueError(f"The garrote's start is outside the range of {problem.mean_model!r}. Try another link.")
        solution, converged, steps = _minimize(objective, start, n_free, norms, max_steps, follows_r=not corrected)
    factors = solution[n_free:]
    b = parameters.join(solution[:n_free] if corrected else intercept, factors * slopes)
    c_coefs = np.zeros(len(problem.all_parameters.names))
    c_coefs[problem.free] = factors
    return MethodResult(problem, b, int((factors > _ZERO_FACTOR).sum()) + n_free, converged, steps, c_coefs=c_coefs)


def _deviance_objective(problem: Problem, design: Floats, strength: float) -> Objective:
    family, rows = problem.mean_model, problem.rows
    slope = strength * ~problem.parameters.is_intercept

    def objective(c: Floats) -> tuple[float, Floats]:
        mu, _, score = family.working(rows.shifted(linalg.times(design, c)), rows.y)
        value = family.deviance_or_inf(rows.y, mu, rows.weights) / 2 + slope @ c
        return float(value), slope - linalg.times(design.T, rows.weighted(score))

    return objective


def _r_objective(problem: Problem, design: Floats, intercept: float, strength: float) -> Objective:
    family, rows, weight = problem.mean_model, problem.rows, len(problem.free) * strength

    def shares(eta: Floats) -> Floats:
        _, weights, score = family.working(eta, rows.y)
        return rows.weighted(weights * (intercept + score / weights) ** 2)

    def objective(c: Floats) -> tuple[float, Floats]:
        eta = rows.shifted(intercept + linalg.times(design, c))
        # Each row's share depends on its eta alone, so one central difference gives all derivatives.
        h = 1e-5 * (np.abs(eta) if family.can_leave_range else 1 + np.abs(eta) * family.is_least_squares)
        derivative = (shares(eta + h) - shares(eta - h)) / (2 * h)
        value = shares(eta).sum() + weight * c.sum() ** 2
        return float(value), linalg.times(design.T, derivative) + 2 * weight * c.sum()

    return objective


def _minimize(
    objective: Objective, start: Floats, n_free: int, norms: Floats, max_steps: int, follows_r: bool
) -> tuple[Floats, bool, int]:
    """L-BFGS-B over c ≥ 0, but for the first `n_free` entries."""
    from scipy.optimize import minimize  # slow to import, and only the garrote needs it

    first_value, _ = objective(start)
    if not len(start) or first_value == 0:
        return start, True, 0
    bounds: list[Any] = [(None, None)] * n_free + [(0, None)] * (len(start) - n_free)

    def descend(c: Floats, unit: Floats | float, value_unit: float, options: dict[str, Any]) -> Any:
        def scaled(z: Floats) -> tuple[float, Floats]:
            value, gradient = objective(z * unit)
            if not np.isfinite(value):  # the line search cannot step back from infinity
                return 10 * first_value / value_unit, np.zeros(len(z))
            return value / value_unit, gradient * unit / value_unit

        options = {"maxiter": max_steps, **options}
        return minimize(scaled, c / unit, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    steps = 0
    if follows_r:
        # R's objective can have several minima. Its unscaled steps decide which one is reached.
        rough = descend(start, 1.0, 1.0, _AS_R_OPTIM)
        start, steps = rough.x, rough.nit
    unit = 1 / np.where(norms > 0, norms / norms.max(), 1.0)
    found = descend(start, unit, first_value, _TO_THE_END)
    slack = np.where((found.x == 0) & (found.jac > 0), 0, found.jac)
    return found.x * unit, bool(found.success or np.abs(slack).max() < 1e-5), steps + found.nit
