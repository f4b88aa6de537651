"""Each partition through the encoder of prediction, once, and the dataset that stands for them all."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter, methodcaller
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqa._cluster.dataset import AbsentMatrix, AbsentRows, DistributedDataset, RemoteSums, Tally
from lqa._cluster.partitions import Partitions
from lqa._cluster.shard import Choice, Shard
from lqa._core.matrices import Moments
from lqa._core.parts import add, by_field, combined
from lqa._core.types import Bools
from lqa._data.arrays import NO_WEIGHT, check_finite
from lqa._data.columns import is_missing
from lqa._data.dataset import Dataset, as_coded, refuse_empty_model, with_response_levels
from lqa._data.factors import Factor
from lqa._data.kept import check_exposure_column
from lqa._data.layout import Layout, add_offsets
from lqa._data.response import binary_levels, check_outcomes, observations
from lqa._data.tables import Table
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._formula.distributed.sample import SampledFrame, check_row_count
from lqa._formula.distributed.source import DistributedSource, WorkerVariables
from lqa._formula.encoder import FormulaEncoder, model_matrix
from lqa._formula.frame import count_undefined, removed_values, warn_of_undefined
from lqa._formula.functions.values import plain
from lqa._formula.recipe import common_length, total_offset
from lqa._formula.rows import dropped_rows
from lqa._formula.trial import doubtful, refuse_unless_row_by_row

# Each partition returns a Gram matrix, which at this side has 72 MB.
MAX_COLUMNS = 3000


class _ShardReport(NamedTuple):
    """What the client learns of a partition."""

    tally: Tally
    n_dropped: int
    n_missing: Counter[str]
    n_undefined: Counter[str]
    moments: Moments | None = None  # from here on, of the rows of positive weight
    response_ends: tuple[float, float] | None = None


@dataclass(frozen=True)
class _Encoding:
    variables: WorkerVariables
    encoder: FormulaEncoder
    layout: Layout
    family: FamilyRules
    keeps_factors: bool
    columns: tuple[str, ...]  # of the frame, to keep as they are

    def shard(self, partition: pd.DataFrame, start: int, size: int) -> Shard:
        check_row_count(partition, size)
        shard, table, terms = Shard(start, size), Table(partition), self.variables.terms
        shard.notes = _ShardReport(Tally(0, 0, 0.0), 0, Counter(), Counter())
        if not size:
            return shard
        recipe = self.encoder.recipe
        refuse_unless_row_by_row(recipe, doubtful(recipe, self.variables.kept_nodes), partition)
        response, (columns, offsets, _) = recipe.response_in(table), recipe.evaluate(table)
        is_kept = self._complete_rows(shard, table, {terms.response.label: response, **columns, **offsets})
        shard.is_kept = None if is_kept.all() else is_kept
        n_rows = int(is_kept.sum())
        if not n_rows:
            return shard
        columns = recipe.as_in_training({label: shard.kept(value) for label, value in columns.items()}, None, {})
        offset = add_offsets(self.variables.numbers(table, "offset"), total_offset(offsets))
        y, weights, offset = map(shard.kept, (response, self.variables.numbers(table, "weights"), offset))
        name, levels = terms.response.label, self.layout.response_levels
        rows, _ = observations(n_rows, self.family, y, weights, offset, name, levels, is_part=True)
        x = model_matrix(self.encoder.terms, columns, n_rows, self.encoder.by_term)
        check_finite(x, "x", self.layout.names)
        shard.data = Dataset(x, rows, self.family, self.layout)
        shard.columns = {name: shard.kept(table[name].reset_index(drop=True)) for name in self.columns}
        if self.keeps_factors:
            shard.factors = {label: value for label, value in columns.items() if isinstance(value, Factor)}
        shard.notes = _with_rows(shard.notes, shard.data)
        return shard

    def _complete_rows(self, shard: Shard, table: Table, values: dict) -> Bools:
        variables, terms = self.variables, self.variables.terms
        values |= removed_values(terms, table, variables.scope)
        common_length(values, table)
        is_chosen, is_incomplete = variables.is_chosen(table), np.zeros(shard.count, dtype=bool)
        for label in values.keys() - terms.keeps_missing:
            missing = is_missing(plain(values[label])) & is_chosen
            shard.notes.n_missing[label] = np.count_nonzero(missing)
            is_incomplete |= missing
        n_undefined = count_undefined(variables.kept_nodes, values, table, variables.scope)
        shard.notes = shard.notes._replace(n_dropped=int(is_incomplete.sum()), n_undefined=n_undefined)
        return is_chosen & ~is_incomplete


def _with_rows(notes: _ShardReport, data: Dataset) -> _ShardReport:
    notes = notes._replace(tally=Tally(len(data.rows), data.rows.nobs, data.rows.total_weight))
    if not data.rows.nobs:
        return notes
    data = data.of_positive_weight()
    return notes._replace(moments=data.moments(), response_ends=(data.rows.y.min(), data.rows.y.max()))


def _refuse_many_columns(layout: Layout) -> None:
    if len(layout.names) > MAX_COLUMNS:
        widest = max(layout.terms or (), key=lambda term: term.width)
        raise ValueError(
            f"A distributed() fit sums a Gram matrix, which may have {MAX_COLUMNS} columns, and this model has at "
            f"least {len(layout.names)}. Most come from {widest.name!r}: merge its levels, leave it out, or fit in "
            "memory."
        )


def distributed_dataset(
    frame: SampledFrame, encoder: FormulaEncoder, layout: Layout, family: FamilyRules
) -> DistributedDataset:
    """The dataset of all partitions, with the checks of `checked_dataset`."""
    source, sizes, name = frame.source, frame.partition_sizes, frame.response_name
    refuse_empty_model(layout, family)
    _refuse_many_columns(layout)
    layout = with_response_levels(layout, frame.response, binary_levels(frame.response, family, name))
    columns = () if source.groups is None else (source.groups,)
    encoding = _Encoding(source.variables, encoder, layout, family, source.for_folds, columns)
    shards = source.partitions(*columns)
    shards.replace(encoding.shard, np.cumsum([0, *sizes[:-1]]).tolist(), sizes)
    reports: list[_ShardReport] = shards.each(attrgetter("notes"), rows_in=attrgetter("tally.n_rows"))
    tally, n_dropped, n_missing, n_undefined = combined(add, *(report[:4] for report in reports))
    warn_of_undefined(n_undefined)
    in_order = {node.label: n_missing[node.label] for node in source.variables.nodes}
    dropped = dropped_rows(in_order, n_dropped, tally.n_rows, source.variables.rows.na_action)
    if not tally.nobs:
        raise ValueError(NO_WEIGHT)
    ends = combined(by_field(min, max), *(report.response_ends for report in reports))
    check_outcomes(Observations(np.array(ends)), family, name)
    moments = combined(Moments.merged, *(report.moments for report in reports))
    shards.replace(methodcaller("packed", moments.mean))
    raw, row_times = shards.reduce(_layout_of_sums, lambda first, second: first)
    # One row shows which terms are held as codes.
    first_row = {label: column[:1] for label, column in frame.columns.items()}
    x = as_coded(model_matrix(encoder.terms, first_row, 1, encoder.by_term))
    has_offset = encoder.has_offset or layout.needs_offset
    return DistributedDataset(
        x=AbsentMatrix((tally.n_rows, x.shape[1]), tally.n_rows * x.size, x.has_codes),
        rows=AbsentRows(shards, Choice(), tally, has_offset),
        family=family,
        layout=layout,
        dropped=dropped,
        sums=RemoteSums(shards, Choice(), raw, row_times),
        whole_moments=moments,
        partition_sizes=sizes,
        read_again=partial(_read_again, source, encoding, sizes),
    )


def _layout_of_sums(shard: Shard) -> tuple | None:
    return None if shard.sums is None else (shard.sums.raw, shard.sums.row_times)


def _read_again(source: DistributedSource, encoding: _Encoding, sizes: list[int], name: str) -> Partitions:
    check_exposure_column(name, [key for key in source.table.names if source.table[key].dtype.kind in "iuf"])
    encoding = replace(encoding, columns=(*encoding.columns, name))
    return source.partitions(*encoding.columns).mapped(encoding.shard, np.cumsum([0, *sizes[:-1]]).tolist(), sizes)
