"""Find the few dense columns whose product with a vector may exceed a limit, without reading the others.

Each product is kept with a bound on its error. Where that leaves doubt, a 16-bit copy of the column is read, and the
column itself only if the call is still close.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import helper, in_place_kernel, vectorized

_LEVELS = 32_000
# Columns are padded to full rounds of the vector loop; its scalar remainder would cost as much as the rest.
_LANES = 16
# Each coarse entry is off by less than one step. This factor also covers the single-precision sum.
_STEPS_OF_ERROR = 1.25
# A row-major matrix is transposed in tiles of this many rows, which stay in cache.
_TILE = 32


class StridedColumns(NamedTuple):
    """Row i of the design's column j is (flat[starts[j] + i·stride] - mean[j])·scale[j], or 1 if j < n_ones."""

    flat: Floats
    stride: int
    n_ones: int
    starts: Ints
    mean: Floats
    scale: Floats
    length: Floats  # bounds the column's Euclidean norm


class Screen(NamedTuple):
    """The columns' `products` with `values`, each with a `bound` on its error. Each linear predictor has a row."""

    coarse: Ints  # in units of length/_LEVELS, rounded towards zero
    products: Floats
    bound: Floats
    values: Floats
    single: Floats

    @classmethod
    def of(cls, source: StridedColumns, n_rows: int, predictors: int) -> "Screen":
        padded = -(-n_rows // _LANES) * _LANES
        coarse = np.zeros((len(source.starts), padded), dtype=np.int16)
        _quantize(source, n_rows, coarse)
        products, bound = np.zeros((2, predictors, len(coarse)))
        return cls(coarse, products, bound, np.zeros((predictors, n_rows)), np.zeros(padded, dtype=np.float32))


@in_place_kernel
def _quantize(source: StridedColumns, n_rows: int, coarse: Ints) -> None:
    flat, stride = source.flat, np.uintp(source.stride)
    tile = n_rows if stride == 1 else _TILE
    for first in range(0, n_rows, tile):
        for j in range(source.n_ones, len(coarse)):
            start, mean, factor = np.uintp(source.starts[j]), source.mean[j], source.scale[j] / source.length[j]
            for i in range(np.uintp(first), np.uintp(min(n_rows, first + tile))):
                coarse[j, i] = np.int16(np.int32((flat[start + i * stride] - mean) * (factor * _LEVELS)))


@helper
@vectorized
def write_column(source: StridedColumns, j: int, out: Floats) -> None:
    start, stride, mean, scale = np.uintp(source.starts[j]), np.uintp(source.stride), source.mean[j], source.scale[j]
    for i in range(np.uintp(len(out))):
        out[i] = 1.0 if j < source.n_ones else (source.flat[start + i * stride] - mean) * scale


@in_place_kernel
def refine(source: StridedColumns, screen: Screen, predictor: int, values: Floats, limits: Floats, found: Ints) -> int:
    return refine_products(source, screen, predictor, values, limits, found)


@helper
@vectorized
def refine_products(
    source: StridedColumns, screen: Screen, predictor: int, values: Floats, limits: Floats, found: Ints
) -> int:
    """Bring the products up to date. Those that exceed their `limits` are exact, and listed; returns their number."""
    products, bound, last = screen.products[predictor], screen.bound[predictor], screen.values[predictor]
    n, single, count = len(values), screen.single, 0
    # The part of the values that lies along the last ones only rescales the products.
    square = blas.dot(last, last, n)
    share = blas.dot(values, last, n) / square if square else 0.0
    blas.dscal(n, -share, last, 1)
    blas.add_multiple(last, 1.0, values, n)
    rest, size = np.sqrt(blas.dot(last, last, n)), np.sqrt(blas.dot(values, values, n))
    size = size if size else 1.0
    blas.copy(last, values, n)
    total, error = 0.0, 0.0
    for i in range(n):
        single[i] = values[i] / size
        total, error = total + values[i], error + _STEPS_OF_ERROR * abs(values[i])
    for j in range(len(limits)):
        products[j], bound[j] = share * products[j], abs(share) * bound[j] + rest * source.length[j]
        found[count] = j
        count += not abs(products[j]) + bound[j] <= limits[j]
    doubtful, count = count, 0
    for k in range(doubtful):
        j, rough = found[k], np.float32(0)
        for i in range(len(single)):
            rough += np.float32(screen.coarse[j, i]) * single[i]
        step = source.length[j] / _LEVELS
        products[j], bound[j] = rough * size * step, error * step
        if j < source.n_ones or not abs(products[j]) + bound[j] <= limits[j]:
            raw = blas.ddot(n, source.flat[source.starts[j] :], source.stride, values, 1)
            products[j] = total if j < source.n_ones else (raw - source.mean[j] * total) * source.scale[j]
            bound[j] = 0.0
            found[count] = j
            count += not abs(products[j]) <= limits[j]
    return count
