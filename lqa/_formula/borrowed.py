"""Which of the caller's values a formula keeps. Those that hold training rows are asked of the new data instead."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from lqa._data.tables import Table, is_table
from lqa._formula.evaluation import Evaluator
from lqa._formula.functions import TAKE_SETTINGS
from lqa._formula.functions.values import length_of
from lqa._formula.scope import safe_copy
from lqa._formula.syntax import Node, walk


def kept_constants(nodes: Sequence[Node], evaluator: Evaluator, n_rows: int) -> dict[str, Any]:
    """Copies of what `evaluator` borrowed for `nodes`, less the training rows."""
    borrowed = evaluator.names.borrowed
    lengths = {name: found for name, value in borrowed.items() if (found := set(_lengths(value)))}
    # A table may hold rows beside the member that is a setting.
    has_rows = {name for name in lengths if n_rows in lengths[name] and is_table(borrowed[name])}
    pending = list(nodes) if lengths else []
    while pending:
        node = pending.pop()
        if node.kind == "name" and n_rows in lengths.get(node.value, ()):
            has_rows.add(node.value)
        elif evaluator.lengths.get(node) == n_rows and not _reads_data(node, evaluator):
            # Rows that were picked from more, as in X[train, ], or else joined from fewer.
            parts = walk([node], partial(_along_rows, evaluator=evaluator))
            sources = {part.value for part in parts if part.kind == "name" and part.value in lengths}
            has_rows |= {name for name in sources if max(lengths[name]) >= n_rows} or sources
        else:
            pending += _along_rows(node, evaluator)
    return {name: safe_copy(value) for name, value in borrowed.items() if name not in has_rows}


def _reads_data(node: Node, evaluator: Evaluator) -> bool:
    return any(name in evaluator.names.columns for name in node.names())


def _along_rows(node: Node, evaluator: Evaluator) -> Sequence[Node]:
    """The arguments that may have a value for each row. Breaks, levels and tables to look up in have not."""
    if node.is_operator("%in%"):
        return node.args[:1]
    if node.kind == "index" and any(_reads_data(arg, evaluator) for arg in node.args[1:]):
        return node.args[1:]
    if node.kind == "call" and node.function in TAKE_SETTINGS and node.value not in evaluator.names.borrowed:
        return node.args[node.subject : node.subject + 1]
    return node.args


def _lengths(value: Any) -> Iterator[int]:
    """The length of a vector, a matrix or a frame; or the lengths of a dict's members."""
    if isinstance(value, Mapping):
        for member in value.values():
            yield from _lengths(member)
    elif is_table(value):
        yield Table(value).n_rows or len(value)
    elif (length := length_of(value)) is not None:
        yield length
