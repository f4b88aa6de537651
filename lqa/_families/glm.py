"""A generalized linear model as a family."""

from dataclasses import dataclass, replace

import numpy as np

from lqa._core.types import Floats
from lqa._families.distributions import WholeFit
from lqa._families.glm_loss import GLMLoss, NullModel
from lqa._families.irls import null_intercept
from lqa._families.likelihoods import likelihood_of
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._families.rules import DispersionPolicy, FamilyRules
from lqa._solver.loss import Curvature, Evaluation

_POLICIES: dict[str, DispersionPolicy] = {
    "binomial": "fixed",
    "poisson": "at least 1",
    "negative_binomial": "at least 1",
}


@dataclass(frozen=True, repr=False)
class GLM(MeanModel, FamilyRules):
    residual_types = ("deviance", "pearson", "working", "response")

    @property
    def dispersion_policy(self) -> DispersionPolicy:
        return _POLICIES.get(self.name, "estimated")

    @property
    def mean_range(self) -> tuple[float, float]:
        return self.distribution.mean_range

    @property
    def scoring(self) -> MeanModel:
        return self

    def unclipped(self) -> "GLM":
        return replace(self, clips=False) if self.clips else self

    def check_numbers(self, y: Floats, name: str) -> None:
        possible = self.distribution.supports(y)
        if not possible.all():
            row = int(possible.argmin())
            raise ValueError(
                f"{name} must be {self.distribution.support} for the {self.name} family, but row {row} "
                f"is {y[row]:g}. Recode the response, or choose another family."
            )

    def loss(self, rows: Observations) -> GLMLoss:
        unclipped = self.unclipped()
        return GLMLoss(unclipped, rows, NullModel.of(unclipped, rows))

    def observed_information(self, loss: GLMLoss, at: Evaluation) -> Curvature:
        return loss.information(at) if self.is_canonical else loss.rows.weighted(loss.likelihood.observed(*at.state))

    def variance(self, expected: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.abs(self.distribution.variance(expected))

    def unit_deviances(self, y: Floats, eta: Floats) -> Floats:
        if self.clips:
            return self.distribution.unit_deviance(y, self.mean(eta))
        likelihood = likelihood_of(self, y)
        return 2 * likelihood.shares(eta, likelihood.scores(eta)[1])

    def unit_deviances_of_means(self, y: Floats, means: Floats) -> Floats:
        return self.distribution.unit_deviance(y, means)

    def null_deviance(self, rows: Observations) -> float:
        if rows.has_offset:
            level = null_intercept(rows, self)
            return float(rows.reduce(lambda part: self.deviance_at(part, part.shifted(np.full(len(part), level)))))
        mean = rows.mean_response

        def deviance(part: Observations) -> float:
            return 0.0 if (part.y == mean).all() else self.deviance(part.y, np.full(len(part), mean), part.weights)

        return max(float(rows.reduce(deviance)), 0.0)

    def information_criterion(self, rows: Observations, eta: Floats, whole: WholeFit) -> float:
        if self.name.startswith("quasi"):
            return np.nan
        rows, eta = rows.of_positive_weight(eta)
        with np.errstate(all="ignore"):
            return float(self.distribution.aic(rows.y, self.mean(eta), rows.w, whole))

    def residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        if kind in FamilyRules.residual_types:
            return super().residuals(kind, rows, eta)
        with np.errstate(all="ignore"):
            mu = self.mean(eta)
            if kind == "working":
                return (rows.y - mu) / self.slope(eta)
            unit = (rows.y - mu) / np.sqrt(self.distribution.variance(mu))
            return np.where(rows.w > 0, unit * np.sqrt(rows.w), 0.0)
