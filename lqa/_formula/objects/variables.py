"""The values of a ModelSpec's factors, which here are called variables as in the rest of the package."""

import contextlib
import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.messages import DataWarning, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import check_length
from lqa._data.columns import as_column, as_numbers, is_missing
from lqa._data.factors import Factor
from lqa._data.misreadings import check_readings
from lqa._formula.frame import warn_of_undefined
from lqa._formula.objects.names import (
    Columns,
    column_on_rows,
    columns_on_rows,
    incomplete_for,
    is_expression,
    names_in,
)
from lqa._formula.trial import is_row_by_row

# The user's code may work in float32.
_TRIAL_TOLERANCE = 1e-5
_ONLY_IN_TEXT = {
    "offset": "Pass offset= instead.",
    "factor": "Write C() instead.",
    "strata": "Write the formula as text instead.",
}


@dataclass(frozen=True)
class SpecVariable:
    """Levels as a Series, or numbers as an array or a dict of arrays. `metadata` tells formulaic how to encode them."""

    factor: Any
    values: Any
    metadata: Any

    @property
    def label(self) -> str:
        return self.factor.expr

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.values, pd.Series)

    @property
    def numbers(self) -> Floats:
        return np.column_stack(list(self.values.values())) if isinstance(self.values, dict) else self.values

    @cached_property
    def levels(self) -> Factor:
        levels = as_column(self.values, self.label, as_levels=True)
        assert isinstance(levels, Factor)
        return levels

    @property
    def column(self) -> Factor | Floats:
        return self.levels if self.is_categorical else self.numbers

    @cached_property
    def missing(self) -> Bools:
        return self.values.isna().to_numpy() if self.is_categorical else is_missing(self.numbers)

    def __getitem__(self, rows: Ints) -> "SpecVariable":
        if isinstance(self.values, dict):
            return replace(self, values=columns_on_rows(self.values, rows))
        return replace(self, values=column_on_rows(self.values, rows))


def evaluate(factor: Any, spec: Any, columns: Columns, constants: Mapping[str, Any]) -> Any:
    """The value that formulaic gives. Its transforms learn into the spec's state, or read from it."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.layered_mapping import LayeredMapping
    from formulaic.utils.stateful_transforms import stateful_eval

    layers = {"data": columns, "context": constants, "transforms": TRANSFORMS}
    names = LayeredMapping(*(LayeredMapping(layer, name=name) for name, layer in layers.items()))
    try:
        if factor.eval_method.value == "lookup":
            return names[factor.expr]
        with np.errstate(all="ignore"):
            return stateful_eval(factor.expr, names, {factor.expr: factor.metadata}, spec.transform_state, spec)
    except Exception as error:  # it is the user's code
        remedy = ""
        if isinstance(error, NameError):
            absent = (name for name in names_in(factor) if name not in names and name in _ONLY_IN_TEXT)
            remedy = ". " + _ONLY_IN_TEXT.get(next(absent, ""), "Define it where you call the fit.")
        raise ValueError(
            f"Cannot evaluate {factor.expr} in the Formula: {type(error).__name__}: {error}{remedy}"
        ) from error


def variable_of(factor: Any, spec: Any, columns: Columns, constants: Mapping[str, Any], n_rows: int) -> SpecVariable:
    """The variable, of any kind that the spec has learnt: formulaic would encode another kind without a word."""
    from formulaic import FactorValues
    from formulaic.utils.cast import as_columns

    value, label = FactorValues(evaluate(factor, spec, columns, constants)), factor.expr
    raw, stated = value.__wrapped__, value.__formulaic_metadata__.kind.value
    raw = np.full(n_rows, raw) if np.isscalar(raw) else raw
    kind = spec.encoder_state[label][0].value if label in spec.encoder_state else stated
    if kind == "unknown":
        kind = "categorical" if _holds_levels(raw) or factor.kind.value == "categorical" else "numerical"
    if kind == "categorical":
        if np.ndim(raw) != 1:
            raise ValueError(f"{label} in the Formula must be one column of levels, but its shape is {np.shape(raw)}.")
        values: Any = pd.Series(raw).reset_index(drop=True)
    elif isinstance(parts := as_columns(FactorValues(raw, value.__formulaic_metadata__)), dict):
        values = {key: _numbers(part, label) for key, part in parts.items() if not str(key).startswith("__")}
    else:
        values = _numbers(raw, label)
    if stated == "unknown":
        value = FactorValues(value, kind=kind, spans_intercept=kind == "categorical")
    variable = SpecVariable(factor, values, value.__formulaic_metadata__)
    check_length(label, len(variable.missing), n_rows)
    return variable


def _holds_levels(values: Any) -> bool:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return True
    is_column = not isinstance(values, Mapping) and np.ndim(values) == 1
    return is_column and pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer", "interval", "bytes")


def _holds_numbers_as_objects(column: Any) -> bool:
    return isinstance(column, pd.Series) and column.dtype == object and pd.api.types.infer_dtype(column) != "boolean"


@contextlib.contextmanager
def _advising_c(label: str) -> Any:
    """The checks advise R's factor(), which formulaic lacks."""
    try:
        yield
    except ValueError as error:
        raise ValueError(str(error).replace(f"factor({label})", f"C({label})")) from None


