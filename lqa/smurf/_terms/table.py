"""The interaction of two numbers or factors, as a smooth table over their main effects."""

import numpy as np

from lqa._core.messages import warn_of_unused
from lqa._core.types import Floats
from lqa._formula.coding import Coding
from lqa.smurf._terms.base import PenalizedTerm, refuse_many_columns
from lqa.smurf._terms.knots import ramps, side_of
from lqa.smurf._terms.requests import Request
from lqa.smurf._terms.shrinking import Quadratic

BINS = 10


def side_basis(side: Coding, mean: Floats) -> Floats:
    """A factor's indicators or a number's ramps, each with mean 0. `mean` is that of the side's columns."""
    basis = np.eye(side.width)
    if side.knots is not None:
        basis = ramps(side, mean)
        basis[:, : len(side.knots)] /= np.sqrt(max(len(side.knots) - 1, 1))
    return basis - mean @ basis


class PairTable(Quadratic):
    """b multiplies the products of the two `side_basis`. So each row and each column of the table has mean 0."""

    pen, arity, has_knots = "table", 2, True

    @classmethod
    def from_formula(cls, request: Request) -> PenalizedTerm:
        name = request.name
        bins = BINS if request.bins is None else request.bins
        if np.ndim(bins) and not any(variable.is_factor for variable in request.variables):
            raise ValueError(f"{name} has two numbers, so its bins must be a count, and not a list of knots.")
        if all(variable.is_factor for variable in request.variables):
            warn_of_unused(f"{name} has no number", bins=request.bins)
        slow, fast = (side_of(variable, bins) for variable in request.variables)
        refuse_many_columns(slow.width * fast.width, name)
        return cls(name, tuple(f"{name}@{a},{b}" for a in slow.suffixes for b in fast.suffixes), codings=(fast, slow))

    def basis(self, mean: Floats) -> Floats:
        fast, slow = self.codings
        shares = mean.reshape(slow.width, fast.width)
        return np.kron(side_basis(slow, shares.sum(axis=1)), side_basis(fast, shares.sum(axis=0)))
