"""Newton's step on a fixed structure, where each cluster of coefficients is one variable."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import kernel

# A walk ends after this many kinks, since each makes the later ones costlier.
_MAX_KINKS = 256


@kernel
def collapse(matrix: Floats, cluster: Ints, sign: Floats, count: int) -> Floats:
    """T'·matrix·T, where T[j, cluster[j]] = sign[j] and cluster -1 is left out."""
    size = len(cluster)
    half, both = np.zeros((count, size)), np.zeros((count, count))
    for i in range(size):
        if cluster[i] >= 0:
            blas.add_multiple(half[cluster[i]], sign[i], matrix[i], size)
    for c in range(count):
        for j in range(size):
            if cluster[j] >= 0:
                both[c, cluster[j]] += sign[j] * half[c, j]
    return both


@kernel
def walk(factor: Floats, theta: Floats, step: Floats, left: Ints, right: Ints, relation: Floats) -> Floats:
    """Follow Newton's `step` from `theta`. At each kink on the way, stay on it and project the rest of the step.

    Kink e is theta[left[e]] = relation[e]·theta[right[e]]; a relation of 0 is the kink at zero.
    `factor` is the Hessian's upper Cholesky factor, which serves all the way.
    """
    k = len(theta)
    theta, step = theta.copy(), step.copy()
    # Variable i equals tie[i] times variable root[i]; a tie of 0 holds it at zero.
    root, tie = np.arange(k), np.ones(k)
    normals, n_kinks = np.zeros((min(k, _MAX_KINKS), k)), 0
    while True:
        length, kink = 1.0, -1
        for e in range(len(left)):
            i, j = left[e], right[e]
            distance, closing = theta[i] - relation[e] * theta[j], relation[e] * step[j] - step[i]
            if distance * closing > 0 and abs(distance) < length * abs(closing):
                length, kink = distance / closing, e
        blas.add_multiple(theta, length, step, k)
        if kink < 0:
            return theta
        i, j, ratio = left[kink], right[kink], relation[kink]
        # The direction in which the kink's constraint pushes, given the earlier constraints.
        normal = normals[n_kinks]
        normal[i] += 1.0
        normal[j] -= ratio
        blas.solve_forward(factor, k, normal)
        blas.solve_backward(factor, k, normal)
        for earlier in range(n_kinks):
            blas.add_multiple(normal, ratio * normals[earlier, j] - normals[earlier, i], normals[earlier], k)
        stiffness = normal[i] - ratio * normal[j]
        scale = 1 / np.sqrt(stiffness) if stiffness > 0 else 0.0
        push = (ratio * step[j] - step[i]) * scale
        for r in range(k):
            normal[r] *= scale
            step[r] = (1 - length) * (step[r] + push * normal[r])
        n_kinks += 1
        if tie[i] == 0:
            i, j, ratio = j, i, 0.0
        joining, target = root[i], root[j]
        link = 0.0 if joining == target else tie[i] * ratio * tie[j]
        for r in range(k):
            if root[r] == joining:
                root[r], tie[r] = (target if link else joining), tie[r] * link
        for r in range(k):
            if tie[r] == 0 or root[r] != r:
                theta[r], step[r] = tie[r] * theta[root[r]], tie[r] * step[root[r]]
        if scale == 0 or n_kinks == len(normals):
            return theta
