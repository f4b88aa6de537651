"""Coefficient paths: R's `plot_lqa`, and the exact `lqa_path`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import check_flag, look_up, warn_of_unused
from lqa._core.types import Floats
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._families.family import for_users
from lqa._fitting.default import whole_problem
from lqa._methods.control import ControlLike, as_control
from lqa._methods.exact import Exact
from lqa._methods.method import Method, keywords_of
from lqa._methods.problem import Problem
from lqa._methods.refit import Structure, refit
from lqa._methods.registry import as_method
from lqa._methods.result import separation_of
from lqa._methods.separation import warn_of_separation
from lqa._penalties.registry import PenaltyFamily
from lqa._penalties.separable import lasso
from lqa._report import plots
from lqa._report.calls import describe_call
from lqa._selection.folds import Split
from lqa._selection.grid import Grid, Inputs, Ranks
from lqa._selection.path_result import LQAPath
from lqa._selection.readers import Reader
from lqa._selection.setup import ForFormula, VariedPenalty, as_grid, automatic_grid, dataset_from

# Maximum likelihood is marked for at most this many coefficients; more markers could not be told apart.
_MAX_MARKERS = 2000
_N_LAMBDA = 100


def _fit_path(
    problem: Problem,
    fitter: Method,
    varied: VariedPenalty,
    lambdaseq: Any,
    call: str,
    progress: bool | None,
    n_jobs: int | None = None,
    show_standardized: bool = False,
) -> LQAPath:
    grid = as_grid(lambdaseq, "lambdaseq")
    numbered, inputs = varied.sequence(grid), Inputs(problem)
    fitter.checked_penalty(problem, numbered.sequence.at(float(grid[0])).penalty)
    read = Reader(fitter.name, fitter.traits).deviances
    outcomes = Grid(fitter, [numbered], read).run(inputs, [Split()], n_jobs, progress)
    outcomes.report()
    ranks = Ranks(outcomes, inputs)
    if problem.all_data.is_distributed:
        ranks.compute()  # while the workers are there
    elif ranks.inputs is not None:
        # They are computed later, when the caller's array may have changed.
        ranks.inputs = Inputs(replace(problem, all_data=problem.data.owned()))
    family = problem.family if fitter.traits.clips else problem.unclipped
    return LQAPath(problem, family, grid, outcomes, ranks, show_standardized, call)


@showing_passes
def lqa_path(
    x: Any = None,
    y: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty_family: Callable[..., Any] | str = lasso,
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
    control: ControlLike = None,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> LQAPath:
    """Fit a penalized GLM exactly for a whole sequence of values of one parameter.

    Each fit starts from the last, so this is much faster than a loop over `lqa`.

    Parameters
    ----------
    x, y : array_like
        A dense or sparse matrix and its response; or a formula and its data.
    family : Family, function or str
        The distribution and link: ``binomial("probit")``, ``binomial`` or ``"binomial"``.
    penalty_family : class or str
        The penalty without its parameters, such as ``lasso`` or "fused_lasso".
    lambdaseq : array_like, optional
        The values. By default they fall in geometric steps from the one above which the fit no
        longer changes; for the lasso, that at which every slope is 0.
    offset_values : list or dict, optional
        For a penalty with several parameters, all of them, with None for the one to vary: ``[None,
        0.1]``.
    n_lambda : int
        The number of default values.
    lambda_min_ratio : float, optional
        The last of them over the first. By default it is 1e-4, or 0.01 with fewer rows than
        columns. For a penalty like `ridge`, which never stops shrinking, it is 1e-6.
    intercept, standardize : bool
        Whether to fit an intercept, and whether to scale the columns to norm 1.
    weights, offset : array_like or str, optional
        The prior weight and the offset of each row. With a formula, they may name columns.
    tol : float
        The largest `kkt_residual` that counts as converged.
    formula, data, subset, na_action
        A formula, its data and the choice of rows, as for `lqa`.
    control : Control or dict, optional
        Settings from `lqa_control`.
    penalty_factor, lower, upper : array_like or dict, optional
        How hard to penalize each slope, and its bounds, as for `lqa`.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.
    **options
        Arguments of the penalty, such as ``al_weights`` or ``groups``; and any setting of
        `lqa_control`.

    Returns
    -------
    LQAPath
        With `lambdaseq`, and for each of its values the `coefficients`, `deviance` and `df`. It can
        `plot` and `predict`.

    Examples
    --------
    >>> from lqa import lqa_path
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> lqa_path("y ~ a + b", data, n_lambda=3, lambda_min_ratio=0.1).coefficients.round(2)
              (Intercept)     a     b
    lambda
    5.976143         4.33  0.00  0.00
    1.889822         0.91  0.98  0.00
    0.597614         0.90  1.33 -0.73
    """
    for_formula = ForFormula(formula, data, subset, na_action)
    dataset, _ = dataset_from(x, y, as_family(family), intercept, weights, offset, for_formula)
    dataset, options = dataset.constrained(penalty_factor, lower, upper), {"tol": tol, **options}
    control, penalties = as_control(control, options), PenaltyFamily(penalty_family, options)
    fitter = as_method("exact", options, [*keywords_of(lqa_path), *penalties.option_names], dataset.family)
    varied, problem = VariedPenalty.of(penalties, offset_values), whole_problem(dataset, control, standardize)
    if lambdaseq is None:
        assert isinstance(fitter, Exact)
        lambdaseq, fitter.warm = automatic_grid(problem, varied, n_lambda, lambda_min_ratio, **options)
    else:
        warn_of_unused("lambdaseq is the grid", n_lambda=n_lambda != _N_LAMBDA, lambda_min_ratio=lambda_min_ratio)
    shown = {"family": for_users(dataset.family), "penalty_family": penalties.constructor}
    call = describe_call("lqa_path", x, y, **shown, offset_values=offset_values)
    return _fit_path(problem, fitter, varied, lambdaseq, call, progress)


def plot_lqa(
    x: Any = None,
    y: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty_family: Callable[..., Any] | str | None = None,
    intercept: bool = True,
    standardize: bool = True,
    lambdaseq: Any = None,
    offset_values: Any = None,
    show_standardized: bool = False,
    add_MLE: bool = True,
    control: ControlLike = None,
    plot_type: str = "l",
    ret_true: bool = False,
    really_plot: bool = True,
    *,
    formula: Any = None,
    data: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    ax: Any = None,
    main: str | None = None,
    method: Callable[..., Any] | str = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> LQAPath:
    """Fit a sequence of values of one parameter, and draw R's picture of the slopes.

    The horizontal axis is the sum of a fit's absolute slopes, as a share of the largest such sum.
    The figure is not shown: call ``plt.show()``.

    Parameters
    ----------
    x, y : array_like
        A matrix and its response; or a formula and its data.
    family, penalty_family, intercept, standardize, offset_values, control, formula, data, subset, na_action
        As for `lqa_path`.
    weights, offset, penalty_factor, lower, upper, progress
        As for `lqa_path`.
    lambdaseq : array_like, optional
        The values; by default 60 geometric steps from exp(-10) to exp(6).
    show_standardized : bool
        Whether to draw the slopes on the standardized scale.
    add_MLE : bool
        Whether to mark the maximum-likelihood slopes. That needs more rows than columns, and at
        most 2000 of those.
    plot_type : {"l", "p", "b", "o", "s"}
        Lines, points, both, both, or steps, as in R.
    ret_true : bool
        Accepted for R's sake. The path is always returned.
    really_plot : bool
        Whether to draw at all.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default those of a new figure.
    main : str, optional
        The title.
    method : str or function
        The fitting method, as for `lqa`.
    n_jobs : int, optional
        The number of workers, or -1 for all cores. By default threads are used where they gain, and
        1 turns that off.
    **options
        Arguments of the penalty or the method, and any setting of `lqa_control`.

    Returns
    -------
    LQAPath
        With R's `s1`, `beta_mat` and `lambdaseq`, and the axes in `ax`.

    Examples
    --------
    >>> from lqa import enet, plot_lqa
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> path = plot_lqa(x, y, penalty_family=enet, offset_values=[None, 0.1])
    >>> path.beta_mat.shape
    (60, 2)
    """
    refuse_distributed("plot_lqa", y, data, remedy="Use lqa_path, and its plot().")
    style = look_up("plot_type", plot_type, plots.PATH_STYLES)
    for_formula = ForFormula(formula, data, subset, na_action)
    dataset, _ = dataset_from(x, y, as_family(family), intercept, weights, offset, for_formula)
    lambdaseq = np.exp(np.linspace(-10, 6, 60)) if lambdaseq is None else lambdaseq
    dataset = dataset.constrained(penalty_factor, lower, upper)
    show_standardized = check_flag("show_standardized", show_standardized)
    control, penalties = as_control(control, options), PenaltyFamily(penalty_family, options)
    fitter = as_method(method, options, [*keywords_of(plot_lqa), *penalties.option_names], dataset.family)
    varied, problem = VariedPenalty.of(penalties, offset_values), whole_problem(dataset, control, standardize)
    shown = {"family": for_users(dataset.family), "penalty_family": penalties.constructor}
    call = describe_call("plot_lqa", x, y, **shown, offset_values=offset_values)
    path = _fit_path(problem, fitter, varied, lambdaseq, call, progress, n_jobs, show_standardized)
    if check_flag("really_plot", really_plot):
        most = min(len(problem.rows), _MAX_MARKERS // dataset.rows.n_classes + 1)
        mle = None
        if check_flag("add_MLE", add_MLE) and 0 < len(problem.free) < most:
            mle = _unpenalized_slopes(problem, show_standardized, bool(path.converged.all()))
        names = problem.all_parameters.flat_slope_names
        path.ax = plots.draw_path(ax, path.lambdaseq, path.beta_mat, names, show_standardized, path.s1, style, mle)
        plots.titled(path.ax, main)
    return path


def _unpenalized_slopes(problem: Problem, standardized: bool, may_warn: bool) -> Floats | None:
    """The maximum-likelihood slopes, or None under separation. Unless `may_warn`, the path has warned of that."""
    size = problem.parameters.flat_size
    result = refit(problem, Structure(np.arange(size), np.ones(size)), problem.first_fit())
    if separation := separation_of(result):
        if may_warn:
            warn_of_separation("Maximum likelihood is not marked, since it", separation)
        return None
    slopes = result.coefficients[..., problem.parameters.slopes]
    return (slopes if standardized else slopes / problem.scaling.norm).ravel()
