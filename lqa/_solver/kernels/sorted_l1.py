"""Minimize a quadratic plus a sorted L1 norm.

While the signs and the order of the sizes stay as they are, the norm is linear in the *drops* from each size to the
next, which may not be negative. The lasso's solve finds the best drops. Then the ties are put in the order in which
their gradients would part them, and so on until none would.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.constants import LASSO_DAMPING
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, scalar, violation
from lqa._solver.kernels.lasso import active_set_steps
from lqa._solver.kernels.quadratic import Cholesky, L1Box, Subproblem, move

_MAX_ROUNDS = 200


class Ranking(NamedTuple):
    """The k-th largest size among those that are `is_ranked` costs weight[k], beyond any L1 weight.

    The rest is scratch. A variable of `drops` moves one unranked coefficient, or all ranked ones in `order` up to its
    `stop`.
    """

    weight: Floats
    is_ranked: Bools
    order: Ints
    stop: Ints
    sign: Floats
    descent: Floats  # by how much the objective falls as the size grows
    summed: Floats
    drops: Subproblem
    box: L1Box

    @classmethod
    def empty(cls, capacity: int) -> "Ranking":
        weight, sign, descent, summed, *others = np.zeros((11, capacity))
        order, stop = np.zeros((2, capacity), dtype=np.intp)
        drops, box = Subproblem(np.empty((capacity, capacity)), *others[:4]), L1Box(*others[4:])
        box.upper[:] = np.inf
        return cls(weight, np.zeros(capacity, dtype=bool), order, stop, sign, descent, summed, drops, box)


@scalar
def _precedes(x: Floats, descent: Floats, i: int, j: int) -> bool:
    return abs(x[i]) > abs(x[j]) or (abs(x[i]) == abs(x[j]) and descent[i] > descent[j])


@helper
def _shell_sort(order: Ints, x: Floats, descent: Floats) -> None:
    gap = 1
    while 9 * gap < len(order):
        gap = 3 * gap + 1
    while gap:
        for k in range(gap, len(order)):
            j, place = order[k], k
            while place >= gap and _precedes(x, descent, j, order[place - gap]):
                order[place] = order[place - gap]
                place -= gap
            order[place] = j
        gap //= 3


@helper
def _arrange(quadratic: Subproblem, l1: Floats, ranking: Ranking) -> tuple[int, int]:
    """List the unranked coefficients, and then the ranked ones that may move. Returns where each kind ends."""
    x, gradient, order, descent, unranked = quadratic.x, quadratic.gradient, ranking.order, ranking.descent, 0
    for j in range(len(x)):
        ranking.sign[j] = np.copysign(1.0, x[j] if x[j] != 0 else -gradient[j]) if ranking.is_ranked[j] else 1.0
        descent[j], order[unranked] = -gradient[j] * ranking.sign[j] - l1[j], j
        unranked += not ranking.is_ranked[j]
    count, least = unranked, ranking.weight[max(len(x) - unranked - 1, 0)]
    for j in range(len(x)):
        if ranking.is_ranked[j] and (x[j] != 0 or descent[j] > least):
            order[count] = j
            count += 1
    _shell_sort(order[unranked:count], x, descent)
    for k in range(unranked, count):
        descent[order[k]] -= ranking.weight[k - unranked]
    return unranked, count


@helper
def _choose_drops(quadratic: Subproblem, l1: Floats, ranking: Ranking) -> tuple[float, int, int]:
    """Choose the drops that are not 0, and those that would grow.

    Returns the largest violation, in units of its slack; the number of unranked variables; and that of all.
    """
    x, slack, order, descent = quadratic.x, quadratic.slack, ranking.order, ranking.descent
    (unranked, count), worst = _arrange(quadratic, l1, ranking), 0.0
    for k in range(unranked):
        j, ranking.stop[k] = order[k], k + 1
        worst = max(worst, violation(x[j], quadratic.gradient[j], l1[j], -np.inf, np.inf) / slack[j])
    first, chosen = unranked, unranked
    while first < count:
        size, end, total, least = abs(x[order[first]]), first, 0.0, np.inf
        while end < count and not abs(x[order[end]]) < size:
            total, least, end = total + descent[order[end]], min(least, slack[order[end]]), end + 1
        # The upper part of a tie may want to grow, and the lower part to shrink.
        upper = 0.0
        for k in range(first, end):
            worst = max(worst, (upper - total) / (end - k) / least if size else 0.0)
            upper += descent[order[k]]
            worst = max(worst, upper / (k + 1 - first) / least)
            ranking.stop[chosen] = k + 1
            chosen += upper > (total * (k + 1 - first) / (end - first) if size else 0.0) or (size > 0 and k + 1 == end)
        first = end
    return worst, unranked, chosen


@helper
def worst_violation(quadratic: Subproblem, l1: Floats, ranking: Ranking) -> float:
    """The largest violation, in units of its slack."""
    return _choose_drops(quadratic, l1, ranking)[0]


@helper
def _set_up_drops(quadratic: Subproblem, l1: Floats, ranking: Ranking, unranked: int, count: int) -> None:
    hessian, ridge, gradient, x, slack = quadratic
    order, stop, sign, summed, drops = ranking.order, ranking.stop, ranking.sign, ranking.summed, ranking.drops
    slope, least = 0.0, np.inf
    for v in range(count):
        blas.clear(summed, len(x) if v <= unranked else 0)
        for k in range(stop[v - 1] if v else 0, stop[v]):
            j = order[k]
            blas.add_multiple(summed, sign[j], hessian[j], len(x))
            summed[j] += sign[j] * ridge[j]
            slope, least = slope - (ranking.descent[j] if v >= unranked else 0.0), min(least, slack[j])
        entry = 0.0
        for other in range(v + 1):
            entry = entry if other > unranked else 0.0
            for k in range(stop[other - 1] if other else 0, stop[other]):
                entry += sign[order[k]] * summed[order[k]]
            drops.hessian[v, other] = drops.hessian[other, v] = entry
        j, drops.slack[v], drops.ridge[v] = order[stop[v] - 1], least, LASSO_DAMPING * entry
        below = abs(x[order[stop[v]]]) if unranked <= v < count - 1 else 0.0
        drops.x[v], drops.gradient[v] = (x[j], gradient[j]) if v < unranked else (abs(x[j]) - below, slope)
        ranking.box.l1[v], ranking.box.lower[v] = (l1[j], -np.inf) if v < unranked else (0.0, 0.0)


@in_place_kernel
def minimize(quadratic: Subproblem, l1: Floats, ranking: Ranking, factor: Cholesky) -> None:
    descend(quadratic, l1, ranking, factor)


@helper
def descend(quadratic: Subproblem, l1: Floats, ranking: Ranking, factor: Cholesky) -> None:
    order, stop = ranking.order, ranking.stop
    for _ in range(_MAX_ROUNDS):
        worst, unranked, count = _choose_drops(quadratic, l1, ranking)
        if not worst > 1:
            break
        _set_up_drops(quadratic, l1, ranking, unranked, count)
        factor.count[0], size = 0, 0.0
        active_set_steps(ranking.drops, ranking.box, factor, count)
        for v in range(count - 1, -1, -1):
            size = ranking.drops.x[v] + (size if v >= unranked else 0.0)
            for k in range(stop[v - 1] if v else 0, stop[v]):
                move(quadratic, len(quadratic.x), order[k], ranking.sign[order[k]] * size + 0.0)
    factor.count[0] = 0
