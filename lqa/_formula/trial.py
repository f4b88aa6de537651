"""A trial of whether a variable is made row by row. It is no proof.

One like np.cumsum(x) would start again in each partition, and x - x.mean() would change with the rows to predict.
"""

from collections.abc import Callable, Container, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.distributed import refusal
from lqa._core.messages import muted
from lqa._core.types import Bools, Ints
from lqa._data.columns import is_missing
from lqa._data.factors import Factor
from lqa._data.tables import Table
from lqa._formula.functions import FUNCTIONS
from lqa._formula.functions.values import plain
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import Node, walk

_SPREAD_ROWS, _INCOMPLETE_ROWS = 500, 100
# A fit on partitions promises the numbers of one in memory.
_PARTITION_TOLERANCE = 1e-9
_REMEDY = "Its value for a row depends on other rows, or is not in the frame: add it as a column with assign()."


def is_row_by_row(whole: Any, value_on: Callable[[Ints], Any], is_incomplete: Bools, tolerance: float) -> bool:
    """Whether some rows, taken alone, get the values that they have in the `whole` variable.

    `is_incomplete` marks the rows in which something that the variable may read is missing.
    """
    if len(whole) != len(is_incomplete):
        return False
    try:
        with muted():
            return all(_agree(value_on(rows), whole[rows], tolerance) for rows in _trials(whole, is_incomplete))
    except ValueError:
        return False


def _trials(whole: Any, is_incomplete: Bools) -> list[Ints]:
    """Many rows in reverse and a few of them; then the two extremes, and a row whose missing value was filled."""
    spread = np.arange(0, len(whole), max(2, len(whole) // _SPREAD_ROWS))
    many = np.union1d(spread, np.flatnonzero(is_incomplete)[:_INCOMPLETE_ROWS])[::-1]
    present = np.flatnonzero(~is_missing(plain(whole)))
    if not len(present):
        return [many, many[:3]]
    keys = whole.codes if isinstance(whole, Factor) else np.asarray(plain(whole)).reshape(len(whole), -1)[:, 0]
    extremes = present[[keys[present].argmin(), keys[present].argmax()]]
    filled = present[is_incomplete[present]][:1]
    # Each is taken twice, since a function may turn a single row into a scalar.
    return [many, many[:3], *(np.array([row, row]) for row in np.union1d(extremes, filled))]


def _comparable(value: Any) -> Any:
    value = plain(value)
    return value.spread(np.array(value.levels, dtype=object), None) if isinstance(value, Factor) else np.asarray(value)


def _agree(found: Any, expected: Any, tolerance: float) -> bool:
    found, expected = _comparable(found), _comparable(expected)
    if found.shape != expected.shape:
        return False
    if object in (found.dtype, expected.dtype):
        return bool((pd.isna(found) & pd.isna(expected) | (found == expected)).all())
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return bool(np.allclose(found, expected, rtol=tolerance, atol=tolerance * size / 1000, equal_nan=True))


def refuse_unless_row_by_row(recipe: Recipe, nodes: Iterable[Node], frame: pd.DataFrame) -> None:
    """The variables of a text formula are tried on a partition or a sample."""

    def value_on(node: Node, rows: Ints) -> Any:
        return recipe.value_of(node, Table(frame.take(rows)))

    computed = [node for node in nodes if node.kind != "name" or node.value in recipe.borrowed]
    if not computed or len(frame) < 2:
        return
    is_incomplete = frame.isna().any(axis=1).to_numpy()
    for node in computed:
        with muted():
            whole = recipe.value_of(node, Table(frame))
        if not is_row_by_row(whole, partial(value_on, node), is_incomplete, _PARTITION_TOLERANCE):
            raise refusal(f"The formula's {node.label}", _REMEDY)


def is_opaque(node: Node, borrowed: Container[str]) -> bool:
    """Whether it is an index or a function that is not ours, so that we do not know which rows it reads."""
    is_foreign = node.kind == "call" and (node.value in borrowed or node.function not in FUNCTIONS)
    return is_foreign or node.kind == "index"


def doubtful(recipe: Recipe, nodes: Iterable[Node]) -> list[Node]:
    """The variables that are tried in every partition, since what they do may depend on its values."""

    def is_doubtful(node: Node) -> bool:
        return is_opaque(node, recipe.borrowed) or node.is_call("rev") or node.is_call("sort")

    return [top for top in nodes if any(map(is_doubtful, walk([top])))]
