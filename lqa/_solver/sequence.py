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

    coefficients: Floats
    deviance: Floats
    residual: Floats
    converged: Bools
    steps: Ints
    is_resolved: Bools
    rank: Floats  # NaN unless the algorithm gave it for nothing
    errors: dict[int, Exception]

    @classmethod
    def empty(cls, count: int, size: int) -> "Path":
        deviance, residual, rank = np.full((3, count), np.nan)
        converged, is_resolved, steps = np.zeros(count, bool), np.ones(count, bool), np.zeros(count, np.intp)
        return cls(np.zeros((count, size)), deviance, residual, converged, steps, is_resolved, rank, {})

    def put(self, k: int, solution: Solution) -> None:
        for name, value in solution._asdict().items():
            getattr(self, name)[k] = value

    def raise_any(self) -> "Path":
        for error in self.errors.values():
            raise error
        return self
