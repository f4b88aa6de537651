"""A formula's variables in SQL. A model does not know its columns' types, so the use of a value decides its kind."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lqa._data.factors import Factor, level_label
from lqa._export.sql import arithmetic, columns, levels
from lqa._export.sql.expression import Sql, equal, is_null, known, threshold, truth
from lqa._export.sql.infinity import Number, applied, chosen
from lqa._export.sql.levels import Lookup
from lqa._formula import functions
from lqa._formula.functions.arithmetic import ORDERINGS
from lqa._formula.functions.factors import new_labels
from lqa._formula.functions.values import labels_of, numeric
from lqa._formula.intervals import intervals_of
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node

_COMPARISONS = (*ORDERINGS, "==", "!=")
_LOGICAL_OPERATORS = (*_COMPARISONS, "&", "|", "!", "%in%")
_LOGICAL_FUNCTIONS = ("is.na", "xor")
_FACTORS = ("factor", "as.factor", "ordered", "as.ordered")
# They change the order or the coding of levels, which the model's coding holds already.
_SAME_LEVELS = ("C", "relevel", "as.character")
_CONVERSIONS = ("as.numeric", "as.double", "as.integer")


class Untranslatable(ValueError):
    def __init__(self, node: Node, reason: str) -> None:
        super().__init__(f"{node.label[:200]} cannot be written as SQL: {reason}. Make it a column before fitting.")


def _arguments(node: Node, *names: str) -> list[Any]:
    """The arguments of a call for these parameters, with None for one that is not given."""
    given = functions.by_parameter(functions.FUNCTIONS[node.function], node.args, node.keywords)
    return [given.get(name) for name in names]


@contextmanager
def _naming(node: Node) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except Untranslatable:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise Untranslatable(node, str(error).rstrip(".")) from None


class Variables:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        # A row in which one of these holds may or may not have a level, so it gets no prediction.
        self.doubts: columns.Doubts = {}

    def _is_constant(self, node: Node) -> bool:
        pending = [node]
        while pending:
            node = pending.pop()
            if self._is_column(node):
                return False
            if node.kind not in ("call", "index") or "value" not in self.recipe.states.get(node.source, {}):
                if self.recipe.calls_users_function(node) and not node.args:
                    return False
                pending += node.args
        return True

    def _is_column(self, node: Node) -> bool:
        return node.kind == "name" and self.recipe.is_column(node.value)

    def _single(self, node: Node) -> Any:
        value = self.recipe.constant(node)
        if isinstance(value, Factor):
            value = numeric(value) if value.is_boolean else labels_of(value)
        if np.size(value) != 1:
            raise Untranslatable(node, "it has several values")
        return np.asarray(value, dtype=object).item()

    def _function(self, node: Node) -> str | None:
        """The name of the built-in function that a node calls."""
        if node.kind != "call":
            return None
        if not self.recipe.calls_users_function(node) or node.value in functions.RESERVED:
            return node.function
        function = self.recipe.borrowed[node.value]
        if isinstance(function, np.ufunc) and function in arithmetic.NUMPY_NAMES:
            return arithmetic.NUMPY_NAMES[function]
        raise Untranslatable(node, f"{node.value} is a Python function")

    def _bare(self, node: Node) -> Node:
        while node.is_operator("(") or (node.is_call("I") and len(node.args) == 1):
            node = node.args[0]
        return node

    def _is_logical(self, node: Node) -> bool:
        return node.is_operator(*_LOGICAL_OPERATORS) or self._function(node) in _LOGICAL_FUNCTIONS

    # Numbers

    def unguarded(self, node: Node) -> Number:
        """This shorter form of the number serves where it is known not to be missing."""
        return Number.of(Sql("unguarded_number", node.value)) if self._is_column(node) else self.number(node)

    def number(self, node: Node) -> Number:
        node = self._bare(node)
        with _naming(node):
            if self._is_constant(node):
                value = self._single(node)
                return Number.of(math.nan if value is None else float(value))
            if node.kind == "name":
                return Number.of(Sql("number", node.value))
            if self._is_logical(node):
                return Number.of(Sql("double", truth(self._condition(node))), 0.0, 1.0)
            if node.kind == "operator":
                return self._arithmetic(node)
            return self._called(node)

    def _compared(self, node: Node) -> Sql | float:
        number = self.number(node)
        return number.extended if number.constant is None else number.constant

    def _arithmetic(self, node: Node) -> Number:
        first, links = node.chain(*arithmetic.OPERATORS)
        if not links and len(node.args) == 2:
            raise Untranslatable(node, f"it has the operator {node.value}")
        if not links:
            operand = self.number(node.args[0])
            return arithmetic.negated(operand) if node.value == "-" else operand
        value = self.number(first)
        for link in links:
            right = self.number(link.args[1])
            is_constant = value.constant is not None and self._is_constant(link)
            value = self.number(link) if is_constant else arithmetic.OPERATORS[link.value](value, right)
        return value

    def _called(self, node: Node) -> Number:
        name = self._function(node)
        if name == "ifelse":
            test, yes, no = _arguments(node, "test", "yes", "no")
            return chosen(self._condition(test), self.number(yes), self.number(no))
        if name in _CONVERSIONS:
            number = self._converted(node)
            return arithmetic.FUNCTIONS["trunc"](number) if name == "as.integer" else number
        intervals = intervals_of(node, self.recipe)
        if intervals is not None and intervals.is_numbered:
            return self._looked_up(node, intervals.labels)
        if name not in arithmetic.FUNCTIONS:
            raise Untranslatable(node, "it picks by an index" if name is None else f"it calls {name}()")
        function = arithmetic.FUNCTIONS[name]
        if functions.takes_state(function):
            return function(self.number(node.args[node.subject]), state=self.recipe.states[node.source])
        operands = map(self.number, node.args)
        return applied(lambda *numbers: functions.call(function, numbers, node.keywords, None), *operands)

    def _converted(self, node: Node) -> Number:
        """R's as.numeric gives the positions of a factor's levels."""
        listed = self.recipe.states[node.source]["levels"]
        if listed is None and self._is_column(node.args[0]):
            columns.doubt_booleans_as_text(node.args[0].value, self.doubts)
        return self.number(node.args[0]) if listed is None else self._looked_up(node.args[0], listed)

    def _looked_up(self, node: Node, listed: tuple[str, ...]) -> Number:
        positions = {level: float(k) for k, level in enumerate(listed, 1)}
        return Number.of(Sql("double", self.lookup(node)(positions, None, None)), 1.0, len(listed))

    # Conditions

    def _condition(self, node: Node) -> Sql:
        """The node as a condition, which is TRUE, FALSE or NULL."""
        node = self._bare(node)
        if self._is_column(node):
            columns.doubt_booleans_as_text(node.value, self.doubts)
            return ~equal(known(Sql("number_or_truth", node.value)), 0.0)
        if self._is_constant(node) or not self._is_logical(node):
            return ~equal(known(self._compared(node)), 0.0)
        if node.is_call("is.na"):
            return self._is_missing(self._bare(node.args[0]))
        if node.is_operator("%in%"):
            listed = labels_of(self._settings(node.args[1]))
            lookup = self.lookup(node.args[0], is_strict=True)
            return equal(lookup(dict.fromkeys(listed, 1.0), 0.0, float("NA" in listed)), 1.0)
        if node.is_operator(*_COMPARISONS):
            return self._comparison(node)
        parts = [self._condition(arg) for arg in node.args]
        if node.is_call("xor"):
            return (parts[0] | parts[1]) & ~(parts[0] & parts[1])
        return ~parts[0] if node.value == "!" else parts[0] & parts[1] if node.value == "&" else parts[0] | parts[1]

    def _is_missing(self, node: Node) -> Sql:
        if self._is_column(node):
            return is_null(Sql("present", node.value))
        return equal(self.lookup(node)({}, 0.0, 1.0), 1.0)

    def _comparison(self, node: Node) -> Sql:
        sides = sorted(map(self._bare, node.args), key=self._is_constant)
        constant = self._single(sides[1]) if self._is_constant(sides[1]) else None
        if self._is_column(sides[0]) and constant in (0, 1):
            columns.doubt_booleans_as_text(sides[0].value, self.doubts)
        if node.value in ORDERINGS:
            if isinstance(constant, str) or node.source in self.recipe.states:
                raise Untranslatable(node, "it compares the order of levels")
            left, right = map(self._compared, node.args)
            direction = 1 if node.value in ("<=", ">") else -1
            if isinstance(left, Sql) and not isinstance(right, Sql):
                right = threshold(left, right, direction)
            elif isinstance(right, Sql) and not isinstance(left, Sql):
                left = threshold(right, left, -direction)
            return Sql(node.value, known(left), known(right))
        if isinstance(constant, str) or (constant is not None and self._function(sides[0]) in _FACTORS):
            is_equal = equal(self.lookup(sides[0], is_strict=True)({level_label(constant): 1.0}, 0.0, None), 1.0)
        elif all(map(self._is_column, sides)):
            is_equal = columns.are_equal(sides[0].value, sides[1].value)
        elif self._is_column(sides[0]) and isinstance(constant, bool):
            is_equal = equal(known(Sql("number_or_truth", sides[0].value)), float(constant))
        elif self._is_column(sides[0]) and constant is not None:
            is_equal = columns.equals_number(sides[0].value, float(constant))
        else:
            is_equal = equal(*(known(self._compared(side)) for side in sides))
        return is_equal if node.value == "==" else ~is_equal

    # Levels

    def _settings(self, node: Node | None) -> Any:
        if node is not None and not self._is_constant(node):
            raise Untranslatable(node, "its use needs a constant")
        return node and self.recipe.constant(node)

    def lookup(self, node: Node, is_strict: bool = False) -> Lookup:
        """`predict` takes the text "2.0" for the trained level 2, but the functions of a formula are strict."""
        node = self._bare(node)
        with _naming(node):
            if self._is_constant(node):
                value = self._single(node)
                return levels.of_constant(None if value is None or value != value else level_label(value))
            if node.kind == "name":
                return columns.of_column(node.value, is_strict, self.doubts)
            if self._is_logical(node):
                return levels.of_condition(self._condition(node))
            if (intervals := intervals_of(node, self.recipe)) is not None:
                number, unguarded = self.number(intervals.number), self.unguarded(intervals.number)
                return levels.of_intervals(intervals, number.extended, unguarded.extended)
            return self._made_levels(node, is_strict)

    def _branch(self, node: Node, is_strict: bool) -> Lookup:
        """ifelse makes 0 and 1 of booleans, unless its other branch is text."""
        node, lookup = self._bare(node), self.lookup(node, is_strict)
        is_boolean = self._is_logical(node) or (self._is_constant(node) and isinstance(self._single(node), bool))
        return levels.or_as_digits(lookup) if is_boolean else lookup

    def _made_levels(self, node: Node, is_strict: bool) -> Lookup:
        name, state = self._function(node), self.recipe.states.get(node.source, {})
        if name == "ifelse":
            test, yes, no = _arguments(node, "test", "yes", "no")
            return levels.of_choice(self._condition(test), self._branch(yes, is_strict), self._branch(no, is_strict))
        if name in _SAME_LEVELS or (name == "droplevels" and len(node.args) == 1):
            listed = state.get("levels")
            source = self.lookup(node.args[node.subject], is_strict or listed is not None)
            return source if listed is None else levels.recoded(source, dict(zip(listed, listed, strict=True)), False)
        if name not in _FACTORS:
            return levels.of_number(self.number(node).extended)
        x, listed, labels, exclude = _arguments(node, "x", "levels", "labels", "exclude")
        if exclude is not None:
            raise Untranslatable(node, "it has exclude=")
        listed, labels = self._settings(listed), self._settings(labels)
        if listed is None and labels is None:
            return self.lookup(x, is_strict)
        source = self.lookup(x, is_strict=True)
        old = labels_of(listed) if labels is None else state["levels"]
        new = old if labels is None else new_labels(labels, len(old))
        return levels.recoded(source, dict(zip(old, new, strict=True)), keeps_others=listed is None)
