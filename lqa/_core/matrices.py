"""What is asked of a matrix, whether it is dense, sparse or coded."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.coded import MISSING, CodedMatrix, Part
from lqa._core.codes import code_type
from lqa._core.messages import refuse_large_matrix
from lqa._core.types import Bools, Floats, Ints, Matrix

# A mean of this many standard deviations costs twice as many digits in a Gram matrix: here, five.
_FAR_FROM_ZERO = 300


def dense(x: Matrix) -> Floats:
    """The matrix as an array, which may be x itself."""
    if isinstance(x, np.ndarray):
        return x
    refuse_large_matrix(*x.shape)
    return x.toarray()


def times(x: Matrix, b: Floats) -> Floats:
    return linalg.times(x, b) if isinstance(x, np.ndarray) else x @ b


def times_each(x: Matrix, chosen: Ints) -> Callable[[Floats], Floats]:
    """A function from rows of coefficients for the `chosen` columns to rows of products."""
    if isinstance(x, CodedMatrix):
        return partial(x.times_each, chosen)
    columns = x if len(chosen) == x.shape[1] else x[:, chosen]
    return lambda rows: linalg.product(rows, columns.T) if isinstance(x, np.ndarray) else (columns @ rows.T).T


def some_rows(x: Matrix, rows: Ints | slice) -> Matrix:
    """A dense matrix keeps its layout."""
    if isinstance(rows, slice) or not isinstance(x, np.ndarray) or not x.flags.forc:
        return x[rows]
    return x.take(rows, axis=0) if x.flags.c_contiguous else x.T.take(rows, axis=1).T


def column_sums(x: Matrix, by_row: Floats) -> Floats:
    """The product x' by_row."""
    return x.sums(by_row) if isinstance(x, CodedMatrix) else times(x.T, by_row)


def incomplete_rows(x: Matrix) -> Bools:
    """The rows with a missing value. A product may not show them: BLAS may skip a column whose coefficient is 0."""
    if isinstance(x, np.ndarray):
        return np.isnan(x.min(axis=1, initial=0))
    is_incomplete = np.zeros(x.shape[0], dtype=bool)
    if not isinstance(x, CodedMatrix):
        is_incomplete[x.indices[np.isnan(x.data)]] = True
        return is_incomplete
    for part in x.parts:
        is_incomplete |= part.codes is not None and part.codes == MISSING
        is_incomplete |= part.values is not None and incomplete_rows(part.values)
    return is_incomplete


def columns(x: Matrix, span: slice) -> Matrix:
    """A run of columns, which for a coded matrix must be whole parts."""
    if not isinstance(x, CodedMatrix):
        return x[:, span]
    inside = (span.start <= part.start < part.stop <= span.stop for part in x.spans)
    return CodedMatrix(tuple(part for part, is_inside in zip(x.parts, inside, strict=True) if is_inside), x.n_rows)


class Moments(NamedTuple):
    """The total weight of some rows, and their `column_moments`."""

    weight: float
    mean: Floats
    squares: Floats

    def merged(self, other: "Moments") -> "Moments":
        """The moments of these and other rows together (Chan, Golub and LeVeque 1983)."""
        weight, shift = self.weight + other.weight, other.mean - self.mean
        share = other.weight / weight
        return Moments(weight, self.mean + share * shift, self.squares + other.squares + self.weight * share * shift**2)


def column_moments(x: Matrix, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each column's weighted mean, and its weighted sum of squares about that mean."""
    if isinstance(x, np.ndarray):
        return _dense_moments(x, weights)
    n, p = x.shape
    w = np.ones(n) if weights is None else weights
    total = w.sum()
    if isinstance(x, CodedMatrix):
        return _coded_moments(x, w, weights is None)
    mean = x.T @ w / total
    column = np.repeat(np.arange(p), np.diff(x.indptr))
    stored = w[x.indices]
    unstored = np.where(np.diff(x.indptr) == n, 0, total - np.bincount(column, stored, p))
    return mean, np.bincount(column, stored * (x.data - mean[column]) ** 2, p) + unstored * mean**2


def _coded_moments(x: CodedMatrix, w: Floats, is_unweighted: bool) -> tuple[Floats, Floats]:
    mean, squares, total = np.empty(x.shape[1]), np.empty(x.shape[1]), w.sum()
    for part, span in zip(x.parts, x.spans, strict=True):
        if part.values is None:
            mean[span] = share = part.sums(w) / total
            squares[span] = total * share * np.where(1 - share > 1e-13, 1 - share, 0)
            continue
        if part.codes is not None:
            mean[span], about_zero = part.sums(w) / total, part.sums(w, 2)
            squares[span] = about_zero - total * mean[span] ** 2
        if part.codes is None or not (linalg.HARMLESS_CANCELLATION * squares[span] >= about_zero).all():
            block = part.values if part.codes is None else CodedMatrix((part,), x.n_rows).tocsc()
            mean[span], squares[span] = column_moments(block, None if is_unweighted else w)
    return mean, squares


def _dense_moments(x: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    n, p = x.shape
    w = np.ones(n) if weights is None else weights
    total = w.sum()
    mean = linalg.times(x.T, w) / total
    if weights is None:
        about_zero = np.einsum("ij,ij->j", x, x)
        with np.errstate(all="ignore"):
            squares = about_zero - total * mean**2
            if (linalg.HARMLESS_CANCELLATION * squares > about_zero).all():
                return mean, squares
    squares = np.zeros(p)
    # Blocks follow the memory layout and stay in cache, so the matrix is read once and never copied.
    by_column = x.strides[0] < x.strides[1]
    step = max(1, linalg.BLOCK_ELEMENTS // 4 // max(1, n if by_column else p))
    for start in range(0, p if by_column else n, step):
        part = slice(start, start + step)
        rows, chosen = (slice(None), part) if by_column else (part, slice(None))
        centred = x[rows, chosen] - mean[chosen]
        squares[chosen] += np.einsum("ij,ij->j", centred, centred if weights is None else centred * w[rows, None])
    return mean, squares


def lost_in_round_off(mean: Floats, squares: Floats, total_weight: float) -> Bools:
    """Whether a column's spread is no more than the error of its mean."""
    return squares <= total_weight * (1e-13 * mean) ** 2


def nearer_zero(x: Matrix, mean: Floats, deviation: Floats) -> tuple[Matrix, Floats]:
    """x less the means that dwarf their column's spread, and the means that are left.

    Centring such a column on paper would cancel its digits. It has hardly any zeros, so a sparse matrix
    stays sparse. A coded matrix is centred outright by its design.
    """
    is_far = np.abs(mean) > _FAR_FROM_ZERO * deviation
    if isinstance(x, CodedMatrix) or not is_far.any():
        return x, mean
    taken = np.where(is_far, mean, 0.0)
    if isinstance(x, np.ndarray):
        return x - taken, mean - taken
    return (x - sparse.csc_matrix(np.ones((x.shape[0], 1))) @ sparse.csc_matrix(taken)).tocsc(), mean - taken


def part_of(block: Matrix, as_codes: bool = True) -> Part:
    """Columns as the part of one term: as codes if they are indicators, of at most one column in a row."""
    stored = block if isinstance(block, np.ndarray) else block.data
    count = block.shape[1]
    if as_codes and ((stored == 0) | (stored == 1)).all() and (block @ np.ones(count)).max() <= 1:
        return Part(count, (block @ np.arange(1, count + 1) - 1).astype(code_type(count)))
    return Part(count, values=np.array(dense(block), order="F"))
