"""A quadratic plus `scad` or `mcp`, whose slope is l1 less weight·(|x| - start) for |x| from start to stop.

The Hessian is `hessian[:k, :k] + diag(ridge)`, with k = len(x). `gradient` is that of the quadratic at `x`,
and follows it.
"""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import add_multiple, kernel, violation


@kernel
def _slope(size: float, l1: float, weight: float, start: float, stop: float) -> float:
    return l1 - weight * (min(max(size, start), stop) - start)


@kernel
def _value(size: float, l1: float, weight: float, start: float, stop: float) -> float:
    inside = min(max(size, start), stop) - start
    return l1 * size - weight * inside * (size - start - inside / 2)


@kernel
def sweep(
    hessian: Floats,
    ridge: Floats,
    l1: Floats,
    weight: Floats,
    start: float,
    stop: float,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    slack: Floats,
    sweeps: int,
) -> bool:
    """Coordinate descent; true once every condition holds to within `slack`. Of the zeros, only the worst may
    enter in a sweep while others are few, which leads to lower minima than taking them as they come."""
    for _ in range(sweeps):
        is_quiet, worst, violators = True, 0.0, 0
        for j in range(len(x)):
            gap = violation(x[j], gradient[j], _slope(abs(x[j]), l1[j], weight[j], start, stop), lower[j], upper[j])
            is_quiet = is_quiet and gap <= slack[j]
            if x[j] == 0 and gap > slack[j]:
                worst, violators = max(worst, gap / slack[j]), violators + 1
        if is_quiet:
            return True
        for j in range(len(x)):
            if x[j] == 0 and not abs(gradient[j]) - l1[j] >= slack[j] * max(
                0.999 * worst if violators < 16 else 0.0, 0.5
            ):
                continue
            curvature = hessian[j, j] + ridge[j]
            pull = curvature * x[j] - gradient[j]
            size = (abs(pull) - l1[j]) / curvature
            if curvature <= 1.001 * weight[j]:
                # Not convex along this coordinate: take the tangent's step.
                size = (abs(pull) - _slope(abs(x[j]), l1[j], weight[j], start, stop)) / curvature
            elif size > start:
                size = (abs(pull) - l1[j] - weight[j] * start) / (curvature - weight[j])
                if size > stop:
                    size = (abs(pull) - l1[j] + weight[j] * (stop - start)) / curvature
            new = min(max(np.copysign(size, pull) if size > 0 else 0.0, lower[j]), upper[j])
            add_multiple(gradient, new - x[j], hessian[j], 0, len(x))
            gradient[j] += ridge[j] * (new - x[j])
            x[j] = new
    return False


@kernel
def free_coefficients(
    l1: Floats,
    weight: Floats,
    start: float,
    stop: float,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    members: Ints,
    descent: Floats,
    bend: Floats,
) -> int:
    """List those off every kink and bound, with minus their gradient and the penalty's downward bend."""
    count = 0
    for j in range(len(x)):
        if (x[j] != 0 or l1[j] == 0) and lower[j] < x[j] < upper[j]:
            members[count], bend[count] = j, weight[j] * (start < abs(x[j]) < stop)
            descent[count] = -gradient[j] - np.sign(x[j]) * _slope(abs(x[j]), l1[j], weight[j], start, stop)
            count += 1
    return count


@kernel
def advance(
    hessian: Floats,
    ridge: Floats,
    l1: Floats,
    weight: Floats,
    start: float,
    stop: float,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    members: Ints,
    step: Floats,
) -> None:
    """Go along `step` while the objective falls, and no farther than the first kink or bound."""
    change, reach, blocker, end = np.zeros(len(x)), 1e6, -1, 0.0
    for i, j in enumerate(members):
        add_multiple(change, step[i], hessian[j], 0, len(x))
        change[j] += ridge[j] * step[i]
        edge = upper[j] if step[i] > 0 else lower[j]
        if l1[j] > 0 and x[j] * step[i] < 0 and (edge - x[j]) / step[i] > -x[j] / step[i]:
            edge = 0.0
        if step[i] != 0 and (edge - x[j]) / step[i] < reach:
            reach, blocker, end = (edge - x[j]) / step[i], j, edge
    linear, quadratic, noise = 0.0, 0.0, 0.0
    for i, j in enumerate(members):
        linear += gradient[j] * step[i]
        quadratic += change[j] * step[i] / 2
        noise += 1e-15 * l1[j] * abs(x[j])
    length, best, lowest = min(1.0, reach), 0.0, noise
    for _ in range(40):
        gain = length * (linear + length * quadratic)
        for i, j in enumerate(members):
            gain += _value(abs(x[j] + length * step[i]), l1[j], weight[j], start, stop)
            gain -= _value(abs(x[j]), l1[j], weight[j], start, stop)
        if gain < lowest:
            best, lowest = length, gain - 2 * noise
            if length == reach:
                break
            length = min(2 * length, reach)
        elif best:
            break
        else:
            length /= 2
    for i, j in enumerate(members):
        x[j] = end if j == blocker and best == reach else x[j] + best * step[i]
    add_multiple(gradient, best, change, 0, len(x))


@kernel
def jump(
    hessian: Floats,
    ridge: Floats,
    l1: Floats,
    weight: Floats,
    start: float,
    stop: float,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    members: Ints,
    bend: Floats,
    zeros: Ints,
    moves: Floats,
) -> bool:
    """From a local minimum, let the zero in that gains most when the members give way; false if none gains.

    The members move by -moves[z] for each unit of zeros[z]. It goes as far as the loss wants, or until it has
    taken the place of a member.
    """
    values = np.empty(len(members))
    for i, j in enumerate(members):
        values[i] = _value(abs(x[j]), l1[j], weight[j], start, stop)
    best, best_size, lowest = -1, 0.0, -1e-9 * values.sum()
    for z, new in enumerate(zeros):
        slope, curvature, sign, reach = gradient[new], hessian[new, new] + ridge[new], -np.sign(gradient[new]), np.inf
        for i, j in enumerate(members):
            slope -= gradient[j] * moves[z, i]
            curvature -= (hessian[new, j] - bend[i] * moves[z, i]) * moves[z, i]
            if l1[j] > 0 and sign * moves[z, i] * x[j] > 0:
                reach = min(reach, abs(x[j] / moves[z, i]))
        for size in (sign * reach, -slope / curvature):
            if not (np.isfinite(size) and lower[new] <= size <= upper[new]):
                continue
            gain = size * (slope + size * curvature / 2) + _value(abs(size), l1[new], weight[new], start, stop)
            for i, j in enumerate(members):
                moved = x[j] - size * moves[z, i]
                gain += _value(abs(moved), l1[j], weight[j], start, stop) - values[i]
                gain += 0.0 if lower[j] <= moved <= upper[j] else np.inf
            if gain < lowest:
                best, best_size, lowest = z, size, gain
    for i in range(len(members) + 1 if best >= 0 else 0):
        j, move = (members[i], -best_size * moves[best, i]) if i < len(members) else (zeros[best], best_size)
        add_multiple(gradient, move, hessian[j], 0, len(x))
        gradient[j] += ridge[j] * move
        x[j] += move
    return best >= 0
