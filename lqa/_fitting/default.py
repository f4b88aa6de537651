"""The default fitter and its two front ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import check_flag, warn_of_unused
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._families.estimation import Estimation, estimation_of
from lqa._families.rules import FamilyRules
from lqa._fitting.fit import LQAFit, finished
from lqa._formula.matrix import formula_dataset
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._methods.control import Control, ControlLike, as_control
from lqa._methods.method import Method, fit_and_warn, keywords_of
from lqa._methods.problem import Problem
from lqa._methods.registry import as_method, refuse_distributed_unless_exact
from lqa._report.calls import describe_call


def lqa_default(
    x: Any,
    y: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    method: Callable[..., Any] | str = "lqa_update2",
    weights: Any = None,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    offset: Any = None,
    control: ControlLike = None,
    intercept: bool = True,
    standardize: bool = True,
    *,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    **method_options: Any,
) -> LQAFit:
    """Fit a penalized GLM to a matrix and its response. `lqa` calls this for a matrix.

    Parameters
    ----------
    x : array_like, data frame, sparse matrix or ModelMatrix
        Numeric predictors, with or without a first column of ones. A sparse one needs
        ``method="exact"``. After a ``ModelMatrix``, the fit also predicts from the raw data frame.
    y : array_like or Surv
        The response, with a value for each row of `x`. For `binomial` it may also be a factor or
        two columns of counts, for `multinomial` it holds classes, and for `cox` it is a `Surv`.
        Leave it out if `x` is a ``ModelMatrices``.
    family : Family, function or str
        The distribution and link: ``binomial("probit")``, ``binomial`` or ``"binomial"``.
    penalty : Penalty
        A penalty with its parameters, such as ``lasso(0.9)``.
    method : str or function
        "lqa_update2" for R's numbers, "exact" for the minimum itself, or another of those of `lqa`.
    weights : array_like, optional
        Prior weights. A whole number acts like that many copies of the row.
    start, etastart, mustart : array_like, optional
        Where to start: the coefficients on the original scale, the linear predictors, or the means.
    offset : array_like, optional
        A known part of each row's linear predictor.
    control : Control or dict, optional
        Settings from `lqa_control`.
    intercept, standardize : bool
        Whether to fit an intercept, and whether to scale the columns to norm 1.
    penalty_factor, lower, upper : array_like or dict, optional
        How hard to penalize each slope, and its bounds, as for `lqa`.
    **method_options
        The method's own arguments, and any setting of `lqa_control`.

    Returns
    -------
    LQAFit
        The fit. Its main fields are `coefficients` on the original scale, `selected`,
        `fitted_values`, `deviance`, `rank`, `aic` and `converged`; and it can `predict`, `refit`
        and `save`.

    Examples
    --------
    >>> from lqa import lqa_default, ridge
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa_default(x, y, "gaussian", ridge(0.1)).coefficients.round(2).to_dict()
    {'(Intercept)': 1.5, 'x1': 1.36, 'x2': -1.15}
    """
    given = locals().copy()
    data = any_matrix_dataset(x, y, as_family(family, may_estimate=True), intercept, weights, offset)
    data = data.constrained(penalty_factor, lower, upper)
    call = _call("lqa_default", (x,) if y is None else (x, y), given)
    return fit_dataset(
        data.owned(), penalty, method, start, etastart, mustart, control, standardize, method_options, call
    )


@showing_passes
def lqa_formula(
    formula: Any,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    offset: Any = None,
    *,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    method: Callable[..., Any] | str = "lqa_update2",
    control: ControlLike = None,
    intercept: bool = True,
    standardize: bool = True,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    **method_options: Any,
) -> LQAFit:
    """Fit a penalized GLM to a formula and its data. `lqa` calls this for a formula.

    Parameters
    ----------
    formula : str or formulaic object
        Text in R's dialect, like ``"y ~ a + log(b)"``; or formulaic's ``Formula``, ``ModelSpec`` or
        ``ModelMatrices``. A formula is code: never take one from an untrusted source.
    data : data frame, dict or distributed frame
        The formula's columns. Other names are looked up in the caller's scope.
    weights : array_like or str, optional
        Prior weights, or the name of their column.
    subset : array_like or str, optional
        The rows to use: a mask, zero-based positions, or the name of a boolean column.
    na_action : {"omit", "exclude", "fail"}
        Whether to drop the rows with a missing value, to drop them but give NaN in their places in
        results, or to raise an error.
    start, etastart, mustart : array_like, optional
        Where to start: the coefficients on the original scale, the linear predictors, or the means.
    offset : array_like or str, optional
        A known part of each row's linear predictor. It is added to any ``offset()`` in the formula.
    family : Family, function or str
        The distribution and link: ``binomial("probit")``, ``binomial`` or ``"binomial"``.
    penalty : Penalty
        A penalty with its parameters, such as ``lasso(0.9)``.
    method : str or function
        "lqa_update2" for R's numbers, "exact" for the minimum itself, or another of those of `lqa`.
    control : Control or dict, optional
        Settings from `lqa_control`.
    intercept, standardize : bool
        Whether to fit an intercept, and whether to scale the columns to norm 1.
    penalty_factor, lower, upper : array_like or dict, optional
        How hard to penalize each slope, and its bounds, as for `lqa`.
    **method_options
        The method's own arguments, and any setting of `lqa_control`.

    Returns
    -------
    LQAFit
        The fit. Its main fields are `coefficients` on the original scale, `selected`,
        `fitted_values`, `deviance`, `rank`, `aic` and `converged`; and it can `predict`, `refit`
        and `save`.

    Examples
    --------
    >>> from lqa import lqa_formula, ridge
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> fit = lqa_formula("y ~ a + factor(b)", data, family="poisson", penalty=ridge(0.1))
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': 0.15, 'a': 0.42, 'factor(b)2': -0.56}
    """
    given = locals().copy()
    rules = as_family(family, may_estimate=True)
    refuse_distributed_unless_exact(method, data, family=rules)
    if etastart is not None or mustart is not None:
        refuse_distributed("mustart" if etastart is None else "etastart", data, remedy="Give start instead.")
    dataset, frame = formula_dataset(formula, data, rules, intercept, weights, offset, subset, na_action)
    etastart, mustart = frame.per_row(etastart, "etastart"), frame.per_row(mustart, "mustart")
    call = _call("lqa_formula", (formula,), given)
    return fit_dataset(
        dataset.constrained(penalty_factor, lower, upper),
        penalty,
        method,
        start,
        etastart,
        mustart,
        control,
        standardize,
        method_options,
        call,
    )


_UNSHOWN = ("x", "y", "formula", "method_options")
_DEFAULTS = {"family": GAUSSIAN, "method": "lqa_update2", "na_action": "omit", "intercept": True, "standardize": True}


def _call(function: str, args: tuple[Any, ...], given: dict[str, Any]) -> str:
    shown = {
        name: value
        for name, value in given.items()
        if value is not None and name not in _UNSHOWN and not (name in _DEFAULTS and _DEFAULTS[name] == value)
    }
    return describe_call(function, *args, **shown, **given["method_options"])


def whole_problem(data: Dataset, control: Control, standardize: bool) -> Problem:
    """The problem of all the data, after any warnings about its columns."""
    problem = Problem.of(data, control, check_flag("standardize", standardize))
    problem.scaling.warn_of_surprises(data.layout, problem.rows.total_weight, data.family.has_intercept)
    return problem


def fit_dataset(
    data: Dataset,
    penalty: Any,
    method: Any,
    start: Any,
    etastart: Any,
    mustart: Any,
    control: Any,
    standardize: bool,
    options: dict[str, Any],
    call: str,
) -> LQAFit:
    control = as_control(control, options)
    fitter = as_method(method, options, keywords_of(lqa_formula), data.family)
    problem = whole_problem(data, control, standardize)
    if start is not None:
        problem = replace(problem, start=problem.scaling.to_standardized(data.layout.parameters.read(start, "start")))
    if etastart is not None or mustart is not None:
        problem = replace(problem, eta_start=data.rows.counted_only(_first_eta(data, etastart, mustart))[1])
    penalty = fitter.checked_penalty(problem, penalty)
    return fit_problem(data, problem, fitter, penalty, call, estimation_of(data.family, problem.rows))


def fit_problem(
    data: Dataset, problem: Problem, method: Method, penalty: Any, call: str, estimation: Estimation | None = None
) -> LQAFit:
    def fit_with(family: FamilyRules) -> LQAFit:
        result = fit_and_warn(method, problem.with_family(family), penalty)
        settings = method.name, method.traits, problem.control
        return LQAFit(data.with_family(family), problem.scaling, result, penalty, *settings, call)

    return finished(fit_with, data.family, estimation)


def _first_eta(data: Dataset, etastart: Any, mustart: Any) -> Floats:
    warn_of_unused("etastart comes first", mustart=None if etastart is None else mustart)
    name = "mustart" if etastart is None else "etastart"
    family = data.family.mean_model(f"The {data.family.name} family takes no {name}. Give start instead.")
    values = as_vector(mustart if etastart is None else etastart, name, len(data.rows))
    with np.errstate(all="ignore"):
        eta = family.linkfun(values) if etastart is None else values
        usable = np.isfinite(eta) & family.in_range(family.mean(eta)[:, None])
    if not usable.all():
        raise ValueError(f"{name} holds {values[~usable][0]:g}, which is outside the range of {family!r}.")
    return eta
