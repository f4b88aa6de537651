"""The functions and constants that a formula may use, under R's names and with R's arguments.

A function with a `state` parameter is given a dict that lasts from training to prediction.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NoReturn

import numpy as np

from lqa._core.messages import listing
from lqa._data.survival import Surv
from lqa._formula.functions import arithmetic, bases, bins, factors, summaries
from lqa._formula.functions.arithmetic import elementwise
from lqa._formula.functions.contrasts import CONTRASTS, categorical
from lqa._formula.functions.values import ColumnBlock, State, numeric


def _unquoted_name(*_: Any) -> NoReturn:
    """The parser has made a name of any call of Q that is right."""
    raise ValueError("Q takes a column's name in quotes, like Q('my name')")


_UFUNCS = ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "sin", "cos", "tan", "tanh")
# These always mean ours.
RESERVED: dict[str, Callable[..., Any]] = {
    **{name: elementwise(getattr(np, name)) for name in _UFUNCS},
    "I": lambda x: x,
    "offset": elementwise(lambda values: values),
    "c": summaries.combine,
    "log": arithmetic.log,
    "ceiling": elementwise(np.ceil),
    "round": arithmetic.round_,
    "pmin": arithmetic.parallel(np.minimum, np.fmin),
    "pmax": arithmetic.parallel(np.maximum, np.fmax),
    "ifelse": arithmetic.ifelse,
    "is.na": arithmetic.is_na,
    "scale": arithmetic.scale,
    "mean": summaries.mean,
    "median": summaries.of_one(np.median),
    "sd": summaries.of_one(lambda values: np.std(values, ddof=1)),
    "min": summaries.of_all(np.min),
    "max": summaries.of_all(np.max),
    "factor": factors.factor,
    "as.factor": factors.factor,
    "ordered": factors.ordered,
    "as.ordered": factors.ordered,
    "relevel": factors.relevel,
    "as.numeric": factors.as_numeric,
    "C": categorical,
    "poly": bases.poly,
    "bs": bases.bs,
    "cr": bases.formulaic_spline(cyclic=False),
    "cc": bases.formulaic_spline(cyclic=True),
    "center": bases.center,
    "Surv": Surv,
    "strata": factors.strata,
    ".bins": bins.bins,
}
# A caller's function of the same name comes before these.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **RESERVED,
    **CONTRASTS,
    **{name: elementwise(getattr(np, name)) for name in ("sinh", "cosh", "trunc")},
    **{f"a{name}": elementwise(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(arithmetic, name) for name in ("signif", "xor", "plogis", "qlogis", "pnorm", "qnorm")},
    **{name: getattr(summaries, name) for name in ("var", "quantile", "mad", "length", "levels", "nlevels")},
    **{name: getattr(summaries, name) for name in ("seq", "rev", "sort", "unique")},
    **{name: getattr(factors, name) for name in ("droplevels", "interaction", "paste", "paste0")},
    "sum": summaries.of_all(np.sum),
    "range": summaries.of_all(lambda values: [values.min(), values.max()]),
    "IQR": summaries.iqr,
    "addNA": factors.add_na,
    "as.double": factors.as_numeric,
    "as.integer": factors.as_integer,
    "as.logical": factors.as_logical,
    "as.character": factors.as_character,
    "as.matrix": lambda x: x if isinstance(x, ColumnBlock) else numeric(x),
    "cut": bins.cut,
    "findInterval": bins.find_interval,
    "ns": bases.ns,
    "polym": bases.polym,
    # formulaic's
    "Q": _unquoted_name,
    "cs": RESERVED["cr"],
    "standardize": arithmetic.standardize,
    "hashed": factors.hashed,
    "exp2": elementwise(np.exp2),
    "exp10": elementwise(lambda values: 10.0**values),  # formulaic's has the base and the exponent exchanged
}
# Their unnamed arguments are read as levels, so that dates and long integers stay what they are.
TAKE_LEVELS = {
    "factor",
    "as.factor",
    "ordered",
    "as.ordered",
    "C",
    "relevel",
    "addNA",
    "droplevels",
    "as.character",
    "hashed",
}
# Only their first argument has a value for each row.
TAKE_SETTINGS = {*TAKE_LEVELS, "cut", "findInterval", ".bins", "bs", "ns", "cr", "cs", "cc", "scale", "standardize"}
TAKE_ONLY_LEVELS = {"interaction", "strata", "paste", "paste0"}
CONSTANTS: dict[str, Any] = {
    "T": True,
    "F": False,
    "pi": np.pi,
    "NA": np.nan,
    "NaN": np.nan,
    "Inf": np.inf,
    **CONTRASTS,
}


@cache
def _parameters(function: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    """The parameters by R's name, and whether any other name is taken too."""
    parameters = inspect.signature(function).parameters.values()
    named = {p.name.rstrip("_"): p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def takes_state(function: Callable[..., Any]) -> bool:
    return "state" in _parameters(function)[0]


def call(
    function: Callable[..., Any], values: Sequence[Any], keywords: Sequence[str | None], state: State | None
) -> Any:
    args, by_name = _matched(function, values, keywords)
    return function(*args, **by_name, **({} if state is None else {"state": state}))


def by_parameter(function: Callable[..., Any], values: Sequence[Any], keywords: Sequence[str | None]) -> dict[str, Any]:
    """The arguments of a call, under the names of the function's parameters."""
    args, by_name = _matched(function, values, keywords)
    return inspect.signature(function).bind_partial(*args, **by_name).arguments


def _matched(
    function: Callable[..., Any], values: Sequence[Any], keywords: Sequence[str | None]
) -> tuple[list[Any], dict[str, Any]]:
    """The arguments, matched as in R: by name, by the start of a name, and then by position among the rest."""
    parameters, takes_any = _parameters(function)
    names = [name for name in parameters if name != "state"]
    given: dict[str, Any] = {}
    for keyword, value in zip(keywords, values, strict=True):
        if keyword:
            spelt = keyword.replace(".", "_")
            matches = [spelt] if takes_any or spelt in names else [name for name in names if name.startswith(spelt)]
            matches = [
                name for name in matches if takes_any or parameters[name].kind != inspect.Parameter.KEYWORD_ONLY
            ] or matches
            if len(matches) != 1 or matches[0] in given:
                others = f", only {listing(_r_names(names), 12)}" if names else ". Leave the name out"
                raise ValueError(f"it takes no further argument {keyword!r}{others}")
            given[matches[0]] = value
    unnamed = [value for keyword, value in zip(keywords, values, strict=True) if not keyword]
    positional = [name for name in names if parameters[name].kind != inspect.Parameter.KEYWORD_ONLY]
    args = []
    while unnamed and positional:
        name = positional.pop(0)
        args.append(given.pop(name) if name in given else unnamed.pop(0))
    by_name = {parameters[name].name if name in parameters else name: value for name, value in given.items()}
    return [*args, *unnamed], by_name


def _r_names(names: Sequence[str]) -> list[str]:
    return [name if name == "ordered_result" else name.replace("_", ".") for name in names]
