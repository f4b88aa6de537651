"""Follow a path through many strengths without returning to Python.

Each strength starts from the trend of the last solutions, and takes full Newton steps. There is no line search: a
strength that does not converge quickly is handed back, for the Newton loop with its safeguards.
"""

from typing import Any

import numpy as np

from lqa._solver.constants import LASSO_DAMPING, LEAST_STEPS, SHARE_OF_TOLERANCE, SLOW_CONTRACTION, TRAIL
from lqa._solver.kernels import blas, objectives, shapes, trend
from lqa._solver.kernels.compiled import helper, in_place_kernel, vectorized, violation
from lqa._solver.kernels.quadratic import Quadratic
from lqa._solver.kernels.work import Line, Solutions, Work
from lqa._solver.sequence import Ledger

# A strength that needs more steps than this, or more new columns than this beyond doubling the set, is handed back.
MAX_STEPS = 25
_MAX_ENTERING = 200
# A column joins when its gradient reaches its limit at the next strength, less this share of the step there. More
# admits idle columns, and less misses some, which costs another round. On a coarse grid the limit stops at a share.
_FORESIGHT, _LEAST_SHARE = 0.3, 0.9
# Idle columns leave when they are more than a few, and a share of all, since the Hessian is then formed anew.
_FEW_IDLE, _SHARE_IDLE = 10, 0.25


@helper
def _update_model(objective: Any, line: Line, work: Work, strength: float, tolerance: float) -> None:
    """Bring the Hessian up to the working set, and the penalty to this strength."""
    state, quadratic, kinks = work.state, work.quadratic, work.kinks
    if state["filled"] < state["count"]:
        objectives.fill_hessian(objective, work.columns[: state["count"]], state["filled"], quadratic.hessian)
    for place in range(state["count"]):
        j = work.columns[place]
        kinks.l1[place] = line.l1[0, j] + strength * line.l1[1, j]
        kinks.lower[place], kinks.upper[place] = line.lower[j], line.upper[j]
        ridge = line.ridge[0, j] + strength * line.ridge[1, j]
        if place < state["filled"] and ridge != work.ridge[place]:
            work.factor.count[0] = 0
        work.ridge[place], quadratic.slack[place] = ridge, SHARE_OF_TOLERANCE * tolerance * line.unit[j]
        quadratic.ridge[place] = ridge + line.floor[j] + LASSO_DAMPING * quadratic.hessian[place, place]
    state["filled"] = state["count"]


@helper
def _renew_hessian(objective: Any, work: Work) -> None:
    objectives.fix_curvature(objective)
    work.state["filled"] = work.factor.count[0] = 0
    work.state["wasted"], work.state["fewest"] = 0, MAX_STEPS


@helper
def _residual(shape: Any, work: Work, strength: float, quadratic: Quadratic) -> float:
    """The largest violation, in units of its slack; infinite if a number is. It sets the quadratic's gradient."""
    count = len(quadratic.x)
    for place in range(count):
        quadratic.gradient[place] = work.gradient[place] + work.ridge[place] * quadratic.x[place]
        if not np.isfinite(quadratic.gradient[place]):
            return np.inf
    return shapes.measure(shape, work.columns[:count], strength, quadratic, work.kinks)


@helper
def _converge(objective: Any, line: Line, work: Work, strength: float, tolerance: float) -> float:
    """Newton's method on the working set. Returns the residual, which is above the tolerance if it gave up."""
    state, previous, is_new, (hessian, ridge, gradient, x, slack) = work.state, np.inf, False, work.quadratic
    columns, quadratic = work.columns[: state["count"]], Quadratic(hessian, ridge, gradient, x[: state["count"]], slack)
    while True:
        _update_model(objective, line, work, strength, tolerance)
        residual = SHARE_OF_TOLERANCE * tolerance * _residual(line.shape, work, strength, quadratic)
        if residual <= tolerance or residual == np.inf or state["steps"] >= MAX_STEPS:
            return residual
        is_due = state["steps"] > 0 and state["wasted"] > objectives.price_in_steps(objective, state["count"])
        if not is_new and (is_due or residual > SLOW_CONTRACTION * previous):
            _renew_hessian(objective, work)
            is_new = True
            continue
        objectives.track_curvature(objective, columns, quadratic, work.factor)
        if not state["steps"] and not line.is_quadratic:
            trend.add_trend(work, strength)
        if not state["steps"] and line.starts_ahead:
            trend.start_ahead(work, strength)
        shapes.minimize(line.shape, quadratic, work.kinks, work.factor)
        state["steps"] += 1
        previous, is_new = residual, False
        if not objectives.evaluate(objective, columns, x, work.gradient):
            return np.inf


