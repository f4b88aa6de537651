"""A trial of whether a variable is made row by row. One like np.cumsum(x) would start again in each partition."""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.distributed import refusal
from lqa._core.messages import muted
from lqa._core.types import Ints
from lqa._data.factors import Factor
from lqa._data.tables import Table
from lqa._formula.functions import FUNCTIONS
from lqa._formula.functions.values import plain
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node

_SPREAD_ROWS, _ROWS_WITH_GAPS = 500, 100
_REMEDY = "Its value for a row depends on other rows, or is not in the frame: add it as a column with assign()."


def refuse_unless_row_by_row(recipe: Recipe, nodes: Iterable[Node], frame: pd.DataFrame) -> None:
    """Some rows, alone and in reverse, must get the values that they have among all."""
    computed = [node for node in nodes if node.kind != "name" or node.value in recipe.borrowed]
    if not computed or len(frame) < 2:
        return
    rows = _trial_rows(frame)
    for node in computed:
        with muted():
            whole = _comparable(recipe.value_of(node, Table(frame)))
            is_same = len(whole) == len(frame) and all(
                _gives(whole[own], recipe, node, frame.take(own)) for own in (rows, rows[:3])
            )
        if not is_same:
            raise refusal(f"The formula's {node.label}", _REMEDY)


def is_opaque(node: Node, borrowed: Container[str]) -> bool:
    """An index, or a function that is not ours: which rows it reads is not known."""
    is_foreign = node.kind == "call" and (node.value in borrowed or node.function not in FUNCTIONS)
    return is_foreign or node.kind == "index"


def doubtful(recipe: Recipe, nodes: Iterable[Node]) -> list[Node]:
    """Those that are tried in every partition, since what they do may depend on its values."""

    def is_doubtful(node: Node) -> bool:
        return is_opaque(node, recipe.borrowed) or node.is_call("rev") or node.is_call("sort")

    return [top for top in nodes if any(map(is_doubtful, top.walk()))]


def _trial_rows(frame: pd.DataFrame) -> Ints:
    """With some that have gaps, which a function may fill from their neighbours."""
    spread = np.arange(0, len(frame), max(2, len(frame) // _SPREAD_ROWS))
    return np.union1d(spread, np.flatnonzero(frame.isna().any(axis=1))[:_ROWS_WITH_GAPS])[::-1]


def _comparable(value: Any) -> Any:
    value = plain(value)
    return value.spread(np.array(value.levels, dtype=object), None) if isinstance(value, Factor) else np.asarray(value)


def _gives(expected: Any, recipe: Recipe, node: Node, frame: pd.DataFrame) -> bool:
    try:
        found = _comparable(recipe.value_of(node, Table(frame)))
    except ValueError:
        return False
    if found.shape != expected.shape:
        return False
    if object in (found.dtype, expected.dtype):
        return bool((pd.isna(found) & pd.isna(expected) | (found == expected)).all())
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return bool(np.allclose(found, expected, rtol=1e-9, atol=1e-12 * size, equal_nan=True))
