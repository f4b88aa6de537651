"""How sure a fit is of its coefficients: the posterior behind estimated strengths, or Wald's covariance.

The posterior is that of the Gaussian stand-ins for the penalties, as for a smooth of Wahba's (1983). It knows nothing
of the zeros and ties that the lasso then makes, and so does not collapse with them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg as dense
from scipy import sparse, special

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._families.dispersion import is_one_in_model, pearson, pearson_statistic
from lqa._methods.problem import Problem
from lqa.smurf._reml import RandomEffects
from lqa.smurf._variances import JITTER, Posterior, WorkingModel

# Wald's errors should be those of the columns as they are, however nearly dependent. So less jitter is tried first.
_FINE_JITTER = 1e-13


class Covariance(NamedTuple):
    """The slopes on the original scale are about `mean`, with the covariance root·root'."""

    root: Floats
    mean: Floats | None = None  # None stands for the estimate itself
    df: float = np.inf  # of Student's t

    def deviations(self, slopes: Floats, level: float, is_matched: bool) -> Floats:
        """The deviations of a `Confidence` around the `slopes`. Their distance from the mean is one of them.

        If their penalty `is_matched` to the prior, they are as good a centre as the mean, and its square counts half.
        """
        quantile = special.stdtrit(self.df, (1 + level) / 2)
        if self.mean is None:
            return quantile * self.root
        return quantile * np.column_stack((self.root, (slopes - self.mean) * np.sqrt(0.5 if is_matched else 1.0)))


def _slopes(problem: Problem, standardized: Floats) -> Floats:
    """The slopes on the original scale, along the first axis."""
    return problem.scaling.to_original(standardized.T)[..., problem.parameters.slopes].T


def wald_covariance(problem: Problem, b: Floats) -> Covariance:
    """The classical covariance of the unpenalized fit b. What the rows cannot estimate has a vast variance."""
    objective, family = problem.row_objective(), problem.unclipped
    with objective.in_use(), np.errstate(all="ignore"):
        gram = objective.hessian(objective.information(objective.evaluate(b)))
        model = WorkingModel(gram, np.zeros(len(b)), 0.0, np.zeros(0, dtype=np.intp), 0, 1.0)
        posterior = Posterior(model, np.zeros(0), _FINE_JITTER)
        if not np.isfinite(posterior.log_likelihood):
            posterior = Posterior(model, np.zeros(0), JITTER)
    root = _slopes(problem, posterior.scale[:, None] * posterior.whitened_root)
    if is_one_in_model(family):
        return Covariance(root)
    df = len(problem.rows) - posterior.free_rank
    return Covariance(root * np.sqrt(pearson(problem.total(b, partial(pearson_statistic, family)), df)), None, df)


class Prior(NamedTuple):
    """What a fit keeps of its estimated strengths, to find their posterior when a band is asked for."""

    model: WorkingModel
    ratios: Floats
    origin: Floats  # of the working model's values
    ties: sparse.csr_matrix
    dispersion: float

    @classmethod
    def of(cls, effects: RandomEffects) -> "Prior":
        posterior = effects.posterior
        origin = effects.values - posterior.values
        return cls(posterior.model, posterior.plausible_ratios(), origin, effects.ties, posterior.dispersion)

    def covariance(self, problem: Problem, groups: Ints | None) -> Covariance:
        """The problem's rows are independent, unless they have one of the `groups` in common."""
        if problem.is_explained:
            return Covariance(np.zeros((len(problem.parameters.names), 1)))
        posterior = Posterior(self.model, self.ratios)
        b, root = self.ties @ (self.origin + posterior.values), posterior.whitened_root
        standardized = self.ties @ (posterior.scale[:, None] * root)
        if groups is not None:
            from_prior = linalg.gram(root[self.model.n_free :])
            sandwich = _scatter_of_groups(problem, b, standardized, groups) / self.dispersion + from_prior
            # Few groups show little scatter in most directions, so the model's own variance is the least.
            factors, directions = dense.eigh(sandwich)
            standardized = standardized @ (directions * np.sqrt(np.maximum(factors, 1)))
        return Covariance(_slopes(problem, standardized) * np.sqrt(self.dispersion), _slopes(problem, b))


def _scatter_of_groups(problem: Problem, b: Floats, directions: Floats, groups: Ints) -> Floats:
    """The sum of the outer products of each group's scores, along these directions of the standardized coefficients.

    A Cox model's scores are taken as those of the Poisson model that has its baseline hazards.
    """
    rows, parameters, x = problem.rows, problem.parameters, problem.data.x.tocsc()
    model = problem.model(b)
    scores = problem.loss.evaluate(model.eta(problem.data.x, None)).score
    by_group = sparse.csr_matrix((scores, (groups, np.arange(len(rows)))))
    sums = by_group @ sparse.hstack((np.ones((len(rows), 1)), x), "csr")
    original = problem.scaling.to_original(directions.T)
    slopes = original[:, parameters.slopes]
    levels = original[:, parameters.intercepts].sum(axis=1)
    levels = levels if parameters.has_intercept else -slopes @ problem.scaling.centre
    along = np.column_stack((levels, slopes))
    return along @ (sums.T @ sums).toarray() @ along.T
