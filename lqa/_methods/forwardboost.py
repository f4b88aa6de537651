"""ForwardBoost: the penalized Newton direction, taken on a growing set of columns."""

import numpy as np
from scipy.linalg import lapack, pinvh

from lqa._core import linalg
from lqa._core.messages import check_flag, check_number
from lqa._core.types import Floats
from lqa._methods.boosting import State, best_in_range, boost, deviances
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.systems import check_square_fits
from lqa._methods.update2 import approximation_of
from lqa._penalties.base import Approximation, BuiltIn


def _pseudo_inverse(problem: Problem, approximate: Approximation, gram: Floats, system: Floats) -> Floats:
    """Many penalties are switched off at zero slopes, so duplicated columns start out singular at any λ."""
    count = len(problem.free)
    when_on = gram + np.diag(approximate(np.linspace(1e-3, 2e-3, count)).matrix(count, bool(problem.lead)).diagonal())
    if linalg.is_singular(when_on):
        raise problem.singular(when_on)
    scale = np.outer(*[system.diagonal() ** -0.5] * 2)
    return pinvh(system * scale, rtol=1e-12) * scale


def forward_boost(problem: Problem, penalty: BuiltIn, nu: float = 1.0, monotonic: bool = True) -> MethodResult:
    nu, monotonic = check_number("nu", nu, 0.0, 1.0, above=True), check_flag("monotonic", monotonic)
    check_square_fits(problem, "ForwardBoost")
    family, rows, x, lead = problem.family, problem.rows, problem.x, problem.lead
    approximate = approximation_of(penalty, problem)
    fixed_gram = linalg.gram(x, rows.weights) if family._is_least_squares else None
    active = np.arange(problem.size) < (lead if monotonic else 0)

    def step(state: State) -> State:
        _, weights, score = family._working(state.eta, rows.y)
        gram = linalg.gram(x, rows.weighted(weights)) if fixed_gram is None else fixed_gram
        matrix = approximate(state.b[lead:]).matrix(len(problem.free), bool(lead))
        system = gram + matrix
        right = linalg.times(x.T, rows.weighted(score)) - linalg.times(matrix, state.b)
        factor, direction, info = lapack.dposv(system, right)
        if info or linalg.has_tiny_pivot(factor, system):
            inverse = _pseudo_inverse(problem, approximate, gram, system)
            direction = linalg.times(inverse, right)
        else:
            inverse = linalg.mirrored(np.triu(lapack.dpotri(factor)[0]))
        # Every active column stands for the same candidate, so only the first of them is scored.
        is_candidate = ~active
        is_candidate[active.argmax()] = True
        candidates = np.flatnonzero(is_candidate)
        shared, own = linalg.times(x, direction * active), np.where(active, 0, direction)[:, None]

        def changes(part: slice | int) -> Floats:
            return x.T[candidates[part]] * own[candidates[part]] + shared

        after, share = best_in_range(problem, state, len(candidates), changes)
        best = int(after.argmin())
        chosen = active if monotonic else active.copy()
        chosen[candidates[best]] = True
        length = nu * share
        trace = length * (inverse[chosen] * gram[chosen]).sum() + (1 - length) * state.trace
        eta = state.eta + length * changes(best)
        return State(state.b + length * direction * chosen, eta, float(deviances(problem, eta)), trace)

    return boost(problem, step)
