"""X'values again and again, where it only matters which entries exceed their limits."""

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.kernels import screening


class Screener:
    """Keeps each product with a bound on its error, and reads a column only when that leaves doubt."""

    def __init__(self, x: Floats, sources: Ints, mean: Floats, norm: Floats, reach: Floats) -> None:
        """`reach` bounds the Euclidean norm of each centred column."""
        step = reach[sources] / screening.LEVELS
        self.columns = screening.quantize(x, sources, mean, step), x, sources, mean, norm, step
        self.lengths = (reach / norm)[sources]
        self.values = np.zeros(len(x))
        self.products, self.doubt = np.zeros((2, len(sources)))

    def __call__(self, values: Floats, limits: Floats) -> Floats:
        # The part of the values that lies along the last ones only rescales the products.
        share = linalg.dot(values, self.values) / (linalg.dot(self.values, self.values) or 1.0)
        rest, self.values = values - share * self.values, values
        self.products *= share
        self.doubt = abs(share) * self.doubt + np.sqrt(linalg.dot(rest, rest)) * self.lengths
        screening.screen(*self.columns, values, limits, self.products, self.doubt)
        return self.products.copy()
