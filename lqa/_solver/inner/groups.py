"""The Newton subproblem for a group lasso: block updates find the groups, Newton steps solve on them."""

import numpy as np
from scipy.linalg import lapack

from lqa._core.types import Floats
from lqa._solver.blocks import Blocks
from lqa._solver.kernels import groups as kernels

_MAX_ROUNDS = 300
# A factor is kept while each step leaves less than this share of the violation.
_SLOW_CONTRACTION = 0.4


def has_plain_groups(blocks: Blocks) -> bool:
    """Whether each coefficient is in one norm at most; an L1 term is a group of one."""
    groups = blocks.groups
    if groups is None or blocks.ties_coefficients or blocks.power is not None or blocks.bounds is not None:
        return False
    return not (blocks.l1.any() and (blocks.l1 * groups.weight[groups.label]).any())


def minimize_groups(
    hessian: Floats, ridge: Floats, blocks: Blocks, gradient: Floats, b: Floats, slack: Floats
) -> Floats:
    assert blocks.groups is not None
    label, shared = blocks.groups
    weight = shared[label]
    label = np.where(weight > 0, label, -1 - np.arange(len(b)))
    order = np.argsort(label, kind="stable")
    first = np.flatnonzero(np.diff(label[order], prepend=len(shared), append=len(shared)))
    x, gradient = b.copy(), gradient.copy()
    problem = hessian, ridge, order, first, (weight + blocks.l1)[order[first[:-1]]], gradient, x
    factored, factor, previous = np.zeros(0, dtype=np.intp), np.zeros((0, 0)), np.inf
    for _ in range(_MAX_ROUNDS):
        worst = kernels.sweep(*problem, slack)
        if not worst > 1:
            break
        members = kernels.free_members(*problem[2:5], x)
        if not len(members):
            continue
        if worst > _SLOW_CONTRACTION * previous or len(members) != len(factored) or (members != factored).any():
            factor, info = lapack.dpotrf(kernels.system(*problem[:5], x, members).T, 1, 0, 1)  # lower, clean, overwrite
            if info:
                factored = members[:0]
                continue
            factored = members
        step = lapack.dpotrs(factor, kernels.descent(*problem[2:])[members], 1)[0]
        kernels.advance(*problem, members, step)
        previous = worst
    return x
