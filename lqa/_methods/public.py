"""The fitting methods as R exports them: on a matrix that is used as it is."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.messages import check_flag
from lqa._families.constructors import GAUSSIAN, FamilyLike, as_family
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._methods.control import ControlLike, as_control
from lqa._methods.method import fit_and_warn
from lqa._methods.problem import Problem
from lqa._methods.registry import as_method, built_in
from lqa._methods.result import MethodResult

_SHARED = ("x", "y", "family", "penalty", "intercept", "weights", "control", "offset")


def _run(name: str, given: dict[str, Any], *option_names: str) -> MethodResult:
    """`given` are the arguments of the public function."""
    x, y, family, penalty, intercept, weights, control, offset = map(given.get, _SHARED)
    options = {option: given[option] for option in option_names} | given["settings"]
    data = any_matrix_dataset(x, y, as_family(family), check_flag("intercept", intercept), weights, offset)
    problem = Problem.of(data, as_control(control, options), standardize=False)
    scaling = replace(problem.scaling, mean=np.zeros(len(data.layout.names)))
    # Without an intercept, a constant column is as good as any other.
    free = problem.free if intercept else np.flatnonzero(~scaling.constant | (scaling.centre != 0))
    method, problem = as_method(name, options), problem.changed(scaling=scaling, free=free)
    return fit_and_warn(method, problem, method.checked_penalty(problem, penalty))


@built_in
def lqa_update2(
    x: Any,
    y: Any,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: ControlLike = None,
    initial_beta: Any = None,
    gamma1: float = 1.0,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """Run R's LQA iteration on a matrix as it is. It is the default method of `lqa`.

    The local quadratic approximation (Fan and Li 2001) replaces the penalty near b by ½βᵀA(b)β.
    With the working weights W and the working response z of a GLM, a step is then b⁺ = γ(XᵀWX +
    A(b))⁻¹XᵀWz + (1 - γ)b.

    Parameters
    ----------
    x : array_like
        The predictors, with or without a first column of ones. They are used as they are: `lqa`
        standardizes them first.
    y : array_like
        The response.
    family : Family, function or str
        The distribution and link: ``binomial("probit")``, ``binomial`` or ``"binomial"``.
    penalty : Penalty
        A penalty with its parameters.
    intercept : bool
        Whether to fit an intercept.
    weights : array_like, optional
        Prior weights.
    control : Control or dict, optional
        Settings from `lqa_control`.
    initial_beta : array_like, optional
        The first coefficients; by default all are the setting ``beta_init``.
    gamma1 : float
        The length γ of a step.
    offset : array_like, optional
        A known part of each row's linear predictor.
    **settings
        Any setting of `lqa_control`.

    Returns
    -------
    MethodResult
        With `coefficients`, `tr_H`, `converged`, the number of steps `stop_at`, the last `Amat`,
        and the iterates `beta_mat`.

    Examples
    --------
    >>> from lqa import lqa_update2, ridge
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa_update2(x, y, penalty=ridge(1)).coefficients.round(2)
    array([ 0.7 ,  1.39, -0.74])
    """
    return _run("lqa_update2", locals(), "initial_beta", "gamma1")


@built_in
def GBlockBoost(
    x: Any,
    y: Any,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: ControlLike = None,
    componentwise: bool | None = None,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """Boost a GLM by blocks of columns, and stop at the step with the smallest AIC.

    Each step makes one penalized update of the best block. Use it as
    ``lqa(..., method="GBlockBoost")``.

    Parameters
    ----------
    x, y, family, intercept, weights, control, offset
        As for `lqa_update2`.
    penalty : Penalty
        The penalty of each update.
    componentwise : bool, optional
        Whether a block is one column. That is the default for `ridge`, and gives RidgeBoost.
    **settings
        Any setting of `lqa_control`.

    Returns
    -------
    MethodResult
        With the `coefficients` at the best step `m_stop`. For each step it also has the deviance
        `dev_m`, the trace of the hat matrix `tr_Hatmat`, `aic_vec` and `bic_vec`; and their minima
        `min_aic` and `min_bic`.

    Examples
    --------
    >>> from lqa import GBlockBoost, lqa, ridge
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> fit = lqa(x, y, penalty=ridge(1), method=GBlockBoost)
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': 0.92, 'x1': 1.42, 'x2': -0.93}
    """
    return _run("GBlockBoost", locals(), "componentwise")


@built_in
def ForwardBoost(
    x: Any,
    y: Any,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: ControlLike = None,
    nu: float = 1.0,
    monotonic: bool = True,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """Boost a GLM along the penalized Newton direction, and stop at the step with the smallest AIC.

    Use it as ``lqa(..., method="ForwardBoost")``.

    Parameters
    ----------
    x, y, family, intercept, weights, control, offset
        As for `lqa_update2`.
    penalty : Penalty
        The penalty of the Newton direction.
    nu : float
        The share of that direction by which a step moves the best column.
    monotonic : bool
        Whether the columns of all earlier steps move with it.
    **settings
        Any setting of `lqa_control`.

    Returns
    -------
    MethodResult
        With the `coefficients` at the best step `m_stop`. For each step it also has the deviance
        `dev_m`, the trace of the hat matrix `tr_Hatmat`, `aic_vec` and `bic_vec`; and their minima
        `min_aic` and `min_bic`.

    Examples
    --------
    >>> from lqa import ForwardBoost, lqa, ridge
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> fit = lqa(x, y, penalty=ridge(1), method=ForwardBoost, nu=0.5)
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': 2.46, 'x1': 0.72, 'x2': -0.39}
    """
    return _run("ForwardBoost", locals(), "nu", "monotonic")


@built_in
def nng_update(
    x: Any,
    y: Any,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: ControlLike = None,
    lambda_nng: float | None = None,
    corrected: bool | None = None,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """Fit the non-negative garrote, which multiplies each slope of a pilot fit by a factor c ≥ 0.

    It is due to Breiman (1995). Use it as ``lqa(..., method="nng_update", lambda_nng=...)``.

    Parameters
    ----------
    x, y, family, intercept, weights, control, offset
        As for `lqa_update2`.
    penalty : Penalty, optional
        The penalty of the pilot, which is by default maximum likelihood.
    lambda_nng : float
        The strength λ with which the factors are shrunk.
    corrected : bool, optional
        If True, the factors and a free intercept minimize deviance/2 + λΣc, as R's manual says.
        False gives the numbers of R's code, and so does None, with a warning.
    **settings
        Any setting of `lqa_control`.

    Returns
    -------
    MethodResult
        With `coefficients`, `tr_H`, `converged`, and the factors `c_coefs`.

    Notes
    -----
    R's code minimizes Σ(wd²/v)(b₀ + (y - μ)/d)² + pλ(Σc)² at the pilot's intercept b₀. Here w is
    the prior weight, d = dμ/dη, v the variance function, and p the number of slopes.

    Examples
    --------
    >>> from lqa import lqa, nng_update
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, method=nng_update, lambda_nng=5, corrected=True).selected
    ['x1']
    """
    return _run("nng_update", locals(), "lambda_nng", "corrected")
