"""How far coefficients are from their optimality conditions."""

import numpy as np

from lqa._core.types import Floats
from lqa._solver.kernels.compiled import in_place_kernel, kernel, violation
from lqa._solver.kernels.quadratic import Kinks
from lqa._solver.penalty_parts import Groups


@in_place_kernel
def of_lasso(b: Floats, gradient: Floats, kinks: Kinks, unit: Floats, gaps: Floats) -> None:
    """Negative where there is room."""
    for j in range(len(b)):
        gaps[j] = violation(b[j], gradient[j], kinks.l1[j], kinks.lower[j], kinks.upper[j]) / unit[j]


@kernel
def of_groups(b: Floats, gradient: Floats, l1: Floats, groups: Groups, metric: Floats, unit: Floats) -> Floats:
    """The length of a proximal step for an L1 norm and group norms, with each group's largest metric."""
    label, weight = groups
    common, squares, gaps = np.zeros(len(weight)), np.zeros(len(weight)), np.zeros(len(b))
    for j in range(len(b)):
        common[label[j]] = max(common[label[j]], metric[j])
    for j in range(len(b)):
        pull = (common[label[j]] if weight[label[j]] > 0 else metric[j]) * b[j] - gradient[j]
        gaps[j] = np.copysign(max(abs(pull) - l1[j], 0.0), pull)
        squares[label[j]] += gaps[j] * gaps[j]
    for g in range(len(weight)):
        squares[g] = 1 - weight[g] / np.sqrt(squares[g]) if squares[g] > weight[g] * weight[g] else 0.0
    for j in range(len(b)):
        own = common[label[j]] if weight[label[j]] > 0 else metric[j]
        if b[j] or squares[label[j]]:
            gaps[j] = abs(own * b[j] - squares[label[j]] * gaps[j]) * np.sqrt(metric[j] / own) / unit[j]
        else:
            gaps[j] = 0.0
    return gaps
