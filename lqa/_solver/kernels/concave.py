"""Minimize a quadratic plus `scad` or `mcp`: coordinate descent finds the pieces, and Newton steps solve on them."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.blas import AS_IS, LEFT, LOWER, NOT_UNIT, TRANSPOSED
from lqa._solver.kernels.compiled import helper, in_place_kernel, is_free, scalar, violation
from lqa._solver.kernels.quadratic import Cholesky, L1Box, Subproblem, copy_system, factorize, move

_MAX_ROUNDS = 200
# Between two Newton steps, sweeps get about the time of one factorization, and at least this many turns.
_MIN_SWEEPS, _COEFFICIENTS_PER_SWEEP = 8, 25
# While fewer zeros than this want to enter, only the worst may in each sweep. That leads to lower minima than taking
# them as they come. The others enter at half their slack.
_FEW_VIOLATORS, _SHARE_OF_WORST, _SHARE_OF_SLACK = 16, 0.999, 0.5
# A coordinate counts as convex if the loss's curvature is this many times the penalty's concavity.
_CONVEX = 1.001
# A step's length is doubled or halved so many times at most, and never exceeds this.
_MAX_TRIALS, _MAX_LENGTH = 40, 1e6
_ROUND_OFF = 1e-15
# With more free coefficients, looking for a lower minimum costs more than the solve, and gains little.
_MAX_FOR_JUMPS = 100
# A jump must gain this share of the penalty.
_LEAST_GAIN = 1e-9


class FoldedConcave(NamedTuple):
    """The penalty's slope starts at l1, and falls by `rate` for each unit of |x| from `start` to `stop`."""

    l1: Floats
    rate: Floats
    start: float
    stop: float


@scalar
def _slope(penalty: FoldedConcave, j: int, x: float) -> float:
    return penalty.l1[j] - penalty.rate[j] * (min(max(abs(x), penalty.start), penalty.stop) - penalty.start)


@scalar
def _value(penalty: FoldedConcave, j: int, x: float) -> float:
    inside = min(max(abs(x), penalty.start), penalty.stop) - penalty.start
    return penalty.l1[j] * abs(x) - penalty.rate[j] * inside * (abs(x) - penalty.start - inside / 2)


@scalar
def _concavity(penalty: FoldedConcave, j: int, x: float) -> float:
    return penalty.rate[j] if penalty.start < abs(x) < penalty.stop else 0.0


@scalar
def _coordinate_minimum(penalty: FoldedConcave, j: int, x: float, gradient: float, curvature: float) -> float:
    l1, rate, target = penalty.l1[j], penalty.rate[j], curvature * x - gradient
    size = (abs(target) - l1) / curvature
    if curvature <= _CONVEX * rate:
        size = (abs(target) - _slope(penalty, j, x)) / curvature  # the tangent's step
    elif size > penalty.start:
        size = (abs(target) - l1 - rate * penalty.start) / (curvature - rate)
        if size > penalty.stop:
            size = (abs(target) - l1 + rate * (penalty.stop - penalty.start)) / curvature
    return np.copysign(size, target) if size > 0 else 0.0


@helper
def worst_violation(quadratic: Subproblem, box: L1Box, penalty: FoldedConcave) -> float:
    """The largest violation, in units of its slack."""
    (_, _, gradient, x, slack), worst = quadratic, 0.0
    for j in range(len(x)):
        excess = violation(x[j], gradient[j], _slope(penalty, j, x[j]), box.lower[j], box.upper[j])
        worst = max(worst, excess / slack[j])
    return worst


