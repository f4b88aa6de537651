"""How a formula's variables are made again from new data."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector, check_length
from lqa._data.columns import as_numbers
from lqa._data.factors import BOOLEANS_AS_TEXT, Factor, unseen_part, with_training_levels
from lqa._data.layout import add_offsets
from lqa._data.tables import Table
from lqa._data.unseen import are_too_many, respellings, warn_of_many_unseen, warn_of_respellings
from lqa._formula.budget import Budget, Cost
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions import CONSTANTS
from lqa._formula.functions.factors import strata
from lqa._formula.functions.values import State, plain
from lqa._formula.syntax import Node, walk


@dataclass
class Recipe:
    """A recipe keeps, of the caller's scope, only the functions and constants that were used."""

    variables: Sequence[Node]
    offsets: Sequence[Node]
    strata: Sequence[Node]
    levels: dict[str, tuple[str, ...]]  # of the variables that are factors
    strata_levels: tuple[str, ...]
    columns: Sequence[str]  # of the data, that the variables and offsets read
    states: dict[str, State]
    borrowed: dict[str, Any]
    n_training_rows: int
    # The left-hand side, whether it is read as levels, its states and what it borrowed. A loaded model has none.
    response: tuple[Node, bool, dict[str, State], dict[str, Any]] | None = None
    cost: Cost | None = None  # of the training rows
    allowance: Cost | None = None  # a loaded model always has one

    def __getstate__(self) -> dict[str, Any]:
        response = self.response and (*self.response[:3], portable(self.response[3]))
        return {**vars(self), "borrowed": portable(self.borrowed), "response": response}

    def _evaluator(self, table: Table | None) -> Evaluator:
        return Evaluator(table, self.borrowed, self.states, self.columns, Budget(self.allowance), self._wants_booleans)

    def _wants_booleans(self, column: str) -> bool:
        """A column is read as booleans unless a variable that reads it knows the words True or False from training."""
        tops = [top for top in (*self.variables, *self.offsets, *self.strata) if column in top.names()]
        nodes = list(walk(tops))
        texts = [node.value for node in nodes if node.kind == "literal" and isinstance(node.value, str)]
        texts += [level for node in nodes for level in self.states.get(node.source, {}).get("levels") or ()]
        texts += [level for top in tops for level in self.levels.get(top.label, self.strata_levels)]
        return not any(word in text for text in texts for word in BOOLEANS_AS_TEXT)

    def is_column(self, name: str) -> bool:
        """Whether new data must have it."""
        return name in self.columns or not (name in self.borrowed or name in CONSTANTS)

    def constant(self, node: Node) -> Any:
        """The value of an expression that reads no column."""
        return self._evaluator(None).constant(node)

    def single_numbers(self) -> dict[str, float]:
        """The numbers that the formula learnt in training or took from the scope, each with what it is."""
        found = dict(self.borrowed)
        for source, state in self.states.items():
            found[source] = state.get("value")
            found |= {f"the {name} of {source}": state.get(name) for name in ("center", "scale")}
        arrays = {name: np.ravel(x) for name, x in found.items() if np.isscalar(x) or isinstance(x, np.ndarray)}
        return {name: float(x[0]) for name, x in arrays.items() if x.size == 1 and x.dtype.kind in "iuf"}

    def learnt_vectors(self) -> dict[str, Any]:
        """The levels and breaks that its numbers and offsets are made from, each with what it is."""
        numbers = (node for node in (*self.variables, *self.offsets) if node.label not in self.levels)
        states = {node.label: self.states.get(node.source, {}) for node in walk(numbers)}
        return {
            f"the {key} of {label}": state[key]
            for label, state in states.items()
            for key in ("levels", "breaks")
            if state.get(key) is not None
        }

    def calls_users_function(self, node: Node) -> bool:
        return node.kind == "call" and callable(self.borrowed.get(node.value))

    def hands_over(self, name: str) -> bool:
        """Whether a function of the user's gets anything that is made from this name."""
        calls = filter(self.calls_users_function, walk((*self.variables, *self.offsets, *self.strata)))
        return any(name in call.names() for call in calls)

    def response_in(self, table: Table) -> Any:
        assert self.response is not None
        node, as_levels, states, borrowed = self.response
        return plain(Evaluator(table, borrowed, states, self.columns).variable(node, as_levels))

    def value_of(self, node: Node, table: Table) -> Any:
        """The value of the response, a variable or an offset."""
        if self.response is not None and node is self.response[0]:
            return self.response_in(table)
        return self._evaluator(table).variable(node, node.label in self.levels)

    def strata_in(self, table: Table, unseen: str | None) -> Ints | None:
        """Each row's stratum. Without a choice for `unseen` the rows are only scored, and any strata serve."""
        if not self.strata:
            return None
        evaluator = self._evaluator(table)
        values = {node.label: evaluator.variable(node, True) for node in self.strata}
        _new_length(values, table, evaluator)
        with evaluator.budget.in_force():
            found = strata(*values.values())
        if unseen is None:
            return found.codes
        code = {"reference": 0, "nan": -1}.get(unseen)
        return levels_as_in_training(found, self.strata_levels, " + ".join(values), unseen, code).codes

    def evaluate(self, table: Table) -> tuple[dict[str, Any], dict[str, Any], int]:
        """The variables with the levels found in the table, the offsets, and the number of rows."""
        evaluator = self._evaluator(table)
        columns = {node.label: evaluator.variable(node, node.label in self.levels) for node in self.variables}
        offsets = {node.label: evaluator.variable(node) for node in self.offsets}
        return columns, offsets, _new_length({**columns, **offsets}, table, evaluator)

    def as_in_training(
        self, columns: dict[str, Any], unseen: str | None, unseen_codes: Mapping[str, int | None]
    ) -> dict[str, Any]:
        """An unseen level is an error unless its variable has one of the `unseen_codes`."""
        columns = dict(columns)
        for label, value in columns.items():
            if label in self.levels:
                if not isinstance(value, Factor):
                    raise ValueError(f"{label} was a factor in training, and is a matrix here. Give it one column.")
                name = label.strip("()") if label.strip("()") in self.columns else label  # see `Expression.respelt`
                columns[label] = levels_as_in_training(
                    value, self.levels[label], name, unseen, unseen_codes.get(label), self.n_training_rows
                )
            elif isinstance(value, Factor):
                columns[label] = as_numbers(value, label)
        return columns


