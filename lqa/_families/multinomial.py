"""The multinomial family: one linear predictor for each class, as classes x rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from lqa._core.types import Floats
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._solver.loss import Evaluation, Rules

# A class that is less likely than this in some row may be on its way to impossible there.
_SATURATED = 1e-3


class _Covariance:
    """The covariance w·(diag(p) - pp') of each row."""

    def __init__(self, probabilities: Floats, weights: Floats) -> None:
        self.probabilities, self.weighted = probabilities, probabilities * weights
        self.diagonal, self.factors = self.weighted * (1 - probabilities), probabilities * np.sqrt(weights)

    def between(self, k: int, other: int) -> Floats:
        return self.diagonal[k] if k == other else self.weighted[k] * self.probabilities[other]

    def times(self, values: Floats) -> Floats:
        return self.weighted * (values - (self.probabilities * values).sum(axis=0))


class MultinomialLoss:
    """See `Loss`."""

    rules: Rules | None = None
    response, is_quadratic = None, False

    def __init__(self, rows: Observations) -> None:
        self.rows, self.weights = rows, rows.w
        self.is_observed = rows.y == np.arange(rows.n_classes)[:, None]
        self.counts = self.is_observed * rows.w
        shares = self.counts.sum(axis=1) / rows.w.sum()
        self.null_levels = np.log(shares) - np.log(shares).mean()
        self.typical_curvature = float((shares * (1 - shares)).mean())
        self.gradient_scale = float(np.sqrt(rows.w.sum() * self.typical_curvature))

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        shifted = eta - eta.max(axis=0)
        odds = np.exp(shifted)
        total = odds.sum(axis=0)
        odds /= total
        value = float((self.weights * np.log(total)).sum() - (self.counts * shifted).sum()) if with_value else np.nan
        return Evaluation(value, self.counts - self.weights * odds, odds)

    def curvature(self, at: Evaluation) -> _Covariance:
        return _Covariance(at.state, self.weights)

    information = curvature

    def may_be_separated(self, at: Evaluation) -> bool:
        return bool(at.state.min() < _SATURATED)

    def compiled(self) -> Any:
        from lqa._solver.kernels.losses import SoftmaxLoss  # loads numba

        return SoftmaxLoss.of(self.counts, self.weights)


@dataclass(frozen=True, repr=False)
class Multinomial(FamilyRules):
    name, link, response_kind, mean_range = "multinomial", "logit", "class", (0.0, 1.0)
    prediction_types, identifies_eta = ("response", "link", "class"), False

    def loss(self, rows: Observations) -> MultinomialLoss:
        return MultinomialLoss(rows)

    def mean(self, eta: Floats) -> Floats:
        return softmax(eta, axis=-2)

    def variance(self, expected: Floats) -> Floats:
        return expected * (1 - expected)

    def unit_deviances(self, y: Floats, eta: Floats) -> Floats:
        return -2 * log_softmax(eta, axis=-2)[..., y.astype(np.intp), np.arange(len(y))]

    def residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        if kind == "deviance":
            return np.sqrt(rows.w * self.unit_deviances(rows.y, eta))
        is_observed = rows.y == np.arange(rows.n_classes)[:, None]
        return super().residuals(kind, replace(rows, y=is_observed), eta)
