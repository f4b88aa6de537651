"""The fitted model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core import linalg
from lqa._core.messages import ConvergenceWarning, choose, warn
from lqa._core.types import Bools, Floats, Matrix
from lqa._data.dataset import Dataset
from lqa._data.scaling import Scaling
from lqa._families.family import Family
from lqa._fitting.rows import RowFields
from lqa._methods.control import Control
from lqa._methods.problem import Problem
from lqa._methods.refit import refit
from lqa._methods.result import MethodResult
from lqa._penalties.base import BuiltIn
from lqa._penalties.registry import as_given
from lqa._report import printing
from lqa._report.numbers import as_html
from lqa._solver.irls import null_deviance


def linear_predictor(x: Matrix, b: Floats, intercept: bool, offset: Floats | None) -> Floats:
    slopes = b[int(intercept) :]
    eta = linalg.times(x, slopes) if isinstance(x, np.ndarray) else x @ slopes
    return (eta if offset is None else eta + offset) + (b[0] if intercept else 0.0)


class LQAFit(RowFields):
    """A fitted penalized GLM, with the fields of R's `lqa` object. Statistics are computed when first read.

    call, family, penalty, method, control: how it was fitted.
    fit_obj: the fitting method's own result, on the standardized scale.
    rank: the effective number of parameters, the method's `tr_H`.
    converged, n_iter, best_iter: the method's `converged`, `stop_at` and `m_stop`.
    kkt_residual: for method="exact", the relative violation of the optimality conditions; else None.
    """

    def __init__(
        self,
        data: Dataset,
        scaling: Scaling,
        result: MethodResult,
        penalty: BuiltIn | None,
        method: str,
        control: Control,
        call: str,
    ) -> None:
        self._data, self._scaling, self._penalty = data, scaling, penalty
        self._rows, self._index, self._dropped = data.rows, data.index, data.dropped
        self._b = scaling.to_original(result.coefficients)
        self.call, self.method, self.control, self.fit_obj = call, method, control, result
        self.family: Family = data.family
        self.penalty: Any = as_given(penalty)
        self.intercept: bool = data.layout.intercept
        self.rank: float = result.tr_H
        self.converged: bool = result.converged
        self.n_iter: int = result.stop_at
        self.best_iter: int | None = result.m_stop
        self.kkt_residual: float | None = getattr(result, "kkt_residual", None)

    def _by_coefficient(self, slopes: Any, for_intercept: Any) -> Floats:
        return np.concatenate(([for_intercept], slopes)) if self.intercept else np.array(slopes)

    @cached_property
    def _eta(self) -> Floats:
        return linear_predictor(self._data.x, self._b, self.intercept, self._rows.offset)

    @cached_property
    def _mu(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.family._mean(self._eta)

    @cached_property
    def coefficients(self) -> pd.Series:
        """On the original scale, under R's labels."""
        return pd.Series(self._b.copy(), self._data.layout.index, copy=False)

    @cached_property
    def linear_predictors(self) -> pd.Series:
        """η, with the offset."""
        return self._by_row(self._eta)

    @cached_property
    def fitted_values(self) -> pd.Series:
        """μ."""
        return self._by_row(self._mu)

    @cached_property
    def residuals(self) -> pd.Series:
        """The working residuals (y - μ)/d, as in R's field. `resid` has the other types."""
        return self.resid("working")

    @cached_property
    def weights(self) -> pd.Series:
        """The square roots of the working weights, √(w·d²/v), as in R."""
        rows = self._rows
        with np.errstate(all="ignore"):
            return self._by_row(np.sqrt(rows.weighted(self.family._working(self._eta, rows.y)[1])))

    @cached_property
    def x(self) -> Matrix:
        """The model matrix, with its column of ones."""
        ones = np.ones((len(self._rows), int(self.intercept)))
        return sparse.hstack((ones, self._data.x), "csc") if self._data.is_sparse else np.hstack((ones, self._data.x))

    @property
    def nobs(self) -> int:
        """The number of rows with non-zero weight."""
        return self._rows.n_counted

    @property
    def mean_x(self) -> Floats:
        """What was subtracted from each column."""
        return self._by_coefficient(self._scaling.mean, 0.0)

    @property
    def norm_x(self) -> Floats:
        """What each centred column was divided by."""
        return self._by_coefficient(self._scaling.norm, 1.0)

    @cached_property
    def Amat(self) -> Floats | None:
        """The penalty matrix of LQA's last solve, on the original scale; None for other methods."""
        matrix = self.fit_obj.Amat
        return None if matrix is None else matrix * np.outer(self.norm_x, self.norm_x)

    @cached_property
    def deviance(self) -> float:
        """The residual deviance."""
        return float(self._rows.deviance(self.family, self._mu))

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of an intercept, with the offset."""
        return null_deviance(self._rows, self.family)

    @property
    def aic(self) -> float:
        """deviance + 2·rank."""
        return self.deviance + 2 * self.rank

    @property
    def bic(self) -> float:
        """deviance + log(nobs)·rank."""
        return self.deviance + float(np.log(self.nobs)) * self.rank

    @property
    def df_null(self) -> int:
        """nobs, less 1 for an intercept."""
        return self.nobs - self.intercept

    @property
    def df_residual(self) -> float:
        """nobs - rank."""
        return self.nobs - self.rank

    @property
    def dispersion(self) -> float:
        """1 for binomial and poisson; else Pearson's statistic over `df_residual`."""
        if self.family._has_unit_dispersion:
            return 1.0
        rows, eta = self._rows.counted_only(self._eta)
        pearson = self.family._residuals("pearson", rows.y, eta, rows.w)
        return linalg.dot(pearson, pearson) / self.df_residual if self.df_residual > 0 else np.nan

    @property
    def _resolution(self) -> float:
        """The size below which the method cannot tell a standardized slope from 0."""
        if self.method != "lqa_update2":
            return 0.0
        largest = np.abs(self.fit_obj.coefficients[int(self.intercept) :]).max(initial=0)
        return max(10 * self.control.c1**0.5, self.control.conv_eps * largest)

    @property
    def _is_selected(self) -> Bools:
        return np.abs(self.fit_obj.coefficients[int(self.intercept) :]) > self._resolution

    @property
    def selected(self) -> list[str]:
        """The names of the non-zero slopes.

        LQA only approaches 0. There a slope counts if its standardized size exceeds both 10·√c1 and
        `conv_eps` times the largest one. LQA may stop with a slope still above that on its way to 0;
        method="exact" settles it.
        """
        return [self._data.layout.names[column] for column in np.flatnonzero(self._is_selected)]

    def resid(self, type: str = "deviance") -> pd.Series:
        """The "deviance", "pearson", "working" or "response" residuals."""
        return self._residuals_at(self._eta, type)

    def predict(self, new: Any = None, type: str = "response", offset: Any = None) -> Floats:
        """The means ("response") or linear predictors ("link") of new rows; by default of the training rows.

        `new` is a data frame, or a matrix with or without the column of ones. A row with a missing
        value gives NaN. `offset` is needed if one was passed to the fit as an array.
        """
        choose("type", type, ("response", "link"))
        eta = self._new_eta(new, offset, "new")
        with np.errstate(all="ignore"):
            return eta if type == "link" else self.family._mean(eta)

    def _new_eta(self, new: Any, offset: Any, argument: str) -> Floats:
        if new is None:
            if offset is not None:
                raise ValueError(f"offset is for new rows. Pass {argument} too.")
            return self._eta.copy()
        x, offset = self._data.layout.new_rows(new, offset, argument)
        return linear_predictor(x, self._b, self.intercept, offset)

    def refit(self) -> "LQAFit":
        """Maximum likelihood with only the `selected` slopes, and with fused slopes held equal.

        Fused means equal on the scale that was penalized, up to sign for `oscar` and corrected `licb`.
        """
        problem = Problem(
            self._data.counted_only(), self._scaling, self.control, np.flatnonzero(~self._scaling.constant)
        )
        b = self.fit_obj.coefficients * self._by_coefficient(self._is_selected, True)
        result = refit(problem, None if self.method == "nng_update" else self._penalty, b, self._resolution)
        if not result.converged:
            warn("The refit did not converge; the selected columns may separate the classes.", ConvergenceWarning)
        return LQAFit(self._data, self._scaling, result, self._penalty, "refit", self.control, f"{self.call}.refit()")

    def summary(self) -> printing.Summary:
        """R's summary, to be printed."""
        return printing.Summary(self, printing.summary_text(self, self.method in ("GBlockBoost", "ForwardBoost")))

    def to_frame(self) -> pd.DataFrame:
        """One row for each coefficient: term, estimate, standardized, selected."""
        return pd.DataFrame(
            {
                "term": self._data.layout.labels,
                "estimate": self._b,
                "standardized": self.fit_obj.coefficients,
                "selected": self._by_coefficient(self._is_selected, True),
            }
        )

    def __repr__(self) -> str:
        return printing.fit_text(self)

    def _repr_html_(self) -> str:
        facts = {"rows": self.nobs, "deviance": self.deviance, "AIC": self.aic, "rank": self.rank}
        return as_html(self.call, {**facts, "converged": self.converged}, self.to_frame())
