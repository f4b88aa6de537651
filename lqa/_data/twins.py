"""Columns that are the same but for their unit."""

import numpy as np

from lqa._core.matrices import column_sums
from lqa._core.types import Ints, Matrix
from lqa._data.scaling import Scaling

# Of standardized columns with a standard normal vector. Other columns differ by about 1.
_SAME_PRODUCT = 1e-9


def twin_columns(x: Matrix, scaling: Scaling) -> list[Ints]:
    """Each set of them, found by their product with one centred vector."""
    probe, varying = np.random.default_rng(0).normal(size=x.shape[0]), np.flatnonzero(~scaling.constant)
    products = np.abs(column_sums(x, probe - probe.mean()) / scaling.spread)[varying]
    order = np.argsort(products)
    is_same = np.diff(products[order]) <= _SAME_PRODUCT
    stretches = np.flatnonzero(np.diff(is_same, prepend=False, append=False)).reshape(-1, 2)
    return [np.sort(varying[order[start : stop + 1]]) for start, stop in stretches]
