"""The fitted model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._core.cached import cached_property
from lqa._core.coded import CodedMatrix
from lqa._core.distributed import DistributedFrame, refuse_distributed
from lqa._core.messages import ConvergenceWarning, check_number, choose, refuse_large_matrix, warn
from lqa._core.types import Bools, Floats, Matrix
from lqa._families.dispersion import is_one_in_r
from lqa._families.estimation import Estimation, estimation_of
from lqa._families.family import for_users
from lqa._families.rules import FamilyRules
from lqa._families.shapes import Total
from lqa._fitting.base import BaseFit
from lqa._fitting.estimate import Estimate
from lqa._inference.selected import Selected
from lqa._methods.method import Traits
from lqa._methods.problem import Problem
from lqa._methods.refit import Structure, refit
from lqa._methods.result import MethodResult, separation_of
from lqa._methods.separation import warn_of_separation
from lqa._model.model import Model
from lqa._penalties import rules
from lqa._penalties.custom import member
from lqa._penalties.registry import as_given
from lqa._report import printing
from lqa._report.numbers import as_html

REFIT = Traits(clips=False)


class LQAFit(BaseFit):
    """A fitted penalized GLM, with the fields of R's lqa object. `lqa` makes it.

    Statistics are computed when they are first read. Fields with a value for each row keep the
    index of the data frame.

    Attributes
    ----------
    call : str
        The call that made the fit.
    family : Family
        Its family.
    penalty : Penalty
        Its penalty.
    method : str
        The name of its fitting method.
    control : Control
        Its settings, as `lqa_control` describes them.
    intercept : bool
        Whether it has an intercept.
    converged : bool
        Whether the method met its stopping rule.
    n_iter : int
        The number of iterations.
    best_iter : int or None
        For boosting, the step with the smallest AIC, whose coefficients these are.
    kkt_residual : float or None
        For the exact solver, the largest relative violation of a condition for the minimum.
    fit_obj : MethodResult
        The method's own result, on the standardized scale.

    Examples
    --------
    >>> from lqa import lasso, lqa
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> fit = lqa("y ~ a + b", data, penalty=lasso(2), method="exact")
    >>> fit.selected
    ['a']
    >>> fit.refit().coefficients.round(2).to_dict()
    {'(Intercept)': -0.67, 'a': 1.43, 'b': 0.0}
    """

    def __init__(
        self, problem: Problem, model: Model, result: MethodResult, penalty: Any, method: str, traits: Traits, call: str
    ) -> None:
        # A new problem holds no standardized matrix.
        scaling, self.control = problem.scaling, problem.control
        problem = Problem(problem.all_data, scaling, np.flatnonzero(~scaling.constant), self.control)
        self._penalized = Estimate(problem, model, result.coefficients, partial(getattr, result, "tr_H"))
        self._model, self._penalty, self._traits = model, penalty, traits
        self.call, self.method, self.fit_obj, self.family = call, method, result, for_users(problem.family)
        self._estimation: Estimation | None = None  # of a family whose parameter was open
        self.penalty: Any = as_given(penalty)
        self.intercept: bool = model.layout.intercept
        self.converged: bool = result.converged
        self.n_iter: int = result.stop_at
        self.best_iter: int | None = result.m_stop
        self.kkt_residual: float | None = getattr(result, "kkt_residual", None)

    def _estimate(self, reest: bool) -> Estimate:
        if reest:
            raise ValueError("reest is for the fits of glmsmurf. For maximum likelihood on this one, use refit().")
        return self._penalized

    @cached_property
    def rank(self) -> float:
        """The effective number of parameters: for LQA the trace of the hat matrix, which R calls tr.H."""
        return self._penalized.rank

    @property
    def coefficients(self) -> pd.Series | Any:
        """A copy on the original scale, under R's labels: a Series, or a frame with a column for each class."""
        return self._model.labelled()

    @property
    def coef(self) -> pd.Series | Any:
        """`coefficients`, under the short name that R allows."""
        return self.coefficients

    @cached_property
    def linear_predictors(self) -> pd.Series:
        """η, with the offset."""
        self._need_rows("linear_predictors")
        return self._by_row(self._penalized.eta)

    @cached_property
    def fitted_values(self) -> pd.Series:
        """μ: the mean, the relative risk, or a frame of each class's probability."""
        self._need_rows("fitted_values")
        return self._by_row(self._model.answer(self._penalized.eta, "response").T)

    @cached_property
    def residuals(self) -> pd.Series:
        """The working residuals (y - μ)·dη/dμ, as in R's field; for Cox and multinomial fits, the "response" ones."""
        self._need_rows("residuals")
        return self._by_row(self._penalized.residuals())

    @cached_property
    def weights(self) -> pd.Series:
        """The square roots of the working weights, as in R. For the weights given, see `prior_weights`."""
        self._need_rows("weights")
        return self._by_row(np.sqrt(self._penalized.working_weights()))

    @cached_property
    def x(self) -> Matrix:
        """The model matrix, with its column of ones. A formula's factors are written out only here."""
        self._data.need_rows("x, the model matrix,")
        source, parameters = self._data.x, self._parameters
        if self._data.is_sparse:
            return sparse.hstack((np.ones((len(self._rows), parameters.n_intercepts)), source), "csc")
        if not isinstance(source, CodedMatrix):
            return parameters.join(1.0, source)
        refuse_large_matrix(*source.shape, remedy="Predict with the fit itself, which needs no such matrix.")
        x = np.zeros((len(self._rows), parameters.size))
        x[:, parameters.intercepts] = 1
        source.write(x[:, parameters.slopes])
        return x

    @property
    def mean_x(self) -> Floats:
        """What was subtracted from each column."""
        return self._parameters.join(0.0, self._problem.scaling.mean)

    @property
    def norm_x(self) -> Floats:
        """What each centred column was divided by."""
        return self._parameters.join(1.0, self._problem.scaling.norm)

    @cached_property
    def Amat(self) -> Floats | None:
        """The penalty matrix of LQA's last solve, on the original scale; None for other methods."""
        matrix = self.fit_obj.Amat
        return None if matrix is None else matrix * np.outer(self.norm_x, self.norm_x)

    @cached_property
    def deviance(self) -> float:
        """The residual deviance; for Cox, -2 times the log partial likelihood."""
        return self._penalized.deviance

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of an intercept, with the offset."""
        return self._null_deviance

    def _criterion(self, price: float) -> float:
        # Deviances under different θ or powers do not compare.
        if self._estimation is None:
            return self.deviance + price * self.rank
        return -2 * self._estimation.log_likelihood + price * (self.rank + self._estimation.n_parameters)

    @property
    def aic(self) -> float:
        """deviance + 2·rank. With an estimated θ or power it is -2·log likelihood + 2·parameters, as in glm.nb."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """`aic` with log(nobs) in place of 2. For Cox it is the log of the number of events, as in R."""
        return self._criterion(float(np.log(self._rows.sample_size)))

    @property
    def df_null(self) -> int:
        """nobs, less 1 for an intercept."""
        return self.nobs - self._parameters.n_intercepts

    @property
    def df_residual(self) -> float:
        """nobs - rank."""
        return self._penalized.df_residual

    @cached_property
    def dispersion(self) -> float:
        """1 for binomial and poisson; else Pearson's statistic over `df_residual`."""
        return 1.0 if is_one_in_r(self._model.family) else self._penalized.pearson_dispersion

    @property
    def _resolution(self) -> float:
        """The size below which the method cannot tell a standardized slope from 0."""
        if not self._traits.only_approaches:
            return 0.0
        largest = np.abs(self.fit_obj.coefficients[self._parameters.slopes]).max(initial=0)
        return max(10 * self.control.c1**0.5, self.control.conv_eps * largest)

    @property
    def _is_kept(self) -> Bools:
        """Which coefficients are selected slopes or intercepts."""
        slopes = self.fit_obj.coefficients[..., self._parameters.slopes]
        return self._parameters.join(True, np.abs(slopes) > self._resolution)

    @property
    def _is_nonzero(self) -> Bools:
        """A slope that LQA has left near 0 counts as 0, but only under a penalty that has zeros."""
        penalty, is_nonzero = self._penalty, self._model.coefficients != 0
        if penalty is None or not rules.has_blocks(penalty) or (is_nonzero == self._is_kept).all():
            return is_nonzero
        return self._is_kept if self._structure()[0].blocks(penalty).kink_subgradient().any() else is_nonzero

    @property
    def selected(self) -> list[str]:
        """The names of the slopes that are non-zero, in any class.

        LQA only approaches 0. There a slope counts if its standardized size exceeds both 10·√c1 and
        `conv_eps` times the largest one. LQA may stop with a slope still above that on its way to 0;
        method="exact" decides it.
        """
        return [self._parameters.names[column] for column in np.flatnonzero(self._parameters.is_used(self._is_kept))]

    def resid(self, type: str = "deviance") -> pd.Series:
        """The residuals of the training rows.

        Parameters
        ----------
        type : {"deviance", "pearson", "working", "response"}
            Their kind. For Cox, "response" gives the martingale residuals.

        Returns
        -------
        pandas.Series
            One for each row.
        """
        return self._resid(self._penalized, type)

    def predict(
        self,
        new: Any = None,
        type: str = "response",
        offset: Any = None,
        *,
        unseen: str = "error",
        reference: str = "zero",
    ) -> Floats:
        """Predict new rows, or the training rows.

        Parameters
        ----------
        new : data frame, dict, array_like or distributed frame, optional
            Rows with the formula's columns; or a matrix, with or without the column of ones. By
            default the training rows.
        type : {"response", "link", "class"}
            The mean, the linear predictor, or for a multinomial fit the likeliest class. For Cox,
            "response" is the relative risk.
        offset : array_like or str, optional
            The offset of the new rows. It is needed if the fit's offset was an array.
        unseen : {"error", "reference", "nan"}
            What a level does that was not seen in training: it raises an error, counts as the
            reference level, or gives NaN.
        reference : {"zero", "sample"}
            For Cox, the row that risks are relative to: one of zeros, or the mean training row.

        Returns
        -------
        numpy.ndarray
            One value for each row, which is NaN if the row has a missing value. A multinomial fit
            gives rows x classes, and a distributed frame a lazy Dask series.
        """
        choose("type", type, self._data.family.prediction_types)
        if isinstance(new, DistributedFrame):
            return self._model.predict(new, type, offset, unseen, reference)
        eta = self._new_eta(new, offset, "new", unseen)
        return self._model.answer(self._data.dropped.padded(eta.T).T if new is None else eta, type, reference)

    def _new_eta(self, new: Any, offset: Any, argument: str, unseen: str | None = None) -> Floats:
        if new is None:
            if offset is not None:
                raise ValueError(f"offset is for new rows. Pass {argument} too.")
            self._need_rows("Predicting the training rows")
            return self._penalized.eta.copy()
        refuse_distributed("predict_lqa", new, remedy="Use the fit's predict(), which returns a lazy series.")
        rows = self._data.layout.new_rows(new, offset, argument, unseen=unseen)
        return self._model.new_eta(rows)

    def _structure(self) -> tuple[Problem, Structure, Floats]:
        """What was selected and fused, and the solver's coefficients."""
        problem = replace(self._problem)  # what it caches must not stay with the fit
        penalty = self._penalty if self._traits.keeps_ties else None
        b = problem.for_solver(self.fit_obj.coefficients * self._is_kept)
        return problem, Structure.of(problem, penalty, b, self._resolution), b

    def _kept_terms(self) -> dict[str, bool]:
        return self._parameters.terms_with(self._parameters.is_used(self._is_kept))

    def _selected(self) -> Selected:
        problem, structure, _ = self._structure()
        if self._traits.selects_by_penalty_alone and self._penalty and problem.is_unpenalized(self._penalty):
            return Selected.whole(problem.scaling, self._parameters.join(True, ~problem.scaling.constant))
        cluster, sign = (
            self._parameters.spread(self._parameters.by_predictor(values), problem.positions, fill).ravel()
            for values, fill in zip(structure, (-1, 1.0), strict=True)
        )
        return Selected(problem.scaling, Structure(cluster, sign))

    def _saved_parts(self) -> tuple[str, dict[str, Any], dict[str, Estimate]]:
        values = member(self.penalty, "lambda_")
        strengths = None if values is None else np.asarray(values).tolist()
        fitted = {"method": self.method, "penalty": self._penalty and self._penalty.penalty, "lambda": strengths}
        return "lqa", fitted, {"penalized": self._penalized}

    def refit(self) -> "LQAFit":
        """Fit the selected slopes again by maximum likelihood, which undoes their shrinkage.

        Bounds still hold, and fused slopes stay equal. Fused means equal on the scale that was
        penalized, up to sign for `oscar` and corrected `licb`. A θ or power that was estimated is
        estimated again.

        Returns
        -------
        LQAFit
            A new fit, with 0 for the slopes that were not selected.
        """
        (problem, structure, b), call = self._structure(), f"{self.call}.refit()"
        family = problem.family if self._estimation is None else self._estimation.family
        solve, estimation = partial(refit, structure=structure, b=b), estimation_of(family, problem.rows)
        fit = fit_by(solve, problem, self._penalty, "refit", REFIT, call, estimation)
        if separation := separation_of(fit.fit_obj):
            warn_of_separation("The refit did not converge: it", separation)
        elif not fit.converged:
            warn("The refit did not converge. Raise lambda, or try another link.", ConvergenceWarning)
        return fit

    def summary(self, *, dispersion: float | None = None) -> printing.Summary:
        """Summarize the fit as R does.

        Parameters
        ----------
        dispersion : float, optional
            A known dispersion, to state in place of the fit's.

        Returns
        -------
        Summary
            An object to print. The fit's fields can be read from it too.
        """
        known = {}
        if dispersion is not None:
            self._data.family.mean_model(f"The {self._data.family.name} family has no dispersion. Leave it out.")
            known["dispersion"] = check_number("dispersion", dispersion, above=True)
        text = printing.summary_text(self, self._data, self._is_nonzero, self._traits.is_boosting, dispersion)
        return printing.Summary(self, text, **known)

    def to_frame(self) -> pd.DataFrame:
        """The coefficients as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with term, estimate, standardized and selected; and first
            its class, in a multinomial fit.
        """
        columns = {
            **self._parameters.tidy(),
            "estimate": self._model.coefficients.ravel(),
            "standardized": self.fit_obj.coefficients.ravel(),
            "selected": self._is_kept.ravel(),
        }
        return pd.DataFrame(columns, copy=True)

    def __repr__(self) -> str:
        return printing.fit_text(self, self._data, self._is_nonzero)

    def _repr_html_(self) -> str:
        facts = {"rows": self.nobs, "deviance": self.deviance, "AIC": self.aic, "rank": self.rank}
        return as_html(self.call, {**facts, "converged": self.converged}, self.to_frame())


