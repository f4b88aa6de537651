"""Minimize a quadratic plus a group lasso: block updates find the groups, and Newton steps solve on them."""

from typing import NamedTuple

import numba
import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, scalar
from lqa._solver.kernels.quadratic import Factor, Quadratic, copy_system, factorize, move

_MAX_ROUNDS = 300
# A block that enters is moved by this many proximal steps. Newton's steps do the rest.
_BLOCK_STEPS = 4
# The factor is kept, also from one solve to the next, while each step leaves less than this share of the violation.
_SLOW_CONTRACTION = 0.3
# A step that leads uphill is halved so many times at most. While groups cross the origin it shrinks by this factor.
_MAX_TRIALS, _SHORTENING = 40, 3
_ROUND_OFF = 1e-15


class Partition(NamedTuple):
    """Σ weight[g]·‖x[order[first[g]:first[g + 1]]]‖."""

    order: Ints
    first: Ints
    weight: Floats


@numba.njit(inline="always")  # a helper cannot return an array
def _members(groups: Partition, g: int) -> Ints:
    return groups.order[groups.first[g] : groups.first[g + 1]]


@scalar
def _norm(values: Floats, members: Ints) -> float:
    total = 0.0
    for j in members:
        total += values[j] * values[j]
    return np.sqrt(total)


@helper
def _enter(quadratic: Quadratic, members: Ints, weight: float, scratch: Floats) -> None:
    """Proximal steps from 0, with Gershgorin's bound on the block's curvature."""
    hessian, ridge, gradient, x, _ = quadratic
    steepest = 0.0
    for j in members:
        row_sum = ridge[j]
        for i in members:
            row_sum += abs(hessian[j, i])
        steepest = max(steepest, row_sum)
    for _ in range(_BLOCK_STEPS):
        for j in members:
            scratch[j] = steepest * x[j] - gradient[j]
        shrink = max(1 - weight / _norm(scratch, members), 0.0) / steepest
        for j in members:
            move(quadratic, len(x), j, shrink * scratch[j])


@helper
def _sweep(quadratic: Quadratic, groups: Partition, pull: Floats) -> float:
    """Update the blocks that should enter or leave, and return the largest violation, in units of its slack."""
    hessian, ridge, gradient, x, slack = quadratic
    worst = 0.0
    for g in range(len(groups.weight)):
        members, weight = _members(groups, g), groups.weight[g]
        size, least = _norm(x, members), np.inf
        for j in members:
            least, pull[j] = min(least, slack[j]), ridge[j] * x[j] - gradient[j]  # minus the gradient at the block's 0
            if size:
                for i in members:
                    pull[j] += hessian[j, i] * x[i]
                worst = max(worst, abs(gradient[j] + weight * x[j] / size) / slack[j])
        excess = _norm(pull, members) - weight
        if size and excess <= 0:
            for j in members:
                move(quadratic, len(x), j, 0.0)
        elif not size and excess > least:
            worst = max(worst, excess / least)
            _enter(quadratic, members, weight, pull)
    return worst


@helper
def _update_factor(quadratic: Quadratic, groups: Partition, factor: Factor) -> bool:
    """Make the groups that are not held at 0 its members; false if it is singular. It is extended if none has left."""
    x, position, size = quadratic.x, factor.excess, factor.sign
    for g in range(len(groups.weight)):
        size[g] = _norm(x, _members(groups, g))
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
        own, at = _members(groups, g), int(position[g])
        for a in range(len(own) if at >= 0 and size[g] and len(own) > 1 else 0):
            for c in range(a, len(own)):
                along = x[own[a]] * x[own[c]] / (size[g] * size[g])
                factor.upper[at + a, at + c] += groups.weight[g] / size[g] * ((a == c) - along)
    is_definite = stop == start or factorize(factor.upper, start, stop)
    factor.count[0] = stop if is_definite else 0
    return is_definite


@helper
def _newton_direction(quadratic: Quadratic, groups: Partition, factor: Factor, direction: Floats) -> None:
    x, count = quadratic.x, factor.count[0]
    for g in range(len(groups.weight)):
        size = _norm(x, _members(groups, g))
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
def _advance(quadratic: Quadratic, groups: Partition, factor: Factor, direction: Floats) -> None:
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
def minimize(quadratic: Quadratic, groups: Partition, factor: Factor) -> None:
    previous = np.inf
    for _ in range(_MAX_ROUNDS):
        worst = _sweep(quadratic, groups, factor.step)
        if not worst > 1:
            break
        if worst > _SLOW_CONTRACTION * previous:
            factor.count[0] = 0
        if _update_factor(quadratic, groups, factor):
            _newton_direction(quadratic, groups, factor, factor.step)
            _advance(quadratic, groups, factor, factor.step)
            previous = worst
