"""Minimize a quadratic plus a group lasso: proximal steps find the groups, and Newton steps solve on them."""

from typing import NamedTuple

import numba
import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, scalar
from lqa._solver.kernels.quadratic import Cholesky, Subproblem, copy_system, factorize, move

_MAX_ROUNDS = 300
# A group that enters is moved by this many proximal steps. Newton's steps do the rest.
_STEPS_TO_ENTER = 4
# The factor is kept, also from one solve to the next, while it promises to finish sooner than a new one. That takes
# about so many rounds, and costs one more for each so many members.
_ROUNDS_WHEN_NEW, _MEMBERS_PER_ROUND = 2, 100
# A step that leads uphill is halved so many times at most. While groups cross the origin it shrinks by this factor.
_MAX_TRIALS, _SHORTENING = 40, 3
_ROUND_OFF = 1e-15


class Partition(NamedTuple):
    """Σ weight[g]·‖x[order[first[g]:first[g + 1]]]‖."""

    order: Ints
    first: Ints
    weight: Floats

    @classmethod
    def of(cls, blocks: Blocks) -> "Partition":
        """A coefficient whose group has no weight is a group by itself, with its L1 weight."""
        assert blocks.groups is not None
        weight = blocks.groups.weight[blocks.groups.label]
        label = np.where(weight > 0, blocks.groups.label, -1 - np.arange(len(weight)))
        order = np.argsort(label, kind="stable")
        first = np.flatnonzero(np.concatenate(([True], label[order[1:]] != label[order[:-1]], [True])))
        return cls(order, first, (weight + blocks.l1)[order[first[:-1]]])


@numba.njit(inline="always")  # a helper cannot return an array
def _members(groups: Partition, g: int) -> Ints:
    return groups.order[groups.first[g] : groups.first[g + 1]]


@scalar
def norm(values: Floats, members: Ints) -> float:
    total = 0.0
    for j in members:
        total += values[j] * values[j]
    return np.sqrt(total)


@helper
def worst_violation(quadratic: Subproblem, groups: Partition) -> float:
    """The largest violation, in units of its slack."""
    (_, _, gradient, x, slack), worst = quadratic, 0.0
    for g in range(len(groups.weight)):
        members, weight = _members(groups, g), groups.weight[g]
        size = norm(x, members)
        if size:
            for j in members:
                worst = max(worst, abs(gradient[j] + weight / size * x[j]) / slack[j])
        elif norm(gradient, members) > weight:
            share = 1 - weight / norm(gradient, members)
            for j in members:
                worst = max(worst, share * abs(gradient[j]) / slack[j])
    return worst


@helper
def _sweep(quadratic: Subproblem, groups: Partition, target: Floats) -> None:
    """Update the groups that should enter or leave, and those near 0.

    There the norm's curvature changes too fast for Newton's steps, and so outweighs the loss's that a proximal step
    is nearly exact.
    """
    hessian, ridge, gradient, x, slack = quadratic
    for g in range(len(groups.weight)):
        members, weight, steepest, least = _members(groups, g), groups.weight[g], 0.0, np.inf
        size = norm(x, members)
        if not size and norm(gradient, members) <= weight:
            continue
        for j in members:
            row_sum, at_zero = ridge[j], gradient[j] - ridge[j] * x[j]
            for i in members:
                row_sum, at_zero = row_sum + abs(hessian[j, i]), at_zero - hessian[j, i] * x[i]
            # Gershgorin's bound on the group's curvature.
            steepest, least, target[j] = max(steepest, row_sum), min(least, slack[j]), at_zero
        excess = norm(target, members) - weight
        if size:
            steps = 1 if excess <= 0 or weight > steepest * size else 0
        else:
            steps = _STEPS_TO_ENTER if excess > least else 0
        for _ in range(steps):
            for j in members:
                target[j] = steepest * x[j] - gradient[j]
            shrink = max(1 - weight / norm(target, members), 0.0) / steepest if excess > 0 else 0.0
            for j in members:
                move(quadratic, len(x), j, shrink * target[j] + 0.0)


