"""Least squares on a training part, from the sums of all rows less those of the rows that were left out."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._solver.objectives.gram import GramSums

# The difference must keep this share of each sum of squares, or it would have lost too many digits.
_LEAST_SHARE = 0.01


class Scatter(NamedTuple):
    """The products of the slope columns and then the response less the offset, unscaled and about their `mean`."""

    products: Floats
    mean: Floats
    weight: float

    @classmethod
    def of(cls, data: Dataset) -> "Scatter":
        """`data.x` is dense."""
        rows, columns = data.rows, np.empty((len(data.rows), data.x.shape[1] + 1), order="F")
        columns[:, :-1], columns[:, -1] = data.x, rows.unshifted(rows.y)
        weight = float(rows.w.sum())
        mean = linalg.times(columns.T, rows.w) / weight
        columns -= mean
        return cls(linalg.gram(columns, rows.weights), mean, weight)

    def without(self, part: "Scatter", mean: Floats) -> "Scatter":
        """`mean` is that of the rows that are left (Chan, Golub and LeVeque 1983)."""
        weight, gap = self.weight - part.weight, mean - part.mean
        between = np.outer(gap, gap * (weight * part.weight / self.weight))
        return Scatter(self.products - part.products - between, mean, weight)


def sums_without(whole: Scatter, left_out: Dataset, mean: Floats, norm: Floats, free: Ints) -> GramSums | None:
    """The sums of an intercept and the `free` columns, centred and over `norm`; None if they are not reliable.

    `mean` is that of the columns and the response in the rows that are left.
    """
    rest, kept = whole.without(Scatter.of(left_out), mean), np.append(free, len(norm))
    # A mean far from zero is known to fewer digits, and the gap between the means inherits its error.
    sizes = whole.products.diagonal() + whole.weight * whole.mean**2 / linalg.HARMLESS_CANCELLATION**2
    if not (rest.products.diagonal() > _LEAST_SHARE * sizes)[kept].all():
        return None
    scale = np.append(1 / norm[free], 1.0)
    products = np.pad(rest.products[np.ix_(kept, kept)] * np.outer(scale, scale), (1, 0))
    products[0, 0] = rest.weight
    return GramSums(products[:-1, :-1].copy(), products[-1, :-1].copy(), float(mean[-1]), float(products[-1, -1]))
