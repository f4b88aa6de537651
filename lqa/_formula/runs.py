"""A dot over many numeric columns, without a pass through the formula's machinery for each.

The first column of each run of plain numbers stands in for the run. Afterwards the model is widened, to just what
taking the columns one by one would have given.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core.cached import cached_property
from lqa._core.coded import CodedMatrix, Part
from lqa._core.types import Floats, Matrix, T
from lqa._data.parameters import TermColumns
from lqa._data.tables import Table
from lqa._formula.coding import Coding
from lqa._formula.encoder import FormulaEncoder, model_matrix
from lqa._formula.frame import ModelFrame
from lqa._formula.syntax import Node, are_plain_labels, name_label, parse_formula
from lqa._formula.terms import has_plain_header

# Fewer columns in a row save less than looking for them costs.
_MIN_RUN = 4


class ColumnRun(NamedTuple):
    names: list[str]
    labels: list[str]
    values: Floats


class _Later(Sequence[T]):
    """A sequence that is made when first read, since most fits are neither saved nor asked to predict."""

    def __init__(self, make: Callable[[], list[T]]) -> None:
        self._make_items = make

    @cached_property
    def _items(self) -> tuple[T, ...]:
        return tuple(self._make_items())

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, position: Any) -> Any:
        return self._items[position]

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._items,)


def _adds_one_dot(predictors: Node) -> bool:
    first, links = predictors.chain("+", "-")
    added = [first, *(link.args[1] for link in links if link.value == "+")]
    return any(node.is_dot for node in added) and list(predictors.names()).count(".") == 1


def runs_in(formula: str, table: Table) -> dict[str, ColumnRun]:
    """The runs of complete numeric columns that only the dot takes in, by the label of their first column."""
    response, predictors = parse_formula(formula, table.names)
    if len(table.names) < _MIN_RUN or not _adds_one_dot(predictors):
        return {}
    named = {*response.columns_named(), *predictors.names()}
    arrays, are_labels = table.plain_numbers(), are_plain_labels(table.names)
    is_plain = [
        array is not None and name not in named and (are_labels or has_plain_header(name))
        for name, array in zip(table.names, arrays, strict=True)
    ]
    runs = {}
    for start, stop in _stretches(is_plain):
        values = np.array(arrays[start:stop], dtype=float).T
        for first, last in _stretches(~np.isnan(values.min(axis=0, initial=0))):
            names = table.names[start + first : start + last]
            labels = names if are_labels else list(map(name_label, names))
            runs[labels[0]] = ColumnRun(names, labels, values[:, first:last])
    return runs


def _stretches(flags: Any) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [(start, stop) for start, stop in edges if stop - start >= _MIN_RUN]


def stand_ins(names: Sequence[str], runs: dict[str, ColumnRun]) -> list[str]:
    """The names without those that another stands in for."""
    left_out = set().union(*(run.names[1:] for run in runs.values()))
    return [name for name in names if name not in left_out]


def widened_columns(columns: Sequence[TermColumns], runs: dict[str, ColumnRun]) -> Sequence[TermColumns]:
    if not runs:
        return tuple(columns)
    runs = _without_rows(runs)
    return _Later(
        lambda: _widened(columns, lambda term: term.name, runs, lambda run: [TermColumns(k, 1) for k in run.labels])
    )


def _without_rows(runs: dict[str, ColumnRun]) -> dict[str, ColumnRun]:
    return {label: run._replace(values=np.zeros(0)) for label, run in runs.items()}


def widened_matrix(encoder: FormulaEncoder, frame: ModelFrame, runs: dict[str, ColumnRun]) -> Matrix:
    """`encoder` has only the stand-ins. A run is one part of a coded matrix."""
    values = frame.columns | {label: frame.take(run.values) for label, run in runs.items()}
    terms = _widened(encoder.terms, _label_of, runs, lambda run: [[Coding(run.labels[0], tuple(run.labels))]])
    if len(terms) == len(runs) == 1:
        return np.asfortranarray(values[_label_of(terms[0])])
    n_rows = len(frame.response)
    others = model_matrix([term for term in terms if _label_of(term) not in runs], values, n_rows)
    if not isinstance(others, CodedMatrix):
        return model_matrix(terms, values, n_rows)
    # The values of a run are a copy already.
    parts = iter(others.parts)
    of_run = {label: Part(len(run.names), None, np.asfortranarray(values[label])) for label, run in runs.items()}
    return CodedMatrix(tuple(of_run.get(_label_of(term)) or next(parts) for term in terms), n_rows)


def widened_encoder(encoder: FormulaEncoder, runs: dict[str, ColumnRun]) -> FormulaEncoder:
    runs = _without_rows(runs)
    recipe, more = encoder.recipe, sum(len(run.names) - 1 for run in runs.values())

    def variables() -> list[Node]:
        return _widened(
            recipe.variables, lambda node: node.label, runs, lambda run: [Node("name", k) for k in run.names]
        )

    def terms() -> list[Any]:
        return _widened(encoder.terms, _label_of, runs, lambda run: [[Coding(label, ("",))] for label in run.labels])

    columns = tuple(_widened(recipe.columns, name_label, runs, lambda run: run.names))
    cost = recipe.cost and recipe.cost._replace(steps=recipe.cost.steps + more)
    wider = replace(recipe, variables=_Later(variables), columns=columns, cost=cost)
    return replace(encoder, recipe=wider, terms=_Later(terms))


def _label_of(term: Sequence[Coding]) -> str:
    return term[0].label


def _widened(
    items: Sequence[T],
    label_of: Callable[[T], str],
    runs: dict[str, ColumnRun],
    expand: Callable[[ColumnRun], list[Any]],
) -> list[T]:
    wider: list[T] = []
    for item in items:
        label = label_of(item)
        wider += expand(runs[label]) if label in runs else [item]
    return wider
