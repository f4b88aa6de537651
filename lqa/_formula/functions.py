"""The functions and operators that a formula may use.

A function with a `state` parameter is given a dict that lasts from training to prediction.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from lqa._core.messages import check_count, listing
from lqa._core.types import Floats
from lqa._data.columns import (
    Factor,
    as_column,
    as_numbers,
    boolean_factor,
    factor_of_numbers,
    is_missing,
    level_label,
    with_training_levels,
)

State = dict[str, Any]


@dataclass(frozen=True)
class Block:
    """A matrix whose columns have names."""

    values: Floats
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Block":
        return Block(self.values[rows], self.names)


def numeric(value: Any) -> Floats:
    """Numbers for arithmetic, with booleans as 0 and 1."""
    return value.values if isinstance(value, Block) else as_numbers(as_column(value, "it"), "it")


def _as_factor(value: Any) -> Factor:
    column = as_column(value, "it", dates_as_levels=True)
    return replace(column, guessed=False) if isinstance(column, Factor) else factor_of_numbers(column)


def _labels(values: Any) -> tuple[str, ...]:
    return tuple(level_label(value) for value in ([values] if np.ndim(values) == 0 else values))


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = None, *, state: State) -> Factor:
    made = _as_factor(x)
    if levels is not None:
        made = made.with_levels(_labels(levels))
    if labels is not None:
        known = state.setdefault("levels", made.used_levels() if levels is None else made.levels)
        if len(_labels(labels)) != len(known):
            raise ValueError(f"there are {len(known)} levels but {len(_labels(labels))} labels")
        made = replace(with_training_levels(made, known, "it"), levels=_labels(labels))
        made = made.with_levels(tuple(dict.fromkeys(made.levels)))
    return made if ordered is None else replace(made, ordered=bool(ordered))


def ordered(x: Any, levels: Any = None, labels: Any = None, *, state: State) -> Factor:
    return factor(x, levels, labels, True, state=state)


def relevel(x: Any, ref: Any, *, state: State) -> Factor:
    made = _as_factor(x)
    if "ref" not in state:
        # As in R, a number is a position; one that is no position may still be a level.
        by_position = not isinstance(ref, str) and 1 <= ref <= len(made.levels)
        state["ref"] = made.levels[int(ref) - 1] if by_position else level_label(ref)
        if state["ref"] not in made.levels:
            raise ValueError(f"ref = {ref!r} is not one of the levels {listing(made.levels)}")
    return made.with_levels((state["ref"], *(level for level in made.levels if level != state["ref"])))


def categorical(x: Any, contrasts: Any = None, levels: Any = None, *, state: State) -> Factor:
    """formulaic's C()."""
    if callable(contrasts):
        contrasts = contrasts()
    if contrasts is not None and not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    return replace(factor(x, levels, state=state), contrasts=contrasts)


def as_numeric(x: Any, *, state: State) -> Floats:
    if not isinstance(x, Factor) or x.is_boolean:
        return numeric(x)
    if x.guessed:
        return x.spread([float(level) for level in x.levels])
    levels = state.setdefault("levels", x.levels)
    return with_training_levels(x, levels, "it").spread(np.arange(1.0, len(levels) + 1))


def scale(x: Any, center: Any = True, scale: Any = True, *, state: State) -> Any:
    values = numeric(x)
    if not state:
        state["center"] = np.nanmean(values, axis=0) if center is True else numeric(center)
        squares = np.nansum((values - state["center"]) ** 2, axis=0)
        deviation = np.sqrt(squares / ((~np.isnan(values)).sum(axis=0) - 1))
        # A constant stays a constant, for the fitter to report.
        deviation = np.where(deviation > 0, deviation, 1.0)
        state["scale"] = deviation if scale is True else 1.0 if scale is False else numeric(scale)
    scaled = (values - state["center"]) / state["scale"]
    return Block(scaled, x.names) if isinstance(x, Block) else scaled


def _formulaic_transform(name: str) -> Callable[..., Any]:
    """One of formulaic's stateful transforms, applied to the rows that are not missing."""

    def transform(x: Any, *args: Any, state: State, **keywords: Any) -> Floats:
        values = numeric(x)
        present = ~np.isnan(values)
        example = state.setdefault("example", values[present][:1])
        columns = TRANSFORMS[name](
            values[present] if present.any() else example, *args, _state=state.setdefault(name, {}), **keywords
        )
        columns = getattr(columns, "__wrapped__", columns)
        columns = np.column_stack(list(columns.values())) if isinstance(columns, dict) else np.asarray(columns)
        result = np.full((len(values), *columns.shape[1:]), np.nan)
        result[present] = columns[: present.sum()]
        return result

    return transform


