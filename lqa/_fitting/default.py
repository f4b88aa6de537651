"""The default fitter and its two front ends."""

from dataclasses import replace
from typing import Any

import numpy as np

from lqa._cluster.progress import showing_passes
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import check_flag, warn_of_unused
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._families.constructors import GAUSSIAN, as_family
from lqa._fitting.fit import LQAFit
from lqa._formula.matrix import formula_dataset
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._methods.control import Control, as_control
from lqa._methods.method import Method, fit_and_warn, keywords_of
from lqa._methods.problem import Problem
from lqa._methods.registry import as_method, refuse_distributed_unless_exact
from lqa._report.calls import describe_call


def lqa_default(
    x: Any,
    y: Any = None,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    method: Any = "lqa_update2",
    weights: Any = None,
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    offset: Any = None,
    control: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    *,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    **method_options: Any,
) -> LQAFit:
    """Minimize deviance/2 + P(β) for a matrix. The intercept is never penalized.

    x: an array, a numeric data frame, or for method="exact" a SciPy sparse matrix. Its columns are
        centred and, with `standardize`, scaled to Euclidean norm 1; P applies on that scale.
    family: an object, a constructor or a name: `binomial("probit")`, `binomial`, "binomial".
    penalty: such as `lasso(0.9)`, or your own (see `Penalty`).
    method: "lqa_update2" (R's iterates), "exact" (the optimum, with true zeros), "GBlockBoost",
        "ForwardBoost", "nng_update", or your own function. Other keywords go to it; "exact" takes `tol`.
        With the cox and multinomial families the default is "exact".
    weights: prior weights. A whole number acts like that many copies of the row.
    start, etastart, mustart: the first coefficients (original scale), linear predictors or means.
    control: from `lqa_control`.
    penalty_factor: one value for each slope, or a dict by column or term; 1 where not given, and never
        rescaled. 0 leaves a slope out of the penalty. Other values multiply its share of a separable or
        group penalty.
    lower, upper: bounds on the slopes, on the original scale, given in the same way or as one number.
        They need method="exact" and a penalty that does not fuse or group.
    """
    given = locals().copy()
    data = any_matrix_dataset(x, y, as_family(family), intercept, weights, offset)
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
    family: Any = GAUSSIAN,
    penalty: Any = None,
    method: Any = "lqa_update2",
    control: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    **method_options: Any,
) -> LQAFit:
    """Minimize deviance/2 + P(β) for an R formula. See `lqa_default` for the other arguments.

    data: a data frame of any library that narwhals knows, a dict, or `distributed(frame)`. Other names are looked up
        in the caller's scope.
    weights, offset, subset: arrays or column names; `subset` is a mask or zero-based positions.
    na_action: "omit" drops incomplete rows, and "fail" raises an error. "exclude" drops them too, but `fitted`,
        `residuals` and `predict` give NaN in their places.

    A formula is code: never take one from an untrusted source.
    """
    given = locals().copy()
    if as_family(family).has_working_weights:
        refuse_distributed_unless_exact(method, data)
    if etastart is not None or mustart is not None:
        refuse_distributed("mustart" if etastart is None else "etastart", data, remedy="Give start instead.")
    dataset, frame = formula_dataset(formula, data, as_family(family), intercept, weights, offset, subset, na_action)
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
        problem = replace(problem, start=problem.scaling.to_standardized(problem.read_start(start, "start")))
    if etastart is not None or mustart is not None:
        problem = replace(problem, eta_start=data.rows.counted_only(_first_eta(data, etastart, mustart))[1])
    return fit_problem(data, problem, fitter, fitter.checked_penalty(problem, penalty), call)


def fit_problem(data: Dataset, problem: Problem, method: Method, penalty: Any, call: str) -> LQAFit:
    result = fit_and_warn(method, problem, penalty)
    return LQAFit(data, problem.scaling, result, penalty, method.name, method.traits, problem.control, call)._settled()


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
