"""A generalized linear model as a family."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lqa._core.types import Floats
from lqa._families.distributions import WholeFit
from lqa._families.glm_loss import GLMLoss, NullModel
from lqa._families.irls import null_intercept
from lqa._families.likelihoods import likelihood_of
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._families.rules import DispersionPolicy

_POLICIES: dict[str, DispersionPolicy] = {
    "binomial": "fixed",
    "poisson": "at least 1",
    "negative_binomial": "at least 1",
}


@dataclass(frozen=True, repr=False)
class GLM(MeanModel):
    """See `FamilyRules`."""

    prediction_types = ("response", "link")
    has_intercept = has_working_weights = True
    compares_rows = False

    @property
    def response_kind(self) -> Literal["number"]:
        return "number"

    @property
    def dispersion_policy(self) -> DispersionPolicy:
        return _POLICIES.get(self.name, "estimated")

    def mean_model(self, refusal: str = "") -> MeanModel:
        return self

    def unclipped(self) -> "GLM":
        return replace(self, clips=False) if self.clips else self

    def loss(self, rows: Observations) -> GLMLoss:
        unclipped = self.unclipped()
        return GLMLoss(unclipped, rows, NullModel.of(unclipped, rows))

    def _unit_deviances(self, y: Floats, eta: Floats) -> Floats:
        if self.clips:
            return self.distribution.unit_deviance(y, self.mean(eta))
        likelihood = likelihood_of(self, y)
        return 2 * likelihood.shares(eta, likelihood.scores(eta)[1])

    def deviance_at(self, rows: Observations, eta: Floats) -> Floats:
        rows, eta = rows.counted_only(eta)
        with np.errstate(all="ignore"):
            # Round-off can take that of a perfect fit below 0.
            return np.maximum(rows.weighted(self._unit_deviances(rows.y, eta)).sum(axis=-1), 0.0)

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
        rows, eta = rows.counted_only(eta)
        with np.errstate(all="ignore"):
            return float(self.distribution.aic(rows.y, self.mean(eta), rows.w, whole))

    def residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        y = rows.y
        with np.errstate(all="ignore"):
            mu = self.mean(eta)
            if kind == "response":
                return y - mu
            if kind == "working":
                return (y - mu) / self.slope(eta)
            if kind == "pearson":
                unit = (y - mu) / np.sqrt(self.distribution.variance(mu))
            else:
                unit = np.sign(y - mu) * np.sqrt(np.maximum(self._unit_deviances(y, eta), 0))
            return np.where(rows.w > 0, unit * np.sqrt(rows.w), 0.0)

    def expected(self, rows: Observations, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.mean(eta)

    def log_hazards(self, rows: Observations, eta: Floats) -> None:
        return None
