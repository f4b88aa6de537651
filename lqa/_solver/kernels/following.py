"""Follow a path through many strengths without returning to Python.

Each strength starts from the trend of the last solutions, and takes full Newton steps. There is no line search: a
strength that does not converge quickly is handed back, for the Newton loop with its safeguards.
"""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.constants import (
    LASSO_DAMPING,
    LEAST_STEPS,
    LONGEST_FORECAST,
    SHARE_OF_TOLERANCE,
    SLOW_CONTRACTION,
    TRAIL,
)
from lqa._solver.kernels import blas, objectives, shapes
from lqa._solver.kernels.compiled import helper, in_place_kernel, vectorized, violation
from lqa._solver.kernels.quadratic import Factor, Kinks, Quadratic
from lqa._solver.kernels.shapes import Search
from lqa._solver.sequence import Ledger

# A strength that needs more steps than this, or more new columns than this beyond doubling the set, is handed back.
MAX_STEPS = 25
_MAX_ENTERING = 200
# A column joins when its gradient reaches its limit at the next strength, less this share of the step there. More
# admits idle columns, and less misses some, which costs another round. On a coarse grid the limit stops at a share.
_FORESIGHT, _LEAST_SHARE = 0.3, 0.9
# Idle columns leave when they are more than a few, and a share of all, since the Hessian is then formed anew.
_FEW_IDLE, _SHARE_IDLE = 10, 0.25

STATE = np.dtype(
    [
        ("count", np.intp),  # of working columns
        ("loaded", np.intp),  # how many of them the objective knows
        ("filled", np.intp),  # and how many the Hessian has
        ("solved", np.intp),  # strengths since the start
        ("steps", np.intp),  # at this strength
        ("fewest", np.intp),  # steps at any strength with this Hessian
        ("wasted", np.intp),  # steps beyond those, which a newer Hessian would have saved
    ]
)


class Line(NamedTuple):
    """For all columns. At strength λ the L1 weights are l1[0] + λ·l1[1], and the ridge likewise."""

    shape: Any  # one of `shapes`
    l1: Floats
    ridge: Floats
    lower: Floats
    upper: Floats
    unit: Floats  # of a violation
    floor: Floats  # stands in for the curvature of a column that has none
    is_quadratic: bool  # whether the loss is, so that its Hessian misses nothing
    starts_ahead: bool  # whether the inner solve gains from a start along the trend


class Trail(NamedTuple):
    """The last solutions on the working set, the latest first."""

    strengths: Floats
    coefficients: Floats
    gradients: Floats
    length: Ints  # how many of them each working column has been there for


class Work(NamedTuple):
    """The first state["count"] entries of `columns`, `ridge`, `gradient` and the tuples are the working set's."""

    state: Any
    columns: Ints
    ridge: Floats
    gradient: Floats  # of the loss
    quadratic: Quadratic
    kinks: Kinks
    factor: Factor
    trail: Trail
    search: Search

    @classmethod
    def empty(cls, capacity: int, size: int, hessian: Floats | None) -> "Work":
        """For `capacity` working columns among `size`."""
        columns, length = np.zeros((2, capacity), dtype=np.intp)
        return cls(
            np.zeros(1, STATE)[0],
            columns,
            np.zeros(capacity),
            np.zeros(capacity),
            Quadratic(np.empty((capacity, capacity)) if hessian is None else hessian, *np.zeros((4, capacity))),
            Kinks(*np.zeros((3, capacity))),
            Factor.empty(capacity),
            Trail(np.zeros(TRAIL), np.zeros((TRAIL, capacity)), np.zeros((TRAIL, capacity)), length),
            Search(np.empty(size), np.empty(size + 1, dtype=np.intp), np.empty(size + 1)),
        )


class Solutions(NamedTuple):
    """The wanted `strengths` with their `tolerances`, and room for what is found there."""

    strengths: Floats
    tolerances: Floats
    ledger: Ledger
    deviance: Floats
    residual: Floats
    steps: Ints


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
def _add_trend(work: Work, strength: float) -> None:
    """Add to the quadratic's gradient what the Hessian will miss at this strength, going by the last solutions."""
    (strengths, coefficients, gradients, length), count = work.trail, work.state["count"]
    known, hessian = min(work.state["solved"], TRAIL), work.quadratic.hessian
    if known < 2 or not 0 < (strength - strengths[0]) / (strengths[0] - strengths[1]) < LONGEST_FORECAST:
        return
    moved, missed = work.factor.moved, work.factor.step
    blas.clear(moved, count)
    blas.clear(missed, count)
    for t in range(1, known):
        weight = 1.0  # Lagrange's
        for other in range(known):
            weight *= 1.0 if other == t else (strength - strengths[other]) / (strengths[t] - strengths[other])
        if not np.isfinite(weight):
            return
        for place in range(count):
            moved[place] += weight * (coefficients[t, place] - coefficients[0, place])
            missed[place] += weight * (gradients[t, place] - gradients[0, place])
    blas.dsymv(blas.LOWER, count, -1.0, hessian, hessian.shape[1], moved, 1, 1.0, missed, 1)
    for place in range(count):
        if length[place] >= known:
            work.quadratic.gradient[place] += missed[place]


@helper
def _start_ahead(work: Work, strength: float) -> None:
    """Move the non-zero coefficients along the line through the last two solutions."""
    (strengths, coefficients, _, _), (hessian, ridge, gradient, x, _) = work.trail, work.quadratic
    count, moved = work.state["count"], work.factor.moved
    ratio = (strength - strengths[0]) / (strengths[0] - strengths[1])
    if work.state["solved"] >= 2 and 0 < ratio < LONGEST_FORECAST:
        for place in range(count):
            moved[place] = ratio * (x[place] - coefficients[1, place]) if x[place] else 0.0
            x[place], gradient[place] = x[place] + moved[place], gradient[place] + ridge[place] * moved[place]
        blas.dsymv(blas.LOWER, count, 1.0, hessian, hessian.shape[1], moved, 1, 1.0, gradient, 1)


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
            _add_trend(work, strength)
        if not state["steps"] and line.starts_ahead:
            _start_ahead(work, strength)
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


@helper
def _remember(work: Work, strength: float) -> None:
    (strengths, coefficients, gradients, length), state = work.trail, work.state
    for t in range(TRAIL - 1, -1, -1):
        strengths[t] = strengths[t - 1] if t else strength
        blas.copy(coefficients[t], coefficients[t - 1] if t else work.quadratic.x, state["count"])
        blas.copy(gradients[t], gradients[t - 1] if t else work.gradient, state["count"])
    for place in range(state["count"]):
        length[place] += 1
    state["solved"] += 1
    if state["steps"]:
        state["fewest"] = min(state["fewest"], max(state["steps"], LEAST_STEPS))
        state["wasted"] += max(state["steps"] - state["fewest"], 0)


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
        _remember(work, strength)
        _release_idle(objective, line.shape, work)
    return stop
