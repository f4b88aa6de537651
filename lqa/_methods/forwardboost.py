"""ForwardBoost: the penalized Newton direction, taken on a growing set of columns."""

import numpy as np
from scipy.linalg import lapack, pinvh

from lqa._core import linalg
from lqa._core.messages import check_flag, check_number
from lqa._core.types import Floats, Ints
from lqa._methods.boosting import State, best_in_range, boost, contending_columns
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.systems import check_square_fits
from lqa._methods.update2 import deviances
from lqa._penalties.base import Approximation, BuiltIn


def _pseudo_inverse(problem: Problem, approximate: Approximation, gram: Floats, system: Floats) -> Floats:
    """Many penalties are switched off at zero slopes, so duplicated columns start out singular at any λ."""
    count = len(problem.free)
    penalty = problem.parameters.padded(approximate(np.linspace(1e-3, 2e-3, count)).matrix(count))
    when_on = gram + np.diag(penalty.diagonal())
    if linalg.is_singular(when_on):
        raise problem.singular(when_on)
    scale = np.outer(*[system.diagonal() ** -0.5] * 2)
    return pinvh(system * scale, rtol=1e-12) * scale


def _candidates(problem: Problem, eta: Floats, steps: Floats, fixed_gram: Floats | None) -> Ints:
    """The columns whose single step from `eta` may be the best."""
    x, rows = problem.x, problem.rows
    _, weights, score = problem.mean_model.working(eta, rows.y)
    squares = linalg.column_squares(x, rows.weighted(weights)) if fixed_gram is None else fixed_gram.diagonal()
    return contending_columns(problem, eta, steps, linalg.times(x.T, rows.weighted(score)), squares)


def forward_boost(problem: Problem, penalty: BuiltIn, nu: float = 1.0, monotonic: bool = True) -> MethodResult:
    nu, monotonic = check_number("nu", nu, 0.0, 1.0, above=True), check_flag("monotonic", monotonic)
    check_square_fits(problem, "ForwardBoost")
    family, rows, x, parameters = problem.mean_model, problem.rows, problem.x, problem.parameters
    approximate = problem.approximation(penalty)
    fixed_gram = linalg.gram(x, rows.weights) if family.is_least_squares else None
    active = parameters.is_intercept & monotonic

    def step(state: State) -> State:
        _, weights, score = family.working(state.eta, rows.y)
        gram = linalg.gram(x, rows.weighted(weights)) if fixed_gram is None else fixed_gram
        matrix = parameters.padded(approximate(state.b[parameters.slopes]).matrix(len(problem.free)))
        system = gram + matrix
        right = linalg.times(x.T, rows.weighted(score)) - linalg.times(matrix, state.b)
        factor, direction, info = lapack.dposv(system, right)
        is_singular = info or linalg.has_tiny_pivot(factor, system)
        if is_singular:
            inverse = _pseudo_inverse(problem, approximate, gram, system)
            direction = linalg.times(inverse, right)
        shared, steps = linalg.times(x, direction * active), np.where(active, 0, direction)

        def changes(columns: Ints | int) -> Floats:
            return x.T[columns] * steps[columns, None] + shared

        candidates = _candidates(problem, state.eta + shared, steps, fixed_gram)
        # Every active column stands for the same candidate, so only the first of them is scored.
        candidates = candidates[~active[candidates] | (candidates == active.argmax())]
        after, share = best_in_range(problem, state, candidates, changes)
        best = candidates[after.argmin()]
        chosen = active if monotonic else active.copy()
        chosen[best] = True
        length, columns = nu * share, np.flatnonzero(chosen)
        hat = inverse @ gram[:, columns] if is_singular else lapack.dpotrs(factor, gram[:, columns])[0]
        trace = length * hat[columns].trace() + (1 - length) * state.trace
        eta = state.eta + length * changes(best)
        return State(state.b + length * direction * chosen, eta, float(deviances(problem, eta)), trace)

    return boost(problem, step)
