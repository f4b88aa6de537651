"""The compiled path's warm starts, and the predictor step that extrapolates them."""

import numpy as np

from lqa._solver.constants import MAX_EXTRAPOLATION, N_WARM_STARTS
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper
from lqa._solver.kernels.work import Work


@helper
def remember(work: Work, strength: float) -> None:
    (strengths, coefficients, gradients, length), state = work.history, work.state
    for t in range(N_WARM_STARTS - 1, -1, -1):
        strengths[t] = strengths[t - 1] if t else strength
        blas.copy(coefficients[t], coefficients[t - 1] if t else work.quadratic.x, state["count"])
        blas.copy(gradients[t], gradients[t - 1] if t else work.gradient, state["count"])
    for place in range(state["count"]):
        length[place] += 1
    state["solved"] += 1


@helper
def correct_gradient(work: Work, strength: float) -> None:
    """Add to the quadratic's gradient what the Hessian will miss at this strength, going by the last solutions."""
    (strengths, coefficients, gradients, length), count = work.history, work.state["count"]
    known, hessian = min(work.state["solved"], N_WARM_STARTS), work.quadratic.hessian
    if known < 2 or not 0 < (strength - strengths[0]) / (strengths[0] - strengths[1]) < MAX_EXTRAPOLATION:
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
def extrapolate(work: Work, strength: float) -> None:
    """Move the non-zero coefficients along the line through the last two solutions."""
    (strengths, coefficients, _, _), (hessian, ridge, gradient, x, _) = work.history, work.quadratic
    count, moved = work.state["count"], work.factor.moved
    ratio = (strength - strengths[0]) / (strengths[0] - strengths[1])
    if work.state["solved"] >= 2 and 0 < ratio < MAX_EXTRAPOLATION:
        for place in range(count):
            moved[place] = ratio * (x[place] - coefficients[1, place]) if x[place] else 0.0
            x[place], gradient[place] = x[place] + moved[place], gradient[place] + ridge[place] * moved[place]
        blas.dsymv(blas.LOWER, count, 1.0, hessian, hessian.shape[1], moved, 1, 1.0, gradient, 1)
