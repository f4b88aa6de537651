"""Check many columns quickly: a 16-bit copy of the matrix settles all but the close calls."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels.compiled import kernel, violation

LEVELS = 32_000
# Columns are padded to whole rounds of the vector loop; its scalar remainder would cost as much as the rest.
_LANES = 64


@kernel
def quantize(x: Floats, sources: Ints, mean: Floats, step: Floats) -> Ints:
    """Row k is column sources[k] of x, centred, in units of step[k] and rounded towards zero."""
    n = len(x)
    coarse = np.zeros((len(sources), -(-n // _LANES) * _LANES), dtype=np.int16)
    # Tiles keep a row-major x in cache while it is transposed.
    tile = n if x.strides[0] <= x.strides[1] else 32
    for start in range(0, n, tile):
        for k in range(len(sources)):
            j, inverse = sources[k], 1 / step[k]
            centre = mean[j]
            for i in range(np.uintp(start), np.uintp(min(n, start + tile))):
                coarse[k, i] = np.int16(np.int32((x[i, j] - centre) * inverse))
    return coarse


@kernel
def screen(
    coarse: Ints,
    x: Floats,
    sources: Ints,
    mean: Floats,
    norm: Floats,
    step: Floats,
    values: Floats,
    limits: Floats,
    products: Floats,
    doubt: Floats,
) -> None:
    """Refine `products`, the standardized columns times `values` to within `doubt`, where they may exceed `limits`."""
    n = len(values)
    size, total, single = 0.0, 0.0, np.zeros(coarse.shape[1], dtype=np.float32)
    for i in range(n):
        size = max(size, abs(values[i]))
    for i in range(n):
        single[i] = values[i] / size
        total += abs(single[i])
    # Each entry is off by less than one step; the rest covers the single-precision sum.
    error = 1.25 * total
    for k in range(len(sources)):
        if abs(products[k]) + doubt[k] <= limits[k]:
            continue
        j, rough = sources[k], np.float32(0)
        for i in range(len(single)):
            rough += np.float32(coarse[k, i]) * single[i]
        unit = size * step[k] / norm[j]
        products[k], doubt[k] = rough * unit, error * unit
        if not abs(products[k]) + doubt[k] <= limits[k]:
            exact, centre = 0.0, mean[j]
            for i in range(n):
                exact += (x[i, j] - centre) * values[i]
            products[k], doubt[k] = exact / norm[j], 0.0


@kernel
def lasso_violations(b: Floats, gradient: Floats, l1: Floats, lower: Floats, upper: Floats, unit: Floats) -> Floats:
    """How far each coefficient is from its optimality condition; negative where there is room."""
    gaps = np.empty(len(b))
    for j in range(len(b)):
        gaps[j] = violation(b[j], gradient[j], l1[j], lower[j], upper[j]) / unit[j]
    return gaps


@kernel
def group_violations(
    b: Floats, gradient: Floats, l1: Floats, label: Ints, weight: Floats, metric: Floats, unit: Floats
) -> Floats:
    """The length of a proximal step for an L1 norm and group norms, with each group's largest metric."""
    common, squares, gaps = np.zeros(len(weight)), np.zeros(len(weight)), np.empty(len(b))
    for j in range(len(b)):
        common[label[j]] = max(common[label[j]], metric[j])
    for j in range(len(b)):
        pull = (common[label[j]] if weight[label[j]] > 0 else metric[j]) * b[j] - gradient[j]
        gaps[j] = np.copysign(max(abs(pull) - l1[j], 0.0), pull)
        squares[label[j]] += gaps[j] ** 2
    for g in range(len(weight)):
        squares[g] = 1 - weight[g] / np.sqrt(squares[g]) if squares[g] > weight[g] ** 2 else 0.0
    for j in range(len(b)):
        own = common[label[j]] if weight[label[j]] > 0 else metric[j]
        gaps[j] = abs(own * b[j] - squares[label[j]] * gaps[j]) * np.sqrt(metric[j] / own) / unit[j]
    return gaps


@kernel
def trend(earlier: Floats, later: Floats, factor: float) -> Floats:
    following = np.empty(len(later))
    for j in range(len(later)):
        following[j] = factor * (2 * later[j] - earlier[j])
    return following


@kernel
def extremes(pull: Floats, unit: Floats, floor: float) -> tuple[float, float, float]:
    """Of pull/unit: the least above `floor`, the least above 0, and the sum."""
    weakest, faintest, total = np.inf, np.inf, 0.0
    for j in range(len(pull)):
        share = pull[j] / unit[j]
        total += share
        if 0 < share < weakest:
            faintest = min(faintest, share)
            weakest = share if share > floor else weakest
    return weakest, faintest, total
