"""What the fits of `lqa` and of `glmsmurf` share."""

from typing import Any

import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.messages import check_flag, choose
from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._data.layout import NewRows
from lqa._data.parameters import Parameters
from lqa._export import files
from lqa._export.content import describe
from lqa._export.holder import HoldsModel
from lqa._families.family import Family
from lqa._families.observations import Observations
from lqa._fitting.estimate import Estimate
from lqa._inference.intervals import as_ratios, check_ratios, infer
from lqa._inference.selected import Selected
from lqa._methods.problem import Problem
from lqa._model.model import Model

RESIDUAL_TYPES = ("deviance", "pearson", "working", "response")


class BaseFit(HoldsModel):
    call: str
    converged: bool
    deviance: Any
    fitted_values: Any
    family: Family
    _penalized: Estimate

    def _estimate(self, reest: bool) -> Estimate:
        raise NotImplementedError

    def _held_model(self, reest: bool) -> Model:
        return self._completed(self._estimate(reest).model)

    def _completed(self, fitted: Model) -> Model:
        """The model with any terms and levels that were not fitted."""
        return fitted

    @property
    def _held_data(self) -> Dataset:
        """The training rows in the columns of that model."""
        return self._data

    @property
    def _problem(self) -> Problem:
        return self._penalized.problem

    @property
    def _data(self) -> Dataset:
        return self._problem.all_data

    @property
    def _rows(self) -> Observations:
        return self._data.rows

    @property
    def _parameters(self) -> Parameters:
        return self._data.layout.parameters

    @cached_property
    def _null_deviance(self) -> float:
        return self._penalized.model.family.null_deviance(self._rows)

    def _need_rows(self, field: str) -> None:
        remedy = "For each row's mean or η, call predict(distributed(frame)), which returns a lazy series."
        self._data.need_rows(field, remedy)

    def _by_row(self, values: Floats) -> Any:
        if values.ndim == 1:
            return pd.Series(values, self._data.index, copy=True)
        return pd.DataFrame(values.T, self._data.index, list(self._parameters.classes), copy=True)

    def _with_excluded(self, by_row: Any) -> Any:
        """The values by row, with NaN for the rows that na_action="exclude" left out."""
        dropped = self._data.dropped
        if dropped.index_with_them is None:
            return by_row
        values = dropped.padded(by_row.to_numpy())
        if values.ndim == 1:
            return pd.Series(values, dropped.index_with_them)
        return pd.DataFrame(values, dropped.index_with_them, by_row.columns)

    def _resid(self, estimate: Estimate, type: str) -> Any:
        self._need_rows("resid()")
        return self._with_excluded(self._by_row(estimate.residuals(choose("type", type, RESIDUAL_TYPES))))

    def _with_baseline(self, reest: bool) -> Model:
        self._data.need_rows("predict_survival", "It is for family='cox'. Use predict().")
        return self._completed(self._estimate(reest).with_baseline())

    def _training_survival(self, model: Model, times: Any) -> pd.DataFrame:
        rows = NewRows(self._held_data.x, self._rows.offset, self._rows.strata, self._data.index)
        return self._with_excluded(model.survival(rows, times))

    def inference(
        self,
        new: Any,
        y: Any = None,
        weights: Any = None,
        offset: Any = None,
        level: float = 0.95,
        covariance: str = "robust",
        clusters: Any = None,
        *,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """Estimate the selected model again from new rows, with valid confidence intervals.

        The selected and fused structure is fitted to `new` by maximum likelihood, without penalty
        or bounds. This estimates the best-fitting model of that structure in the population, which
        has the true effects only if the structure holds them all. The intervals are Wald's. They
        are valid in large samples if `new` is independent of every row that the fit or its tuning
        saw. Only the ridge of a smurf term stays: its effects are shrunk, and have the intervals of
        a Gaussian prior.

        Parameters
        ----------
        new : data frame or array_like
            Rows that took no part in the fit. Those with a missing value are dropped.
        y, weights, offset : array_like or str, optional
            Their response, weights and offset, or the names of those columns. A formula reads its
            own response.
        level : float
            The confidence level.
        covariance : {"robust", "model"}
            "robust" is the sandwich (HC0), which needs only independent rows or clusters. "model"
            also assumes that the structure and the family's variance are right.
        clusters : array_like or str, optional
            A label for each row. Rows with the same label need not be independent.
        exponentiate : bool
            Whether to state estimate, lower and upper as odds, rate or hazard ratios. It needs a
            logit, log or cloglog link, or Cox. std_error stays that of the logarithm.

        Returns
        -------
        pandas.DataFrame
            term, estimate, std_error, lower, upper and p_value for each coefficient that is not 0.
            Merged levels share their numbers.
        """
        self._data.need_rows("inference, which checks that `new` holds no training rows,")
        if check_flag("exponentiate", exponentiate):
            check_ratios(self._data.family)
        table = infer(self._data, self._selected(), (new, y, weights, offset), level, covariance, clusters)
        return as_ratios(table) if exponentiate else table

    def save(self, path: Any) -> None:
        """Write the model as JSON, without its training rows. `lqa.load` reads it, also in any later release.

        A formula of formulaic's holds Python code, and is refused.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. One that is there stays until the new one is complete.
        """
        kind, fitted, estimates = self._saved_parts()
        fitted |= {"call": self.call, "nobs": self.nobs, "deviance": self.deviance, "converged": bool(self.converged)}
        models = {name: self._completed(each.with_baseline()) for name, each in estimates.items()}
        files.write(describe(kind, fitted, models), path)

    def _selected(self) -> Selected:
        raise NotImplementedError

    def _saved_parts(self) -> tuple[str, dict[str, Any], dict[str, Estimate]]:
        """The kind of fit, how it was fitted, and its estimates."""
        raise NotImplementedError

    @property
    def formula(self) -> str | None:
        """The formula as text; None for a plain matrix."""
        encoder = self._data.layout.encoder
        return None if encoder is None else encoder.formula

    @property
    def terms(self) -> Any:
        """The formula as formulaic's ``Formula``, with its terms in the model's order; None for a plain matrix."""
        encoder = self._data.layout.encoder
        return None if encoder is None else encoder.formula_object()

    @property
    def nobs(self) -> int:
        """The number of rows with non-zero weight."""
        return self._rows.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._data.dropped.rows

    @property
    def y(self) -> pd.Series:
        """The response as numbers: for Cox the status, and for classes their positions."""
        self._need_rows("y")
        return self._by_row(self._rows.y)

    @property
    def prior_weights(self) -> pd.Series:
        """The weights that were given, times the trials of a two-column response."""
        self._need_rows("prior_weights")
        return self._by_row(self._rows.w)

    @property
    def offset(self) -> pd.Series | None:
        """The whole offset, from the argument and the formula."""
        self._need_rows("offset")
        return None if self._rows.offset is None else self._by_row(self._rows.offset)


class HoldsFits:
    """A result of tuning, which has a fit for each rule of choice."""

    def _fit(self, rule: str | None) -> BaseFit:
        """None stands for the rule that it was tuned with."""
        raise NotImplementedError
