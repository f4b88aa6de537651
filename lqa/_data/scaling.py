"""Centring and scaling, and the way back."""

from dataclasses import dataclass

import numpy as np

from lqa._core import linalg
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Matrix
from lqa._data.dataset import Dataset, Layout


def column_moments(x: Matrix, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each column's weighted mean, and its weighted sum of squares about that mean."""
    n, p = x.shape
    w = np.ones(n) if weights is None else weights
    total = w.sum()
    if not isinstance(x, np.ndarray):
        mean = x.T @ w / total
        column = np.repeat(np.arange(p), np.diff(x.indptr))
        stored = w[x.indices]
        unstored = np.where(np.diff(x.indptr) == n, 0, total - np.bincount(column, stored, p))
        return mean, np.bincount(column, stored * (x.data - mean[column]) ** 2, p) + unstored * mean**2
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
        rows, columns = (slice(None), part) if by_column else (part, slice(None))
        centred = x[rows, columns] - mean[columns]
        squares[columns] += np.einsum("ij,ij->j", centred, centred if weights is None else centred * w[rows, None])
    return mean, squares


def lost_in_round_off(mean: Floats, squares: Floats, total_weight: float) -> Bools:
    """Whether a column's spread is no more than the error of its mean."""
    return squares <= total_weight * (1e-13 * mean) ** 2


@dataclass(frozen=True)
class Scaling:
    """What is subtracted from each slope column, and what it is divided by."""

    mean: Floats
    norm: Floats
    centre: Floats  # the column's mean, whether or not it is subtracted
    spread: Floats  # the centred column's norm, whether or not it is the divisor
    constant: Bools
    intercept: bool

    @classmethod
    def of(cls, data: Dataset, standardize: bool, var_eps: float) -> "Scaling":
        mean, squares = column_moments(data.x, data.rows.weights)
        if not np.isfinite(squares).all():
            huge = np.array(data.layout.names)[~np.isfinite(squares)]
            raise ValueError(f"The columns {listing(huge)} are too large to square. Rescale them.")
        total = float(data.rows.w.sum())
        degrees = total - 1 if total > 1 + 1e-8 else total
        constant = (squares < var_eps * degrees) | lost_in_round_off(mean, squares, total)
        spread = np.sqrt(np.where(constant, 1.0, squares))
        norm = spread if standardize else np.ones(len(mean))
        return cls(mean, norm, mean, spread, constant, data.layout.intercept)

    def to_original(self, standardized: Floats) -> Floats:
        """Coefficients, along the last axis, for the columns as they were given."""
        original = standardized.copy()
        slopes = original[..., int(self.intercept) :]
        slopes /= self.norm
        if self.intercept:
            original[..., 0] -= np.einsum("...j,j", slopes, self.mean)
        return original

    def to_standardized(self, original: Floats) -> Floats:
        standardized = original.copy()
        if self.intercept:
            standardized[0] += original[1:] @ self.mean
        standardized[int(self.intercept) :] *= self.norm
        return standardized

    def warn_of_surprises(self, layout: Layout, weights: Floats) -> None:
        if self.constant.any():
            warn(
                f"The columns {listing(np.array(layout.names)[self.constant])} are constant (their variance "
                "is below var_eps) and get coefficient 0. Drop them, or rescale them if they do vary.",
                DataWarning,
            )
        if not self.intercept:
            off_centre = (np.abs(self.mean) * np.sqrt(weights.sum()) > 1e-6 * self.spread) & ~self.constant
            if off_centre.any():
                warn(
                    "Without an intercept the fit is only valid for centred columns, as in R, and "
                    f"{listing(np.array(layout.names)[off_centre])} are not centred. Centre them, or keep "
                    "the intercept.",
                    DataWarning,
                )