@helper
def _update_factor(quadratic: Subproblem, groups: Partition, factor: Cholesky) -> bool:
    """Make the groups that are not held at 0 its members; false if it is singular. It is extended if none has left."""
    x, position, size = quadratic.x, factor.excess, factor.sign
    for g in range(len(groups.weight)):
        size[g] = norm(x, _members(groups, g))
    blas.clear(factor.is_member, len(x))
    for i in range(factor.count[0]):
        factor.is_member[factor.members[i]] = True
    start = factor.count[0]
    for g in range(len(groups.weight)):
        if factor.is_member[groups.order[groups.first[g]]] and groups.weight[g] > 0 and not size[g]:
            start = 0
    stop = start
    for g in range(len(groups.weight)):
        position[g] = -1
        if (size[g] or groups.weight[g] == 0) and not (start and factor.is_member[groups.order[groups.first[g]]]):
            position[g] = stop
            for j in _members(groups, g):
                factor.members[stop] = j
                stop += 1
    if stop > start:
        copy_system(quadratic, factor, start, stop)
    for g in range(len(groups.weight)):
        group, at = _members(groups, g), int(position[g])
        for a in range(len(group) if at >= 0 and size[g] and len(group) > 1 else 0):
            for c in range(a, len(group)):
                along = x[group[a]] * x[group[c]] / (size[g] * size[g])
                factor.upper[at + a, at + c] += groups.weight[g] / size[g] * ((a == c) - along)
    is_definite = stop == start or factorize(factor.upper, start, stop)
    factor.count[0] = stop if is_definite else 0
    return is_definite


@helper
def _newton_direction(quadratic: Subproblem, groups: Partition, factor: Cholesky, direction: Floats) -> None:
    x, count = quadratic.x, factor.count[0]
    for g in range(len(groups.weight)):
        size = norm(x, _members(groups, g))
        for j in _members(groups, g):
            direction[j] = -quadratic.gradient[j] - (groups.weight[g] * x[j] / size if size else 0.0)
    for i in range(count):
        factor.solved[i] = direction[factor.members[i]]
    blas.solve_forward(factor.upper, count, factor.solved)
    blas.solve_backward(factor.upper, count, factor.solved)
    blas.clear(direction, len(x))
    for i in range(count):
        direction[factor.members[i]] = factor.solved[i]


@helper
def _advance(quadratic: Subproblem, groups: Partition, factor: Cholesky, direction: Floats) -> None:
    """Go along `direction` as far as helps. A group that it takes past the origin stops there."""
    hessian, ridge, gradient, x, _ = quadratic
    shift, change, crossing, size = factor.moved, factor.solved, factor.excess, len(x)
    soonest = np.inf
    for g in range(len(groups.weight)):
        inward, square = 0.0, 0.0
        for j in _members(groups, g):
            inward, square = inward - x[j] * direction[j], square + x[j] * x[j]
        crossing[g] = square / inward if inward > 0 and groups.weight[g] > 0 else np.inf
        soonest = min(soonest, crossing[g])
    length = 1.0
    for _ in range(_MAX_TRIALS):
        rise, noise = 0.0, 0.0
        for g in range(len(groups.weight)):
            before, growth = 0.0, 0.0
            for j in _members(groups, g):
                shift[j] = -x[j] if crossing[g] <= length else length * direction[j]
                before, growth = before + x[j] * x[j], growth + shift[j] * (2 * x[j] + shift[j])
            if before:
                rise += groups.weight[g] * growth / (np.sqrt(before) + np.sqrt(max(before + growth, 0.0)))
        blas.dsymv(blas.LOWER, size, 1.0, hessian, hessian.shape[1], shift, 1, 0.0, change, 1)
        for j in range(size):
            change[j] += ridge[j] * shift[j]
            rise += shift[j] * (gradient[j] + change[j] / 2)
            noise += _ROUND_OFF * abs(shift[j] * gradient[j])
        if rise <= noise:
            blas.add_multiple(x, 1.0, shift, size)
            blas.add_multiple(gradient, 1.0, change, size)
            return
        length = max(length / _SHORTENING, soonest) if length > soonest else length / 2


@in_place_kernel
def minimize(quadratic: Subproblem, groups: Partition, factor: Cholesky) -> None:
    descend(quadratic, groups, factor)


@helper
def descend(quadratic: Subproblem, groups: Partition, factor: Cholesky) -> None:
    previous = np.inf
    for _ in range(_MAX_ROUNDS):
        _sweep(quadratic, groups, factor.step)
        worst = worst_violation(quadratic, groups)
        if not worst > 1:
            break
        cost = _ROUNDS_WHEN_NEW + factor.count[0] / _MEMBERS_PER_ROUND
        if np.log(worst) > cost * np.log(previous / worst):
            factor.count[0] = 0
        if _update_factor(quadratic, groups, factor):
            _newton_direction(quadratic, groups, factor, factor.step)
            _advance(quadratic, groups, factor, factor.step)
            previous = worst
