"""Evaluate a formula's variables in the data and the caller's scope."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lqa._core.messages import listing, suggestion
from lqa._data.arrays import as_matrix
from lqa._data.columns import as_column
from lqa._data.factors import Factor, with_training_levels
from lqa._data.survival import Surv, as_days
from lqa._data.tables import Table, is_table
from lqa._formula import functions
from lqa._formula.budget import Budget
from lqa._formula.costs import charge
from lqa._formula.functions import CONSTANTS, FUNCTIONS, RESERVED, TAKE_LEVELS, TAKE_ONLY_LEVELS
from lqa._formula.functions.arithmetic import OPERATORS, ORDERINGS
from lqa._formula.functions.indexing import EVERYTHING, cbind, select
from lqa._formula.functions.summaries import is_learnt
from lqa._formula.functions.values import IT, ColumnBlock, State, as_factor, flag, length_of, spend_on_labels
from lqa._formula.names import Names
from lqa._formula.scope import ABSENT, as_it_was, call_users, for_python, resolve, warn_of_lost_index
from lqa._formula.syntax import FOR_PYTHON, Node

NOT_LEARNT = "the model lacks what it learnt in training. Restore its file, or save the fit again"
# What a built-in function may raise on arguments that are not of its kind.
_FAILURES = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError)
# Python's and formulaic's names, which read like calls of R's functions.
_PYTHON_NAMES = ("not", "len", "int", "float", "str", "pow", "lag")


class _Explained(ValueError):
    """An error that already names its part of the formula. It leaves the evaluator as a plain ValueError."""


class Evaluator:
    """An evaluator with `known_columns` predicts (see `Names`) and reads `states`. Any other trains and fills them."""

    def __init__(
        self,
        table: Table | None,
        scope: Mapping[str, Any],
        states: dict[str, State],
        known_columns: Collection[str] | None = None,
        budget: Budget | None = None,
        wants_booleans: Callable[[str], bool] | None = None,
    ) -> None:
        """`wants_booleans` says of a column whether its text "True" and "False" stands for them."""
        self._wants_booleans = wants_booleans
        self.states = states
        self.budget = budget or Budget()
        self.is_training = known_columns is None
        self.names = Names(table, scope, known_columns, self.budget)
        self.lengths: dict[Node, int] = {}  # of each value that has one
        self._reads_days = False

    def variable(self, node: Node, as_levels: bool = False) -> Any:
        """One value a row: floats, a Factor, a ColumnBlock or a Surv."""
        with self._evaluating():
            if self.is_training and node.is_operator("|") and not all(map(self._is_condition, node.args)):
                raise ValueError(_random_effect(node))
            value = self._evaluate(node, as_levels)
            if length_of(value) is None and not is_table(value):
                raise ValueError(f"{node.label} in the formula is {value!r}, not a column with a value for each row.")
            if as_levels:
                spend_on_labels(value)
            try:
                return _as_values(value, node.label, as_levels)
            except _FAILURES as error:
                raise _explained(node, error) from error

    def _is_condition(self, node: Node) -> bool:
        """Whether it can only be meant as true or false."""
        if node.kind == "literal" or node.is_operator("+", "-", "/", ":"):
            return False
        value = self._aside()._evaluate(node)
        if isinstance(value, Factor):
            return value.is_boolean
        return isinstance(value, bool) or bool(np.isin(np.nan_to_num(value), (0, 1)).all())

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
            cause = error.__cause__
            raise ValueError(str(error)) from (None if str(cause) == str(error) else cause)

    def _aside(self) -> "Evaluator":
        """An evaluator for what only training needs. Nothing that it reads or learns is kept."""
        aside = Evaluator(self.names.table, self.names.scope, {}, budget=Budget(rows=self.budget.rows))
        aside._reads_days = self._reads_days
        return aside

    def _evaluate(self, node: Node, as_levels: bool = False) -> Any:
        if node.kind == "literal":
            whole = isinstance(node.value, float) and node.value.is_integer() and abs(node.value) < 2**62
            return int(node.value) if whole else node.value
        if node.kind == "empty":
            return EVERYTHING
        try:
            self.budget.step()
            value = self._compute(node, as_levels)
            if (length := length_of(value)) is not None:
                self.lengths[node] = length
            is_data = node.kind == "name" and length == self.budget.rows and not isinstance(value, list)
            if not is_data:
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
            return self._once_if_single(node, lambda: self._index(node, as_levels))
        return self._list(node) if node.kind == "list" else self._call(node)

    def _name(self, name: str, as_levels: bool) -> Any:
        value = self.names.value(name)
        value = as_days(value) if self._reads_days else value
        is_array = is_table(value) or (hasattr(value, "shape") and np.ndim(value) > 0)
        if self.names.is_column(name) or (is_array and not isinstance(value, dict)):
            return self._as_meant(_as_values(value, name, as_levels), name)
        return list(value) if isinstance(value, tuple | range) else value

    def _as_meant(self, column: Any, name: str) -> Any:
        if self._wants_booleans is None or not isinstance(column, Factor) or column.is_boolean:
            return column
        booleans = column.with_boolean_labels()
        is_meant = booleans is not column and booleans.is_boolean and self._wants_booleans(name)
        return Factor(booleans.codes, booleans.levels) if is_meant else column

    def _operate(self, node: Node) -> Any:
        first, links = node.chain()
        if not links:
            operand = self._evaluate(node.args[0])
            return _apply(node.value, [operand] if node.value == "!" else [0, operand])
        value = self._evaluate(first, as_levels=links[0].value == "%in%")
        for link in links:
            self.budget.step()
            operands = [value, self._evaluate(link.args[1])]
            value = _apply(link.value, self._in_order(link, operands) if link.value in ORDERINGS else operands)
            if link is not node:
                charge(self.budget, value)
        return value

    def _in_order(self, comparison: Node, operands: list[Any]) -> list[Any]:
        """An ordered factor keeps its training order, though new rows may hold plain text or fewer levels."""
        if self.is_training:
            for side in operands[::-1]:
                if isinstance(side, Factor) and side.ordered:
                    self.states[comparison.source] = {"levels": side.levels}
        levels = self.states.get(comparison.source, {}).get("levels")
        if levels is None:
            return operands
        return [replace(with_training_levels(as_factor(side), tuple(levels), IT), ordered=True) for side in operands]

    def _once_if_single(self, node: Node, compute: Callable[[], Any]) -> Any:
        """A single number, like x[1] or np.mean(x), is learnt as a summary is. What it came from is not kept."""
        if node.source in self.states:
            return self.states[node.source]["value"]
        if not self.is_training:
            return compute()
        records: tuple[dict[str, Any], ...] = (self.names.columns, self.names.borrowed, self.states)
        sizes = [len(record) for record in records]
        value = compute()
        is_single = np.isscalar(value) or (isinstance(value, np.ndarray) and value.size == 1)
        if not is_single or self.budget.rows == 1:
            return value
        for record, size in zip(records, sizes, strict=True):
            while len(record) > size:
                record.popitem()
        self.states[node.source] = {"value": np.ravel(value).item()}
        return self.states[node.source]["value"]

    def _index(self, node: Node, as_levels: bool) -> Any:
        holder = node.args[0]
        x = self.names.value(holder.value) if holder.kind == "name" else ABSENT
        x = Table(x, holder.label) if x is not ABSENT and is_table(x) else self._evaluate(holder)
        if node.value != "[" and isinstance(x, ColumnBlock):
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
        if name == "cbind":
            labels = [
                key or (arg.value if arg.kind == "name" else "")
                for key, arg in zip(node.keywords, node.args, strict=True)
            ]
            return cbind([self._evaluate(arg) for arg in node.args], labels)
        users = None if package or name in RESERVED else self.names.function(name)
        if getattr(users, "__is_stateful_transform__", False):
            return self._call_users(users, node, self._state(node))
        if users is not None:
            call = partial(self._call_users, users, node, None)
            return self._once_if_single(node, call) if node.args else call()
        if name not in FUNCTIONS:
            nearest = suggestion(name, FUNCTIONS).partition("Choose")[0]
            hint = f" {FOR_PYTHON}" if name in _PYTHON_NAMES else ""
            raise ValueError(f"there is no function {node.value!r} in formulas. {nearest}Make the column first.{hint}")
        function = FUNCTIONS[name]
        state = self._state(node) if functions.takes_state(function) else None
        if not is_learnt(function):
            return functions.call(function, self._arguments(name, node), node.keywords, state)
        assert state is not None
        if self.is_training and not state:
            aside = self._aside()
            with aside.budget.in_force():
                functions.call(function, aside._arguments(name, node), node.keywords, state)
        return state["value"]

    def _arguments(self, function: str, node: Node) -> list[Any]:
        values = []
        for position, (key, arg) in enumerate(zip(node.keywords, node.args, strict=True)):
            is_subject = position == node.subject
            if function == "C" and not is_subject:
                values.append(self._contrast_setting(arg) if self.is_training else None)
            elif function == "Surv":
                values.append(self._time(arg))
            else:
                as_levels = (function in TAKE_ONLY_LEVELS and not key) or (function in TAKE_LEVELS and is_subject)
                values.append(self._evaluate(arg, as_levels))
        return values

    def _state(self, node: Node) -> State:
        if not self.is_training and node.source not in self.states:
            raise ValueError(NOT_LEARNT)
        return self.states.setdefault(node.source, {})

    def _contrast_setting(self, node: Node) -> Any:
        if node.kind == "name" and f"contr.{node.value}" in CONSTANTS:
            in_scope = resolve(node.value, self.names.scope)
            if in_scope is ABSENT or callable(in_scope):
                return CONSTANTS[f"contr.{node.value}"]
        return self._aside()._evaluate(node)

    def _time(self, node: Node) -> Any:
        """An argument of Surv(). In its arithmetic, as in left - entered, dates and durations are days."""
        if node.kind == "name" and self.names.is_column(node.value):
            return self.names.column(node.value)
        before, self._reads_days = self._reads_days, True
        try:
            return self._evaluate(node)
        finally:
            self._reads_days = before

    def _call_users(self, function: Any, node: Node, state: State | None) -> Any:
        is_column = [arg.kind == "name" and self.names.is_column(arg.value) for arg in node.args]
        # Evaluated once, or each level of nested calls would double the work.
        others = [None if is_column[k] else self._evaluate(arg) for k, arg in enumerate(node.args)]
        for name in (arg.value for arg in node.args if arg.kind == "name" and self.is_training):
            warn_of_lost_index(name, self.names.borrowed.get(name), self.budget.rows)

        def argument(position: int, as_given: bool) -> Any:
            arg = node.args[position]
            if not is_column[position]:
                return for_python(others[position])
            return as_it_was(self.names.column(arg.value)) if as_given else for_python(self._evaluate(arg))

        def call(as_given: bool) -> Any:
            return call_users(function, [argument(k, as_given) for k in range(len(others))], node.keywords, state)

        try:
            return call(as_given=True)
        except (ValueError, TypeError, AttributeError) as error:
            # It may be written for floats or categoricals, as x**-1 and f.cat.codes are.
            try:
                return call(as_given=False)
            except (ValueError, TypeError, AttributeError):
                raise error from None


def _explained(node: Node, error: Exception) -> _Explained:
    problem = str(error) if isinstance(error, ValueError | TypeError) else f"{type(error).__name__}: {error}"
    if node.kind == "name":
        return _Explained(problem)
    problem = problem.replace(repr(IT), listing(dict.fromkeys(node.names())) or IT)
    shown = node.label if len(node.label) <= 200 else node.label[:200] + "..."
    return _Explained(f"Cannot evaluate {shown} in the formula: {problem}")


def _random_effect(node: Node) -> str:
    names = list(node.args[1].names())
    group = (
        f"interaction({', '.join(names)})" if node.args[1].is_operator("/", ":") else f"factor({node.args[1].label})"
    )
    outer = ", and such a term for each outer group" * node.args[1].is_operator("/")
    return (
        f"({node.label}) reads as a random effect, which formulas here do not have. For a random intercept, use "
        f'glmsmurf with pen_weights="reml" and p({group}, pen="ridge"){outer}. For a logical or, write I({node.label}).'
    )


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
    if isinstance(value, ColumnBlock | Surv):
        return value
    if is_table(value) and len(Table(value, name).names) != 1:
        matrix = as_matrix(value, name)
        return ColumnBlock(matrix.values, tuple(matrix.names or ()))
    return as_column(value, name, as_levels=as_levels)
