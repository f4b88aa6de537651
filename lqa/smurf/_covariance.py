"""How sure a fit is of its coefficients: the posterior behind estimated strengths, or Wald's covariance.

The posterior is that of the Gaussian stand-ins for the penalties, as for a smooth of Wahba's (1983). It knows nothing
of the zeros and ties that the lasso then makes, and so does not collapse with them.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg as dense
from scipy import sparse, special

from lqa._core import linalg
from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats, Ints
from lqa._families.dispersion import has_whole_weights, is_one_in_model, pearson, pearson_statistic
from lqa._inference.sandwich import FEW_CLUSTERS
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


def wald_covariance(problem: Problem, b: Floats, groups: Ints | None) -> Covariance:
    """The classical covariance of the unpenalized fit b. What the rows cannot estimate has a vast variance."""
    objective, family = problem.row_objective(), problem.unclipped
    with objective.in_use(), np.errstate(all="ignore"):
        gram = objective.hessian(objective.information(objective.evaluate(b)))
        model = WorkingModel(gram, np.zeros(len(b)), 0.0, np.zeros(0, dtype=np.intp), 0, 1.0)
        posterior = Posterior(model, np.zeros(0), _FINE_JITTER)
        if not np.isfinite(posterior.log_likelihood):
            posterior = Posterior(model, np.zeros(0), JITTER)
    df, dispersion = np.inf, 1.0
    if not is_one_in_model(family):
        df = len(problem.rows) - posterior.free_rank
        dispersion = pearson(problem.total(b, partial(pearson_statistic, family)), df)
    elif groups is not None and not has_whole_weights(problem.rows):
        # Sampling weights have any scale, which must not widen a sandwich.
        dispersion = min(float(problem.rows.w.mean()), 1.0)
    return Covariance(_root(problem, b, posterior, sparse.identity(len(b)), dispersion, groups), None, df)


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
        b = self.ties @ (self.origin + posterior.values)
        df = np.inf if len(self.ratios) or is_one_in_model(problem.unclipped) else self.model.degrees
        return Covariance(_root(problem, b, posterior, self.ties, self.dispersion, groups), _slopes(problem, b), df)


def _root(
    problem: Problem, b: Floats, posterior: Posterior, ties: Any, dispersion: float, groups: Ints | None
) -> Floats:
    """The root of the slopes' covariance. `ties` map the posterior's values to the standardized coefficients."""
    root = ties @ (posterior.scale[:, None] * posterior.whitened_root)
    if groups is not None and dispersion > 0:
        of_prior = posterior.whitened_root[posterior.model.n_free :]
        sandwich = _scatter_of_groups(problem, b, root, groups) / dispersion + of_prior.T @ of_prior
        # Few groups show little scatter in most directions, so the model's own variance is the least.
        factors, directions = dense.eigh(sandwich)
        root = root @ (directions * np.sqrt(np.maximum(factors, 1)))
    return _slopes(problem, root) * np.sqrt(dispersion)


def _scatter_of_groups(problem: Problem, b: Floats, directions: Floats, groups: Ints) -> Floats:
    """The sum of the outer products of each group's scores, along these directions of the standardized coefficients."""
    x, loss, count = problem.data.x, problem.loss, int(groups.max()) + 1
    at, along = loss.evaluate(problem.model(b).eta(x, None)), problem.scaling.to_original(directions.T)
    if problem.family.is_sum_over_rows:
        by_group = sparse.csr_matrix((at.score, (groups, np.arange(len(groups)))))
        sums = by_group @ sparse.hstack((np.ones((len(groups), problem.parameters.n_intercepts)), x.tocsc()), "csr")
        step = max(linalg.BLOCK_ELEMENTS // len(along), 1)
        scatter: Any = sum(linalg.gram(sums[start : start + step] @ along.T) for start in range(0, count, step))
    else:
        columns = (problem.parameters.eta(x, direction) for direction in along)
        scores = [np.bincount(groups, loss.score_residuals(at, column)) for column in columns]  # type: ignore[attr-defined]
        scatter = linalg.gram(np.array(scores).T)
    return scatter * count / max(count - 1, 1)


def warn_of_few_groups(groups: Ints) -> None:
    if (count := int(groups.max()) + 1) < FEW_CLUSTERS:
        warn(
            f"{count} fold_groups are too few to show how they scatter, so the band of whatever differs between them "
            f"may be too narrow. Use {FEW_CLUSTERS} or more, or give the groups a ridge term instead.",
            DataWarning,
        )
