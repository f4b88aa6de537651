"""The result of `glmsmurf`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core.cached import cached_property
from lqa._core.messages import check_count, check_flag, choose
from lqa._core.types import Floats
from lqa._data.layout import NewRows
from lqa._families.family import for_users
from lqa._families.rules import FamilyRules
from lqa._fitting.base import RESIDUAL_TYPES, BaseFit
from lqa._formula.encoder import FormulaEncoder
from lqa._inference.intervals import Selected
from lqa._models.loaded import has_reestimate
from lqa._models.model import LinearModel, refuse_reference_for_terms
from lqa._report.numbers import as_html
from lqa._report.printing import Summary
from lqa._solver.designs.tied import cluster_ties
from lqa.smurf import _clusters, _effects, _plots, _report
from lqa.smurf._accelerated import Run
from lqa.smurf._estimate import Estimate
from lqa.smurf._exposure import Origin, Sums, level_sums
from lqa.smurf._method import Smurf
from lqa.smurf._portfolio import Portfolio
from lqa.smurf._selection import Selection
from lqa.smurf._tariff import Tariff, rating_table, tariff_of
from lqa.smurf._workbook import write_workbook


def _twins(doc: str, read: Callable[["SmurfFit", Estimate], Any]) -> tuple[Any, Any]:
    """A field, and its re-estimated twin."""
    return (
        property(lambda fit: read(fit, fit._penalized), doc=f"{doc}."),
        property(
            lambda fit: fit._refitted and read(fit, fit._refitted), doc=f"{doc}, re-estimated; None if `reest` is off."
        ),
    )


def _twins_by_row(name: str, doc: str, read: Callable[["SmurfFit", Estimate], Any]) -> tuple[Any, Any]:
    """`_twins` that have a value for each row."""

    def checked(fit: "SmurfFit", estimate: Estimate) -> Any:
        fit._need_rows(name if estimate is fit._penalized else f"{name}_reest")
        return read(fit, estimate)

    return _twins(doc, checked)


class SmurfFit(BaseFit):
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
        origin: Origin,
        portfolio: Portfolio,
        method: Smurf,
        run: Run,
        strength: float,
        extras: tuple[float, float],
        weights: list[Floats],
        selection: Selection | None,
        call: str,
    ) -> None:
        self._portfolio = portfolio
        self._origin, self._data, self._blocks, self._selection = origin, portfolio.data, method.blocks, selection
        self._penalized = Estimate(portfolio, run.b, method.blocks_at(portfolio.problem, strength).ridge)
        self._refitted = self._penalized.reestimated(method.blocks) if method.control.reest else None
        self.call, self.family, self.control = call, for_users(portfolio.data.family), method.control
        self.lambda_, (self.lambda1, self.lambda2) = strength, extras
        self.iter, self.converged, self.final_stepsize = run.iterations, run.converged, run.final_step
        self.pen_weights = self._by_predictor(np.zeros(1), weights)
        self.pen_cov = self._by_predictor("none", [term.pen for term in portfolio.terms])
        self.n_par_cov = self._by_predictor(1, [term.stated_size for term in portfolio.terms])
        self.group_cov = self._by_predictor(0, [term.group for term in portfolio.terms])
        self.refcat_cov = self._by_predictor(0, [term.reference for term in portfolio.terms])
        self.lambda_method = selection and selection.method
        self.lambda_vector = selection and selection.grid
        self.lambda_measures = selection and selection.measures
        self.lambda_coefficients = None
        if selection is not None and selection.coefficients is not None:
            self.lambda_coefficients = pd.DataFrame(
                selection.coefficients, pd.Index(selection.grid, name="lambda"), portfolio.data.layout.labels
            )
        if self._data.is_distributed:
            self._settle()

    def _settle(self) -> None:
        """A distributed fit's statistics and tables are computed at once, while its workers are there."""
        _ = [estimate.aic for estimate in self._estimates], self._level_sums, self._null_deviance

    @property
    def _estimates(self) -> list[Estimate]:
        return [self._penalized, *filter(None, [self._refitted])]

    def _by_predictor(self, for_intercept: Any, values: list[Any]) -> dict[str, Any]:
        return {
            "intercept": for_intercept,
            **{term.name: value for term, value in zip(self._portfolio.terms, values, strict=True)},
        }

    @cached_property
    def _statistical_family(self) -> FamilyRules:
        return self._portfolio.family

    def _objective(self, estimate: Estimate) -> float:
        b = np.where(self._portfolio.where(lambda term: term.is_in_r), estimate.original, estimate.standardized)
        return estimate.deviance / (2 * self._rows.n_counted) + self.lambda_ * self._blocks.value(b)

    coefficients, coefficients_reest = _twins("The coefficients on the original scale", lambda _, e: e.model.labelled())
    fitted_values, fitted_values_reest = _twins_by_row(
        "fitted_values", "The means", lambda fit, e: fit._by_row(e.model.answer(e.eta, "response"))
    )
    linear_predictors, linear_predictors_reest = _twins_by_row(
        "linear_predictors", "η with the offset", lambda fit, e: fit._by_row(e.eta)
    )
    residuals, residuals_reest = _twins_by_row(
        "residuals",
        "The working residuals, or Cox's martingale ones",
        lambda fit, e: fit._field_residuals(e.eta),
    )
    weights, weights_reest = _twins_by_row(
        "weights", "The working weights", lambda fit, e: fit._by_row(fit._working_weights(e.eta))
    )
    rank, rank_reest = _twins(
        "The number of distinct non-zero coefficients or slopes, and a ridge's effective ones", lambda _, e: e.rank
    )
    deviance, deviance_reest = _twins("The residual deviance", lambda _, e: e.deviance)
    aic, aic_reest = _twins("The family's AIC with `rank` parameters", lambda _, e: e.aic)
    bic, bic_reest = _twins("The BIC", lambda _, e: e.bic)
    gcv, gcv_reest = _twins("deviance/n/(1 - rank/n)²", lambda _, e: e.gcv)
    df_residual, df_residual_reest = _twins("n - rank", lambda _, e: e.df_residual)
    obj_fun, obj_fun_reest = _twins("The objective at the unstandardized coefficients, as in R", _objective)
    df_null, df_null_reest = _twins("n - 1", lambda fit, _: fit.nobs - fit._data.layout.intercept)
    null_deviance, null_deviance_reest = _twins("The deviance of an intercept", lambda fit, _: fit._null_deviance)

    @cached_property
    def _null_deviance(self) -> float:
        return self._portfolio.family.null_deviance(self._rows)

    @property
    def X(self) -> Any:
        """The model matrix, sparse, with its column of ones."""
        self._need_rows("X")
        return sparse.hstack(
            (np.ones((len(self._rows), int(self._data.layout.intercept))), self._data.x.tocsc()), "csc"
        )

    @property
    def X_reest(self) -> Any:
        """The re-estimation's matrix: `X` without the zeros' columns, and each cluster's summed; None without one."""
        if self._refitted is None:
            return None
        ties, basis = cluster_ties(self._penalized.structure().cluster), self._portfolio.problem.scaling.basis
        return (self.X @ (ties if basis is None else basis @ ties)).tocsc()

    @property
    def xlevels(self) -> dict[str, list[str]]:
        """The levels of each predictor that is a factor."""
        return {name: list(levels) for term in self._portfolio.terms for name, levels in term.factor_levels.items()}

    def _reest_or_warn(self) -> bool:
        return has_reestimate(self._refitted)

    def _selected(self) -> Selected:
        return Selected(self._portfolio.problem.scaling, self._penalized.structure(), self._penalized.ridge)

    def _saved_parts(self) -> tuple[str, dict[str, Any], dict[str, LinearModel]]:
        fitted = {"method": self.control.algorithm, "penalty": self.pen_cov, "lambda": self.lambda_}
        fitted |= {"lambda1": self.lambda1, "lambda2": self.lambda2, "lambda_method": self.lambda_method}
        estimates = {"penalized": self._penalized, "reestimated": self._refitted}
        return "smurf", fitted, {name: estimate.model for name, estimate in estimates.items() if estimate}

    def _estimate(self, reest: bool) -> Estimate:
        estimate = self._refitted if reest else self._penalized
        if estimate is None:
            raise ValueError("This fit was not re-estimated. Fit it with control={'reest': True}.")
        return estimate

    def _held_model(self, reest: bool) -> LinearModel:
        return self._estimate(reest).model

    def resid(self, type: str = "deviance", *, reest: bool = False) -> Any:
        """The "deviance", "pearson", "working" or "response" residuals.

        "partial" is a frame of the working residuals plus each predictor's effect.
        """
        self._need_rows("resid()")
        eta = self._estimate(reest).eta
        if choose("type", type, (*RESIDUAL_TYPES, "partial")) != "partial":
            return self._with_excluded(self._residuals_at(eta, type))
        return self.predict(type="terms", reest=reest) + self.resid("working", reest=reest).to_numpy()[:, None]

    def predict(
        self,
        newdata: Any = None,
        newoffset: Any = None,
        type: str = "link",
        *,
        reest: bool = False,
        unseen: str = "error",
        reference: str = "zero",
    ) -> Any:
        """The linear predictors ("link"), the means ("response"), or a frame of each predictor's effect ("terms").

        Without `newdata`, for the training rows, with `newoffset` in place of their offset if it is given. A row
        with a missing value gives NaN. A level that was not seen in training is an "error", counts as the
        "reference" level, or gives "nan"; in a ridge term it has the effect 0, unless it is to give "nan".
        For Cox, reference="sample" predicts against the mean training row.
        For `lqa.distributed(frame)` the result is a lazy Dask series, or frame.
        """
        choose("type", type, ("link", "response", "terms"))
        model, data = self._estimate(reest).model, self._data
        if newdata is not None:
            return model.predict(newdata, type, newoffset, unseen, reference, ("newdata", "newoffset"))
        self._need_rows("Predicting the training rows")
        if type == "terms":
            refuse_reference_for_terms(reference)
            return self._with_excluded(model.effects(NewRows(data.x, row_labels=data.index)))
        offset = (
            data.rows.offset
            if newoffset is None
            else data.layout.new_offset(newoffset, None, len(data.rows), "newoffset")
        )
        return model.answer(data.dropped.padded(model.eta(data.x, offset)), type, reference)

    def predict_survival(
        self, new: Any = None, times: Any = None, *, offset: Any = None, reest: bool = False, unseen: str = "error"
    ) -> pd.DataFrame:
        """For a Cox fit, the probability of surviving beyond each of `times`, as rows x times."""
        return self._survival(self._estimate(reest).model, new, times, offset, unseen)

    def clusters(self) -> pd.DataFrame:
        """One row for each level or numeric column: predictor, level, cluster, effect and effect_reest.

        Cluster 0 has no effect: it holds the reference level, the levels fused with it, and dropped
        columns. The others are numbered within each predictor.
        """
        table = _clusters.by_level(self._penalized)
        columns = table.pop("column").to_numpy(dtype=int)
        for name, estimate in (("effect", self._penalized), ("effect_reest", self._refitted)):
            table[name] = np.nan if estimate is None else np.append(estimate.original, 0.0)[columns]
        return table

    def rating_table(self, exposure: Any = None, *, reest: bool = False, base: str = "reference") -> pd.DataFrame:
        """One row for each cluster of each predictor, and for each numeric column.

        A trend has a row for each end and corner, and a table for each cell. Their effects are linear in between,
        and a row of the data is shared among them accordingly.

        predictor, levels: runs of neighbouring levels are written as ranges, like 18–24.
        rows, exposure: how many rows of non-zero weight the cluster has, and their total exposure.
        observed, fitted: the response and the fitted mean, weighted, summed, and divided by that exposure.
        effect, relativity: the cluster's coefficient and, with a log link, its exponential.

        `exposure` is an array or the name of a column of the data. By default it is the prior weight, times
        exp(offset) with a log link, so that `observed` is a claim frequency or a mean severity. `reest`
        takes the re-estimated coefficients.

        base="largest" states each predictor's effects against its level, knot or cell with the most exposure. The base
        rate takes up the difference, so that no prediction changes. It is `attrs["base_rate"]` of the table, and on
        the scale of the effects `attrs["intercept"]`.
        """
        return rating_table(self._tariff(exposure, reest, base))

    def plot_effects(self, exposure: Any = None, *, reest: bool = False, base: str = "reference") -> Any:
        """Draw a panel for each predictor, the most important first and all on one scale, and return the figure.

        A panel has the effect, the observed with its 95% interval against the fitted, and the exposure beneath. A pair
        is a heat map. Predictors without effect are named in a line. The arguments are those of `rating_table`.
        """
        return _effects.draw_effects(self._tariff(exposure, reest, base))

    def to_excel(self, path: Any, exposure: Any = None, *, reest: bool = False, base: str = "reference") -> None:
        """Write the tariff as a workbook from which every prediction can be made again. It needs the `excel` extra.

        The first sheet has the base rate, and for each predictor the rule to look it up by. Each predictor has a sheet,
        with a row for each level, or for each `from` and `to` of a number. The other arguments are those of
        `rating_table`. A file that was there stays until the new one is complete.
        """
        tariff, layout = self._tariff(exposure, reest, base), self._data.layout
        recipe = layout.encoder.recipe if isinstance(layout.encoder, FormulaEncoder) else None
        offsets = [] if recipe is None else [node.label for node in recipe.offsets]
        offsets += [layout.offset_column or "the array that the fit was given"] * layout.needs_offset
        facts = {
            "offset": " + ".join(offsets) or "none",
            "family": repr(self.family),
            "estimate": "re-estimated" if reest else "penalized",
            "lambda": self.lambda_,
            "rows": self.nobs,
            "formula": self.formula or "none",
        }
        if recipe is not None:
            facts |= {f"{name} =": value for name, value in recipe.single_numbers().items()}
        write_workbook(tariff, facts, path)

    def _tariff(self, exposure: Any, reest: bool, base: str) -> Tariff:
        estimate = self._estimate(check_flag("reest", reest))
        if exposure is None:
            return tariff_of(estimate, self._level_sums[bool(reest)], base)
        (sums,) = level_sums(self._portfolio, [estimate.model], exposure, self._origin)
        return tariff_of(estimate, sums, base)

    @cached_property
    def _level_sums(self) -> tuple[Sums, ...]:
        """With the default exposure: of the fit, and of its re-estimate."""
        return level_sums(self._portfolio, [estimate.model for estimate in self._estimates], None, self._origin)

    def to_frame(self) -> pd.DataFrame:
        """One row for each coefficient: term, estimate and estimate_reest."""
        refitted = np.nan if self._refitted is None else self._refitted.model.coefficients
        columns = {"term": self._data.layout.labels, "estimate": self._penalized.model.coefficients}
        return pd.DataFrame({**columns, "estimate_reest": refitted})

    def summary(self, digits: int | None = None) -> Summary:
        """R's summary, to be printed; with `digits`, to that many significant digits."""
        return Summary(self, _report.summary_text(self, None if digits is None else check_count("digits", digits)))

    def plot(
        self,
        ax: Any = None,
        *,
        reest: bool = False,
        xlab: str | None = None,
        ylab: str | None = None,
        basic: bool = False,
    ) -> Any:
        """Draw the coefficients by predictor, zeros as grey squares and each cluster in one colour; return the axes.

        `basic` draws them all alike, against their position.
        """
        ylab = ylab or ("re-estimated coefficient" if reest else "coefficient")
        return _plots.draw_coefficients(ax, self._estimate(reest), xlab, ylab, check_flag("basic", basic))

    def plot_reest(
        self, ax: Any = None, *, xlab: str | None = None, ylab: str | None = None, basic: bool = False
    ) -> Any:
        """`plot` for the re-estimated coefficients."""
        return self.plot(ax, reest=self._reest_or_warn(), xlab=xlab, ylab=ylab, basic=basic)

    def plot_lambda(
        self,
        ax: Any = None,
        *,
        xlim: Any = None,
        ylim: Any = None,
        xlab: str | None = None,
        ylab: str | None = None,
        lambda_opt: bool = True,
        cv1se: bool = True,
        log_lambda: bool = True,
    ) -> Any:
        """Draw the measure against λ, with the size of the model along the top, and return the axes.

        `lambda_opt` marks the choices of λ, and `cv1se` adds the standard errors and their rule. With
        `log_lambda` the axis is logarithmic and, as in R, `xlim` is in log λ.
        """
        if self._selection is None:
            raise ValueError("λ was given, not chosen. Fit with lambda_='cv1se.dev', for example.")
        ax = _plots.draw_selection(
            ax, self._selection, check_flag("lambda_opt", lambda_opt), check_flag("cv1se", cv1se)
        )
        if not check_flag("log_lambda", log_lambda):
            ax.set_xscale("linear")
        if xlim is not None:
            ax.set_xlim(np.exp(xlim) if log_lambda else xlim)
        if ylim is not None:
            ax.set_ylim(ylim)
        _plots.draw_sizes(ax, self._selection)
        return _plots.relabel(ax, xlab, ylab)

    def __repr__(self) -> str:
        return _report.fit_text(self)

    def _repr_html_(self) -> str:
        facts = {"lambda": self.lambda_, "deviance": self.deviance, "AIC": self.aic, "rank": self.rank}
        return as_html(self.call, {**facts, "converged": self.converged}, self.clusters())
