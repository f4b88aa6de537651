"""A model with the rows that it was fitted to. The fits of `lqa` and of `glmsmurf` are views of this."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.types import Floats
from lqa._families.dispersion import pearson, pearson_statistic
from lqa._families.distributions import WholeFit
from lqa._families.observations import Observations
from lqa._methods.problem import Problem
from lqa._model.model import Model
from lqa._model.survival import Baseline


@dataclass(eq=False)
class Estimate:
    """Each statistic is computed when it is first read. A value for each row includes the rows of weight 0."""

    problem: Problem
    model: Model  # its family is the method's: with R's clipping of the link, or without
    standardized: Floats
    find_rank: Callable[[], float]
    ridge: Floats | None = None  # that of a smurf penalty, on the scale of deviance/2. It stays in a refit
    separated: list[str] = field(default_factory=list)  # the levels along which smurf's refit has no finite optimum

    @property
    def rows(self) -> Observations:
        return self.problem.all_rows

    @cached_property
    def eta(self) -> Floats:
        return self.model.eta(self.problem.all_data.x, self.rows.offset)

    @cached_property
    def rank(self) -> float:
        return self.find_rank()

    @property
    def df_residual(self) -> float:
        return self.rows.nobs - self.rank

    @cached_property
    def deviance(self) -> float:
        return self.model.total(self.problem.all_data, self.model.family.deviance_at)

    @cached_property
    def pearson_dispersion(self) -> float:
        statistic = self.model.total(self.problem.all_data, partial(pearson_statistic, self.model.family))
        return pearson(statistic, self.df_residual)

    @cached_property
    def pooled_dispersion(self) -> float:
        return self.model.pooled_dispersion(self.problem.all_data)

    @cached_property
    def aic(self) -> float:
        """The AIC with the whole likelihood, as in R's glm and smurf."""
        whole = WholeFit(self.deviance, self.rows.nobs, self.rows.total_weight)
        criterion = partial(self.model.family.information_criterion, whole=whole)
        return self.model.total(self.problem.all_data, criterion) + 2 * self.rank

    @property
    def bic(self) -> float:
        return self.aic + (float(np.log(self.rows.sample_size)) - 2) * self.rank

    @property
    def gcv(self) -> float:
        return self.rows.nobs * self.deviance / self.df_residual**2 if self.df_residual else np.inf

    def residuals(self, kind: str | None = None) -> Floats:
        """The residuals. By default they are those of R's field: the working ones, if the family has any."""
        family = self.model.family
        kind = kind or ("working" if "working" in family.residual_types else "response")
        return family.residuals(kind, self.rows, self.eta)

    def working_weights(self) -> Floats:
        family = self.model.family
        if family.scoring is None:
            raise AttributeError(f"A {family.name} fit has no working weights. For those given, use prior_weights.")
        with np.errstate(all="ignore"):
            return self.rows.weighted(family.scoring.working(self.eta, self.rows.y)[1])

    def with_baseline(self) -> Model:
        """The model, with the baseline hazard if it is one of survival."""
        model = self.model
        if model.family.response_kind != "survival":
            return model
        return replace(model, baseline=Baseline.of(model.family, self.rows, self.eta, model.layout.n_strata))
