"""A quadratic plus Σ weight[g]·‖x[order[first[g]:first[g + 1]]]‖.

The Hessian is `hessian[:k, :k] + diag(ridge)`, with k = len(x). `gradient` is that of the quadratic at `x`,
and follows it.
"""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import add_multiple, helper, kernel, submatrix

# A block that enters is moved by this many proximal steps. Newton's steps do the rest.
_BLOCK_STEPS = 4


@helper
def _norm(values: Floats, members: Ints) -> float:
    total = 0.0
    for j in members:
        total += values[j] ** 2
    return np.sqrt(total)


@kernel
def sweep(
    hessian: Floats, ridge: Floats, order: Ints, first: Ints, weight: Floats, gradient: Floats, x: Floats, slack: Floats
) -> float:
    """Update the blocks that should enter or leave, and return the largest violation, in units of `slack`."""
    worst, new, pull = 0.0, np.zeros(len(x)), np.empty(len(x))
    for g in range(len(weight)):
        members = order[first[g] : first[g + 1]]
        size, least, steepest = _norm(x, members), np.inf, 0.0
        for j in members:
            # Minus the gradient with the block at 0, and Gershgorin's bound on its curvature.
            pull[j], row_sum = ridge[j] * x[j] - gradient[j], ridge[j]
            for i in members:
                pull[j] += hessian[j, i] * x[i]
                row_sum += abs(hessian[j, i])
            least, steepest, new[j] = min(least, slack[j]), max(steepest, row_sum), 0.0
            if size:
                worst = max(worst, abs(gradient[j] + weight[g] * x[j] / size) / slack[j])
        excess = _norm(pull, members) - weight[g]
        if (excess > 0) if size else (excess <= least):
            continue
        if not size:
            worst = max(worst, excess / least)
            trial = np.zeros(len(members))
            for _ in range(_BLOCK_STEPS):
                for a, j in enumerate(members):
                    trial[a] = pull[j] + (steepest - ridge[j]) * new[j]
                    for i in members:
                        trial[a] -= hessian[j, i] * new[i]
                for a, j in enumerate(members):
                    new[j] = trial[a]
                shrink = max(1 - weight[g] / _norm(new, members), 0.0) / steepest
                for j in members:
                    new[j] *= shrink
        for j in members:
            add_multiple(gradient, new[j] - x[j], hessian[j], 0, len(x))
            gradient[j] += ridge[j] * (new[j] - x[j])
            x[j] = new[j]
    return worst


@kernel
def free_members(order: Ints, first: Ints, weight: Floats, x: Floats) -> Ints:
    """The coefficients of the groups that are not held at 0, group by group."""
    members, count = np.empty(len(x), dtype=np.intp), 0
    for g in range(len(weight)):
        if weight[g] == 0 or _norm(x, order[first[g] : first[g + 1]]) > 0:
            for j in order[first[g] : first[g + 1]]:
                members[count] = j
                count += 1
    return members[:count]


@kernel
def descent(order: Ints, first: Ints, weight: Floats, gradient: Floats, x: Floats) -> Floats:
    downhill = np.empty(len(x))
    for g in range(len(weight)):
        size = _norm(x, order[first[g] : first[g + 1]])
        for j in order[first[g] : first[g + 1]]:
            downhill[j] = -gradient[j] - (weight[g] * x[j] / size if size else 0.0)
    return downhill


@kernel
def system(
    hessian: Floats, ridge: Floats, order: Ints, first: Ints, weight: Floats, x: Floats, members: Ints
) -> Floats:
    """The upper triangle of the Hessian of `members`, with the curvature of their norms."""
    matrix, start = submatrix(hessian, members, ridge), 0
    for g in range(len(weight)):
        own = order[first[g] : first[g + 1]]
        size = _norm(x, own)
        for a in range(len(own) if size and len(own) > 1 else 0):
            for c in range(a, len(own)):
                matrix[start + a, start + c] += weight[g] / size * ((a == c) - x[own[a]] * x[own[c]] / size**2)
        if size or weight[g] == 0:
            start += len(own)
    return matrix


@kernel
def advance(
    hessian: Floats,
    ridge: Floats,
    order: Ints,
    first: Ints,
    weight: Floats,
    gradient: Floats,
    x: Floats,
    members: Ints,
    step: Floats,
) -> None:
    """Go along `step` as far as helps. A group that it takes past the origin stops there."""
    whole, move, change, crossing = np.zeros(len(x)), np.empty(len(x)), np.empty(len(x)), np.empty(len(weight))
    for i, j in enumerate(members):
        whole[j] = step[i]
    soonest = np.inf
    for g in range(len(weight)):
        inward, square = 0.0, 0.0
        for j in order[first[g] : first[g + 1]]:
            inward, square = inward - x[j] * whole[j], square + x[j] ** 2
        crossing[g] = square / inward if inward > 0 and weight[g] > 0 else np.inf
        soonest = min(soonest, crossing[g])
    length = 1.0
    for _ in range(40):
        gain, noise = 0.0, 0.0
        for j in range(len(x)):
            change[j] = 0.0
        for g in range(len(weight)):
            before, after, growth = 0.0, 0.0, 0.0
            for j in order[first[g] : first[g + 1]]:
                move[j] = -x[j] if crossing[g] <= length else length * whole[j]
                before, after, growth = (
                    before + x[j] ** 2,
                    after + (x[j] + move[j]) ** 2,
                    growth + move[j] * (2 * x[j] + move[j]),
                )
            if before:
                gain += weight[g] * growth / (np.sqrt(before) + np.sqrt(after))
        for j in members:
            add_multiple(change, move[j], hessian[j], 0, len(x))
            change[j] += ridge[j] * move[j]
        for j in members:
            gain += move[j] * (gradient[j] + change[j] / 2)
            noise += 1e-15 * abs(move[j] * gradient[j])
        if gain <= noise:
            add_multiple(x, 1.0, move, 0, len(x))
            add_multiple(gradient, 1.0, change, 0, len(x))
            return
        length = max(length / 3, soonest) if length > soonest else length / 2
