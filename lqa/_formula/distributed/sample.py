"""The model frame of a distributed frame, which is that of a seeded sample with its witnesses."""

import copy
from collections.abc import Callable, Collection
from functools import partial

import numpy as np
import pandas as pd

from lqa._core.distributed import refusal
from lqa._core.messages import muted
from lqa._core.types import Ints
from lqa._data.dask_frames import joined
from lqa._data.response import NO_ROWS
from lqa._data.tables import Table
from lqa._formula.distributed.moments import exact_states
from lqa._formula.distributed.source import DistributedSource, quotes_booleans
from lqa._formula.distributed.survey import Survey, checksum_of, survey, weighted_rows
from lqa._formula.frame import ModelFrame
from lqa._formula.functions.values import State
from lqa._formula.syntax import walk
from lqa._formula.trial import is_opaque, refuse_unless_row_by_row

MAX_SAMPLE = 1_000_000
# If nothing is learnt, the sample only shows whether text is an identifier or was misread.
_CHECKING_SAMPLE = 100_000
# So many rows show whether a variable is made row by row.
_TRIAL_ROWS = 2000

Among = Callable[[pd.DataFrame], Ints]


class SampledFrame(ModelFrame):
    is_sample = True

    def __init__(
        self,
        source: DistributedSource,
        sizes: list[int],
        sample: Table,
        only_levels: Collection[str],
        learnt: dict[str, State],
    ) -> None:
        self.source, self.partition_sizes = source, sizes
        variables, learnt = source.variables, copy.deepcopy(learnt)
        super().__init__(
            variables.terms, variables.predictors, sample, variables.scope, variables.rows, False, only_levels, learnt
        )

    @property
    def states(self) -> dict[str, State]:
        assert self.recipe.response is not None
        return self.recipe.response[2] | self.recipe.states


def sampled_frame(source: DistributedSource, only_levels: Collection[str]) -> SampledFrame:
    variables, learnt = source.variables, dict[str, State]()
    found = _survey(source, None)
    if found.booleans and not quotes_booleans(variables.nodes):
        source.read_as_booleans(found.booleans)
        found = _survey(source, None)
    binned = [node.source for node in variables.predictors if node.is_call(".bins")]
    if not sum(found.sizes):
        raise ValueError(NO_ROWS)
    has_quantiles = bool(binned or variables.terms.knotted or variables.terms.keeps_missing)
    size = MAX_SAMPLE if found.learning or has_quantiles else min(MAX_SAMPLE, _CHECKING_SAMPLE)
    witnesses = found.positions()
    if found.learning and sum(found.sizes) > size:
        # Only with its states can such a variable's levels and missing values be found.
        first = Table(_sample(source, found, witnesses, size))
        with muted():
            learnt = exact_states(source, first)
            learnt |= SampledFrame(source, found.sizes, first, only_levels, learnt).states
        learnt = {key: state for key, state in learnt.items() if key not in binned}
        _refuse_single_values(source, learnt)
        found = _survey(source, learnt)
        witnesses = np.union1d(witnesses, found.positions())
    # Bases are learnt from all rows; bins, knots and what fills a missing value, from those of positive weight.
    among = partial(weighted_rows, variables, learnt) if has_quantiles else None
    sample = _sample(source, found, witnesses, size, among)
    frame = SampledFrame(source, found.sizes, Table(sample), only_levels, learnt)
    refuse_unless_row_by_row(frame.recipe, variables.kept_nodes, sample.iloc[:: -(-len(sample) // _TRIAL_ROWS)])
    return frame


def _survey(source: DistributedSource, learnt: dict[str, State] | None) -> Survey:
    partitions = source.needed_partitions
    return partitions.reduce(partial(survey, source.variables, learnt), Survey.merged, range(len(partitions)))


def _sample(
    source: DistributedSource, found: Survey, witnesses: Ints, size: int, among: Among | None = None
) -> pd.DataFrame:
    """One row of each of many equal runs, by its position, so that the partitioning does not matter.

    With `among`, the runs are of the rows that it picks.
    """
    is_whole = sum(found.sizes) <= size
    among = None if is_whole or found.counts == found.sizes else among
    counts = found.sizes if among is None else found.counts
    n_rows, n_drawn = sum(counts), max(size - len(witnesses), size // 2)
    if is_whole or n_rows <= n_drawn:
        drawn = np.arange(n_rows)
    else:
        edges = np.arange(n_drawn + 1) * n_rows // n_drawn
        drawn = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    chosen = _by_partition(drawn, counts), _by_partition(witnesses, found.sizes)
    checksums = [None] * len(counts) if is_whole else found.checksums
    pieces = source.needed_partitions.each(partial(_some_rows, among), *chosen, found.sizes, checksums)
    return joined(pieces).reset_index(drop=True)


def _by_partition(positions: Ints, sizes: list[int]) -> list[Ints]:
    starts = np.cumsum([0, *sizes])
    pieces = np.split(positions, np.searchsorted(positions, starts[1:-1]))
    return [(piece - start).astype(np.uint32) for piece, start in zip(pieces, starts, strict=False)]


def _some_rows(
    among: Among | None, partition: pd.DataFrame, drawn: Ints, witnesses: Ints, size: int, checksum: int | None
) -> pd.DataFrame:
    check_row_count(partition, size)
    if checksum not in (None, checksum_of(partition)):
        raise ValueError(
            "The rows of the distributed() frame come in another order each time that it is read, as after a shuffle, "
            "a merge, set_index() or sort_values(). Call persist() on it first, or write it to files."
        )
    rows = among(partition)[drawn] if among is not None and len(drawn) else drawn
    return partition.take(np.union1d(rows, witnesses)).reset_index(drop=True)


def check_row_count(partition: pd.DataFrame, size: int) -> None:
    if len(partition) != size:
        raise ValueError(
            f"A partition of the distributed() frame had {size} rows, and now has {len(partition)}. It is read several "
            "times, so its files must not change, and random steps need a seed; or persist() it first."
        )


def _refuse_single_values(source: DistributedSource, learnt: dict[str, State]) -> None:
    """Of a number like np.sum(x) or x[1] we cannot tell whether the sample's will do."""
    for node in walk(source.variables.nodes):
        is_single = is_opaque(node, source.variables.scope) and set(learnt.get(node.source, ())) == {"value"}
        if is_single and any(name in source.table for name in node.names()):
            raise refusal(f"The formula's {node.label}", "Use mean(), sd() or sum(), or write the number itself.")
