"""Dense linear algebra, all through SciPy's BLAS and LAPACK.

NumPy and SciPy each ship a BLAS with its own threads. A loop that alternates between the two
leaves one pool spinning while the other works, so large products go through this module. While both are held to
one thread, NumPy's serves instead, since it releases Python's lock.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from lqa._core.threads import is_blas_held
from lqa._core.types import Floats, Ints

# Row blocks of this many numbers stay in cache between scaling and multiplying.
BLOCK_ELEMENTS = 1 << 17
# Below this many numbers, the calls cost more than the arithmetic.
_TINY, _TINY_PRODUCT = 4096, 32768
# A sum of squares may be taken about 0 and corrected afterwards if it shrinks by less than this factor.
HARMLESS_CANCELLATION = 100
# A squared pivot this small against its diagonal entry is round-off.
SINGULAR_PIVOT = 1e-14


def _column_major(x: Floats) -> tuple[Floats, bool]:
    """x or its transpose, whichever BLAS can read without a copy, and whether it is the transpose."""
    return (x, False) if x.flags.f_contiguous else (x.T, True)


def times(x: Floats, vector: Floats) -> Floats:
    """The product x @ vector."""
    if x.size < _TINY or is_blas_held():
        return x.dot(vector)
    stored, flipped = _column_major(x)
    return blas.dgemv(1.0, stored, vector, trans=flipped)


def product(left: Floats, right: Floats) -> Floats:
    """The product left @ right, in row-major order."""
    if left.size * right.shape[1] < _TINY_PRODUCT or is_blas_held():
        return left @ right
    if len(left) <= 3:
        # A matrix product would spend its time repacking `right`.
        return np.array([times(right.T, row) for row in left])
    (a, flip_a), (b, flip_b) = _column_major(right.T), _column_major(left.T)
    return blas.dgemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b).T


def subtract_product(target: Floats, left: Floats, right: Floats) -> None:
    """Subtract left @ right in place from a row-major target."""
    (a, flip_a), (b, flip_b) = _column_major(right.T), _column_major(left.T)
    blas.dgemm(-1.0, a, b, 1.0, target.T, flip_a, flip_b, 1)


def column_squares(x: Floats, weights: Floats) -> Floats:
    """The diagonal of x' diag(weights) x."""
    return times((x * x).T, weights) if x.size <= BLOCK_ELEMENTS else np.einsum("ij,ij,i->j", x, x, weights)


def dot(left: Floats, right: Floats) -> float:
    """The inner product of two vectors."""
    return float(left.dot(right) if len(left) < 8192 else np.einsum("i,i", left, right))


def largest_size(values: Floats) -> float:
    """max |values|, in a fraction of the time of two NumPy calls."""
    flat = values.ravel("K")
    return abs(flat[blas.idamax(flat)]) if len(flat) < _TINY else max(flat.max(), -flat.min())


