"""The loss interface: half the deviance as a function of the linear predictor."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from lqa._core.types import Floats


class Coupled(Protocol):
    """A Hessian in η that is not diagonal."""

    diagonal: Floats  # or a bound on it from above

    def times(self, values: Floats) -> Floats:
        """The product with one change of η; with one linear predictor, also with each row of a matrix."""


Curvature = Floats | Coupled  # an array is a diagonal


def bend(curvature: Curvature, values: Floats) -> Floats:
    return curvature * values if isinstance(curvature, np.ndarray) else curvature.times(values)


class Evaluation(NamedTuple):
    value: float  # infinite outside the loss's range
    score: Floats  # minus the gradient in η
    state: Any = None  # what the loss keeps for its curvature


class Loss(Protocol):
    """η is Xb, without the offset. With several linear predictors it has one row for each."""

    weights: Floats  # the prior weights, all positive
    response: Floats | None  # for weighted least squares, what η is fitted to; else None
    null_levels: Floats  # each linear predictor's intercept in the model without slopes
    typical_curvature: float  # for a row of weight 1, in that model
    gradient_scale: float  # the largest gradient that a column of norm 1 can have in that model

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        """Without `with_value`, a value that is surely finite may be left NaN."""

    def curvature(self, at: Evaluation) -> Curvature:
        """The Hessian in η, made positive semidefinite where it is not."""

    def information(self, at: Evaluation) -> Curvature:
        """Its expectation."""

    def may_run_away(self, at: Evaluation) -> bool:
        """False if no row is near a limit that η reaches only at infinity."""

    def compiled(self) -> Any:
        """A new twin that kernels can evaluate (see `kernels.losses`), or None if there is none."""