@helper
def _sweep(quadratic: Subproblem, box: L1Box, penalty: FoldedConcave) -> bool:
    """One pass of coordinate descent, unless every condition holds already. Returns whether it does."""
    hessian, ridge, gradient, x, slack = quadratic
    is_optimal, worst, violators = True, 0.0, 0
    for j in range(len(x)):
        excess = violation(x[j], gradient[j], _slope(penalty, j, x[j]), box.lower[j], box.upper[j])
        is_optimal = is_optimal and excess <= slack[j]
        if x[j] == 0 and excess > slack[j]:
            worst, violators = max(worst, excess / slack[j]), violators + 1
    if is_optimal:
        return True
    bar = max(_SHARE_OF_WORST * worst if violators < _FEW_VIOLATORS else 0.0, _SHARE_OF_SLACK)
    for j in range(len(x)):
        if x[j] != 0 or abs(gradient[j]) - box.l1[j] >= bar * slack[j]:
            new = _coordinate_minimum(penalty, j, x[j], gradient[j], hessian[j, j] + ridge[j])
            move(quadratic, len(x), j, min(max(new, box.lower[j]), box.upper[j]))
    return False


@helper
def _factorize_free(quadratic: Subproblem, penalty: FoldedConcave, factor: Cholesky, share: float) -> bool:
    """Factorize the free coefficients' Hessian, less this `share` of the penalty's concavity."""
    copy_system(quadratic, factor, 0, factor.count[0])
    for i in range(factor.count[0]):
        factor.upper[i, i] -= share * _concavity(penalty, factor.members[i], quadratic.x[factor.members[i]])
    return factorize(factor.upper, 0, factor.count[0])


@helper
def _newton_step(quadratic: Subproblem, box: L1Box, penalty: FoldedConcave, factor: Cholesky) -> None:
    """Go along Newton's step while the objective falls, and no farther than the first kink or bound."""
    hessian, ridge, gradient, x, _ = quadratic
    members, count, step, change = factor.members, factor.count[0], factor.step, factor.moved
    for i in range(count):
        j = members[i]
        step[i] = -gradient[j] - np.sign(x[j]) * _slope(penalty, j, x[j])
    blas.solve_forward(factor.upper, count, step)
    blas.solve_backward(factor.upper, count, step)
    blas.clear(change, len(x))
    reach, blocker, end = _MAX_LENGTH, -1, 0.0
    for i in range(count):
        j = members[i]
        blas.add_multiple(change, step[i], hessian[j], len(x))
        change[j] += ridge[j] * step[i]
        edge = box.upper[j] if step[i] > 0 else box.lower[j]
        if box.l1[j] > 0 and x[j] * step[i] < 0 and (edge - x[j]) / step[i] > -x[j] / step[i]:
            edge = 0.0
        if step[i] != 0 and (edge - x[j]) / step[i] < reach:
            reach, blocker, end = (edge - x[j]) / step[i], j, edge
    length = _best_length(quadratic, penalty, factor, reach)
    for i in range(count):
        j = members[i]
        x[j] = end if j == blocker and length == reach else x[j] + length * step[i]
    blas.add_multiple(gradient, length, change, len(x))


@helper
def _best_length(quadratic: Subproblem, penalty: FoldedConcave, factor: Cholesky, reach: float) -> float:
    """The best length of `factor.step`, which changes the gradient by `factor.moved`."""
    x, step = quadratic.x, factor.step
    linear, second_order, noise = 0.0, 0.0, 0.0
    for i in range(factor.count[0]):
        j = factor.members[i]
        linear += quadratic.gradient[j] * step[i]
        second_order += factor.moved[j] * step[i] / 2
        noise += _ROUND_OFF * penalty.l1[j] * abs(x[j])
    length, best, lowest = min(1.0, reach), 0.0, noise
    for _ in range(_MAX_TRIALS):
        change = length * (linear + length * second_order)
        for i in range(factor.count[0]):
            j = factor.members[i]
            change += _value(penalty, j, x[j] + length * step[i]) - _value(penalty, j, x[j])
        if change < lowest:
            best, lowest = length, change - 2 * noise
            if length == reach:
                break
            length = min(2 * length, reach)
        elif best:
            break
        else:
            length /= 2
    return best


