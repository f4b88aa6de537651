"""Centring and scaling, and the way back."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lqa._core.matrices import lost_in_round_off
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.constraints import NO_CONSTRAINTS, Constraints
from lqa._data.dataset import Dataset
from lqa._data.layout import Layout
from lqa._data.parameters import Parameters


def degrees_of(total_weight: float) -> float:
    """What a sum of squares is divided by to give a variance."""
    return total_weight - 1 if total_weight > 1 + 1e-8 else total_weight


@dataclass(frozen=True)
class Scaling:
    """What is subtracted from each slope column, and what it is divided by."""

    mean: Floats
    norm: Floats
    centre: Floats  # the column's mean, whether or not it is subtracted
    spread: Floats  # the centred column's norm, whether or not it is the divisor
    constant: Bools
    parameters: Parameters
    # Square and sparse, with the intercept. If there is one, the standardized coefficients are coordinates in it,
    # and every column is kept.
    basis: Any = None

    def among(self, slopes: Ints) -> "Scaling":
        by_column = self.mean, self.norm, self.centre, self.spread, self.constant
        mean, norm, centre, spread, constant = (values[slopes] for values in by_column)
        return Scaling(mean, norm, centre, spread, constant, self.parameters, self.basis)

    def to_original(self, standardized: Floats, constraints: Constraints = NO_CONSTRAINTS) -> Floats:
        """The coefficients, along the last axis, for the columns as they were given."""
        parameters = self.parameters
        original = standardized.copy() if self.basis is None else (self.basis @ standardized.T).T
        intercepts, slopes = original[..., parameters.intercepts], original[..., parameters.slopes]
        slopes /= self.norm
        if constraints.lower is not None and constraints.upper is not None:
            # A slope at its bound is exactly there, whatever the division has rounded.
            for side in (constraints.lower, constraints.upper):
                np.copyto(slopes, side, where=standardized[..., parameters.slopes] == side * self.norm)
            np.clip(slopes, constraints.lower, constraints.upper, out=slopes)
        intercepts -= np.einsum("...j,j", slopes, self.mean)[..., None]
        if parameters.classes:
            # Only their differences matter. They sum to 0, as in glmnet.
            intercepts -= intercepts.mean(axis=-2, keepdims=True)
        return original

    def to_standardized(self, original: Floats) -> Floats:
        intercepts, slopes = original[..., self.parameters.intercepts], original[..., self.parameters.slopes]
        standardized = self.parameters.join(intercepts + (slopes @ self.mean)[..., None], slopes * self.norm)
        if self.basis is None or not slopes.any():
            return standardized
        from scipy.sparse.linalg import lsqr  # slow to import

        return lsqr(self.basis, standardized, atol=1e-12, btol=1e-12)[0]

    def warn_of_surprises(self, layout: Layout, total_weight: float, needs_intercept: bool) -> None:
        if self.constant.any():
            warn(
                f"The columns {listing(np.array(layout.names)[self.constant])} are constant (their variance "
                "is below var_eps) and get coefficient 0. Drop them, or rescale them if they do vary.",
                DataWarning,
            )
        if needs_intercept and not layout.intercept:
            off_centre = (np.abs(self.mean) * np.sqrt(total_weight) > 1e-6 * self.spread) & ~self.constant
            if off_centre.any():
                warn(
                    "Without an intercept the fit is only valid for centred columns, as in R, and "
                    f"{listing(np.array(layout.names)[off_centre])} are not centred. Centre them, or keep "
                    "the intercept.",
                    DataWarning,
                )


class Scaler(Protocol):
    """How a problem's columns are scaled, on all rows and on each training part."""

    @property
    def keeps_every_column(self) -> bool:
        """Whether a constant column stays, as one of zeros, so that a penalty made for all columns fits any part."""

    def __call__(self, data: Dataset) -> Scaling: ...


class UnitNorm(NamedTuple):
    """The scaler of lqa: every column is centred and, with `standardize`, gets the norm 1."""

    standardize: bool
    var_eps: float
    keeps_every_column: bool = False

    def __call__(self, data: Dataset) -> Scaling:
        total, mean, squares = data.moments()
        if not np.isfinite(squares).all():
            huge = np.array(data.layout.names)[~np.isfinite(squares)]
            raise ValueError(f"The columns {listing(huge)} are too large to square. Rescale them.")
        constant = (squares < self.var_eps * degrees_of(total)) | lost_in_round_off(mean, squares, total)
        spread = np.sqrt(np.where(constant, 1.0, squares))
        norm = spread if self.standardize else np.ones(len(mean))
        return Scaling(mean, norm, mean, spread, constant, data.layout.parameters)
