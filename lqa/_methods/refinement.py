"""Solve an LQA step without forming X'WX, from that of an earlier step whose weights were close.

Conjugate gradients run to round-off, so the iterates stay R's.
"""

import numpy as np
from scipy.linalg import blas, lapack

from lqa._core import linalg
from lqa._core.types import Floats

# X'WX costs about as much as one pass for every so many columns.
_COLUMNS_PER_PASS = 20
MIN_COLUMNS = 4 * _COLUMNS_PER_PASS
# The last correction is this share of the solution, and what it leaves is smaller still.
_TOLERANCE = 1e-11


def is_cheaper(columns: int, weights: Floats, earlier: Floats) -> bool:
    """Eight digits are wanted, and a pass shrinks the error to about a third of the weights' relative change."""
    rate = min(1.0, blas.dnrm2(weights - earlier) / (3 * blas.dnrm2(earlier) or 1.0))
    # Where a weight has fallen far, a small correction would no longer mean a small error.
    return bool(rate ** (columns / _COLUMNS_PER_PASS) < 1e-8 and (8 * weights > earlier).all())


def refine(x: Floats, system: Floats, change: Floats, response: Floats, guess: Floats) -> Floats | None:
    """The b with (system + x' diag(change) x) b = x'response, or None if it is not found soon.

    Only the lower triangle of `system` is read, and it is overwritten.
    """
    right = linalg.times(x.T, response - change * linalg.times(x, guess))
    factor, b, info = lapack.dposv(system, right, lower=True, overwrite_a=True)
    if info:
        return None
    residual = linalg.times(x.T, change * linalg.times(x, guess - b))
    # `image` is system @ direction, carried along: a stiff penalty would swamp the product itself.
    direction, image, size = np.zeros(len(b)), np.zeros(len(b)), np.inf
    for _ in range(2 * len(b) // _COLUMNS_PER_PASS):
        correction = lapack.dpotrs(factor, residual, lower=True)[0]
        if blas.dasum(correction) <= _TOLERANCE * blas.dasum(b):
            return b + correction
        previous, size = size, blas.ddot(residual, correction)
        direction, image = correction + size / previous * direction, residual + size / previous * image
        product = image + linalg.times(x.T, change * linalg.times(x, direction))
        length = np.divide(size, blas.ddot(direction, product))
        b, residual = b + length * direction, residual - length * product
    return None