@helper
@vectorized
def _admit(objective: Any, line: Line, work: Work, strength: float, following: float) -> bool:
    """Add the columns that violate their condition, or soon will. Returns false if there is no room."""
    state, trail, (limits, found, gradients) = work.state, work.trail, work.search
    if state["count"] == len(limits):
        return True
    ahead = min(max(following - _FORESIGHT * (strength - following), _LEAST_SHARE * strength), strength)
    for j in range(len(limits)):
        limits[j] = line.l1[0, j] + ahead * line.l1[1, j]
    for place in range(state["count"]):
        limits[work.columns[place]] = np.inf
    most = min(2 * state["count"] + _MAX_ENTERING, len(work.columns))
    for k in range(shapes.find_entering(line.shape, objective, work.search, ahead, state["count"])):
        j, gradient, place = found[k], gradients[k], state["count"]
        if violation(0.0, gradient, limits[j], line.lower[j], line.upper[j]) <= 0:
            continue
        if place == most or np.isnan(gradient):
            return False
        work.columns[place], work.quadratic.x[place], work.gradient[place], trail.length[place] = j, 0.0, gradient, 0
        for t in range(TRAIL):
            trail.coefficients[t, place] = trail.gradients[t, place] = 0.0
        state["count"] += 1
    return True


@helper
def _release_idle(objective: Any, shape: Any, work: Work) -> None:
    state, trail, is_idle, idle, kept = work.state, work.trail, work.factor.is_member, 0, 0
    shapes.mark_idle(shape, work.quadratic.x[: state["count"]], work.gradient, work.kinks.l1, is_idle)
    for place in range(state["count"]):
        idle += is_idle[place]
    if idle <= _FEW_IDLE + _SHARE_IDLE * state["count"] or state["count"] == len(work.search.limits):
        return
    for place in range(state["count"]):
        if not is_idle[place]:
            work.columns[kept], work.quadratic.x[kept] = work.columns[place], work.quadratic.x[place]
            work.gradient[kept], trail.length[kept] = work.gradient[place], trail.length[place]
            for t in range(TRAIL):
                trail.coefficients[t, kept] = trail.coefficients[t, place]
                trail.gradients[t, kept] = trail.gradients[t, place]
            kept += 1
    state["count"], state["loaded"] = kept, 0
    _renew_hessian(objective, work)


@helper
def _write(work: Work, ledger: Ledger, k: int) -> None:
    slot, used, values = ledger
    for place in range(work.state["count"]):
        j, x = work.columns[place], work.quadratic.x[place]
        if x != 0:
            if slot[j] < 0:
                slot[j], used[0] = used[0], used[0] + 1
                blas.clear(values[slot[j]], values.shape[1])
            values[slot[j], k] = x


@in_place_kernel
def follow(objective: Any, line: Line, work: Work, wanted: Solutions, start: int, stop: int) -> int:
    """See `_follow`, which as a helper is given its tuples by address."""
    return _follow(objective, line, work, wanted, start, stop)


@helper
def _follow(objective: Any, line: Line, work: Work, wanted: Solutions, start: int, stop: int) -> int:
    """Solve at the strengths from `start` to `stop`. Returns `stop`, or the position of the one that was handed back.

    To begin, the caller sets the working columns with their coefficients, and a state of zeros but for their count.
    """
    state, x = work.state, work.quadratic.x
    for k in range(start, stop):
        strength, tolerance, state["steps"] = wanted.strengths[k], wanted.tolerances[k], 0
        following = wanted.strengths[min(k + 1, len(wanted.strengths) - 1)]
        checked_after, residual = -1, np.inf  # the steps before the other columns were last checked
        while checked_after < state["steps"] or state["loaded"] < state["count"]:
            columns = work.columns[: state["count"]]
            objectives.load(objective, columns, state["loaded"])
            if not state["solved"] and not state["loaded"]:
                if not objectives.evaluate(objective, columns, x, work.gradient):
                    return k
                _renew_hessian(objective, work)
            state["loaded"] = state["count"]
            residual = _converge(objective, line, work, strength, tolerance)
            if not residual <= tolerance:
                return k
            if checked_after < state["steps"] and not _admit(objective, line, work, strength, following):
                return k
            checked_after = state["steps"]
        wanted.deviance[k] = 2 * objectives.value_at(objective, x, work.gradient)
        if not np.isfinite(wanted.deviance[k]):
            return k
        wanted.residual[k], wanted.steps[k] = residual, state["steps"]
        _write(work, wanted.ledger, k)
        trend.remember(work, strength)
        if state["steps"]:
            state["fewest"] = min(state["fewest"], max(state["steps"], LEAST_STEPS))
            state["wasted"] += max(state["steps"] - state["fewest"], 0)
        _release_idle(objective, line.shape, work)
    return stop
