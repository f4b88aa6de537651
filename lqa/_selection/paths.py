"""Coefficient paths: R's `plot_lqa`, and the exact `lqa_path`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import check_flag, choose, look_up
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._families.constructors import GAUSSIAN
from lqa._fitting.default import whole_problem
from lqa._fitting.fit import LQAFit, linear_predictor
from lqa._methods.control import as_control
from lqa._methods.method import Candidate, Method, keywords_of
from lqa._methods.problem import Problem
from lqa._penalties.registry import PenaltyFamily
from lqa._penalties.separable import lasso
from lqa._report import plots
from lqa._report.calls import describe_call
from lqa._report.numbers import as_html
from lqa._report.printing import path_text
from lqa._selection.grid import Grid, Inputs, Outcome, Split
from lqa._selection.setup import FORMULA_KEYWORDS, as_grid, automatic_grid, dataset_from, varying
from lqa._solver.irls import maximum_likelihood


class LQAPath:
    """Fits along one tuning parameter. Each array has one entry or row for each of `lambdaseq`.

    deviance, df, converged: each fit's deviance, `rank` and convergence; NaN where a fit failed.
    kkt_residual: the exact solver's optimality residuals; NaN for other methods.
    ax: the axes that `plot_lqa` drew on, or None.
    """

    def __init__(
        self, problem: Problem, lambdaseq: Floats, outcomes: list[Outcome], standardized: bool, call: str
    ) -> None:
        self._layout, self._family, self._norm = problem.data.layout, problem.family, problem.scaling.norm
        self._standardized, self.lambdaseq, self.call = standardized, lambdaseq, call
        self._b, facts = np.empty((len(lambdaseq), problem.model_size)), np.empty((3, len(lambdaseq)))
        self.converged = np.zeros(len(lambdaseq), dtype=bool)
        for _, row, value, converged, *_ in outcomes:
            self._b[row], facts[:, row] = value or (np.nan, np.nan)
            self.converged[row] = converged
        self.deviance, self.df, self.kkt_residual = facts
        self.ax: Any = None

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """λ x coefficient, on the original scale."""
        return pd.DataFrame(self._b, pd.Index(self.lambdaseq, name="lambda"), self._layout.labels, copy=True)

    def _slopes(self, standardized: bool) -> Floats:
        return self._b[:, int(self._layout.intercept) :] * (self._norm if standardized else 1.0)

    @cached_property
    def beta_mat(self) -> Floats:
        """The slopes, standardized if `show_standardized` was set."""
        return self._slopes(self._standardized)

    @property
    def s1(self) -> Floats:
        """Each row's Σ|β| in `beta_mat`, over the largest such sum."""
        sizes = np.abs(self.beta_mat).sum(axis=1)
        return sizes / (np.nanmax(sizes) or 1.0)

    def predict(self, new: Any, type: str = "response", offset: Any = None) -> Floats:
        """Means ("response") or linear predictors ("link"), as new rows x λ."""
        choose("type", type, ("response", "link"))
        x, offset = self._layout.new_rows(new, offset, "new")
        eta = np.column_stack([linear_predictor(x, b, self._layout.intercept, offset) for b in self._b])
        with np.errstate(all="ignore"):
            return eta if type == "link" else self._family._mean(eta)

    def plot(self, ax: Any = None, standardized: bool = False) -> Any:
        """Draw the slopes against λ, and return the axes."""
        order = np.argsort(-self.lambdaseq)
        slopes = self._slopes(standardized)[order]
        return plots.draw_path(
            ax, self.lambdaseq[order], slopes, self._layout.names, by_lambda=True, standardized=standardized
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each λ and coefficient: lambda, term, estimate, df, deviance."""
        labels = self._layout.labels
        lambdas, df, deviance = (np.repeat(values, len(labels)) for values in (self.lambdaseq, self.df, self.deviance))
        terms = labels * len(self.lambdaseq)
        return pd.DataFrame(
            {"lambda": lambdas, "term": terms, "estimate": self._b.ravel(), "df": df, "deviance": deviance}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "ax": None}

    def __repr__(self) -> str:
        return path_text(self)

    def _repr_html_(self) -> str:
        frame = pd.DataFrame({"lambda": self.lambdaseq, "df": self.df, "deviance": self.deviance})
        return as_html(self.call, {"fits": len(frame), "converged": int(self.converged.sum())}, frame)


def _read(fit: LQAFit, _: Dataset) -> tuple[Floats, tuple[float, float, float]]:
    if fit.kkt_residual is None:
        return fit._b, (fit.deviance, fit.rank, np.nan)
    # The solver knows the deviance already, but only for centred columns.
    return fit._b, (fit.fit_obj["deviance"] if fit.intercept else fit.deviance, fit.rank, fit.kkt_residual)


def _fixed_parameters(offset_values: Any) -> tuple[list[float], int]:
    """The parameters with NaN at the varied one, and its position."""
    fixed = as_vector([None] if offset_values is None else offset_values, "offset_values", finite=False)
    if np.isnan(fixed).sum() != 1:
        raise ValueError(
            f"offset_values must hold exactly one None, for the varied value, like [None, 0.1]; not {offset_values!r}."
        )
    return fixed.tolist(), int(np.isnan(fixed).argmax())


def _fit_path(
    function: Any,
    shown: tuple[Any, Any],
    data: Dataset,
    penalty_family: Any,
    lambdaseq: Any,
    offset_values: Any,
    method: Any,
    control: Any,
    standardize: bool,
    options: dict[str, Any],
    *,
    show_standardized: bool = False,
    automatic: tuple[Any, Any] = (100, None),
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[LQAPath, Problem]:
    control, family = as_control(control, options), PenaltyFamily(penalty_family, options)
    fitter = Method(method, options, [*keywords_of(function), *family.option_names, *FORMULA_KEYWORDS])
    fixed, position = _fixed_parameters(offset_values)
    if offset_values is None and family.required > 1:
        raise ValueError(f"{family.name} has several parameters. Fix the others with offset_values, like [None, 0.1].")
    problem = whole_problem(data, control, standardize)
    if lambdaseq is None:
        lambdaseq, fitter.warm = automatic_grid(problem, family, fixed, position, *automatic, **options)
    grid = as_grid(lambdaseq, "lambdaseq")
    candidates = [Candidate(penalty) for penalty in map(varying(family, fixed, position), grid.tolist())]
    fitter.settle(candidates[0].penalty)
    order = np.argsort(-grid, kind="stable").tolist()
    outcomes = Grid(fitter, candidates, control, standardize, _read).run(
        Inputs(problem, data), [Split()], [order], n_jobs, progress
    )
    args = [value for value in shown if value is not None]
    call = describe_call(
        function.__name__, *args, family=data.family, penalty_family=family.constructor, offset_values=offset_values
    )
    return LQAPath(problem, grid, outcomes, show_standardized, call), problem


def lqa_path(
    x: Any = None,
    y: Any = None,
    family: Any = GAUSSIAN,
    penalty_family: Any = lasso,
    lambdaseq: Any = None,
    offset_values: Any = None,
    n_lambda: int = 100,
    lambda_min_ratio: float | None = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Any = None,
    offset: Any = None,
    tol: float = 1e-8,
    *,
    control: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> LQAPath:
    """The exact minimizers of deviance/2 + P(β) along one parameter of a penalty, warm-started.

    x, y: a dense or SciPy sparse matrix and its response; or a formula, with `data=`.
    offset_values: all parameters of the penalty, with None at the one to vary, like [None, 0.1].
    lambdaseq: by default `n_lambda` geometric steps down from the exact λ at which the solution stops
        changing, to `lambda_min_ratio` times that (1e-4, or 0.01 for wide data). Penalties without
        such a λ, like ridge, span six decades.
    tol: the largest `kkt_residual` that counts as converged.

    Other keywords, such as `al_weights` and `groups`, go to the penalty.
    """
    data, _ = dataset_from(x, y, family, intercept, weights, offset, options, y_first=False)
    return _fit_path(
        lqa_path,
        (x, y),
        data,
        penalty_family,
        lambdaseq,
        offset_values,
        "exact",
        control,
        standardize,
        {"tol": tol, **options},
        automatic=(n_lambda, lambda_min_ratio),
        n_jobs=None,
        progress=progress,
    )[0]


def plot_lqa(
    x: Any = None,
    y: Any = None,
    family: Any = GAUSSIAN,
    penalty_family: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    lambdaseq: Any = None,
    offset_values: Any = None,
    show_standardized: bool = False,
    add_MLE: bool = True,
    control: Any = None,
    plot_type: str = "l",
    ret_true: bool = False,
    really_plot: bool = True,
    *,
    ax: Any = None,
    method: Any = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> LQAPath:
    """Fit along one parameter of a penalty, and draw the slopes against their share of the largest Σ|β|.

    x, y: a matrix and its response; or a formula, with `data=`.
    lambdaseq: by default exp of 60 even steps from -10 to 6.
    offset_values: all parameters of the penalty, with None at the one to vary, like [None, 0.1].
    add_MLE: mark the maximum-likelihood slopes, if there are more rows than columns.
    plot_type: "l" lines, "p" points, "b" or "o" both, "s" steps.
    ret_true: accepted for R's sake; the path is always returned, with its axes in `.ax`.

    Other keywords go to the penalty or the method. The figure is not shown: call `plt.show()`.
    """
    look_up("plot_type", plot_type, plots.PATH_STYLES)
    data, _ = dataset_from(x, y, family, intercept, weights, offset, options, y_first=False)
    lambdaseq = np.exp(np.linspace(-10, 6, 60)) if lambdaseq is None else lambdaseq
    path, problem = _fit_path(
        plot_lqa,
        (x, y),
        data,
        penalty_family,
        lambdaseq,
        offset_values,
        method,
        control,
        standardize,
        options,
        show_standardized=check_flag("show_standardized", show_standardized),
        n_jobs=n_jobs,
        progress=progress,
    )
    if check_flag("really_plot", really_plot):
        has_mle = check_flag("add_MLE", add_MLE) and len(problem.rows) > len(problem.free) > 0
        order = np.argsort(-path.lambdaseq)
        path.ax = plots.draw_path(
            ax,
            path.s1[order],
            path.beta_mat[order],
            data.layout.names,
            by_lambda=False,
            standardized=show_standardized,
            plot_type=plot_type,
            unpenalized=_unpenalized_slopes(problem, show_standardized) if has_mle else None,
        )
    return path


def _unpenalized_slopes(problem: Problem, standardized: bool) -> Floats:
    design = problem.design()
    design.extend(np.arange(problem.size))
    slopes = np.zeros(len(problem.scaling.norm))
    slopes[problem.free] = maximum_likelihood(design, problem.rows, problem.family).coefficients[problem.lead :]
    return slopes if standardized else slopes / problem.scaling.norm