def _scaled_blocks(x: Floats, root: Floats) -> Iterator[tuple[slice, Floats]]:
    step = max(512, BLOCK_ELEMENTS // x.shape[1])
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        yield rows, x[rows] * root[rows, None]


def _add_gram(total: Floats | None, x: Floats) -> Floats:
    stored, flipped = _column_major(x)
    # Positional, since keywords cost more than a small product: alpha, a, beta, c, trans, lower, overwrite_c.
    return blas.dsyrk(1.0, stored, float(total is not None), total, not flipped, 1, 1)


def lower_gram(x: Floats, weights: Floats | None = None) -> Floats:
    """The lower triangle of x' diag(weights) x, with zeros above it. Threaded BLAS is slower for the upper."""
    if weights is None or x.size <= BLOCK_ELEMENTS:
        return _add_gram(None, x if weights is None else (x.T * np.sqrt(weights)).T)
    total = np.zeros((x.shape[1],) * 2, order="F")
    for _, block in _scaled_blocks(x, np.sqrt(weights)):
        total = _add_gram(total, block)
    return total


def normal_equations(x: Floats, weights: Floats, response: Floats) -> tuple[Floats, Floats]:
    """`lower_gram`, and x'response, from one pass over x."""
    if x.size < _TINY:
        return blas.dsyrk(1.0, (x.T * np.sqrt(weights)).T, 0.0, None, 1, 1), response.dot(x)
    if x.size <= BLOCK_ELEMENTS or not weights.all():
        return lower_gram(x, weights), times(x.T, response)
    total, right, root = np.zeros((x.shape[1],) * 2, order="F"), np.zeros(x.shape[1]), np.sqrt(weights)
    for rows, block in _scaled_blocks(x, root):
        total = _add_gram(total, block)
        right += times(block.T, response[rows] / root[rows])
    return total, right


def mirrored(triangle: Floats) -> Floats:
    """The symmetric matrix of a triangle that has zeros on its other side."""
    full = triangle + triangle.T
    diagonal_of(full)[...] = triangle.diagonal()
    return full


def gram(x: Floats, weights: Floats | None = None) -> Floats:
    """The matrix x' diag(weights) x."""
    if is_blas_held() and x.size:
        blocks = [x] if weights is None else (block for _, block in _scaled_blocks(x, np.sqrt(weights)))
        return sum((block.T @ block for block in blocks), np.zeros((x.shape[1],) * 2))
    return mirrored(lower_gram(x, weights))


def diagonal_of(matrices: Floats) -> Floats:
    """A writable view of the diagonal of each matrix."""
    diagonal = matrices.diagonal(0, -2, -1)
    diagonal.setflags(write=True)
    return diagonal


def trace_of_solve(factor: Floats, lower: Floats) -> float:
    """tr(F^-1 G) from the lower Cholesky factor of F and the lower triangle of G, with zeros above it."""
    terms = lapack.dpotri(factor, 1)[0] * lower
    return float(2 * terms.sum() - terms.trace())


def trace_of_shrinkage(gram: Floats, ridge: Floats) -> float:
    """tr((gram + R)⁻¹R) for R = diag(ridge): the degrees of freedom that the ridge takes away."""
    # The jitter is part of the ridge, so that a direction which the rows do not see is taken away whole.
    held = np.diag(ridge + 1e-10 * gram.diagonal())
    return float(solve_semidefinite(gram + held, held).trace()) if ridge.any() else 0.0


def solve_semidefinite(matrix: Floats, right: Floats, tolerance: float = 1e-11) -> Floats:
    """Solve a symmetric system, giving 0 to each column that earlier columns span, as R's glm does."""
    factor, solution, info = lapack.dposv(matrix, right)
    if info == 0 and (factor.diagonal() ** 2 > tolerance * matrix.diagonal()).all():
        return solution
    keep = independent_columns(matrix, tolerance)
    solution = np.zeros_like(right)
    if len(keep):
        solution[keep] = lapack.dposv(matrix[np.ix_(keep, keep)], right[keep])[1]
    return solution


def independent_columns(matrix: Floats, tolerance: float = 1e-11) -> Ints:
    """The columns of a Gram matrix that earlier columns do not span."""
    factor = np.zeros(matrix.shape)
    keep: list[int] = []
    for column in range(len(matrix)):
        done = factor[: len(keep), column:]
        row = matrix[column, column:] - done[:, 0] @ done
        if row[0] > tolerance * matrix[column, column]:
            factor[len(keep), column:] = row / np.sqrt(row[0])
            keep.append(column)
    return np.array(keep, dtype=np.intp)


def dependent_columns(matrix: Floats) -> Ints:
    """Every column that takes part in a linear dependence, from a Gram matrix."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    null_space = vectors[:, values <= max(values[0], 1e-12 * values[-1])]
    share = np.linalg.norm(null_space, axis=1)
    return np.flatnonzero(share > 1e-4 * share.max())


def has_tiny_pivot(factor: Floats, matrix: Floats, tolerance: float = SINGULAR_PIVOT) -> bool:
    """Whether the Cholesky factor shows `matrix` to be singular but for round-off."""
    return bool((factor.diagonal() ** 2 < tolerance * matrix.diagonal()).any())


def is_singular(matrix: Floats, tolerance: float = SINGULAR_PIVOT) -> bool:
    factor, info = lapack.dpotrf(matrix)
    return bool(info) or has_tiny_pivot(factor, matrix, tolerance)
