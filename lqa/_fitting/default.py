"""The default fitter, and the formula front end that hands over to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import check_flag, warn_of_unused
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._families.estimation import estimation_of
from lqa._fitting.fit import LQAFit, finished, solved
from lqa._formula.matrix import formula_dataset
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._methods.control import Control, ControlLike, as_control
from lqa._methods.method import fit_and_warn, keywords_of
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
    family, penalty, method, weights, start, etastart, mustart, offset, control, intercept, standardize
        As for `lqa`.
    penalty_factor, lower, upper
        As for `lqa`.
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

    # 1. Check the data and the options. A formula or an estimator hands over data that are checked already.
    if isinstance(x, Dataset):
        _refuse_other_rows(y=y, weights=weights, offset=offset)
        data, call = x, ""
    else:
        data = any_matrix_dataset(x, y, as_family(family, may_estimate=True), intercept, weights, offset)
        call = _call("lqa_default", (x,) if y is None else (x, y), given)
    data = data.constrained(penalty_factor, lower, upper).owned()
    control = as_control(control, method_options)
    fitter = as_method(method, method_options, _KEYWORDS, data.family)

    # 2. Standardize the columns, and any starting values with them.
    problem = _with_start(whole_problem(data, control, standardize), start, etastart, mustart)
    penalty = fitter.checked_penalty(problem, penalty)

    # 3. Call the method: once, or in turns with the estimate of the family's parameter.
    estimation = estimation_of(data.family, problem.rows)
    problem, result = solved(partial(fit_and_warn, fitter, penalty=penalty), problem, fitter.traits, estimation)

    # 4. Transform the coefficients back to the columns as they were given.
    model = problem.model(result.coefficients, fitter.traits.clips)
    return finished(LQAFit(problem, model, result, penalty, fitter.name, fitter.traits, call), estimation)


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
    weights, subset, na_action, start, etastart, mustart, family, penalty, method, control, intercept, standardize
        As for `lqa`.
    penalty_factor, lower, upper
        As for `lqa`.
    offset : array_like or str, optional
        A known part of each row's linear predictor. It is added to any ``offset()`` in the formula.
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
    options = {name: given[name] for name in _HANDED_OVER}
    options |= {"etastart": frame.per_row(etastart, "etastart"), "mustart": frame.per_row(mustart, "mustart")}
    fit = lqa_default(dataset, **options, **method_options)
    fit.call = _call("lqa_formula", (formula,), given)
    return fit


_KEYWORDS = tuple(keywords_of(lqa_formula))
_HANDED_OVER = ("penalty", "method", "start", "control", "standardize", "penalty_factor", "lower", "upper")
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


def _refuse_other_rows(**arguments: Any) -> None:
    given = [name for name, value in arguments.items() if value is not None]
    if given:
        raise TypeError(f"{given[0]}= is no option of the method, and the rows are given already. Leave it out.")


def _with_start(problem: Problem, start: Any, etastart: Any, mustart: Any) -> Problem:
    if start is not None:
        problem = problem.changed(start=problem.scaling.to_standardized(problem.all_parameters.read(start, "start")))
    if etastart is not None or mustart is not None:
        eta = _first_eta(problem.all_data, etastart, mustart)
        problem = problem.changed(eta_start=problem.all_rows.of_positive_weight(eta)[1])
    return problem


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
