"""The matrix A of the local quadratic approximation, in structured form."""

from typing import NamedTuple

import numpy as np

from lqa._core.linalg import diagonal_of
from lqa._core.messages import refuse_large_square
from lqa._core.types import Floats

# A pair this much stiffer than the data is tied already; more would only wipe out X'WX in round-off.
_MAX_STIFFNESS = 1e10
# The diagonal part of an A that is all `dense`.
NO_DIAGONAL = np.zeros(1)


class PenaltyMatrix(NamedTuple):
    """A sum of parts. Leading axes are a batch."""

    diagonal: Floats
    chain: Floats | None = None  # weights of (b[j+1] - b[j])²
    differences: Floats | None = None  # symmetric weights of (b[i] - b[j])², each pair once
    sums: Floats | None = None  # the same for (b[i] + b[j])²
    dense: Floats | None = None

    @property
    def is_diagonal(self) -> bool:
        return self.chain is None and self.differences is None and self.dense is None

    def add_to(self, system: Floats, limit_stiffness: bool = True) -> None:
        """Add A in place to the slopes' part of X'WX."""
        if self.diagonal is NO_DIAGONAL:
            system += self.dense
            return
        diagonal = diagonal_of(system)
        if self.differences is not None:
            limit = _MAX_STIFFNESS * diagonal.max(axis=-1)[..., None, None] if limit_stiffness else np.inf
            for weights, combine in ((self.differences, np.subtract), (self.sums, np.add)):
                if weights is not None:
                    weights = np.minimum(weights, limit)
                    combine(system, weights, out=system)
                    diagonal += weights.sum(axis=-1)
        diagonal += self.diagonal
        if self.chain is not None:
            diagonal[..., 1:] += self.chain
            diagonal[..., :-1] += self.chain
            for off_diagonal in (diagonal_of(system[..., 1:, :-1]), diagonal_of(system[..., :-1, 1:])):
                off_diagonal -= self.chain
        if self.dense is not None:
            system += self.dense

    def matrix(self, size: int) -> Floats:
        """A, for so many slopes."""
        refuse_large_square("The penalty's matrix", size, "Use fewer columns, or method='exact'.")
        matrix = np.zeros((size, size))
        self.add_to(matrix, limit_stiffness=False)
        return matrix


def l1_curvature(slope: Floats | float, beta: Floats, c1: float) -> Floats:
    """slope·[β ≠ 0]/√(β² + c1): the approximation of slope·|β|."""
    # hypot is one call instead of three, but slow for each element.
    curvature = slope / (np.hypot(beta, c1**0.5) if beta.size < 100 else np.sqrt(beta * beta + c1))
    if np.count_nonzero(beta) < beta.size:
        return np.where(beta == 0, 0.0, curvature)
    return curvature