Solve = Callable[[Problem], MethodResult]


def solved(
    solve: Solve, problem: Problem, traits: Traits, estimation: Estimation | None
) -> tuple[Problem, MethodResult]:
    """The result and its problem, whose family has the parameter that any `estimation` settles on."""

    def trial(family: FamilyRules) -> tuple[tuple[Problem, MethodResult], Total]:
        settled = problem.with_family(family)
        result = solve(settled)
        return (settled, result), partial(settled.model(result.coefficients, traits.clips).total, settled.all_data)

    return (problem, solve(problem)) if estimation is None else estimation.fitted(trial)


def finished(fit: LQAFit, estimation: Estimation | None) -> LQAFit:
    if estimation is not None:
        fit._estimation = estimation
        fit.converged = fit.converged and estimation.has_settled
        may_diverge = fit.converged and fit._traits.only_approaches and fit.intercept
        if may_diverge and not fit.deviance <= 1.01 * fit.null_deviance:
            fit.converged = False
            warn(
                "R's iteration has diverged, and so has the family's parameter. Use method='exact'.", ConvergenceWarning
            )
    if fit._data.is_distributed:
        # Its statistics are computed at once, while the workers are there.
        _ = fit.deviance, fit.null_deviance, fit.rank, fit.dispersion
    return fit


def fit_by(
    solve: Solve,
    problem: Problem,
    penalty: Any,
    name: str,
    traits: Traits,
    call: str,
    estimation: Estimation | None = None,
) -> LQAFit:
    """The last steps of `lqa_default`, for a problem that is standardized already."""
    problem, result = solved(solve, problem, traits, estimation)
    model = problem.model(result.coefficients, traits.clips)
    return finished(LQAFit(problem, model, result, penalty, name, traits, call), estimation)


def refit_result(fit: LQAFit) -> MethodResult:
    """The method's result of `refit()`, without its warnings."""
    return refit(*fit._structure())
