"""What the Python expressions of a ModelSpec read: columns, with a value for each row, and constants."""

import ast
import builtins
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.types import Ints
from lqa._data.arrays import check_length
from lqa._data.survival import Surv
from lqa._data.tables import Table, is_table, native_column, warn_of_other_order
from lqa._formula.functions.values import length_of
from lqa._formula.names import not_found
from lqa._formula.recipe import portable
from lqa._formula.scope import safe_copy

Columns = dict[str, Any]


def is_expression(factor: Any) -> bool:
    """Whether it is Python code, which alone can learn from the data or read other rows."""
    return factor.eval_method.value == "python"


def names_in(factor: Any) -> dict[str, bool]:
    """The names that one of formulaic's factors reads, each with whether it is called.

    formulaic's list misses some, such as those of (a + b).abs().
    """
    from formulaic.utils.code import sanitize_variable_names

    if not is_expression(factor):
        return {factor.expr: False} if factor.eval_method.value == "lookup" else {}
    backquoted: dict[str, str] = {}
    taken = dict.fromkeys(re.findall(r"\w+", factor.expr))  # or `a b` would become a_b, which may be there too
    nodes = list(ast.walk(ast.parse(sanitize_variable_names(factor.expr, taken, backquoted).strip(), mode="eval")))
    calls = {node.func: node.args for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name)]
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    quoted = [args[0] for node, args in calls.items() if isinstance(node, ast.Name) and node.id == "Q" and args]
    found = {backquoted.get(node.id, node.id): node in calls for node in names if node.id not in local}
    return found | {str(node.value): False for node in quoted if isinstance(node, ast.Constant)}


def factors_of(spec: Any) -> list[Any]:
    """The factors in the order of the terms, without numbers like the intercept's 1."""
    every = {factor.expr: factor for term in spec.formula for factor in term.factors}
    return [factor for factor in every.values() if factor.eval_method.value != "literal"]


def names_of(spec: Any) -> dict[str, bool]:
    return {name: is_called for factor in factors_of(spec) for name, is_called in names_in(factor).items()}


@dataclass(frozen=True)
class Reads:
    """What a spec reads. Of the caller's scope, only the functions and constants that are used are kept."""

    columns: tuple[str, ...]
    constants: dict[str, Any]
    kinds: dict[str, str] = field(default_factory=dict)  # of the training columns' types, if those were seen

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "constants": portable(self.constants)}

    @classmethod
    def of_data(cls, spec: Any, table: Table | None, scope: Mapping[str, Any], n_rows: int) -> "Reads":
        """Rows that come from the scope count as columns, which new data must bring."""
        columns, constants = [], {}
        for name, is_called in names_of(spec).items():
            has_rows = (table is not None and name in table) or rows_in(scope.get(name)) == n_rows
            if has_rows and not is_called:
                columns.append(name)
            elif name in scope and (callable(scope[name]) or not is_called):
                constants[name] = safe_copy(scope[name])
            elif name == "Surv":
                constants[name] = Surv
            elif not is_called and not _is_provided(name):
                columns.append(name)
        return cls(tuple(columns), constants)

    @classmethod
    def of_matrix(cls, spec: Any, scope: Mapping[str, Any], n_rows: int) -> "Reads":
        """The data are gone, but the spec has recorded where it found most names."""
        sources = {name: used.source for used in spec.variables for name in (str(used), used.partition(".")[0])}
        columns, constants = [], {}
        for name, is_called in names_of(spec).items():
            source, value = sources.get(name), scope.get(name)
            is_fixed = source is None and (callable(value) or isinstance(value, ModuleType))
            if name in scope and (is_fixed or (source == "context" and (rows_in(value) or 0) < n_rows)):
                constants[name] = safe_copy(value)
            elif not is_called and (source == "data" or not _is_provided(name)):
                columns.append(name)
        return cls(tuple(columns), constants)

    def columns_in(self, table: Table | None, scope: Mapping[str, Any], n_rows: int) -> Columns:
        """Copies, whose index is the position: pandas would align by label."""
        borrowed = {name: scope.get(name) for name in self.columns if table is None or name not in table}
        warn_of_other_order(table and table.index, **borrowed)
        found = {}
        for name in self.columns:
            if table is not None and name in table:
                found[name] = _for_python(table[name])
            elif name in scope:
                found[name] = _for_python(scope[name])
            else:
                raise not_found(name, table)
            check_length(name, len(found[name]), n_rows)
            found[name] = _of_kind(found[name], self.kinds.get(name))
        return found


def kind_of(column: Any) -> str:
    return column.dtype.kind if isinstance(column, pd.Series) else ""


def _of_kind(column: Any, kind: str | None) -> Any:
    """Python tells 2 from 2.0, as in their text."""
    if (kind_of(column), kind) == ("i", "f"):
        return column.astype(float)
    is_whole = (kind_of(column), kind) == ("f", "i") and ((column % 1 == 0) & (column.abs() < 2**63)).all()
    return column.astype(np.int64) if is_whole else column


def _is_provided(name: str) -> bool:
    from formulaic.transforms import TRANSFORMS

    return name in TRANSFORMS or hasattr(builtins, name)


def rows_in(value: Any) -> int | None:
    """The number of rows; None for what has none, such as a number, a function or a dict to look up in."""
    return None if isinstance(value, set | frozenset | ModuleType) else length_of(value)


def _for_python(column: Any) -> Any:
    """Numbers are widened to 64 bits, so that their arithmetic does not overflow."""
    column = native_column(column)
    if isinstance(column, pd.DataFrame):
        return column.reset_index(drop=True)
    if isinstance(column, Surv) or is_table(column) or np.ndim(column) != 1:
        return safe_copy(column)
    series = pd.Series(column, copy=True).reset_index(drop=True)
    if series.dtype.kind == "f":
        return pd.Series(series.to_numpy(dtype=float, na_value=np.nan), name=series.name)
    is_narrow = series.dtype.kind in "iu" and series.dtype.itemsize < 8
    return series.astype(np.int64 if isinstance(series.dtype, np.dtype) else "Int64") if is_narrow else series


def column_on_rows(column: Any, rows: Ints) -> Any:
    is_pandas = isinstance(column, pd.Series | pd.DataFrame)
    return column.iloc[rows].reset_index(drop=True) if is_pandas else column[rows]


def columns_on_rows(columns: Columns, rows: Ints) -> Columns:
    return {name: column_on_rows(column, rows) for name, column in columns.items()}


def incomplete_for(columns: Columns, factor: Any, n_rows: int) -> Any:
    """The rows in which a column that the factor reads is missing."""
    read = (np.asarray(pd.isna(columns[name])) for name in names_in(factor) if name in columns)
    return np.any([np.zeros(n_rows, dtype=bool), *(mask.reshape(n_rows, -1).any(axis=1) for mask in read)], axis=0)