def poly(x: Any, degree: Any = 1, raw: bool = False, *, state: State) -> Floats:
    degree, values = check_count("degree", degree), numeric(x)
    if not state and not raw and degree >= len(np.unique(values[~np.isnan(values)])):
        raise ValueError(f"degree {degree} needs more than {degree} distinct values")
    return _formulaic_transform("poly")(values, degree, raw=raw, state=state)


def _summary(function: Callable[[Floats], Any]) -> Callable[..., Any]:
    def summary(x: Any, na_rm: bool = False, *, state: State) -> float:
        if not state:
            values = numeric(x)
            state["value"] = float(function(values[~np.isnan(values)] if na_rm else values))
        return state["value"]

    return summary


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x: function(numeric(x))


def _logical(test: Callable[..., Any]) -> Callable[..., Any]:
    def operator(*operands: Any) -> Factor:
        values = [numeric(operand) for operand in operands]
        return boolean_factor(test(*values), reduce(np.logical_or, map(np.isnan, values)))

    return operator


def _comparison(test: Callable[..., Any]) -> Callable[..., Any]:
    def compare(left: Any, right: Any) -> Factor:
        sides = [left, right]
        column = next((side for side in sides if isinstance(side, Factor) and not side.is_boolean), None)
        if column is None:
            return _logical(test)(left, right)
        if test in (np.equal, np.not_equal):
            levels = tuple(dict.fromkeys(level for side in sides for level in _factor_or_level(side).levels))
        elif column.ordered:
            levels = column.levels
        else:
            raise ValueError(f"text such as {column.levels[0]!r} has no order")
        codes = (with_training_levels(_factor_or_level(side), levels, "it") for side in sides)
        return _logical(test)(*(side.spread(np.arange(len(levels))) for side in codes))

    return compare


def _factor_or_level(value: Any) -> Factor:
    return _as_factor([value] if np.isscalar(value) else value)


def _contained(x: Any, choices: Any) -> Factor:
    made, wanted = _as_factor(x), _labels(choices)
    return boolean_factor(made.spread([level in wanted for level in made.levels], False))


def _arithmetic(function: Callable[..., Any]) -> Callable[..., Any]:
    def operator(left: Any, right: Any) -> Floats:
        a, b = numeric(left), numeric(right)
        # A vector meets a matrix row by row.
        return function(a.T, b.T).T

    return operator


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    condition = numeric(test)
    if isinstance(yes, str) and isinstance(no, str):
        return as_column(np.where(np.isnan(condition), None, np.where(condition != 0, yes, no)), "it")  # type: ignore[call-overload]
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, numeric(yes), numeric(no)))


def log(x: Any, base: Any = None) -> Floats:
    return np.log(numeric(x)) if base is None else np.log(numeric(x)) / np.log(numeric(base))


_UFUNCS = ("exp", "expm1", "log2", "log10", "log1p", "sqrt", "abs", "sign", "floor", "sin", "cos", "tan", "tanh")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(getattr(np, name)) for name in _UFUNCS},
    **{name: _formulaic_transform(name) for name in ("bs", "cr", "cc", "center")},
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max")},
    "sd": _summary(lambda values: np.std(values, ddof=1)),
    "I": lambda x: x,
    "offset": lambda x: numeric(x),
    "c": lambda *items: [value for item in items for value in (item if isinstance(item, list) else [item])],
    "log": log,
    "ceiling": _elementwise(np.ceil),
    "round": lambda x, digits=0: np.round(numeric(x), digits),
    "pmin": lambda *items: reduce(np.minimum, map(numeric, items)),
    "pmax": lambda *items: reduce(np.maximum, map(numeric, items)),
    "ifelse": ifelse,
    "is.na": lambda x: boolean_factor(is_missing(x)),
    "factor": factor,
    "as.factor": factor,
    "ordered": ordered,
    "as.ordered": ordered,
    "relevel": relevel,
    "as.numeric": as_numeric,
    "C": categorical,
    "poly": poly,
    "scale": scale,
}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _arithmetic(np.add),
    "-": _arithmetic(np.subtract),
    "*": _arithmetic(np.multiply),
    "/": _arithmetic(np.divide),
    "^": _arithmetic(np.power),
    "%%": _arithmetic(np.mod),
    "%/%": _arithmetic(np.floor_divide),
    "<": _comparison(np.less),
    ">": _comparison(np.greater),
    "<=": _comparison(np.less_equal),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "&": _logical(np.logical_and),
    "|": _logical(np.logical_or),
    "!": _logical(np.logical_not),
    "%in%": _contained,
    ":": lambda first, last: list(range(int(first), int(last) + 1)),
}
CONSTANTS: dict[str, Any] = {
    "T": True,
    "F": False,
    "pi": np.pi,
    "NA": np.nan,
    "Inf": np.inf,
    **{name: TRANSFORMS[name] for name in ("np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")},
}