def levels_as_in_training(
    factor: Factor, levels: tuple[str, ...], label: str, unseen: str | None, code: int | None, n_training_rows: int = 0
) -> Factor:
    """An unseen level gets the `code`. One that admits it although `unseen` is "error" needs `n_training_rows`."""
    remedy = "" if unseen is None else " Or predict with unseen='reference' or 'nan'."
    coded = with_training_levels(factor, levels, label, code, remedy)
    if code is None or unseen == "nan" or not (new := unseen_part(factor, levels)).levels:
        return coded
    if found := respellings(new, levels):
        warn_of_respellings(label, found)
    elif unseen == "error" and are_too_many(new, len(levels), n_training_rows):
        warn_of_many_unseen(label, new, levels)
    return coded


def _new_length(values: Mapping[str, Any], table: Table, evaluator: Evaluator) -> int:
    """The new data say how many rows there are, and no constant of the formula does."""
    if table.n_rows is not None:
        return common_length(values, table)
    if evaluator.names.columns:
        # The longest member of a dict may be a matrix, of which the formula picks some rows.
        n_rows = min(evaluator.budget.rows, max(map(len, values.values())))
    else:
        n_rows = len(table[table.names[0]]) if table.names else 0
    for label, value in values.items():
        check_length(label, len(value), n_rows)
    return n_rows


def portable(borrowed: dict[str, Any]) -> dict[str, Any]:
    """Lambdas, local functions and modules need joblib's pickler."""

    def picklable(value: Any) -> Any:
        try:
            pickle.dumps(value)
        except (pickle.PicklingError, AttributeError, TypeError):
            from joblib import wrap_non_picklable_objects

            return wrap_non_picklable_objects(value, keep_wrapper=False)
        return value

    return {name: picklable(value) for name, value in borrowed.items()}


def total_offset(offsets: Mapping[str, Any]) -> Floats | None:
    """The sum of the offsets, which may be the caller's memory."""
    vectors = (as_vector(plain(value), label, finite=False, copy=False) for label, value in offsets.items())
    return reduce(add_offsets, vectors, None)


def common_length(values: Mapping[str, Any], table: Table | None) -> int:
    if table is not None and table.n_rows is not None:
        n_rows, source = table.n_rows, "the data"
    else:
        source = next(iter(values))
        n_rows = len(values[source])
    for label, value in values.items():
        check_length(label, len(value), n_rows, source)
    return n_rows
