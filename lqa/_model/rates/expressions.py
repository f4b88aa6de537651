"""A variable or an offset of one formula, with all that it needs to be evaluated in another."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._data.columns import as_numbers
from lqa._data.factors import Factor
from lqa._data.tables import Table
from lqa._formula.budget import Cost
from lqa._formula.functions import CONSTANTS
from lqa._formula.functions.arithmetic import ORDERINGS
from lqa._formula.functions.values import State, plain
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node, walk
from lqa._model.building import variable_of


def are_equal(first: Any, second: Any) -> bool:
    """For what a formula has learnt or borrowed. A file gives lists where a fit has tuples."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(are_equal(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        return len(first) == len(second) and all(map(are_equal, first, second))
    if first is second or np.shape(first) != np.shape(second):
        return first is second
    first, second = np.asarray(first), np.asarray(second)
    return bool(((first == second) | ((first != first) & (second != second))).all())


def n_steps(nodes: Sequence[Node]) -> int:
    """The most that evaluating them takes of a `Budget`."""
    return sum(node.kind != "literal" for node in walk(nodes))


class Expression(NamedTuple):
    node: Node
    states: dict[str, State]  # of its calls, by their source
    recipe: Recipe  # the one that it comes from

    @classmethod
    def of(cls, node: Node, recipe: Recipe) -> "Expression":
        if recipe.allowance is not None and n_steps([node]) > recipe.allowance.steps:
            raise ValueError("The formula goes beyond the limit on the work of a saved model. Restore its file.")
        sources = (part.source for part in walk([node]) if part.kind != "operator" or part.value in ORDERINGS)
        return cls(node, {source: recipe.states[source] for source in sources if source in recipe.states}, recipe)

    @classmethod
    def of_column(cls, name: str, function: str | None = None) -> "Expression":
        """A column of the data, or a function of it that learns nothing."""
        node = Node("name", name)
        recipe = Recipe((), (), (), {}, (), (name,), {}, {}, 0, cost=Cost(0, 0, 0))
        return cls(Node("call", function, (node,), (None,)) if function else node, {}, recipe)

    @property
    def name(self) -> str:
        return variable_of(self.node)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.node.names() if name in self.recipe.columns]

    @property
    def borrowed(self) -> dict[str, Any]:
        names = (part.value for part in walk([self.node]) if part.kind in ("name", "call"))
        return {name: self.recipe.borrowed[name] for name in names if name in self.recipe.borrowed}

    def numbers(self, table: Table) -> Floats:
        value = replace(self.recipe, levels={}).value_of(self.node, table)
        return as_numbers(value, self.name) if isinstance(value, Factor) else plain(value)

    def is_like(self, other: "Expression") -> bool:
        """Whether both have the same value in every row."""
        learnt = ([*each.states.values(), each.borrowed] for each in (self, other))
        return self.name == other.name and are_equal(*learnt)

    def respelt(self) -> "Expression":
        """The same with its names in parentheses. A recipe knows a variable and what it learnt by its text alone."""
        states = {}

        def wrapped(node: Node) -> Node:
            if node.kind == "name" and node.value not in self.recipe.borrowed and node.value not in CONSTANTS:
                return Node("operator", "(", (node,))
            new = replace(node, args=tuple(map(wrapped, node.args)))
            if node.source in self.states:
                states[new.source] = self.states[node.source]
            return new

        try:
            node = wrapped(self.node)
        except RecursionError:
            node = self.node
        if node.source == self.node.source:
            raise ValueError(f"{node.label[:200]} cannot be in a tariff twice. Make it a column, and fit again.")
        return Expression(node, states, self.recipe)
