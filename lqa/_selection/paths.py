"""Coefficient paths: R's `plot_lqa`, and the exact `lqa_path`."""

from dataclasses import replace
from typing import Any

import numpy as np

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import check_flag, look_up, warn_of_unused
from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._families.constructors import GAUSSIAN
from lqa._families.family import for_users
from lqa._fitting.default import whole_problem
from lqa._methods.control import as_control
from lqa._methods.exact import Exact
from lqa._methods.method import keywords_of
from lqa._methods.problem import Problem
from lqa._methods.refit import Structure, refit
from lqa._methods.registry import as_method
from lqa._methods.runaway import warn_of_runaway
from lqa._penalties.registry import PenaltyFamily
from lqa._penalties.separable import lasso
from lqa._report import plots
from lqa._report.calls import describe_call
from lqa._selection.folds import Split
from lqa._selection.grid import Grid, Inputs, Ranks
from lqa._selection.path_result import LQAPath
from lqa._selection.readers import Reader
from lqa._selection.setup import ForFormula, as_grid, automatic_grid, dataset_from, fixed_parameters, ladder_along

# Maximum likelihood is marked for at most this many coefficients; more markers could not be told apart.
_MAX_MARKERS = 2000
_N_LAMBDA = 100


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
    automatic: tuple[Any, Any] = (_N_LAMBDA, None),
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[LQAPath, Problem]:
    control, family = as_control(control, options), PenaltyFamily(penalty_family, options)
    fitter = as_method(method, options, [*keywords_of(function), *family.option_names], data.family)
    fixed, position = fixed_parameters(offset_values, family)
    problem = whole_problem(data, control, standardize)
    if lambdaseq is None:
        assert isinstance(fitter, Exact)
        lambdaseq, fitter.warm = automatic_grid(problem, family, fixed, position, *automatic, **options)
    else:
        warn_of_unused("lambdaseq is the grid", n_lambda=automatic[0] != _N_LAMBDA, lambda_min_ratio=automatic[1])
    grid = as_grid(lambdaseq, "lambdaseq")
    ladder, inputs = ladder_along(family, fixed, position, grid), Inputs(problem, data)
    fitter.checked_penalty(problem, ladder.ladder.at(float(grid[0])).penalty)
    read = Reader(fitter.name, fitter.traits).deviances
    outcomes = Grid(fitter, [ladder], read).run(inputs, [Split()], n_jobs, progress)
    outcomes.report()
    ranks = Ranks(outcomes, inputs)
    if data.is_distributed:
        ranks.compute()  # while the workers are there
    elif ranks.inputs is not None:
        # They are computed later, when the caller's array may have changed.
        own = replace(problem, data=problem.data.owned())
        ranks.inputs = Inputs(own, own.data)
    args = [value for value in shown if value is not None]
    call = describe_call(
        function.__name__,
        *args,
        family=for_users(data.family),
        penalty_family=family.constructor,
        offset_values=offset_values,
    )
    statistical = data.family if fitter.traits.clips else data.family.unclipped()
    return LQAPath(problem, statistical, grid, outcomes, ranks, show_standardized, call), problem


@showing_passes
def lqa_path(
    x: Any = None,
    y: Any = None,
    family: Any = GAUSSIAN,
    penalty_family: Any = lasso,
    lambdaseq: Any = None,
    offset_values: Any = None,
    n_lambda: int = _N_LAMBDA,
    lambda_min_ratio: float | None = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Any = None,
    offset: Any = None,
    tol: float = 1e-8,
    *,
    formula: Any = None,
    data: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    control: Any = None,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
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
    penalty_factor, lower, upper: as for `lqa_default`.

    Other keywords, such as `al_weights` and `groups`, go to the penalty.
    """
    for_formula = ForFormula(formula, data, subset, na_action)
    dataset, _ = dataset_from(x, y, family, intercept, weights, offset, for_formula, y_first=False)
    return _fit_path(
        lqa_path,
        (x, y),
        dataset.constrained(penalty_factor, lower, upper),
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
    formula: Any = None,
    data: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    ax: Any = None,
    method: Any = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> LQAPath:
    """Fit along one parameter of a penalty, and draw the slopes against their share of the largest Σ|β|.

    x, y: a matrix and its response; or a formula, with `data=`.
    lambdaseq: by default exp of 60 even steps from -10 to 6.
    offset_values: all parameters of the penalty, with None at the one to vary, like [None, 0.1].
    add_MLE: mark the maximum-likelihood slopes, if there are more rows than columns, and at most 2000 of those.
    plot_type: "l" lines, "p" points, "b" or "o" both, "s" steps.
    ret_true: accepted for R's sake; the path is always returned, with its axes in `.ax`.
    penalty_factor, lower, upper: as for `lqa_default`.

    Other keywords go to the penalty or the method. The figure is not shown: call `plt.show()`.
    """
    refuse_distributed("plot_lqa", y, data, remedy="Use lqa_path, and its plot().")
    look_up("plot_type", plot_type, plots.PATH_STYLES)
    for_formula = ForFormula(formula, data, subset, na_action)
    dataset, _ = dataset_from(x, y, family, intercept, weights, offset, for_formula, y_first=False)
    lambdaseq = np.exp(np.linspace(-10, 6, 60)) if lambdaseq is None else lambdaseq
    path, problem = _fit_path(
        plot_lqa,
        (x, y),
        dataset.constrained(penalty_factor, lower, upper),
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
        has_mle = (
            check_flag("add_MLE", add_MLE)
            and min(len(problem.rows), _MAX_MARKERS // dataset.rows.n_classes + 1) > len(problem.free) > 0
        )
        order = np.argsort(-path.lambdaseq)
        path.ax = plots.draw_path(
            ax,
            path.s1[order],
            path.beta_mat[order],
            path._curve_names,
            by_lambda=False,
            standardized=show_standardized,
            plot_type=plot_type,
            unpenalized=_unpenalized_slopes(problem, show_standardized, bool(path.converged.all()))
            if has_mle
            else None,
        )
    return path


def _unpenalized_slopes(problem: Problem, standardized: bool, may_warn: bool) -> Floats | None:
    """None if there is no finite maximum. The path has said so already unless `may_warn`."""
    size = problem.size * problem.rows.n_classes
    result = refit(problem, Structure(np.arange(size), np.ones(size)), problem.first_fit())
    if result._runaway:
        if may_warn:
            warn_of_runaway("Maximum likelihood is not marked, since it", result._runaway)
        return None
    slopes = result.coefficients[..., problem.lead :]
    return (slopes if standardized else slopes / problem.scaling.norm).ravel()
