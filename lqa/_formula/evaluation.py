"""Evaluate a formula's variables in the data and the caller's scope."""

import inspect
from collections import ChainMap
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import caller, listing, suggestion
from lqa._data.arrays import as_matrix
from lqa._data.columns import Factor, as_column, as_numbers
from lqa._data.tables import Table, is_table
from lqa._formula.functions import CONSTANTS, FUNCTIONS, OPERATORS, Block, State, numeric
from lqa._formula.syntax import Node

_ABSENT = object()


def caller_scope() -> Mapping[str, Any]:
    """The caller's names, with those of the running functions that enclose it, as for a comprehension."""
    inner = frame = caller()[0]
    scopes = [inner.f_locals]
    while frame.f_back is not None and inner.f_code.co_flags & inspect.CO_NESTED:
        frame = frame.f_back
        if any(constant is inner.f_code for constant in frame.f_code.co_consts):
            inner = frame
            scopes.append(inner.f_locals)
    return ChainMap(*scopes, inner.f_globals)


def _resolve(name: str, scope: Mapping[str, Any]) -> Any:
    """A name, or an attribute such as np.log."""
    if name in scope:
        return scope[name]
    head, *attributes = name.split(".")
    if head not in scope:
        return _ABSENT
    try:
        return reduce(getattr, attributes, scope[head])
    except AttributeError:
        return _ABSENT


def _for_python(value: Any) -> Any:
    """An argument as the caller's own function would expect it."""
    if isinstance(value, Factor):
        if value.is_boolean and (value.codes >= 0).all():
            return value.codes == 1
        return pd.Series(pd.Categorical.from_codes(value.codes, value.levels, value.ordered))
    value = value.values if isinstance(value, Block) else value
    # A copy, since the function may write to it.
    return value.copy() if isinstance(value, np.ndarray) else value


class Evaluator:
    """Names come from the data first, then from the scope. `borrowed` records the latter."""

    def __init__(self, table: Table | None, scope: Mapping[str, Any], states: dict[str, State]) -> None:
        self.table = table
        self.scope = scope
        self.states = states
        self.borrowed: dict[str, Any] = {}

    def variable(self, node: Node, dates_as_levels: bool = False) -> Any:
        """One value a row: floats, a Factor or a Block."""
        with np.errstate(all="ignore"):
            value = self.evaluate(node, dates_as_levels)
        if np.isscalar(value) or callable(value) or value is None or getattr(value, "ndim", 1) == 0:
            raise ValueError(f"{node.label} in the formula is {value!r}, not a column with a value for each row.")
        return _as_values(value, node.label, dates_as_levels)

    def evaluate(self, node: Node, dates_as_levels: bool = False) -> Any:
        if node.kind == "literal":
            whole = isinstance(node.value, float) and node.value.is_integer()
            return int(node.value) if whole else node.value
        if node.kind == "name":
            return self._name(node.value, dates_as_levels)
        if node.is_operator("("):
            return self.evaluate(node.args[0])
        if node.is_operator("$"):
            holder, member = self._borrow(node.args[0].label), node.args[1].value
            if not is_table(holder) or member not in Table(holder):
                raise ValueError(f"{node.label} was not found. Name a column of data instead.")
            return _as_values(Table(holder)[member], node.label, dates_as_levels)
        takes_dates = node.value in ("factor", "as.factor", "ordered", "as.ordered", "C")
        args = [self.evaluate(arg, takes_dates) for arg in node.args]
        try:
            return self._call(node, args) if node.kind == "call" else _operate(node.value, args)
        except (ValueError, TypeError) as error:
            problem = str(error).replace("'it'", ", ".join(map(repr, dict.fromkeys(node.names()))) or "it")
            raise ValueError(f"Cannot evaluate {node.label} in the formula: {problem}") from error

    def _borrow(self, name: str) -> Any:
        value = _resolve(name, self.scope)
        if value is _ABSENT:
            return _resolve(name, CONSTANTS)
        self.borrowed[name] = value
        return value

    def _name(self, name: str, dates_as_levels: bool) -> Any:
        if self.table is not None and name in self.table:
            return _as_values(self.table[name], name, dates_as_levels)
        value = self._borrow(name)
        if value is _ABSENT:
            hint = "Pass data=." if self.table is None else suggestion(name, self.table.names)
            raise ValueError(f"The formula's variable {name!r} was not found in the data. {hint}")
        is_column = is_table(value) or (hasattr(value, "shape") and np.ndim(value) > 0)
        return _as_values(value, name, dates_as_levels) if is_column and not isinstance(value, dict) else value

    def _call(self, node: Node, values: list[Any]) -> Any:
        if node.value == "cbind":
            return _cbind(node, values)
        function = FUNCTIONS.get(node.value)
        keywords: dict[str, Any] = {}
        if function is None:
            function = self._borrow(node.value)
            if not callable(function):
                raise ValueError(f"there is no function {node.value!r}. {suggestion(node.value, FUNCTIONS)}")
            values = [_for_python(value) for value in values]
            if getattr(function, "__is_stateful_transform__", False):
                keywords["_state"] = self.states.setdefault(node.label, {})
        elif "state" in function.__code__.co_varnames:
            keywords["state"] = self.states.setdefault(node.label, {})
        given = list(zip(node.keywords, values, strict=True))
        keywords.update((key.replace(".", "_"), value) for key, value in given if key)
        result = function(*(value for key, value in given if not key), **keywords)
        return getattr(result, "__wrapped__", result)


def _operate(symbol: str, args: list[Any]) -> Any:
    if symbol not in OPERATORS:
        raise ValueError(f"there is no operator {symbol}. Choose from {listing(OPERATORS, 24)}.")
    result = OPERATORS[symbol](*([0, *args] if len(args) == 1 and symbol in "+-" else args))
    return float(result) if isinstance(result, np.floating) else result


def _as_values(value: Any, name: str, dates_as_levels: bool) -> Any:
    if isinstance(value, Block):
        return value
    if is_table(value):
        matrix = as_matrix(value, name)
        return Block(matrix.values, tuple(matrix.names or ()))
    return as_column(value, name, dates_as_levels=dates_as_levels)


def _cbind(node: Node, values: list[Any]) -> Block:
    parts = [as_numbers(value, "it") if isinstance(value, Factor) else numeric(value) for value in values]
    length = max(len(part) for part in parts if part.ndim)
    names: list[str] = []
    for arg, keyword, value, part in zip(node.args, node.keywords, values, parts, strict=True):
        if part.ndim == 2:
            names += value.names if isinstance(value, Block) else [""] * part.shape[1]
        else:
            names.append(keyword or (arg.value if arg.kind == "name" else ""))
    columns = [part if part.ndim else np.full(length, part) for part in parts]
    return Block(np.column_stack(columns), tuple(name or str(j + 1) for j, name in enumerate(names)))
