"""The result of `glmsmurf`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import choose
from lqa._core.types import Floats
from lqa._fitting.rows import RowFields
from lqa._report import plots
from lqa._report.numbers import as_html
from lqa._report.printing import Summary
from lqa._selection.folds import standard_errors
from lqa._solver.irls import null_deviance
from lqa.smurf import _report
from lqa.smurf._accelerated import Run
from lqa.smurf._estimate import Estimate
from lqa.smurf._model import Source
from lqa.smurf._selection import Selection
from lqa.smurf._solve import Fitter


def _twins(doc: str, read: Callable[["SmurfFit", Estimate], Any]) -> tuple[Any, Any]:
    """A field, and its re-estimated twin."""
    return (
        property(lambda fit: read(fit, fit._penalized), doc=f"{doc}."),
        property(
            lambda fit: fit._refitted and read(fit, fit._refitted), doc=f"{doc}, re-estimated; None if `reest` is off."
        ),
    )


class SmurfFit(RowFields):
    """A fitted multi-type penalized GLM, with the fields of R's `glmsmurf` object.

    call, family, control, lambda_, lambda1, lambda2: how it was fitted.
    pen_weights: each predictor's penalty weights, and the intercept's 0.
    pen_cov, n_par_cov, group_cov, refcat_cov: the columns of `X`, as `glmsmurf_fit` takes them.
    iter, converged, final_stepsize: how the algorithm ended; the last is for algorithm="smurf".
    lambda_method, lambda_vector: how λ was chosen, and among which values; else None.
    lambda_measures: each measure, as λ x fold.
    lambda_coefficients: λ x column; None for cross-validation.
    """

    def __init__(
        self,
        source: Source,
        fitter: Fitter,
        run: Run,
        strength: float,
        extras: tuple[float, float],
        weights: list[Floats],
        selection: Selection | None,
        call: str,
    ) -> None:
        model = self._model = fitter.model
        self._reader, self._blocks, self._selection = source.reader, fitter.blocks, selection
        self._rows, self._index, self._dropped = model.rows, model.index, source.dropped
        self._penalized = Estimate(model, run.b)
        self._refitted = self._penalized.reestimated() if fitter.control.reest else None
        self.call, self.family, self.control = call, model.family, fitter.control
        self.lambda_, (self.lambda1, self.lambda2) = strength, extras
        self.iter, self.converged, self.final_stepsize = run.iterations, run.converged, run.final_step
        self.pen_weights = self._by_predictor(np.zeros(1), weights)
        self.pen_cov = self._by_predictor("none", [term.pen for term in model.terms])
        self.n_par_cov = self._by_predictor(
            1, [(term.size, *term.grid) if term.grid else term.size for term in model.terms]
        )
        self.group_cov = self._by_predictor(0, [term.group for term in model.terms])
        self.refcat_cov = self._by_predictor(0, [term.reference for term in model.terms])
        self.lambda_method = selection and selection.method
        self.lambda_vector = selection and selection.grid
        self.lambda_measures = selection and selection.measures
        self.lambda_coefficients = None
        if selection is not None and selection.coefficients is not None:
            self.lambda_coefficients = pd.DataFrame(
                selection.coefficients, pd.Index(selection.grid, name="lambda"), model.labels
            )

    def _by_predictor(self, for_intercept: Any, values: list[Any]) -> dict[str, Any]:
        return {
            "intercept": for_intercept,
            **{term.name: value for term, value in zip(self._model.terms, values, strict=True)},
        }

    def _working_weights(self, estimate: Estimate) -> pd.Series:
        return self._by_row(self._rows.weighted(self.family._working(estimate.eta, self._rows.y)[1]))

    def _objective(self, estimate: Estimate) -> float:
        return estimate.deviance / (2 * self._rows.n_counted) + self.lambda_ * self._blocks.value(estimate.original)

    coefficients, coefficients_reest = _twins(
        "The coefficients on the original scale", lambda fit, e: pd.Series(e.original, fit._model.labels, copy=True)
    )
    fitted_values, fitted_values_reest = _twins("The means", lambda fit, e: fit._by_row(e.mu))
    linear_predictors, linear_predictors_reest = _twins("η with the offset", lambda fit, e: fit._by_row(e.eta))
    residuals, residuals_reest = _twins("The working residuals", lambda fit, e: fit._residuals_at(e.eta, "working"))
    weights, weights_reest = _twins("The working weights", _working_weights)
    rank, rank_reest = _twins("The number of distinct non-zero coefficients", lambda _, e: e.rank)
    deviance, deviance_reest = _twins("The residual deviance", lambda _, e: e.deviance)
    aic, aic_reest = _twins("The family's AIC with `rank` parameters", lambda _, e: e.aic)
    bic, bic_reest = _twins("The BIC", lambda _, e: e.bic)
    gcv, gcv_reest = _twins("deviance/n/(1 - rank/n)²", lambda _, e: e.gcv)
    df_residual, df_residual_reest = _twins("n - rank", lambda _, e: e.df_residual)
    obj_fun, obj_fun_reest = _twins("The objective at the unstandardized coefficients, as in R", _objective)
    df_null, df_null_reest = _twins("n - 1", lambda fit, _: fit._rows.n_counted - 1)
    null_deviance, null_deviance_reest = _twins("The deviance of an intercept", lambda fit, _: fit._null_deviance)

    @cached_property
    def _null_deviance(self) -> float:
        return null_deviance(self._rows, self.family)

    @property
    def X(self) -> Any:
        """The model matrix, sparse, with its column of ones."""
        return self._model.columns.to_sparse()

    def _estimate(self, reest: bool) -> Estimate:
        estimate = self._refitted if reest else self._penalized
        if estimate is None:
            raise ValueError("This fit was not re-estimated. Fit it with control={'reest': True}.")
        return estimate

    def resid(self, type: str = "deviance", *, reest: bool = False) -> pd.Series:
        """The "deviance", "pearson", "working" or "response" residuals."""
        return self._residuals_at(self._estimate(reest).eta, type)

    def predict(self, newdata: Any = None, newoffset: Any = None, type: str = "link", *, reest: bool = False) -> Any:
        """The linear predictors ("link"), the means ("response"), or a frame of each predictor's effect ("terms").

        Without `newdata`, for the training rows. A row with a missing value gives NaN.
        """
        choose("type", type, ("link", "response", "terms"))
        model, estimate = self._model, self._estimate(reest)
        b, names = estimate.original, [term.name for term in model.terms]
        if newdata is None:
            if newoffset is not None:
                raise ValueError("newoffset is for new rows. Pass newdata too.")
            offset, n_rows, index, x = model.rows.offset, len(model.rows), model.index, self.X
            effects = [x[:, span] @ b[span] for span in model.spans]
        else:
            values, offset, n_rows = self._reader.read(
                newdata, 0 if newoffset is None and type == "terms" else newoffset
            )
            index = newdata.index if isinstance(newdata, pd.DataFrame) else None
            effects = [
                term.effect(value, b[span]) for term, value, span in zip(model.terms, values, model.spans, strict=True)
            ]
        if type == "terms":
            return pd.DataFrame(dict(zip(names, effects, strict=True)), index)
        eta = sum(effects, np.full(n_rows, b[0]) + (0 if offset is None else offset))
        with np.errstate(all="ignore"):
            return eta if type == "link" else self.family._mean(eta)

    def _clusters(self, estimate: Estimate) -> pd.DataFrame:
        rows = []
        for term, span in zip(self._model.terms, self._model.spans, strict=True):
            has_levels = bool(term.levels) and not term.grid
            levels = term.levels if has_levels else term.levels[1:] or term.labels
            columns = np.append(np.arange(span.start, span.stop), -1)[term.column_of_level if has_levels else slice(-1)]
            values = np.append(estimate.standardized, 0.0)[columns]
            clusters = pd.factorize(np.append(0.0, values))[0][1:]
            rows += [(term.name, *row) for row in zip(levels, clusters, columns, strict=True)]
        return pd.DataFrame(rows, columns=["predictor", "level", "cluster", "column"])

    def clusters(self) -> pd.DataFrame:
        """One row for each level or numeric column: predictor, level, cluster, effect and effect_reest.

        Cluster 0 has no effect: it holds the reference level, the levels fused with it, and dropped
        columns. The others are numbered within each predictor.
        """
        table = self._clusters(self._penalized)
        columns = table.pop("column").to_numpy(dtype=int)
        for name, estimate in (("effect", self._penalized), ("effect_reest", self._refitted)):
            table[name] = np.nan if estimate is None else np.append(estimate.original, 0.0)[columns]
        return table

    def to_frame(self) -> pd.DataFrame:
        """One row for each coefficient: term, estimate and estimate_reest."""
        refitted = np.nan if self._refitted is None else self._refitted.original
        return pd.DataFrame(
            {"term": self._model.labels, "estimate": self._penalized.original, "estimate_reest": refitted}
        )

    def summary(self) -> Summary:
        """R's summary, to be printed."""
        return Summary(self, _report.summary_text(self))

    def plot(self, ax: Any = None, *, reest: bool = False) -> Any:
        """Draw the coefficients by predictor, zeros as grey squares and each cluster in one colour; return the axes."""
        estimate = self._estimate(reest)
        table = self._clusters(estimate).query("column >= 0")
        table = table.assign(effect=estimate.original[table["column"].to_numpy(dtype=int)])
        return _report.draw_clusters(ax, table, "re-estimated coefficient" if reest else "coefficient")

    def plot_reest(self, ax: Any = None) -> Any:
        """`plot` for the re-estimated coefficients."""
        return self.plot(ax, reest=True)

    def plot_lambda(self, ax: Any = None) -> Any:
        """Draw the measure against λ, with standard errors and both choices; return the axes."""
        selection = self._selection
        if selection is None:
            raise ValueError("λ was given, not chosen. Fit with lambda_='cv1se.dev', for example.")
        measure, marks = selection.measure, {"minimum": selection.grid[selection.minimum]}
        errors = standard_errors(measure) if measure.shape[1] > 1 else None
        if errors is not None:
            name = (
                "one standard error" if selection.se_multiplier == 1 else f"{selection.se_multiplier:g} standard errors"
            )
            marks[name] = selection.grid[selection.within_error]
        return plots.draw_loss_curve(ax, selection.grid, measure.mean(axis=1), errors, marks, "λ", selection.method)

    def __repr__(self) -> str:
        return _report.fit_text(self)

    def _repr_html_(self) -> str:
        facts = {"lambda": self.lambda_, "deviance": self.deviance, "AIC": self.aic, "rank": self.rank}
        return as_html(self.call, {**facts, "converged": self.converged}, self.clusters())
