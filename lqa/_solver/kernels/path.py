"""The compiled path: many strengths without returning to Python.

Each strength starts with a predictor step from the last solutions, and takes full Newton steps. There is no line
search: a strength that does not converge quickly falls back to the Newton loop with its safeguards.
"""

from typing import Any

import numpy as np

from lqa._solver.constants import LASSO_DAMPING, LEAST_STEPS, N_WARM_STARTS, SHARE_OF_TOLERANCE, SLOW_CONTRACTION
from lqa._solver.kernels import blas, objectives, predictor_step, shapes
from lqa._solver.kernels.compiled import helper, in_place_kernel, vectorized, violation
from lqa._solver.kernels.quadratic import Subproblem
from lqa._solver.kernels.work import AffinePenalty, Solutions, Work
from lqa._solver.sequence import CoefficientStore

# A strength that needs more steps than this, or more new columns than this beyond doubling the set, falls back.
MAX_STEPS = 25
_MAX_ENTERING = 200
# A column joins when its gradient reaches its limit at the next strength, less this share of the step there. More
# admits inactive columns, and less misses some, which costs another round. On a coarse grid the limit stops at a share.
_FORESIGHT, _LEAST_SHARE = 0.3, 0.9
# Inactive columns leave when they are more than a few and a share of all, since the Hessian is then formed anew.
_FEW_INACTIVE, _SHARE_INACTIVE = 10, 0.25


@helper
def _update_model(objective: Any, penalty: AffinePenalty, work: Work, strength: float, tolerance: float) -> None:
    """Bring the Hessian up to the working set, and the penalty to this strength."""
    state, quadratic, box = work.state, work.quadratic, work.box
    if state["filled"] < state["count"]:
        objectives.fill_hessian(objective, work.columns[: state["count"]], state["filled"], quadratic.hessian)
    for place in range(state["count"]):
        j = work.columns[place]
        box.l1[place] = penalty.l1[0, j] + strength * penalty.l1[1, j]
        box.lower[place], box.upper[place] = penalty.lower[j], penalty.upper[j]
        ridge = penalty.ridge[0, j] + strength * penalty.ridge[1, j]
        if place < state["filled"] and ridge != work.ridge[place]:
            work.factor.count[0] = 0
        work.ridge[place], quadratic.slack[place] = ridge, SHARE_OF_TOLERANCE * tolerance * penalty.unit[j]
        quadratic.ridge[place] = ridge + penalty.floor[j] + LASSO_DAMPING * quadratic.hessian[place, place]
    state["filled"] = state["count"]


@helper
def _renew_hessian(objective: Any, work: Work) -> None:
    objectives.fix_curvature(objective)
    work.state["filled"] = work.factor.count[0] = 0
    work.state["wasted"], work.state["fewest"] = 0, MAX_STEPS


@helper
def _residual(shape: Any, work: Work, strength: float, quadratic: Subproblem) -> float:
    """The largest violation, in units of its slack; infinite if a number is. It sets the quadratic's gradient."""
    count = len(quadratic.x)
    for place in range(count):
        quadratic.gradient[place] = work.gradient[place] + work.ridge[place] * quadratic.x[place]
        if not np.isfinite(quadratic.gradient[place]):
            return np.inf
    return shapes.measure(shape, work.columns[:count], strength, quadratic, work.box)


@helper
def _converge(objective: Any, penalty: AffinePenalty, work: Work, strength: float, tolerance: float) -> float:
    """Newton's method on the working set. Returns the residual, which is above the tolerance if it gave up."""
    state, (hessian, ridge, gradient, x, slack) = work.state, work.quadratic
    columns = work.columns[: state["count"]]
    quadratic = Subproblem(hessian, ridge, gradient, x[: state["count"]], slack)
    previous, is_new = np.inf, False
    while True:
        _update_model(objective, penalty, work, strength, tolerance)
        residual = SHARE_OF_TOLERANCE * tolerance * _residual(penalty.shape, work, strength, quadratic)
        if residual <= tolerance or residual == np.inf or state["steps"] >= MAX_STEPS:
            return residual
        is_due = state["steps"] > 0 and state["wasted"] > objectives.cost_in_steps(objective, state["count"])
        if not is_new and (is_due or residual > SLOW_CONTRACTION * previous):
            _renew_hessian(objective, work)
            is_new = True
            continue
        objectives.track_curvature(objective, columns, quadratic, work.factor)
        if not state["steps"] and not penalty.is_quadratic:
            predictor_step.correct_gradient(work, strength)
        if not state["steps"] and penalty.extrapolates:
            predictor_step.extrapolate(work, strength)
        shapes.minimize(penalty.shape, quadratic, work.box, work.factor)
        state["steps"] += 1
        previous, is_new = residual, False
        if not objectives.evaluate(objective, columns, x, work.gradient):
            return np.inf


