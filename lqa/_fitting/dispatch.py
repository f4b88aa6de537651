"""`lqa`, which hands a formula to `lqa_formula` and a matrix to `lqa_default`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from lqa._core.messages import refuse_without_formula
from lqa._data.from_formulaic import is_formula
from lqa._families.constructors import GAUSSIAN, FamilyLike
from lqa._families.family import Family
from lqa._fitting.default import lqa_default, lqa_formula
from lqa._fitting.fit import LQAFit
from lqa._methods.control import ControlLike
from lqa._penalties.base import Penalty


def lqa(
    formula_or_x: Any = None,
    data_or_y: Any = None,
    /,
    *in_order: Any,
    formula: Any = None,
    data: Any = None,
    x: Any = None,
    y: Any = None,
    family: FamilyLike = GAUSSIAN,
    penalty: Any = None,
    method: Callable[..., Any] | str = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    control: ControlLike = None,
    intercept: bool = True,
    standardize: bool = True,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    **method_options: Any,
) -> LQAFit:
    """Fit a penalized generalized linear model, from a formula or a matrix.

    The objective is deviance/2 + P(β), where P is the penalty. It applies to the slopes β of
    columns that are centred and scaled to Euclidean norm 1, and never to the intercept. The default
    method gives the numbers of R's lqa, which stops short of the minimum. ``method="exact"`` finds
    the minimum itself, whose zeros are true zeros.

    Parameters
    ----------
    formula_or_x : str, formulaic object or array_like
        A formula, as for `formula`; or a matrix, as for `x`.
    data_or_y : data frame or array_like
        After a formula, `data`; after a matrix, `y`.
    *in_order
        Further arguments by position, in R's order: that of `lqa_formula` after a formula, and of
        `lqa_default` after a matrix.
    formula : str or formulaic object
        Text in R's dialect, like ``"y ~ a + log(b)"``; or formulaic's ``Formula``, ``ModelSpec`` or
        ``ModelMatrices``. A formula is code: never take one from an untrusted source.
    data : data frame, dict or distributed frame
        The formula's columns, in any frame that narwhals knows. Other names are looked up in the
        caller's scope.
    x : array_like, data frame, sparse matrix or ModelMatrix
        Numeric predictors, with or without a first column of ones. A sparse one needs
        ``method="exact"``.
    y : array_like or Surv
        The response, with a value for each row of `x`. Each family says which forms it takes.
    family : Family, function or str
        The distribution and link: ``binomial("probit")``, ``binomial`` or ``"binomial"``.
    penalty : Penalty
        A penalty with its parameters, such as ``lasso(0.9)``. ``ridge(0)`` gives maximum
        likelihood.
    method : str or function
        "lqa_update2" (R's iteration), "exact", "GBlockBoost", "ForwardBoost", "nng_update", or a
        function of your own. Cox and multinomial models use "exact".
    weights : array_like or str, optional
        Prior weights, or the name of their column. A whole number acts like that many copies of the
        row.
    offset : array_like or str, optional
        A known part of each row's linear predictor, or the name of its column.
    subset : array_like or str, optional
        With a formula, the rows to use: a mask, zero-based positions, or the name of a boolean
        column.
    na_action : {"omit", "exclude", "fail"}
        With a formula, "omit" drops the rows that have a missing value, and "fail" raises an error.
        "exclude" drops them too, but `fitted`, `residuals` and `predict` give NaN in their places.
    start, etastart, mustart : array_like, optional
        Where to start: the coefficients on the original scale, the linear predictors, or the means.
    control : Control or dict, optional
        Settings from `lqa_control`.
    intercept : bool
        Whether to fit an intercept. ``0 +`` in a formula removes it too.
    standardize : bool
        Whether to scale the columns to norm 1. They are centred either way.
    penalty_factor : array_like or dict, optional
        Multiplies each slope's share of the penalty, and 0 leaves the slope unpenalized. Give one
        for each slope, or a dict by column or term, in which the default is 1. Values other than 0
        and 1 need a penalty that is a sum over slopes or groups.
    lower, upper : float, array_like or dict, optional
        Bounds on the slopes, on the original scale. They need ``method="exact"``, and a penalty
        that neither fuses nor groups.
    **method_options
        The method's own arguments, such as ``tol`` for "exact" or ``nu`` for "ForwardBoost"; and
        any setting of `lqa_control`.

    Returns
    -------
    LQAFit
        The fit. Its main fields are `coefficients` on the original scale, `selected`,
        `fitted_values`, `deviance`, `rank`, `aic` and `converged`; and it can `predict`, `refit`
        and `save`.

    See Also
    --------
    cv_lqa : Choose the penalty's parameters.
    lqa_path : Fit a whole sequence of them.

    Examples
    --------
    >>> from lqa import lasso, lqa
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> fit = lqa("y ~ a + b", data=data, penalty=lasso(2), method="exact")
    >>> fit.coefficients.round(2).to_dict()
    {'(Intercept)': 1.01, 'a': 0.95, 'b': 0.0}
    >>> fit.predict({"a": 7, "b": 1}).round(2)
    array([7.66])
    """
    given = locals().copy()
    # What stands at its default is not passed on, since it may have come by position.
    keywords = {name: given[name] for name, default in _DEFAULTS.items() if given[name] is not default}
    args: list[Any] = [formula_or_x, data_or_y, *in_order]
    while args and args[-1] is None:
        args.pop()
    if not args and formula is None and x is None:
        raise TypeError("lqa needs a formula, as in lqa('y ~ .', data=df, ...), or x and y.")
    fitter: Callable[..., LQAFit] = lqa_formula
    if formula is None and not is_formula(formula_or_x):
        refuse_without_formula(data, subset, na_action)
        keywords.pop("na_action", None)
        fitter = lqa_default
    elif any(isinstance(value, Family | Penalty) for value in in_order):
        raise TypeError("After a formula and its data come the weights, as in R. Pass family= and penalty= by name.")
    fit = fitter(*args, **keywords, **method_options)
    fit.call = "lqa" + fit.call[fit.call.index("(") :]
    return fit


_DEFAULTS: dict[str, Any] = lqa.__kwdefaults__ or {}
