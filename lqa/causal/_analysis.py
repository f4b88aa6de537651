"""One analysis by the outcome-adaptive lasso: importances, a propensity model for each power, and the effects."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.messages import listing
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset
from lqa._data.response import check_outcomes
from lqa._methods.control import Control
from lqa._methods.method import Method
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._penalties.base import BuiltIn
from lqa._penalties.separable import adaptive_lasso


class PropensityFit(NamedTuple):
    """The propensity model at one power, and the effect that it gives."""

    imbalance: float
    effect: float
    propensity: Floats
    penalty: BuiltIn
    result: MethodResult


@dataclass(frozen=True)
class Study:
    """`data` has the covariates, and the treatment as its response."""

    data: Dataset
    outcome: Floats
    powers: Floats
    convergence_factor: float
    method: Method
    control: Control

    def __sizeof__(self) -> int:
        return self.data.__sizeof__()

    def resampled(self, counts: Ints) -> "Study":
        """A row drawn k times gets the weight k, which gives the iterates of k copies for less."""
        rows = np.flatnonzero(counts)
        data = self.data[rows]
        data = replace(data, rows=replace(data.rows, weights=counts[rows].astype(float)))
        check_outcomes(data.rows, data.family, "treatment")
        return replace(self, data=data, outcome=self.outcome[rows])

    def fits(self, problem: Problem) -> list[PropensityFit]:
        """The fit at each power. A covariate that is constant in these rows has no importance."""
        rows, x = problem.rows, problem.x
        n, family = rows.w.sum(), problem.family if self.method.traits.clips else problem.family.unclipped()
        # The columns of x have norm 1, so their sample variance is 1/(n - 1).
        slopes, importance = np.abs(self._outcome_model(problem)[2][1:-1]), np.zeros(len(problem.scaling.norm))
        importance[problem.free] = slopes / np.sqrt(n - 1)
        fits = []
        for power in self.powers.tolist():
            with np.errstate(divide="ignore", over="ignore"):
                penalty = adaptive_lasso(
                    float(n**power), al_weights=importance ** (-2 * (self.convergence_factor - power + 1))
                )
            result = self.method.fit(problem, penalty)
            propensity = family.mean(linalg.times(x, result.coefficients[problem.positions]))
            contrast = difference_weights(rows.y, rows.w * inverse_probabilities(rows.y, propensity))
            imbalance = linalg.dot(slopes, np.abs(linalg.times(x.T, contrast)[1:]))
            fits.append(PropensityFit(imbalance, linalg.dot(contrast, self.outcome), propensity, penalty, result))
        return fits

    def outcome_t_values(self, problem: Problem) -> Floats:
        """Each covariate's slope in the outcome model over its standard error, for rows without weights."""
        x, gram, b = self._outcome_model(problem)
        residuals = self.outcome - self.outcome.mean() - linalg.times(x, b)
        inverse = lapack.dposv(gram, np.eye(len(gram)))[1]
        variances = inverse.diagonal() * linalg.dot(residuals, residuals) / (len(x) - len(b))
        with np.errstate(all="ignore"):
            return (b / np.sqrt(variances))[1:-1]

    def _outcome_model(self, problem: Problem) -> tuple[Floats, Floats, Floats]:
        """Least squares of the centred outcome on the standardized covariates and the treatment: x, x'x and b."""
        rows, size = problem.rows, problem.size + 1
        if size >= rows.w.sum():
            raise ValueError(
                f"The outcome model needs more rows than its {size} coefficients, and there are {rows.w.sum():g}. "
                "Screen the covariates first, for instance by a lasso of the outcome on them."
            )
        x = np.column_stack((problem.x, rows.y))
        gram = linalg.gram(x, rows.weights)
        if linalg.is_singular(gram, 1e-11):
            names = np.array([*problem.parameters.labels, "the treatment"])
            raise ValueError(
                f"The outcome model cannot tell {listing(names[linalg.dependent_columns(gram)])} apart, since they "
                "are linearly dependent. Drop one of them, such as one indicator of each factor."
            )
        centred = self.outcome - np.average(self.outcome, weights=rows.weights)
        return x, gram, lapack.dposv(gram, linalg.times(x.T, rows.weighted(centred)))[1]


def inverse_probabilities(treatment: Floats, propensity: Floats) -> Floats:
    return 1 / np.where(treatment == 1, propensity, 1 - propensity)


def difference_weights(treatment: Floats, weights: Floats) -> Floats:
    """The vector whose product with a column is its weighted mean in the treated, less that in the others."""
    treated, others = weights * treatment, weights * (1 - treatment)
    return treated / treated.sum() - others / others.sum()


def best_of(fits: list[PropensityFit]) -> int:
    return int(np.nanargmin([fit.imbalance for fit in fits]))