@helper
@vectorized
def _admit(objective: Any, penalty: AffinePenalty, work: Work, strength: float, next_strength: float) -> bool:
    """Add the columns that violate their condition, or soon will. Returns false if there is no room."""
    state, history, (limits, found, gradients) = work.state, work.history, work.search
    if state["count"] == len(limits):
        return True
    ahead = min(max(next_strength - _FORESIGHT * (strength - next_strength), _LEAST_SHARE * strength), strength)
    for j in range(len(limits)):
        limits[j] = penalty.l1[0, j] + ahead * penalty.l1[1, j]
    for place in range(state["count"]):
        limits[work.columns[place]] = np.inf
    most = min(2 * state["count"] + _MAX_ENTERING, len(work.columns))
    for k in range(shapes.find_entering(penalty.shape, objective, work.search, ahead, state["count"])):
        j, gradient, place = found[k], gradients[k], state["count"]
        if violation(0.0, gradient, limits[j], penalty.lower[j], penalty.upper[j]) <= 0:
            continue
        if place == most or np.isnan(gradient):
            return False
        work.columns[place], work.gradient[place] = j, gradient
        work.quadratic.x[place], history.length[place] = 0.0, 0
        for t in range(N_WARM_STARTS):
            history.coefficients[t, place] = history.gradients[t, place] = 0.0
        state["count"] += 1
    return True


@helper
def _release_inactive(objective: Any, shape: Any, work: Work) -> None:
    state, history, is_inactive = work.state, work.history, work.factor.is_member
    inactive, kept = 0, 0
    shapes.mark_inactive(shape, work.quadratic.x[: state["count"]], work.gradient, work.box.l1, is_inactive)
    for place in range(state["count"]):
        inactive += is_inactive[place]
    if inactive <= _FEW_INACTIVE + _SHARE_INACTIVE * state["count"] or state["count"] == len(work.search.limits):
        return
    for place in range(state["count"]):
        if not is_inactive[place]:
            work.columns[kept], work.quadratic.x[kept] = work.columns[place], work.quadratic.x[place]
            work.gradient[kept], history.length[kept] = work.gradient[place], history.length[place]
            for t in range(N_WARM_STARTS):
                history.coefficients[t, kept] = history.coefficients[t, place]
                history.gradients[t, kept] = history.gradients[t, place]
            kept += 1
    state["count"], state["loaded"] = kept, 0
    _renew_hessian(objective, work)


@helper
def _write(work: Work, store: CoefficientStore, k: int) -> None:
    slot, used, values = store
    for place in range(work.state["count"]):
        j, x = work.columns[place], work.quadratic.x[place]
        if x != 0:
            if slot[j] < 0:
                slot[j], used[0] = used[0], used[0] + 1
                blas.clear(values[slot[j]], values.shape[1])
            values[slot[j], k] = x


@in_place_kernel
def solve(objective: Any, penalty: AffinePenalty, work: Work, wanted: Solutions, start: int, stop: int) -> int:
    """The entry to `_solve`, which as a helper is given its tuples by address."""
    return _solve(objective, penalty, work, wanted, start, stop)


@helper
def _solve(objective: Any, penalty: AffinePenalty, work: Work, wanted: Solutions, start: int, stop: int) -> int:
    """Solve at the strengths from `start` to `stop`. Returns `stop`, or the position of the one that must fall back.

    To begin, the caller sets the working columns with their coefficients, and a state of zeros but for their count.
    """
    state, x = work.state, work.quadratic.x
    for k in range(start, stop):
        strength, tolerance = wanted.strengths[k], wanted.tolerances[k]
        state["steps"] = 0
        next_strength = wanted.strengths[min(k + 1, len(wanted.strengths) - 1)]
        checked_after, residual = -1, np.inf  # the steps before the other columns were last checked
        while checked_after < state["steps"] or state["loaded"] < state["count"]:
            columns = work.columns[: state["count"]]
            objectives.load(objective, columns, state["loaded"])
            if not state["solved"] and not state["loaded"]:
                if not objectives.evaluate(objective, columns, x, work.gradient):
                    return k
                _renew_hessian(objective, work)
            state["loaded"] = state["count"]
            residual = _converge(objective, penalty, work, strength, tolerance)
            if not residual <= tolerance:
                return k
            if checked_after < state["steps"] and not _admit(objective, penalty, work, strength, next_strength):
                return k
            checked_after = state["steps"]
        wanted.deviance[k] = 2 * objectives.value_at(objective, x, work.gradient)
        if not np.isfinite(wanted.deviance[k]):
            return k
        wanted.residual[k], wanted.steps[k] = residual, state["steps"]
        _write(work, wanted.store, k)
        predictor_step.remember(work, strength)
        if state["steps"]:
            state["fewest"] = min(state["fewest"], max(state["steps"], LEAST_STEPS))
            state["wasted"] += max(state["steps"] - state["fewest"], 0)
        _release_inactive(objective, penalty.shape, work)
    return stop
