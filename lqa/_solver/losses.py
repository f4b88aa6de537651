"""Half the deviance as a function of the working coefficients."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Observations
from lqa._families.family import Family
from lqa._solver.designs import Design, StandardizedDesign

_MAX_SIDE_FOR_WHOLE_GRAM = 600


class Point(NamedTuple):
    value: float  # infinite outside the family's range
    gradient: Floats
    eta: Any = None
    weights: Any = None
    score: Any = None


class RowLoss:
    """Any family, by passes over the rows. A design without working sets is used whole."""

    def __init__(self, design: Design, rows: Observations, family: Family, level: float) -> None:
        """`level` is the intercept of the model without slopes."""
        self.design, self.rows, self.family = design, rows, family
        self.working = design if isinstance(design, StandardizedDesign) else None
        self.is_quadratic = family._is_least_squares
        eta = rows.shifted(np.full(len(rows), level))
        with np.errstate(all="ignore"):
            mu, weights, score = family._working(eta, rows.y)
            self.typical_weight = float(np.average(weights, weights=rows.weights))
            # The largest gradient that a column of norm 1 can have; never less than round-off in y allows.
            floor = 1e-5 * mu * weights / family.mu_eta(eta)
            self.gradient_scale = float(np.sqrt(rows.weighted(score**2 + floor**2).sum())) or 1.0

    @property
    def is_whole(self) -> bool:
        return self.working is None

    def extend(self, columns: Ints) -> None:
        if self.working is not None:
            self.working.extend(columns)

    def retain(self, kept: Ints) -> None:
        assert self.working is not None
        self.working.retain(kept)

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        """Without `with_value`, the value is left NaN if it cannot be infinite."""
        rows = self.rows
        eta = rows.shifted(self.design.times(b))
        mu, weights, score = self.family._working(eta, rows.y)
        value = np.nan
        if with_value or self.family._can_leave_range:
            value = float(self.family._deviance_or_inf(rows.y, mu, rows.weights)) / 2
        if self.family.link == "sqrt" and eta.min() <= 0:
            value = np.inf
        score = rows.weighted(score)
        return Point(value, -self.design.correlate(score), eta, weights, score)

    def gradient(self, point: Point) -> Floats:
        """The gradient at `point` after the working set has grown."""
        return -self.design.correlate(point.score)

    def whole_gradient(self, point: Point, limits: Floats | None) -> Floats:
        assert self.working is not None
        return -self.working.screen(point.score, limits)

    def curvature(self, point: Point) -> Floats:
        """Row weights of the Hessian. Fisher's would converge only linearly with a non-canonical link."""
        weights = point.weights
        if not self.family._is_canonical:
            h = 1e-6 * (np.abs(point.eta) + (not self.family._can_leave_range))
            below, above = (self.family._working(point.eta + shift, self.rows.y)[2] for shift in (-h, h))
            observed = (below - above) / (2 * h)
            weights = np.where(np.isfinite(observed), np.maximum(observed, 1e-3 * weights), weights)
        return self.rows.weighted(weights)

    def hessian(self, weights: Floats, start: int) -> Floats:
        """Its rows from `start` on."""
        return self.design.gram(weights) if self.working is None else self.working.gram(weights, start)


class GramLoss(RowLoss):
    """Least squares on tall data: after X'WX is formed, no step touches the rows."""

    def __init__(self, design: Design, rows: Observations, family: Family, level: float) -> None:
        super().__init__(design, rows, family, level)
        self.level, self.working = level, None
        centred = rows.y - rows.shifted(np.full(len(rows), level))
        if isinstance(design, StandardizedDesign):
            self.gram, self.moment = design.whole_normal_equations(rows.w, rows.weighted(centred))
        else:
            self.gram, self.moment = design.gram(rows.w), design.correlate(rows.weighted(centred))
        self.total = linalg.dot(centred, rows.weighted(centred))

    def evaluate(self, b: Floats, with_value: bool = True) -> Point:
        shifted = b.copy()
        shifted[0] -= self.level
        gradient = linalg.times(self.gram, shifted) - self.moment
        return Point(max(self.total + linalg.dot(shifted, gradient - self.moment), 0.0) / 2, gradient, weights=1.0)

    def curvature(self, point: Point) -> Floats:
        return self.rows.w

    def hessian(self, weights: Floats, start: int) -> Floats:
        return self.gram


def loss_for(design: Design, rows: Observations, family: Family, level: float) -> RowLoss:
    size = len(design.norms)
    is_tall = size <= min(len(rows), _MAX_SIDE_FOR_WHOLE_GRAM) or not isinstance(design, StandardizedDesign)
    return (GramLoss if family._is_least_squares and is_tall else RowLoss)(design, rows, family, level)