def _numbers(values: Any, label: str) -> Floats:
    with _advising_c(label):
        return as_numbers(as_column(getattr(values, "__wrapped__", values), label), label)


def check_levels(variable: SpecVariable) -> None:
    """Text may be misread, unless C() says that it is meant."""
    levels = variable.levels
    with _advising_c(variable.label):
        check_readings({variable.label: replace(levels, guessed=levels.guessed and variable.metadata.encoder is None)})


def learnt_variable(
    factor: Any, spec: Any, columns: Columns, constants: Mapping[str, Any], n_rows: int
) -> SpecVariable:
    """formulaic's scale() and some others learn NaN from one missing value. They then learn from the other rows."""
    is_incomplete = incomplete_for(columns, factor, n_rows)
    if is_expression(factor) and is_incomplete.any() and not is_incomplete.all():
        trial = spec.update(transform_state=copy.deepcopy(spec.transform_state))
        try:
            is_spoilt = all(variable_of(factor, trial, columns, constants, n_rows).missing)
        except ValueError:
            is_spoilt = True
        if is_spoilt:
            evaluate(factor, spec, columns_on_rows(columns, np.flatnonzero(~is_incomplete)), constants)
    variable = variable_of(factor, spec, columns, constants, n_rows)
    if not variable.is_categorical and _holds_numbers_as_objects(columns.get(factor.expr)):
        warn(
            f"{factor.expr!r} holds numbers as Python objects. They are fitted as numbers, where formulaic would make "
            f"a factor. Convert the column with pandas.to_numeric, or write C({factor.expr}).",
            DataWarning,
        )
    warn_of_undefined({factor.expr: int(np.count_nonzero(variable.missing & ~is_incomplete))})
    return variable


def across_rows(variables: list[SpecVariable], spec: Any, columns: Columns, constants: Mapping[str, Any]) -> list[str]:
    """The labels of the variables whose value in a row depends on the other rows, as that of x - x.mean() does."""

    def value_on(factor: Any, rows: Ints) -> Factor | Floats:
        return variable_of(factor, spec, columns_on_rows(columns, rows), constants, len(rows)).column

    def passes(variable: SpecVariable) -> bool:
        is_incomplete = incomplete_for(columns, variable.factor, len(variable.missing))
        return is_row_by_row(variable.column, partial(value_on, variable.factor), is_incomplete, _TRIAL_TOLERANCE)

    return [variable.label for variable in variables if is_expression(variable.factor) and not passes(variable)]
