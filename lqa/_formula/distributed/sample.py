"""The model frame of a distributed frame, which is that of a seeded sample with its witnesses."""

import copy
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.distributed import refusal
from lqa._core.messages import muted
from lqa._core.types import Ints
from lqa._data.factors import Factor
from lqa._data.response import NO_ROWS
from lqa._data.tables import Table
from lqa._formula.distributed.moments import exact_states
from lqa._formula.distributed.source import Source
from lqa._formula.distributed.survey import Survey, survey
from lqa._formula.evaluation import Evaluator
from lqa._formula.frame import ModelFrame
from lqa._formula.functions import FUNCTIONS
from lqa._formula.functions.values import State, plain
from lqa._formula.syntax import Node

MAX_SAMPLE = 1_000_000
# If nothing is learnt, the sample only shows whether text is an identifier or was misread.
_CHECKING_SAMPLE = 100_000
# So many rows show whether a variable is made row by row.
_TRIAL_ROWS = 2000


class SampledFrame(ModelFrame):
    def __init__(
        self,
        source: Source,
        sizes: list[int],
        sample: Table,
        na_action: str,
        only_levels: Collection[str],
        learnt: dict[str, State],
    ) -> None:
        self.source, self.partition_sizes, self.na_action, own = source, sizes, na_action, source.variables
        given = {"subset": own.subset, "na_action": na_action, "weights": own.weights, "only_levels": only_levels}
        super().__init__(own.terms, own.predictors, sample, own.scope, learnt=copy.deepcopy(learnt), **given)  # type: ignore[arg-type]

    def _warn_of_created_gaps(self, node: Node, value: Any, evaluator: Evaluator) -> None:
        """They are counted when all rows are encoded."""

    @property
    def states(self) -> dict[str, State]:
        assert self.recipe.response is not None
        return self.recipe.response[2] | self.recipe.states


def sampled_frame(source: Source, na_action: str, only_levels: Collection[str] = ()) -> SampledFrame:
    found, variables = _survey(source, None), source.variables
    n_rows, has_bins = sum(found.sizes), any(node.is_call(".bins") for node in variables.predictors)
    if not n_rows:
        raise ValueError(NO_ROWS)
    size = MAX_SAMPLE if found.learning or has_bins else min(MAX_SAMPLE, _CHECKING_SAMPLE)
    sample, learnt = _sample(source, found.sizes, found.positions(), size), {}
    if found.learning and n_rows > size:
        # Only with its states can such a variable's levels and gaps be found.
        with muted():
            learnt = exact_states(source, Table(sample))
            learnt |= SampledFrame(source, found.sizes, Table(sample), na_action, only_levels, learnt).states
        _refuse_single_values(source, learnt)
        witnesses = np.union1d(found.positions(), _survey(source, learnt).positions())
        sample = _sample(source, found.sizes, witnesses, size)
    frame = SampledFrame(source, found.sizes, Table(sample), na_action, only_levels, learnt)
    _refuse_unless_row_by_row(source, frame.states, sample)
    return frame


def _survey(source: Source, learnt: dict[str, State] | None) -> Survey:
    partitions = source.needed_partitions
    return partitions.reduce(partial(survey, source.variables, learnt), Survey.merged, range(len(partitions)))


def _sample(source: Source, sizes: list[int], witnesses: Ints, size: int) -> pd.DataFrame:
    """One row of each of many equal runs, by its position, so that the partitioning does not matter."""
    from dask.dataframe.dispatch import concat  # it joins categories as collecting the frame would

    starts = np.cumsum([0, *sizes])
    n_rows, count = int(starts[-1]), max(size - len(witnesses), size // 2)
    positions = np.arange(n_rows) if n_rows <= size else witnesses
    if n_rows > size:
        edges = np.arange(count + 1) * n_rows // count
        positions = np.union1d(positions, np.random.default_rng(0).integers(edges[:-1], edges[1:]))
    by_partition = np.split(positions, np.searchsorted(positions, starts[1:-1]))
    rows = [(own - start).astype(np.uint32) for own, start in zip(by_partition, starts, strict=False)]
    return concat(source.needed_partitions.each(_some_rows, rows, sizes), ignore_index=True)


def _some_rows(partition: pd.DataFrame, rows: Ints, size: int) -> pd.DataFrame:
    check_size(partition, size)
    return partition.take(rows).reset_index(drop=True)


def check_size(partition: pd.DataFrame, size: int) -> None:
    if len(partition) != size:
        raise ValueError(
            f"A partition of the distributed() frame had {size} rows, and now has {len(partition)}. It is read several "
            "times, so its files must not change, and random steps need a seed; or persist() it first."
        )


def _refuse_single_values(source: Source, learnt: dict[str, State]) -> None:
    """Of a number like np.sum(x) or x[1] we cannot tell whether the sample's will do."""
    for node in (node for top in source.variables.nodes for node in top.walk()):
        is_users = node.kind == "call" and (node.value in source.variables.scope or node.function not in FUNCTIONS)
        is_single = (is_users or node.kind == "index") and set(learnt.get(node.source, ())) == {"value"}
        if is_single and any(name in source.table for name in node.names()):
            raise refusal(f"The formula's {node.label}", "Use mean(), sd() or sum(), or write the number itself.")


def _refuse_unless_row_by_row(source: Source, states: dict[str, State], sample: pd.DataFrame) -> None:
    """A function like np.cumsum would silently start again in each partition."""
    trial, variables = sample.iloc[:: -(-len(sample) // _TRIAL_ROWS)], source.variables
    half, nodes = len(trial) // 2, [node for node in variables.nodes if node not in variables.terms.removed]
    remedy = "Its value for a row depends on other rows, or is not in the frame: add it as a column with assign()."

    def values(node: Node, rows: slice) -> Any:
        evaluator = Evaluator(Table(trial.iloc[rows]), variables.scope, copy.deepcopy(states))
        value = plain(evaluator.variable(node))
        return (
            value.spread(np.array(value.levels, dtype=object), None) if isinstance(value, Factor) else np.asarray(value)
        )

    for node in (node for node in nodes if node.kind != "name" or node.value not in source.table):
        for rows in (slice(half), slice(half, None), slice(half, half + 3)) if half else ():
            try:
                with muted():
                    whole, alone = values(node, slice(None))[rows], values(node, rows)
            except ValueError:
                is_same = False
            else:
                is_same = whole.shape == alone.shape and _are_equal(whole, alone)
            if not is_same:
                raise refusal(f"The formula's {node.label}", remedy)


def _are_equal(first: Any, second: Any) -> bool:
    if object in (first.dtype, second.dtype):
        return bool((pd.isna(first) & pd.isna(second) | (first == second)).all())
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=1e-9, atol=1e-12 * size, equal_nan=True))
