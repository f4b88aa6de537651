"""The model frame: a formula's variables on the complete rows, and the recipe for new data."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, choose, listing, suggestion, warn
from lqa._core.types import Bools, Floats, Ints
from lqa._data.arrays import as_row_indices, as_vector, check_length
from lqa._data.columns import Factor, as_column, as_numbers, check_factor, is_missing, with_training_levels
from lqa._data.dataset import Dropped, add_offsets
from lqa._data.tables import Table
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions import Block, State
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms


def plain(value: Any) -> Any:
    return value.values if isinstance(value, Block) else value


@dataclass
class Recipe:
    """What prediction needs of a formula. Of the caller's scope it keeps the functions and constants used."""

    response: Node
    variables: Sequence[Node]
    offsets: Sequence[Node]
    levels: dict[str, tuple[str, ...]]
    shapes: dict[str, tuple[int, ...]]  # of one row of each numeric variable
    states: dict[str, State]
    borrowed: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "borrowed": {name: _portable(value) for name, value in self.borrowed.items()}}

    def response_in(self, table: Table) -> Any:
        return plain(Evaluator(table, self.borrowed, self.states).variable(self.response))

    def apply(self, table: Table) -> tuple[dict[str, Any], Floats | None, int]:
        """The variables, the offset and the number of rows of new data."""
        evaluator = Evaluator(table, self.borrowed, self.states)
        columns = {node.label: evaluator.variable(node, node.label in self.levels) for node in self.variables}
        offsets = {node.label: evaluator.variable(node) for node in self.offsets}
        n_rows = _common_length({**columns, **offsets}, table)
        for label, value in columns.items():
            if label in self.levels:
                columns[label] = with_training_levels(value, self.levels[label], label)
                continue
            columns[label] = as_numbers(plain(value), label)
            if columns[label].shape[1:] != self.shapes[label]:
                raise ValueError(f"{label} has other columns than in training. Give it the same shape.")
        return columns, _total(offsets), n_rows


