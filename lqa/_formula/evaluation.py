"""Evaluate a formula's variables in the data and the caller's scope."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from lqa._core.messages import listing, suggestion
from lqa._data.arrays import as_matrix
from lqa._data.columns import as_column
from lqa._data.factors import Factor
from lqa._data.survival import Surv
from lqa._data.tables import Table, is_table
from lqa._formula import functions
from lqa._formula.budget import Budget
from lqa._formula.costs import charge
from lqa._formula.functions import CONSTANTS, FUNCTIONS, RESERVED, TAKE_LEVELS, TAKE_ONLY_LEVELS
from lqa._formula.functions.arithmetic import OPERATORS
from lqa._formula.functions.indexing import EVERYTHING, cbind, select
from lqa._formula.functions.values import IT, Block, State, flag, spend_on_labels
from lqa._formula.scope import ABSENT, as_it_was, call_users, for_python, resolve
from lqa._formula.syntax import Node

# What a built-in function may raise on arguments that are not of its kind.
_FAILURES = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError)


class _Explained(ValueError):
    """An error that already names its part of the formula. It leaves the evaluator as a plain ValueError."""


class Evaluator:
    """Names come from the data first, then from the scope. `columns` and `borrowed` record which did.

    In prediction, `known_columns` are the names that were columns in training, and the scope is what was
    borrowed then. A name means what it meant in training, whatever else the new data hold.
    """

    def __init__(
        self,
        table: Table | None,
        scope: Mapping[str, Any],
        states: dict[str, State],
        known_columns: Collection[str] | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.table, self.scope, self.states = table, scope, states
        self.known_columns = None if known_columns is None else frozenset(known_columns)
        self.budget = budget or Budget()
        self.borrowed: dict[str, Any] = {}
        self.columns: dict[str, None] = {}

    @property
    def is_training(self) -> bool:
        return self.known_columns is None

    def variable(self, node: Node, as_levels: bool = False) -> Any:
        """One value a row: floats, a Factor, a Block or a Surv."""
        with self._evaluating():
            value = self._evaluate(node, as_levels)
            values = value.codes if isinstance(value, Factor) else value
            if np.isscalar(value) or callable(value) or value is None or getattr(values, "ndim", 1) == 0:
                raise ValueError(f"{node.label} in the formula is {value!r}, not a column with a value for each row.")
            if as_levels:
                spend_on_labels(value)
            try:
                return _as_values(value, node.label, as_levels)
            except _FAILURES as error:
                raise _explained(node, error) from error

    def constant(self, node: Node) -> Any:
        """The value as it is, such as a number, text or a list."""
        with self._evaluating():
            return self._evaluate(node)

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"), self.budget.in_force():
                yield
        except _Explained as error:
            raise ValueError(str(error)) from error.__cause__

    def _evaluate(self, node: Node, as_levels: bool = False) -> Any:
        if node.kind == "literal":
            whole = isinstance(node.value, float) and node.value.is_integer() and abs(node.value) < 2**62
            return int(node.value) if whole else node.value
        if node.kind == "empty":
            return EVERYTHING
        try:
            self.budget.step()
            value = self._compute(node, as_levels)
            if not (node.kind == "name" and node.value in self.columns):
                charge(self.budget, value)
        except _Explained:
            raise
        except _FAILURES as error:
            raise _explained(node, error) from error
        return value

    def _compute(self, node: Node, as_levels: bool) -> Any:
        if node.kind == "name":
            return self._name(node.value, as_levels)
        if node.is_operator("("):
            return self._evaluate(node.args[0], as_levels)
        if node.kind == "operator":
            return self._operate(node)
        if node.kind == "index":
            return self._index(node, as_levels)
        return self._list(node) if node.kind == "list" else self._call(node)

    def _is_column(self, name: str) -> bool:
        if self.known_columns is not None and name not in self.known_columns:
            # Rows that were borrowed in training are looked for in the new data.
            if name in self.scope or name in CONSTANTS:
                return False
        elif self.known_columns is not None:
            return True
        return self.table is not None and name in self.table

    def _column(self, name: str) -> Any:
        if self.table is None or name not in self.table:
            hint = "Pass data=." if self.table is None else suggestion(name, self.table.names)
            raise _Explained(f"The formula's variable {name!r} was not found in the data. {hint}")
        column = self.table[name]
        if name not in self.columns:
            self.columns[name] = None
            self.budget.meet(column)
        return column

    def _borrow(self, name: str) -> Any:
        head = name.partition(".")[0]
        if head != name and name not in self.scope and self._is_column(head):
            if name in FUNCTIONS or name in CONSTANTS:
                return ABSENT
            raise _Explained(
                f"The formula's {name!r} is not in the data, and a formula cannot call methods of the column "
                f"{head!r}. Use one of R's functions, or make the column first."
            )
        value = resolve(name, self.scope)
        if value is not ABSENT:
            self.borrowed[name] = value
        return value

    def _raw(self, name: str) -> Any:
        value = ABSENT if self._is_column(name) else self._borrow(name)
        if value is ABSENT:
            return CONSTANTS[name] if name in CONSTANTS and not self._is_column(name) else self._column(name)
        return value

    def _name(self, name: str, as_levels: bool) -> Any:
        value = self._raw(name)
        is_array = is_table(value) or (hasattr(value, "shape") and np.ndim(value) > 0)
        if self._is_column(name) or (is_array and not isinstance(value, dict)):
            return _as_values(value, name, as_levels)
        return list(value) if isinstance(value, tuple | range) else value

    def _operate(self, node: Node) -> Any:
        first, links = node.chain()
        if not links:
            operand = self._evaluate(node.args[0])
            return _apply(node.value, [operand] if node.value == "!" else [0, operand])
        value = self._evaluate(first, as_levels=links[0].value == "%in%")
        for link in links:
            self.budget.step()
            value = _apply(link.value, [value, self._evaluate(link.args[1])])
            if link is not node:
                charge(self.budget, value)
        return value

    def _index(self, node: Node, as_levels: bool) -> Any:
        holder = node.args[0]
        x = self._raw(holder.value) if holder.kind == "name" else ABSENT
        x = Table(x, holder.label) if x is not ABSENT and is_table(x) else self._evaluate(holder)
        if node.value != "[" and isinstance(x, Block):
            x = Table(dict(zip(x.names, x.values.T, strict=True)))
        given = [(key, self._evaluate(arg)) for key, arg in zip(node.keywords[1:], node.args[1:], strict=True)]
        if {key for key, _ in given} - {None, "drop"}:
            raise ValueError("the only name that an index takes is drop")
        indices = [value for key, value in given if not key]
        return select(x, *indices, drop=flag("drop", dict(given).get("drop", True)), as_levels=as_levels)

    def _list(self, node: Node) -> list[Any]:
        items = [self._evaluate(arg) for arg in node.args]
        is_matrix = bool(items) and all(arg.kind == "list" for arg in node.args)
        return items if is_matrix else FUNCTIONS["c"](*items)

    def _call(self, node: Node) -> Any:
        package, _, name = node.value.rpartition("::")
        name = name.lstrip(":")
        if not package and name not in RESERVED and name != "cbind":
            own = self._borrow(name)
            if callable(own):
                return self._call_users(own, node)
            self.borrowed.pop(name, None)
        if name == "cbind":
            labels = [
                key or (arg.value if arg.kind == "name" else "")
                for key, arg in zip(node.keywords, node.args, strict=True)
            ]
            return cbind([self._evaluate(arg) for arg in node.args], labels)
        if name not in FUNCTIONS:
            nearest = suggestion(name, FUNCTIONS).partition("Choose")[0]
            raise ValueError(f"there is no function {node.value!r} in formulas. {nearest}Make the column first.")
        function = FUNCTIONS[name]
        state = self._state(node) if functions.takes_state(function) else None
        first = node.keywords.index(None) if None in node.keywords else 0
        values = []
        for position, (key, arg) in enumerate(zip(node.keywords, node.args, strict=True)):
            is_subject = key == "x" or (position == first and "x" not in node.keywords)
            if name == "C" and not is_subject:
                values.append(self._setting(arg) if self.is_training else None)
            else:
                values.append(
                    self._evaluate(arg, (name in TAKE_ONLY_LEVELS and not key) or (name in TAKE_LEVELS and is_subject))
                )
        return functions.call(function, values, node.keywords, state)

    def _state(self, node: Node) -> State:
        if not self.is_training and node.source not in self.states:
            raise ValueError("the model lacks what it learnt in training. Restore its file, or save the fit again")
        return self.states.setdefault(node.source, {})

    def _setting(self, node: Node) -> Any:
        """An argument of C(). It is settled in training, so nothing that it borrows is kept."""
        if node.kind == "name" and f"contr.{node.value}" in CONSTANTS:
            own = resolve(node.value, self.scope)
            if own is ABSENT or callable(own):
                return CONSTANTS[f"contr.{node.value}"]
        return Evaluator(self.table, self.scope, {})._evaluate(node)

    def _call_users(self, function: Any, node: Node) -> Any:
        is_stateful = getattr(function, "__is_stateful_transform__", False)
        state = self._state(node) if is_stateful else None
        is_column = [arg.kind == "name" and self._is_column(arg.value) for arg in node.args]

        def arguments(as_given: bool) -> list[Any]:
            return [
                as_it_was(self._column(arg.value)) if as_given and own else for_python(self._evaluate(arg))
                for arg, own in zip(node.args, is_column, strict=True)
            ]

        try:
            return call_users(function, arguments(True), node.keywords, state)
        except (ValueError, TypeError, AttributeError) as error:
            # It may be written for floats or categoricals, as x**-1 and f.cat.codes are.
            try:
                return call_users(function, arguments(False), node.keywords, state)
            except (ValueError, TypeError, AttributeError):
                raise error from None


def _explained(node: Node, error: Exception) -> _Explained:
    problem = str(error) if isinstance(error, ValueError | TypeError) else f"{type(error).__name__}: {error}"
    if node.kind == "name":
        return _Explained(problem)
    problem = problem.replace(repr(IT), listing(dict.fromkeys(node.names())) or IT)
    shown = node.label if len(node.label) <= 200 else node.label[:200] + "..."
    return _Explained(f"Cannot evaluate {shown} in the formula: {problem}")


def _apply(symbol: str, operands: list[Any]) -> Any:
    if symbol not in OPERATORS:
        raise ValueError(f"there is no operator {symbol}. Choose from {listing(OPERATORS, 24)}.")
    result = OPERATORS[symbol](*operands)
    if isinstance(result, Factor) and result.codes.ndim == 0:
        return bool(result.codes) if result.codes >= 0 else np.nan
    if isinstance(result, np.ndarray | np.floating) and all(np.isscalar(x) or isinstance(x, list) for x in operands):
        return result.tolist()
    return result


def _as_values(value: Any, name: str, as_levels: bool) -> Any:
    if isinstance(value, Block | Surv):
        return value
    if is_table(value) and len(Table(value, name).names) != 1:
        matrix = as_matrix(value, name)
        return Block(matrix.values, tuple(matrix.names or ()))
    return as_column(value, name, as_levels=as_levels)
