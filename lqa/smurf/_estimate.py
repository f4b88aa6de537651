"""Coefficients of a model, their statistics, and re-estimation on their clusters."""

from functools import cached_property

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa._solver.irls import Tied, maximum_likelihood
from lqa.smurf._model import Model


class Estimate:
    """From standardized coefficients, which are rounded to 7 decimals as in R."""

    def __init__(self, model: Model, b: Floats) -> None:
        self.model = model
        # On a scale where that rounding would change the fit, R would return zeros.
        norms = model.design.norms
        is_harmless = 1e-7 * norms <= 1e-4 * (np.abs(b) * norms).max()
        self.standardized = np.where(is_harmless, b.round(7), b) + 0.0
        self.original = model.design.to_original(self.standardized)
        self.rank = len(np.unique(self.standardized[self.standardized != 0]))

    @cached_property
    def eta(self) -> Floats:
        return self.model.rows.shifted(self.model.columns.times(self.original))

    @cached_property
    def mu(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.model.family._mean(self.eta)

    @cached_property
    def deviance(self) -> float:
        return float(self.model.rows.deviance(self.model.family, self.mu))

    @cached_property
    def aic(self) -> float:
        family, (rows, mu) = self.model.family, self.model.rows.counted_only(self.mu)
        if family.family.startswith("quasi"):
            return np.nan
        with np.errstate(all="ignore"):
            return float(family._distribution.aic(rows.y, mu, rows.w, self.deviance)) + 2 * self.rank

    @property
    def bic(self) -> float:
        return self.aic + (float(np.log(self.model.rows.n_counted)) - 2) * self.rank

    @property
    def df_residual(self) -> int:
        return self.model.rows.n_counted - self.rank

    @property
    def gcv(self) -> float:
        return self.model.rows.n_counted * self.deviance / self.df_residual**2 if self.df_residual else np.inf

    def reestimated(self) -> "Estimate":
        """Maximum likelihood with the zeros left out and equal coefficients held equal."""
        model, b = self.model, self.standardized.copy()
        for term, span in zip(model.terms, model.spans, strict=True):
            if term.size > 1 and term.keeps_every_level and b[span].all():
                b[span] *= b[span] != b[span][term.reference]
        b[0] = np.inf  # the intercept stays, and stays alone
        cluster = pd.factorize(np.where(b == 0, np.nan, b))[0]
        tied = Tied.by_cluster(model.design, cluster)
        values = maximum_likelihood(tied, model.counted.rows, model.family).coefficients
        return Estimate(model, np.append(values, 0.0)[cluster])
