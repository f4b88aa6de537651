"""The result of `glmsmurf`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core.cached import cached_property
from lqa._core.messages import check_count, check_flag, choose
from lqa._data.dataset import Dataset
from lqa._data.layout import NewRows
from lqa._data.tables import warn_of_other_order
from lqa._export.rating.confidence import Confidence
from lqa._export.rating.totals import Origin, RowTotals, training_totals
from lqa._export.tariff.holder import HoldsTariff
from lqa._families.dispersion import is_one_in_model
from lqa._families.family import for_users
from lqa._families.observations import Observations
from lqa._fitting.base import RESIDUAL_TYPES, BaseFit
from lqa._fitting.estimate import Estimate
from lqa._inference.selected import Selected
from lqa._methods.problem import Problem
from lqa._model.model import Model, refuse_reference_for_terms
from lqa._report.numbers import as_html
from lqa._report.plots import titled
from lqa._report.printing import Summary
from lqa._solver.designs.tied import cluster_ties
from lqa.smurf import _plots, _report
from lqa.smurf._accelerated import Run
from lqa.smurf._completion import Completion
from lqa.smurf._covariance import Covariance, Prior, wald_covariance, warn_of_few_groups
from lqa.smurf._estimate import by_level, is_monotone, reestimated, structure_of
from lqa.smurf._fixed import FixedRows
from lqa.smurf._method import Smurf
from lqa.smurf._penalty import Weighing
from lqa.smurf._problem import zero_columns
from lqa.smurf._selection import Selection


class Findings(NamedTuple):
    """What the steps of a fit have found."""

    problem: Problem  # Out of sample, the weights and the final fit see the training rows only.
    weighing: Weighing
    smurf: Smurf
    strength: float
    selection: Selection | None
    run: Run


def _with_reest(doc: str, read: Callable[["SmurfFit", Estimate], Any]) -> tuple[Any, Any]:
    """A field, and the same of the re-estimate."""
    return (
        property(lambda fit: read(fit, fit._penalized), doc=f"{doc}."),
        property(
            lambda fit: fit._refitted and read(fit, fit._refitted),
            doc=f"{doc}. This is the re-estimate's, or None without one.",
        ),
    )


def _by_row_with_reest(name: str, doc: str, read: Callable[["SmurfFit", Estimate], Any]) -> tuple[Any, Any]:
    """The same as `_with_reest`, for a field that has a value for each row."""

    def checked(fit: "SmurfFit", estimate: Estimate) -> Any:
        fit._need_rows(name if estimate is fit._penalized else f"{name}_reest")
        return read(fit, estimate)

    return _with_reest(doc, checked)


class SmurfFit(HoldsTariff, BaseFit):
    """A fitted GLM with a penalty for each predictor, and the fields of R's glmsmurf object.

    `glmsmurf` and `glmsmurf_auto` make it. A field that ends in ``_reest`` belongs to the
    re-estimate, which is maximum likelihood on the clusters of levels that the penalty has found.

    Attributes
    ----------
    call, family, control
        The call, the family and the settings.
    lambda_, lambda1, lambda2 : float
        The strengths of the penalty.
    pen_weights : dict
        The weights within each predictor's penalty, and the intercept's 0.
    pen_cov, n_par_cov, group_cov, refcat_cov : dict
        The columns of `X`, as `glmsmurf_fit` takes them. Those of fixed tables follow.
    iter : int
        The number of iterations.
    converged : bool
        Whether the algorithm met its stopping rule.
    final_stepsize : float or None
        The last step size of the algorithm "smurf".
    lambda_method : str or None
        How λ was chosen; None if it was given.
    lambda_vector : numpy.ndarray or None
        The values that it was chosen from.
    lambda_measures : dict or None
        Each measure, as λ x fold.
    lambda_coefficients : pandas.DataFrame or None
        The coefficients at each λ; None for cross-validation.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> fit.clusters().round(2)
      predictor level  cluster  effect  effect_reest
    0         g     a        0    0.00          0.00
    1         g     b        0    0.00          0.00
    2         g     c        1    4.45          5.25
    3         g     d        1    4.45          5.25
    """

    def __init__(
        self,
        findings: Findings,
        origin: Origin,
        extras: tuple[float, float],
        call: str,
        offered: Sequence[str] | None = None,
        fixed: FixedRows | None = None,
        groups: Any = None,
    ) -> None:
        problem, weighing, method, strength, selection, run = findings
        self._prior = None if weighing.effects is None else Prior.of(weighing.effects)
        self._groups = groups  # of the rows of positive weight; or their column in a distributed frame; or an error
        self._origin, self._blocks, self._selection, self._offered = origin, method.blocks, selection, offered
        self._penalized = method.estimate(problem, run.b, strength)
        self._completion = Completion(problem, self._penalized.model, fixed)
        self._refitted = reestimated(self._penalized, method.blocks) if method.control.reest else None
        self.call, self.family, self.control = call, for_users(problem.family), method.control
        self.lambda_, (self.lambda1, self.lambda2) = strength, extras
        self.iter, self.converged, self.final_stepsize = run.iterations, run.converged, run.final_step
        self.pen_weights = self._by_predictor(np.zeros(1), [weights.rows for weights in weighing.weights])
        self.pen_cov = self._by_predictor("none", [term.pen for term in problem.terms])
        self.n_par_cov = self._by_predictor(1, [term.stated_size for term in problem.terms])
        self.group_cov = self._by_predictor(0, [term.group for term in problem.terms])
        self.refcat_cov = self._by_predictor(0, [term.reference for term in problem.terms])
        self.lambda_method = None if selection is None else selection.method
        self.lambda_vector = None if selection is None else selection.grid
        self.lambda_measures = None if selection is None else selection.measures
        self.lambda_coefficients = None
        if selection is not None and selection.coefficients is not None:
            grid = pd.Index(selection.grid, name="lambda")
            self.lambda_coefficients = pd.DataFrame(selection.coefficients, grid, self._parameters.labels)
        if self._data.is_distributed:
            self._settle()

    def _settle(self) -> None:
        """A distributed fit's statistics and tables are computed at once, while its workers are there."""
        _ = [(each.aic, each.pooled_dispersion) for each in self._estimates], self._default_totals, self._null_deviance

    @property
    def _estimates(self) -> list[Estimate]:
        return [self._penalized, *filter(None, [self._refitted])]

    @property
    def _rows(self) -> Observations:
        return self._completion.data.rows

    def _completed(self, fitted: Model) -> Model:
        return self._completion.model(fitted)

    @cached_property
    def _held_models(self) -> dict[Estimate, Model]:
        return {estimate: self._completed(estimate.model) for estimate in self._estimates}

    def _held_model(self, reest: bool) -> Model:
        return self._held_models[self._estimate(reest)]

    @property
    def _held_data(self) -> Dataset:
        return self._completion.widened_data()

    def _kept_terms(self) -> dict[str, bool]:
        return dict.fromkeys(self._offered or (), False) | super()._kept_terms()

    def _earlier_steps(self) -> list[str]:
        fixed = self._completion.fixed
        return [f"In the fixed tariff: {step}" for step in fixed.history] if fixed else []

    def _by_predictor(self, for_intercept: Any, values: list[Any]) -> dict[str, Any]:
        names = (term.name for term in self._problem.terms)
        return {"intercept": for_intercept, **dict(zip(names, values, strict=True))}

    def _objective(self, estimate: Estimate, as_in_r: bool = True) -> float:
        """R takes the penalty of the unstandardized coefficients, which is not what it minimizes."""
        is_original = self._problem.where(lambda term: as_in_r and term.is_in_r)
        b = np.where(is_original, estimate.model.coefficients, estimate.standardized)
        return estimate.deviance / (2 * self._rows.nobs) + self.lambda_ * self._blocks.value(b)

    coefficients: pd.Series
    fitted_values: pd.Series
    deviance: float
    # Each is None without a re-estimate, which a user who has not turned that off should not have to check.
    coefficients_reest: pd.Series | Any
    fitted_values_reest: pd.Series | Any
    deviance_reest: float | Any

    coefficients, coefficients_reest = _with_reest(
        "The coefficients on the original scale", lambda fit, e: fit._completion.with_fixed(e.model).labelled()
    )
    fitted_values, fitted_values_reest = _by_row_with_reest(
        "fitted_values", "The means", lambda fit, e: fit._by_row(e.model.answer(e.eta, "response"))
    )
    linear_predictors, linear_predictors_reest = _by_row_with_reest(
        "linear_predictors", "The linear predictors, with the offset", lambda fit, e: fit._by_row(e.eta)
    )
    residuals, residuals_reest = _by_row_with_reest(
        "residuals", "The working residuals, or Cox's martingale ones", lambda fit, e: fit._by_row(e.residuals())
    )
    weights, weights_reest = _by_row_with_reest(
        "weights", "The working weights", lambda fit, e: fit._by_row(e.working_weights())
    )
    rank, rank_reest = _with_reest(
        "The number of distinct non-zero coefficients or slopes, and a ridge's effective ones", lambda _, e: e.rank
    )
    deviance, deviance_reest = _with_reest("The residual deviance", lambda _, e: e.deviance)
    aic, aic_reest = _with_reest(
        "-2·log likelihood + 2·rank, as in R's smurf. The AIC of `lqa.lqa` has the deviance instead", lambda _, e: e.aic
    )
    bic, bic_reest = _with_reest("The BIC, on the scale of `aic`", lambda _, e: e.bic)
    gcv, gcv_reest = _with_reest(
        "The generalized cross-validation score, deviance/nobs/(1 - rank/nobs)²", lambda _, e: e.gcv
    )
    df_residual, df_residual_reest = _with_reest(
        "The residual degrees of freedom, nobs - rank", lambda _, e: e.df_residual
    )
    obj_fun, obj_fun_reest = _with_reest(
        "The objective at the unstandardized coefficients, as in R. `summary` prints the one that is minimized",
        _objective,
    )
    df_null, df_null_reest = _with_reest(
        "The degrees of freedom of the null model", lambda fit, _: fit.nobs - fit._parameters.n_intercepts
    )
    null_deviance, null_deviance_reest = _with_reest("The deviance of an intercept", lambda fit, _: fit._null_deviance)

    @property
    def X(self) -> Any:
        """The model matrix, sparse, with its column of ones."""
        self._need_rows("X")
        ones = np.ones((len(self._rows), self._parameters.n_intercepts))
        return sparse.hstack((ones, self._completion.data.x.tocsc()), "csc")

    @property
    def X_reest(self) -> Any:
        """The re-estimation's matrix: `X` without the zeros' columns, and each cluster's summed; None without one."""
        if self._refitted is None:
            return None
        ties, basis = cluster_ties(structure_of(self._penalized).cluster), self._problem.scaling.basis
        return (self.X[:, : self._parameters.size] @ (ties if basis is None else basis @ ties)).tocsc()

    @property
    def xlevels(self) -> dict[str, list[str]]:
        """The levels of each predictor that is a factor."""
        return {name: list(levels) for term in self._problem.terms for name, levels in term.factor_levels.items()}

    @property
    def _is_unpenalized(self) -> bool:
        blocks = self._blocks.scaled(self.lambda_)
        return bool(blocks.unpenalized().all()) and not is_monotone(blocks)

    @cached_property
    def _covariance(self) -> Covariance:
        if isinstance(self._groups, ValueError):
            raise self._groups
        if self._groups is not None:
            self._data.need_rows("level, after fold_groups have said that rows belong together,")
        # With REML, a model that has no penalized term still has its estimate of the dispersion.
        if self._is_unpenalized and (self._prior is None or len(self._prior.ratios)):
            return wald_covariance(self._problem, self._penalized.standardized, self._groups)
        if self._prior is None:
            raise ValueError(
                "level needs pen_weights='reml', glmsmurf_auto, or a fit without any penalty or monotone effect. Other "
                "strengths do not say how far the effects may be from these. Fit with pen_weights='reml'; or use "
                "inference on new rows for intervals, and validate to see how the effects vary."
            )
        return self._prior.covariance(self._problem, self._groups)

    def _confidence(self, level: float, reest: bool) -> Confidence:
        slopes = self._estimate(reest).model.coefficients[self._parameters.slopes]
        deviations = self._covariance.deviations(slopes, level, is_matched=self.lambda_ == 1 and not reest)
        deviations = self._completion.by_slope(deviations)
        if self._groups is not None:
            warn_of_few_groups(self._groups)
        return Confidence(level, [deviations[span] for span in self._held_model(reest).parameters.term_columns])

    def _selected(self) -> Selected:
        scaling = self._problem.scaling
        if self._is_unpenalized and self._selection is None and self._offered is None:
            return Selected.whole(scaling, ~zero_columns(self._problem))
        estimate, is_fitted = self._penalized, self._prior is not None
        return Selected(scaling, structure_of(estimate), estimate.ridge, self._dispersion_of_ridge(), is_fitted)

    def _dispersion_of_ridge(self) -> float:
        """The dispersion that the ridge's strength was estimated with, or else Pearson's."""
        estimate, family = self._penalized, self._problem.unclipped
        if estimate.ridge is None:
            return 1.0
        if known := (self._prior and self._prior.dispersion) or self._problem.policy.known:
            return known
        found = estimate.pearson_dispersion if family.scoring else 1.0
        return max(1.0, found) if is_one_in_model(family) else found

    def _saved_parts(self) -> tuple[str, dict[str, Any], dict[str, Estimate]]:
        fitted: dict[str, Any] = {"method": self.control.algorithm, "penalty": self.pen_cov, "lambda": self.lambda_}
        fitted |= {"lambda1": self.lambda1, "lambda2": self.lambda2, "lambda_method": self.lambda_method}
        fitted["dispersions"] = [estimate.pooled_dispersion for estimate in self._estimates]
        estimates = {"penalized": self._penalized, "reestimated": self._refitted}
        return "smurf", fitted, {name: estimate for name, estimate in estimates.items() if estimate}

    def _estimate(self, reest: bool) -> Estimate:
        estimate = self._refitted if reest else self._penalized
        if estimate is None:
            raise ValueError("This fit was not re-estimated. Fit it with control={'reest': True}.")
        return estimate

    def resid(self, type: str = "deviance", *, reest: bool = False) -> Any:
        """The residuals of the training rows.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response", "partial"}
            Their kind. "partial" adds each predictor's effect to the working residuals.
        reest : bool
            Whether to take the re-estimated coefficients.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            One for each row; for "partial", with a column for each predictor.
        """
        if choose("type", type, (*RESIDUAL_TYPES, "partial")) != "partial":
            return self._resid(self._estimate(reest), type)
        working = self.resid("working", reest=reest).to_numpy()
        return self.predict(type="terms", reest=reest) + working[:, None]

    def _predict_training(self, newoffset: Any, type: str, reest: bool, reference: str) -> Any:
        model = self._held_model(reest)
        self._need_rows("Predicting the training rows")
        data = self._held_data
        if type == "terms":
            refuse_reference_for_terms(reference)
            return self._with_excluded(model.effects(NewRows(data.x, row_labels=data.index)))
        warn_of_other_order(data.index, newoffset=newoffset)
        offset = data.rows.offset
        if newoffset is not None:
            offset = data.layout.new_offset(newoffset, None, len(data.rows), "newoffset")
        return model.answer(data.dropped.padded(model.eta(data.x, offset)), type, reference)

    def clusters(self) -> pd.DataFrame:
        """Show which levels were merged.

        Returns
        -------
        pandas.DataFrame
            A row for each level or numeric column, with predictor, level, cluster, effect and
            effect_reest. Cluster 0 has no effect: it holds the reference level, the levels fused
            with it, and dropped columns. The others are numbered within each predictor.
        """
        table = by_level(self._problem, self._completion.with_fixed(self._penalized.model))
        columns = table.pop("column").to_numpy(dtype=int)
        for name, estimate in (("effect", self._penalized), ("effect_reest", self._refitted)):
            table[name] = (
                np.nan
                if estimate is None
                else np.append(self._completion.with_fixed(estimate.model).coefficients, 0.0)[columns]
            )
        return table

    def _dispersion(self, reest: bool) -> float:
        return self._estimate(reest).pooled_dispersion

    def _totals(self, estimates: list[Estimate], exposure: Any) -> list[RowTotals]:
        models, whole = [self._held_models[estimate] for estimate in estimates], self._completion
        return training_totals(models, whole.data, *whole.moments(), exposure, self._origin, whole.widening)

    @cached_property
    def _default_totals(self) -> list[RowTotals]:
        return self._totals(self._estimates, None)

    def _training_totals(self, exposure: Any, reest: bool) -> RowTotals:
        if exposure is None:
            return self._default_totals[bool(reest)]
        return self._totals([self._estimate(reest)], exposure)[0]

    def to_frame(self) -> pd.DataFrame:
        """The coefficients as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each, with term, estimate and estimate_reest.
        """
        estimates = self.coefficients
        refitted = np.nan if self._refitted is None else self.coefficients_reest.to_numpy()
        return pd.DataFrame(
            {"term": list(estimates.index), "estimate": estimates.to_numpy(), "estimate_reest": refitted}
        )

    def summary(self, digits: int | None = None) -> Summary:
        """Summarize the fit as R does.

        Parameters
        ----------
        digits : int, optional
            The number of significant digits.

        Returns
        -------
        Summary
            An object to print. The fit's fields can be read from it too.
        """
        digits = None if digits is None else check_count("digits", digits)
        objectives = [self._objective(estimate, as_in_r=False) for estimate in self._estimates]
        return Summary(self, _report.summary_text(self, objectives, digits))

    def plot(
        self,
        ax: Any = None,
        *,
        reest: bool = False,
        xlab: str | None = None,
        ylab: str | None = None,
        main: str | None = None,
        basic: bool = False,
    ) -> Any:
        """Draw the coefficients by predictor, with zeros as grey squares and each cluster in one colour.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.
        reest : bool
            Whether to take the re-estimated coefficients.
        xlab, ylab, main : str, optional
            The labels of the axes, and the title.
        basic : bool
            Whether to draw all coefficients alike, against their position.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. Call ``plt.show()`` to see them.
        """
        ylab = ylab or ("re-estimated coefficient" if reest else "coefficient")
        model = self._completion.with_fixed(self._estimate(reest).model)
        return titled(_plots.draw_coefficients(ax, self._problem, model, xlab, ylab, check_flag("basic", basic)), main)

    def plot_reest(
        self,
        ax: Any = None,
        *,
        xlab: str | None = None,
        ylab: str | None = None,
        main: str | None = None,
        basic: bool = False,
    ) -> Any:
        """Draw the re-estimated coefficients by predictor.

        Parameters
        ----------
        ax, xlab, ylab, main, basic
            As for `plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. Call ``plt.show()`` to see them.
        """
        return self.plot(ax, reest=self._reest_or_warn(), xlab=xlab, ylab=ylab, main=main, basic=basic)

    def plot_lambda(
        self,
        ax: Any = None,
        *,
        xlim: Any = None,
        ylim: Any = None,
        xlab: str | None = None,
        ylab: str | None = None,
        main: str | None = None,
        lambda_opt: bool = True,
        cv1se: bool = True,
        log_lambda: bool = True,
    ) -> Any:
        """Draw the measure that chose λ against λ, with the size of the model along the top.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.
        xlim, ylim : pair of float, optional
            The limits of the axes. With `log_lambda`, `xlim` is in log λ, as in R.
        xlab, ylab, main : str, optional
            The labels of the axes, and the title.
        lambda_opt : bool
            Whether to mark the chosen λ.
        cv1se : bool
            Whether to add the standard errors and their rule.
        log_lambda : bool
            Whether the axis of λ is logarithmic.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. Call ``plt.show()`` to see them.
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
        return titled(_plots.relabel(ax, xlab, ylab), main)

    def __repr__(self) -> str:
        return _report.fit_text(self)

    def _repr_html_(self) -> str:
        facts = {"lambda": self.lambda_, "deviance": self.deviance, "AIC": self.aic, "rank": self.rank}
        return as_html(self.call, {**facts, "converged": self.converged}, self.clusters())
