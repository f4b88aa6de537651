"""Minimize a quadratic plus a weighted L1 norm, within bounds.

The Hessian is `hessian[:k, :k] + diag(ridge)`, with k = len(x). `gradient` is that of the quadratic
at `x`. `factor[:m, :m]` is the upper Cholesky factor of the Hessian of `members[:m]`.
"""

import numba
import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import add_multiple, dot, helper, kernel, violation


@kernel
def count_entering(l1: Floats, lower: Floats, upper: Floats, gradient: Floats, x: Floats, slack: Floats) -> int:
    count = 0
    for j in range(len(x)):
        count += x[j] == 0 and violation(0.0, gradient[j], l1[j], lower[j], upper[j]) > slack[j]
    return count


@kernel
def sweep_gram(
    hessian: Floats, ridge: Floats, l1: Floats, lower: Floats, upper: Floats, gradient: Floats, x: Floats, sweeps: int
) -> None:
    """Coordinate descent, which updates `x` and `gradient`."""
    for _ in range(sweeps):
        for j in range(len(x)):
            curvature = hessian[j, j] + ridge[j]
            pull = curvature * x[j] - gradient[j]
            new = np.copysign(abs(pull) - l1[j], pull) / curvature if abs(pull) > l1[j] else 0.0
            new = min(max(new, lower[j]), upper[j])
            if new != x[j]:
                add_multiple(gradient, new - x[j], hessian[j], 0, len(x))
                gradient[j] += ridge[j] * (new - x[j])
                x[j] = new


@helper
def _forward_solve(factor: Floats, m: int, sides: Floats, count: int) -> None:
    """Solve factor'·z = side in place for the first `count` rows of `sides`, reading the factor once."""
    for i in range(m):
        row = factor[i]
        for c in range(count):
            sides[c, i] /= row[i]
            add_multiple(sides[c], -sides[c, i], row, i + 1, m)


@helper
def _append(hessian: Floats, ridge: Floats, factor: Floats, members: Ints, m: int, end: int, sides: Floats) -> None:
    """Extend the factor from members[:m] to members[:end]."""
    while m < end:
        count = min(len(sides), end - m)
        for c in range(count):
            for i in range(m + c + 1):
                sides[c, i] = hessian[members[m + c], members[i]]
        _forward_solve(factor, m, sides, count)
        for c in range(count):
            side, last = sides[c], m + c
            for e in range(c):
                side[m + e] = (side[m + e] - dot(side, sides[e], 0, m + e)) / sides[e, m + e]
            whole = side[last] + ridge[members[last]]
            side[last] = np.sqrt(max(whole - dot(side, side, 0, last), 1e-13 * whole))
        for i in range(m + count):
            for c in range(max(0, i - m), count):
                factor[i, m + c] = sides[c, i]
        m += count


@helper
def _remove(factor: Floats, members: Ints, m: int, position: int, solved: Floats, spare: Floats) -> None:
    """Take one member out by Givens rotations, which also keep the forward solution `solved` valid."""
    one = numba.uintp(1)
    for i in range(position):
        row = factor[i]
        for j in range(numba.uintp(position), numba.uintp(m - 1)):
            row[j] = row[j + one]
    for j in range(position, m - 1):
        spare[j] = factor[position, j + 1]
    carried = solved[position]
    for i in range(position, m - 1):
        row, below = factor[i], factor[i + 1]
        radius = np.sqrt(spare[i] ** 2 + below[i + 1] ** 2)
        cos, sin = spare[i] / radius, below[i + 1] / radius
        for j in range(numba.uintp(i), numba.uintp(m - 1)):
            upper, lower = spare[j], below[j + one]
            row[j] = cos * upper + sin * lower
            spare[j] = cos * lower - sin * upper
        solved[i], carried = cos * carried + sin * solved[i + 1], cos * solved[i + 1] - sin * carried
        members[i] = members[i + 1]


@kernel
def solve_active_set(
    hessian: Floats,
    ridge: Floats,
    l1: Floats,
    lower: Floats,
    upper: Floats,
    gradient: Floats,
    x: Floats,
    slack: Floats,
    factor: Floats,
    members: Ints,
    m: int,
) -> int:
    """Move `x` to the minimum by Newton steps on the free set, and return the new m.

    A coefficient at 0 or at a bound joins the set if its violation exceeds `slack`, and a member leaves
    when it reaches one of them.
    """
    k = len(x)
    sides, sign, gap = np.empty((8, k)), np.zeros(k), np.empty(k)
    solved, step, moved, spare = np.zeros((1, k)), np.empty(k), np.zeros(k), np.empty(k)
    inside = np.zeros(k, dtype=np.bool_)
    for position in range(m - 1, -1, -1):
        j = members[position]
        if (x[j] == 0 and l1[j] > 0) or not lower[j] < x[j] < upper[j]:
            _remove(factor, members, m, position, solved[0], spare)
            m -= 1
    for position in range(m):
        inside[members[position]] = True
    for attempt in range(50 + k):
        worst, violators = 0.0, 0
        for j in range(k):
            gap[j] = 0.0 if inside[j] else violation(x[j], gradient[j], l1[j], lower[j], upper[j]) / slack[j]
            if gap[j] > 1:
                worst, violators = max(worst, gap[j]), violators + 1
        if attempt and not violators:
            break
        # Of many violators, most would only have to leave again.
        bar = max(1.0, 0.3 * worst) if violators > 24 else 1.0
        if not attempt:
            # The members move first. That settles most of the violations that a smaller penalty opens.
            bar = np.inf
        end = m
        for j in range(k):
            if not inside[j] and (((x[j] != 0 or l1[j] == 0) and lower[j] < x[j] < upper[j]) or gap[j] > bar):
                members[end], inside[j] = j, True
                end += 1
        _append(hessian, ridge, factor, members, m, end, sides)
        m = end
        for position in range(m):
            j = members[position]
            sign[j] = np.copysign(1.0, x[j] if x[j] != 0 else -gradient[j])
            solved[0, position] = -gradient[j] - l1[j] * sign[j]
        _forward_solve(factor, m, solved, 1)
        while True:
            length, blocker, stop = 1.0, -1, 0.0
            for i in range(m - 1, -1, -1):
                step[i] = (solved[0, i] - dot(factor[i], step, i + 1, m)) / factor[i, i]
                j = members[i]
                edge = upper[j] if step[i] > 0 else lower[j]
                if l1[j] > 0 and step[i] * sign[j] < 0 and edge * sign[j] < 0:
                    edge = 0.0
                if abs(edge - x[j]) < length * abs(step[i]):
                    length, blocker, stop = abs((edge - x[j]) / step[i]), i, edge
            for i in range(m):
                j = members[i]
                new = stop if i == blocker else min(max(x[j] + length * step[i], lower[j]), upper[j])
                if l1[j] > 0 and new * sign[j] < 0:
                    new = 0.0
                moved[j] += new - x[j]
                x[j] = new
                solved[0, i] *= 1 - length
            if blocker < 0:
                break
            inside[members[blocker]] = False
            _remove(factor, members, m, blocker, solved[0], spare)
            m -= 1
        for j in range(k):
            if inside[j]:
                gradient[j] = -l1[j] * sign[j]
            else:
                gradient[j] += dot(hessian[j], moved, 0, k) + ridge[j] * moved[j]
        for j in range(k):
            moved[j] = 0.0
    return m
