"""What goes into the solver, and what comes out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lqa._core.types import Bools, Floats, Ints
from lqa._solver.blocks import Blocks


class Solution(NamedTuple):
    coefficients: Floats
    deviance: float
    residual: float
    converged: bool
    steps: int
    is_resolved: bool = True  # whether the residual is small against every part of the penalty


class Penalties(NamedTuple):
    strengths: Floats
    at: Callable[[float], Blocks]
    is_affine: bool = False  # whether its weights are affine in the strength, and its structure stays the same

    @classmethod
    def one(cls, blocks: Blocks) -> "Penalties":
        return cls(np.ones(1), lambda strength: blocks)


class Path(NamedTuple):
    """Each array has an entry or a row for each penalty; see `Solution`. Where a solve failed they hold NaN."""

    size: int
    columns: Ints  # those of all `size` that are non-zero in some solution, in order. On wide data they are few
    coefficients: Floats  # of these columns
    deviance: Floats
    residual: Floats
    converged: Bools
    steps: Ints
    is_resolved: Bools
    rank: Floats  # NaN unless the algorithm gave it for nothing
    errors: dict[int, Exception]

    @classmethod
    def empty(cls, count: int, size: int) -> "Path":
        """A path without any columns."""
        deviance, residual, rank = np.full((3, count), np.nan)
        converged, is_resolved, steps = np.zeros(count, bool), np.ones(count, bool), np.zeros(count, np.intp)
        return cls(size, steps[:0], np.zeros((count, 0)), deviance, residual, converged, steps, is_resolved, rank, {})

    def with_all_columns(self, coefficients: Floats | None = None) -> "Path":
        """The path with every column: with these `coefficients`, or by default with the ones it has."""
        if coefficients is None:
            coefficients = np.zeros((len(self.deviance), self.size))
            coefficients[:, self.columns] = self.coefficients
        return self._replace(columns=np.arange(self.size), coefficients=coefficients)

    def solution(self, k: int) -> Floats:
        """The coefficients of all columns."""
        b = np.zeros(self.size)
        b[self.columns] = self.coefficients[k]
        return b

    def raise_any(self) -> "Path":
        if self.errors:
            raise next(iter(self.errors.values()))
        return self


class CoefficientStore(NamedTuple):
    """A path's coefficients while it is solved. Column j has the row slot[j] of `values` once it is non-zero.

    The rows beyond used[0] are never touched, and so cost nothing.
    """

    slot: Ints
    used: Ints
    values: Floats

    @classmethod
    def empty(cls, count: int, size: int) -> "CoefficientStore":
        return cls(np.full(size, -1, dtype=np.intp), np.zeros(1, dtype=np.intp), np.empty((size, count)))

    def write(self, k: int, b: Floats) -> None:
        columns, first = np.flatnonzero(b), self.used[0]
        new = columns[self.slot[columns] < 0]
        self.used[0] += len(new)
        self.slot[new], self.values[first : self.used[0]] = np.arange(first, self.used[0]), 0
        self.values[self.slot[columns], k] = b[columns]

    def read(self, k: int) -> Floats:
        b, columns = np.zeros(len(self.slot)), np.flatnonzero(self.slot >= 0)
        b[columns] = self.values[self.slot[columns], k]
        return b

    def into(self, path: Path) -> Path:
        columns = np.flatnonzero(self.slot >= 0)
        coefficients = np.ascontiguousarray(self.values[self.slot[columns]].T)
        coefficients[list(path.errors)] = np.nan
        return path._replace(columns=columns, coefficients=coefficients)
