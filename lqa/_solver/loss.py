"""The loss interface: half the deviance as a function of the linear predictor."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from lqa._core.types import Floats


class Coupled(Protocol):
    """A Hessian in η that is not diagonal."""

    diagonal: Floats  # or a bound on it from above

    def times(self, values: Floats) -> Floats:
        """The product with one change of η; with one linear predictor, also with each row of a matrix."""


Curvature = Floats | Coupled  # an array is a diagonal


def hessian_times(curvature: Curvature, values: Floats) -> Floats:
    """The Hessian-vector product in η."""
    return curvature * values if isinstance(curvature, np.ndarray) else curvature.times(values)


class Evaluation(NamedTuple):
    value: float  # infinite outside the loss's range
    score: Floats  # minus the gradient in η
    state: Any = None  # what the loss keeps for its curvature


class RowTerms(NamedTuple):
    value: float  # summed over the rows
    score: Any = None  # from here on, one for each row; None stands for zeros
    weights: Any = None


class Rule(NamedTuple):
    """What each row adds to a sum, given only its η. It holds no rows, so it can be sent to them."""

    terms: Callable[[Any, Floats, bool], RowTerms]  # of some rows, their η, and whether the weights are wanted
    kind: int | None = None  # of the loss in `kernels.losses` that gives the same
    limit: float = np.inf  # up to this size of η with its offset


class Rules(NamedTuple):
    """The rules of a loss whose rows do not depend on each other."""

    loss: Rule  # with its curvature as the weights
    information: Rule  # the same with their expectation
    prior: Rule  # only the weights count, and are the prior ones
    saturation: Rule  # the value is positive if `may_be_separated`


class Loss(Protocol):
    """η is Xb, without the offset. With several linear predictors it has one row for each.

    With `rules`, the rows may be elsewhere. The members that read them are then never used.
    """

    @property
    def rows(self) -> Any:
        """The rows have a length, and can be indexed for a rule."""

    @property
    def weights(self) -> Floats:
        """The prior weights, all positive."""

    @property
    def response(self) -> Any:
        """What η is fitted to, if `is_quadratic`."""

    rules: Rules | None
    is_quadratic: bool  # weighted least squares
    null_levels: Floats  # each linear predictor's intercept in the model without slopes
    typical_curvature: float  # for a row of weight 1, in that model
    gradient_scale: float  # the largest gradient that a column of norm 1 can have in that model

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        """Without `with_value`, a value that is surely finite may be left NaN."""

    def curvature(self, at: Evaluation) -> Curvature:
        """The Hessian in η, made positive semidefinite where it is not."""

    def information(self, at: Evaluation) -> Curvature:
        """The expectation of the curvature."""

    def may_be_separated(self, at: Evaluation) -> bool:
        """False if no row is near a limit that η reaches only at infinity."""

    def compiled(self) -> Any:
        """A new form of the loss that kernels can evaluate (see `kernels.losses`), or None if there is none."""