@helper
def _best_entry(
    quadratic: Subproblem, box: L1Box, penalty: FoldedConcave, members: Ints, new: int, moves: Floats, paid: float
) -> tuple[float, float]:
    """The change in the objective and the value of a zero that enters while the members give way.

    They move by -`moves` for each unit of it, and their penalty is `paid` now. It goes as far as the loss wants, or
    until it has taken the place of a member.
    """
    hessian, ridge, gradient, x, _ = quadratic
    slope, curvature, sign, reach = gradient[new], hessian[new, new] + ridge[new], -np.sign(gradient[new]), np.inf
    for i in range(len(members)):
        j = members[i]
        slope -= gradient[j] * moves[i]
        curvature -= (hessian[new, j] - _concavity(penalty, j, x[j]) * moves[i]) * moves[i]
        if abs(x[j]) < reach * abs(moves[i]) and box.l1[j] > 0 and sign * moves[i] * x[j] > 0:
            reach = abs(x[j] / moves[i])
    lowest, best = 0.0, 0.0
    for value in (sign * reach, -slope / curvature):
        if np.isfinite(value) and box.lower[new] <= value <= box.upper[new]:
            change = value * (slope + value * curvature / 2) + _value(penalty, new, value) - paid
            for i in range(len(members)):
                j = members[i]
                moved = x[j] - value * moves[i]
                change += _value(penalty, j, moved) if box.lower[j] <= moved <= box.upper[j] else np.inf
            if change < lowest:
                lowest, best = change, value
    return lowest, best


@helper
def _jump(quadratic: Subproblem, box: L1Box, penalty: FoldedConcave, factor: Cholesky) -> bool:
    """From a local minimum, let the zero in that gains most; false if none gains."""
    x, count, upper, zeros, paid = quadratic.x, factor.count[0], factor.upper, 0, 0.0
    # The rows below the factor have room for how the members give way to each zero.
    members, others, moves = factor.members[:count], factor.members[count:], upper[count:]
    for j in range(len(x)):
        if x[j] == 0 and box.l1[j] > 0:
            for i in range(count):
                moves[zeros, i] = quadratic.hessian[j, members[i]]
            others[zeros], zeros = j, zeros + 1
    for way in (AS_IS, TRANSPOSED):
        blas.dtrsm(LEFT, LOWER, way, NOT_UNIT, count, zeros, 1.0, upper, upper.shape[1], moves, upper.shape[1])
    for j in members:
        paid += _value(penalty, j, x[j])
    chosen, value, lowest = -1, 0.0, -_LEAST_GAIN * paid
    for k in range(zeros):
        change, entry = _best_entry(quadratic, box, penalty, members, others[k], moves[k], paid)
        if change < lowest:
            chosen, value, lowest = k, entry, change
    if chosen < 0:
        return False
    for i in range(count):
        move(quadratic, len(x), members[i], x[members[i]] - value * moves[chosen, i])
    move(quadratic, len(x), others[chosen], value)
    return True


@in_place_kernel
def minimize(quadratic: Subproblem, box: L1Box, penalty: FoldedConcave, factor: Cholesky, may_jump: bool) -> None:
    descend(quadratic, box, penalty, factor, may_jump)


@helper
def descend(quadratic: Subproblem, box: L1Box, penalty: FoldedConcave, factor: Cholesky, may_jump: bool) -> None:
    """Move to a local minimum downhill. With `may_jump`, a lower one nearby is taken instead."""
    x, count = quadratic.x, 0
    for _ in range(_MAX_ROUNDS):
        is_optimal = False
        for _ in range(max(_MIN_SWEEPS, count // _COEFFICIENTS_PER_SWEEP)):
            is_optimal = is_optimal or _sweep(quadratic, box, penalty)
        count = 0
        for j in range(len(x)):
            if is_free(x[j], box.l1[j], box.lower[j], box.upper[j]):
                factor.members[count] = j
                count += 1
        factor.count[0] = count
        if is_optimal:
            may_look = may_jump and 0 < count <= _MAX_FOR_JUMPS and count < len(x)
            if not (may_look and _factorize_free(quadratic, penalty, factor, 1.0)):
                break
            if not _jump(quadratic, box, penalty, factor):
                break
        # Where the penalty's concavity exceeds the loss's curvature, its tangent gives the direction.
        elif _factorize_free(quadratic, penalty, factor, 1.0) or _factorize_free(quadratic, penalty, factor, 0.0):
            _newton_step(quadratic, box, penalty, factor)
