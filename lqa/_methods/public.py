"""The fitting methods as R exports them: on a matrix that is used as it is."""

from dataclasses import replace
from typing import Any

import numpy as np

from lqa._families.constructors import GAUSSIAN, as_family
from lqa._formula.objects.matrices import any_matrix_dataset
from lqa._methods.control import as_control
from lqa._methods.method import fit_and_warn
from lqa._methods.problem import Problem
from lqa._methods.registry import as_method, built_in
from lqa._methods.result import MethodResult


def _run(
    name: str,
    x: Any,
    y: Any,
    family: Any,
    penalty: Any,
    intercept: bool,
    weights: Any,
    control: Any,
    offset: Any,
    **options: Any,
) -> MethodResult:
    data = any_matrix_dataset(x, y, as_family(family), intercept, weights, offset)
    problem = Problem.of(data, as_control(control, options), standardize=False)
    scaling = replace(problem.scaling, mean=np.zeros(len(data.layout.names)))
    # Without an intercept, a constant column is as good as any other.
    free = problem.free if intercept else np.flatnonzero(~scaling.constant | (scaling.centre != 0))
    method, problem = as_method(name, options), replace(problem, scaling=scaling, free=free)
    return fit_and_warn(method, problem, method.checked_penalty(problem, penalty))


@built_in
def lqa_update2(
    x: Any,
    y: Any,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: Any = None,
    initial_beta: Any = None,
    gamma1: float = 1.0,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """The LQA iteration for deviance/2 + P(β), on a matrix that is already standardized.

    Each step is b⁺ = γ(X'WX + A(b))⁻¹X'Wz + (1 - γ)b with γ = `gamma1`, from `initial_beta` or
    `control.beta_init`, until Σ|b⁺ - b|/Σ|b| ≤ `control.conv_eps`.
    """
    options = {"initial_beta": initial_beta, "gamma1": gamma1, **settings}
    return _run("lqa_update2", x, y, family, penalty, intercept, weights, control, offset, **options)


@built_in
def GBlockBoost(
    x: Any,
    y: Any,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: Any = None,
    componentwise: bool | None = None,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """Blockwise boosting with a penalized base learner, read at the step of the smallest AIC.

    `componentwise` updates one column a step; it is the default for `ridge` (RidgeBoost). The result
    also has the histories `dev_m`, `tr_Hatmat`, `aic_vec` and `bic_vec`, and `min_aic` and `min_bic`.
    """
    options = {"componentwise": componentwise, **settings}
    return _run("GBlockBoost", x, y, family, penalty, intercept, weights, control, offset, **options)


@built_in
def ForwardBoost(
    x: Any,
    y: Any,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: Any = None,
    nu: float = 1.0,
    monotonic: bool = True,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """Boosting along the penalized Newton direction, read at the step of the smallest AIC.

    Each step moves the best column by the share `nu`, together with all earlier ones if `monotonic`.
    The result has the same histories as `GBlockBoost`'s.
    """
    options = {"nu": nu, "monotonic": monotonic, **settings}
    return _run("ForwardBoost", x, y, family, penalty, intercept, weights, control, offset, **options)


@built_in
def nng_update(
    x: Any,
    y: Any,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    intercept: bool = True,
    weights: Any = None,
    control: Any = None,
    lambda_nng: float | None = None,
    corrected: bool | None = None,
    *,
    offset: Any = None,
    **settings: Any,
) -> MethodResult:
    """The non-negative garrote (Breiman 1995): the slopes are `c_coefs` times those of a pilot fit.

    The pilot is maximum likelihood, or LQA with `penalty`. With `corrected=True`, c ≥ 0 and a free
    intercept minimize deviance/2 + λΣc. Unset or False, c minimizes R's
    Σ(wd²/v)(b₀ + (y - μ)/d)² + pλ(Σc)² at the pilot's intercept b₀.
    """
    options = {"lambda_nng": lambda_nng, "corrected": corrected, **settings}
    return _run("nng_update", x, y, family, penalty, intercept, weights, control, offset, **options)