def _portable(value: Any) -> Any:
    """Lambdas and local functions need joblib's pickler."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        from joblib import wrap_non_picklable_objects

        return wrap_non_picklable_objects(value, keep_wrapper=False)
    return value


def _total(offsets: dict[str, Any]) -> Floats | None:
    total = None
    for values in offsets.values():
        total = add_offsets(total, values)
    return total


def _common_length(values: Mapping[str, Any], table: Table | None) -> int:
    if table is not None and table.n_rows is not None:
        n_rows, source = table.n_rows, "the data"
    elif values:
        source = next(iter(values))
        n_rows = len(values[source])
    else:
        return len(table[table.names[0]]) if table is not None and table.names else 0
    for label, value in values.items():
        check_length(label, len(value), n_rows, source)
    return n_rows


class ModelFrame:
    """Rows are dropped by position, so any index is safe."""

    def __init__(
        self,
        terms: Terms,
        variables: Sequence[Node],
        table: Table | None,
        scope: Mapping[str, Any],
        subset: Any = None,
        na_action: str = "omit",
    ) -> None:
        self.table = table
        evaluator = Evaluator(table, scope, {})
        values = {node.label: evaluator.variable(node) for node in (terms.response, *variables, *terms.offsets)}
        values.update((node.label, evaluator.variable(node, dates_as_levels=True)) for node in terms.removed)
        self.n_given = _common_length(values, table)
        for node in (terms.response, *variables):
            _warn_of_created_gaps(node, values[node.label], evaluator)
        self.kept, self.dropped = self._complete_rows(values, subset, na_action)
        self.response = self.take(plain(values[terms.response.label]))
        self.offset = _total({node.label: self.take(values[node.label]) for node in terms.offsets})
        self.columns = {node.label: _tidied(self.take(values[node.label]), node.label) for node in variables}
        factors = {label: value for label, value in self.columns.items() if isinstance(value, Factor)}
        self.recipe = Recipe(
            terms.response,
            variables,
            terms.offsets,
            {label: factor.levels for label, factor in factors.items()},
            {label: plain(value).shape[1:] for label, value in self.columns.items() if label not in factors},
            evaluator.states,
            {name: value for name, value in evaluator.borrowed.items() if not self._has_rows(value)},
        )

    @property
    def index(self) -> pd.Index | None:
        if self.table is not None and self.table.index is not None:
            return self.take(self.table.index)
        return None if self.kept is None else pd.Index(self.kept)

    def take(self, values: Any) -> Any:
        return values if self.kept is None else values[self.kept]

    def per_row(self, values: Any, argument: str) -> Floats | None:
        """An argument given as an array or a column name, on the rows that were kept."""
        if values is None:
            return None
        return self.take(as_vector(self._column(values, argument), argument, self.n_given, finite=False))

    def total_offset(self, offset: Any) -> Floats | None:
        return add_offsets(self.per_row(offset, "offset"), self.offset)

    def _column(self, values: Any, argument: str) -> Any:
        if not isinstance(values, str):
            return values
        if self.table is None or values not in self.table:
            hint = "Pass data=." if self.table is None else suggestion(values, self.table.names)
            raise ValueError(f"{argument}={values!r} is not a column of the data. {hint}")
        return self.table[values]

    def _has_rows(self, value: Any) -> bool:
        if isinstance(value, Mapping):
            return any(self._has_rows(part) for part in value.values())
        return not callable(value) and hasattr(value, "__len__") and np.shape(value)[:1] == (self.n_given,)

    def _complete_rows(self, values: dict[str, Any], subset: Any, na_action: str) -> tuple[Ints | None, Dropped]:
        action = choose("na_action", na_action, ("omit", "fail", "na_omit", "na_fail")).removeprefix("na_")
        chosen = None if subset is None else self._subset_rows(self._column(subset, "subset"))
        gaps: dict[str, Bools] = {}
        for label, value in values.items():
            missing = is_missing(plain(value))
            if missing.any():
                gaps[label] = missing if chosen is None else missing[chosen]
        incomplete = np.any(list(gaps.values()), axis=0)
        if not incomplete.any():
            return chosen, Dropped()
        culprits = tuple(sorted((label for label in gaps if gaps[label].any()), key=lambda k: -gaps[k].sum()))
        if action == "fail":
            raise ValueError(f"There are missing values in {listing(culprits)}. Fill them in, or use na_action='omit'.")
        if incomplete.all():
            raise ValueError(f"No rows are left: each has a missing value in {listing(culprits)}. Leave them out.")
        kept = np.flatnonzero(~incomplete) if chosen is None else chosen[~incomplete]
        return kept, Dropped(int(incomplete.sum()), culprits)

    def _subset_rows(self, subset: Any) -> Ints:
        column = as_column(subset, "subset")
        if isinstance(column, Factor):
            column = as_numbers(column, "subset") == 1
        elif len(column) == self.n_given > 2 and np.isin(column, (0, 1)).all():
            raise ValueError("subset holds only 0 and 1, which would be read as row numbers. Make it boolean.")
        return as_row_indices(column, "subset", self.n_given)


def _warn_of_created_gaps(node: Node, value: Any, evaluator: Evaluator) -> None:
    """A transform that makes NaN of a number, as log(-1) does, silently costs rows."""
    if node.kind == "name" or not (missing := is_missing(plain(value))).any():
        return
    for name in node.names():
        source = plain(evaluator.evaluate(Node("name", name), dates_as_levels=True))
        if isinstance(source, np.ndarray | Factor) and len(source) == len(missing):
            missing = missing & ~is_missing(source)
    if missing.any():
        warn(f"{node.label} is undefined (NaN) in {missing.sum()} rows, which count as missing.", DataWarning)


def _tidied(value: Any, label: str) -> Any:
    """A factor without its unused levels. A boolean keeps both, as in R."""
    if not isinstance(value, Factor) or value.is_boolean:
        return value
    factor = value.with_levels(value.used_levels())
    check_factor(factor, label)
    return factor
