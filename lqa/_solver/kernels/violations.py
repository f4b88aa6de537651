"""How far coefficients are from their optimality conditions."""

import numpy as np

from lqa._core.types import Floats
from lqa._solver.kernels.compiled import in_place_kernel, kernel, violation
from lqa._solver.kernels.quadratic import L1Box
from lqa._solver.penalty_parts import Groups


@in_place_kernel
def of_lasso(b: Floats, gradient: Floats, box: L1Box, unit: Floats, out: Floats) -> None:
    """Write the violations of an L1 norm with bounds. They are negative where there is room."""
    for j in range(len(b)):
        out[j] = violation(b[j], gradient[j], box.l1[j], box.lower[j], box.upper[j]) / unit[j]


@kernel
def of_groups(b: Floats, gradient: Floats, l1: Floats, groups: Groups, metric: Floats, unit: Floats) -> Floats:
    """The length of a proximal step for an L1 norm and group norms, with each group's largest metric."""
    label, weight = groups
    common, squares, out = np.zeros(len(weight)), np.zeros(len(weight)), np.zeros(len(b))
    for j in range(len(b)):
        common[label[j]] = max(common[label[j]], metric[j])
    for j in range(len(b)):
        target = (common[label[j]] if weight[label[j]] > 0 else metric[j]) * b[j] - gradient[j]
        out[j] = np.copysign(max(abs(target) - l1[j], 0.0), target)
        squares[label[j]] += out[j] * out[j]
    for g in range(len(weight)):
        squares[g] = 1 - weight[g] / np.sqrt(squares[g]) if squares[g] > weight[g] * weight[g] else 0.0
    for j in range(len(b)):
        scale = common[label[j]] if weight[label[j]] > 0 else metric[j]
        if b[j] or squares[label[j]]:
            out[j] = abs(scale * b[j] - squares[label[j]] * out[j]) * np.sqrt(metric[j] / scale) / unit[j]
        else:
            out[j] = 0.0
    return out
