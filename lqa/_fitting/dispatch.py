"""`lqa`, which hands a formula to `lqa_formula` and a matrix to `lqa_default`."""

from collections.abc import Callable
from typing import Any

from lqa._core.messages import refuse_without_formula
from lqa._data.from_formulaic import is_formula
from lqa._families.constructors import GAUSSIAN
from lqa._fitting.default import lqa_default, lqa_formula
from lqa._fitting.fit import LQAFit


def lqa(
    formula_or_x: Any = None,
    data_or_y: Any = None,
    /,
    *in_order: Any,
    formula: Any = None,
    data: Any = None,
    x: Any = None,
    y: Any = None,
    family: Any = GAUSSIAN,
    penalty: Any = None,
    method: Any = "lqa_update2",
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
    start: Any = None,
    etastart: Any = None,
    mustart: Any = None,
    control: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    penalty_factor: Any = None,
    lower: Any = None,
    upper: Any = None,
    **method_options: Any,
) -> LQAFit:
    """Fit."""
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
        refuse_without_formula(data=data, subset=subset, na_action=None if na_action == "omit" else na_action)
        keywords.pop("na_action", None)
        fitter = lqa_default
    fit = fitter(*args, **keywords, **method_options)
    fit.call = "lqa" + fit.call[fit.call.index("(") :]
    return fit


_DEFAULTS: dict[str, Any] = lqa.__kwdefaults__ or {}
