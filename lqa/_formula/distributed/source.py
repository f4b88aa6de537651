"""A formula's variables in a distributed frame: which columns they read, and what else the workers need for them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lqa._cluster.partitions import Partitions
from lqa._core.cached import cached_property
from lqa._core.distributed import DistributedFrame, dask_frame, fold_needs
from lqa._core.types import Bools, Floats
from lqa._data.arrays import as_vector
from lqa._data.columns import as_column, as_numbers
from lqa._data.dask_frames import with_booleans
from lqa._data.factors import BOOLEANS_AS_TEXT, Factor
from lqa._data.layout import named_column
from lqa._data.tables import Table
from lqa._formula.budget import Budget
from lqa._formula.functions import RESERVED
from lqa._formula.names import Names
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms


def empty_table(data: DistributedFrame) -> Table:
    """The frame's columns, without rows."""
    return Table(dask_frame(data)._meta)


@dataclass(frozen=True)
class Variables:
    """All that a worker needs to evaluate them. The arguments that have a value for each row are names of columns."""

    terms: Terms
    predictors: Sequence[Node]
    scope: dict[str, Any]
    weights: str | None
    offset: str | None
    subset: str | None

    @property
    def nodes(self) -> list[Node]:
        """Those that decide which rows are complete."""
        return [*self.kept_nodes, *self.terms.removed]

    @property
    def kept_nodes(self) -> list[Node]:
        """Those whose values the model uses."""
        return [self.terms.response, *self.predictors, *self.terms.offsets]

    def is_chosen(self, table: Table) -> Bools:
        if self.subset is None:
            return np.ones(table.n_rows or 0, dtype=bool)
        column = as_column(table[self.subset], "subset")
        if not isinstance(column, Factor) and not np.isnan(column).all():
            raise ValueError(f"With a distributed() frame, subset names a column of booleans. Convert {self.subset!r}.")
        return as_numbers(column, "subset") == 1

    def numbers(self, table: Table, argument: str) -> Floats | None:
        """The weights or the offset."""
        name = getattr(self, argument)
        return None if name is None else as_vector(table[name], argument, finite=False, copy=False)


def column_name(value: Any, argument: str, table: Table) -> str | None:
    if value is not None and not isinstance(value, str):
        raise TypeError(
            f"With a distributed() frame, {argument} must be the name of a column, not {type(value).__name__}. Add it "
            "to the frame with assign()."
        )
    named_column(value, table, argument)
    return value


def _evaluated(top: Node) -> Iterator[Node]:
    """Without the settings of C(), where a bare name may be that of a contrast."""
    pending = [top]
    while pending:
        yield (node := pending.pop())
        pending += node.args[node.subject : node.subject + 1] if node.is_call("C") else node.args


def quotes_booleans(nodes: Iterable[Node]) -> bool:
    """Whether a formula has "True" or "False" as text, and so wants such a column to stay text."""
    return any(node.kind == "literal" and node.value in BOOLEANS_AS_TEXT for top in nodes for node in top.walk())


class Source:
    """It fails at once on a name that is nowhere, before any row is read."""

    def __init__(
        self,
        data: DistributedFrame,
        terms: Terms,
        predictors: Sequence[Node],
        scope: Mapping[str, Any],
        by_row: dict[str, Any],
    ) -> None:
        """`by_row` has the arguments weights, offset and subset."""
        self.frame, self.table = dask_frame(data), empty_table(data)
        self._booleans: Collection[Any] = ()
        self.for_folds, groups = fold_needs(data)
        self.groups = column_name(groups, "fold_groups", self.table)
        named = {argument: column_name(value, argument, self.table) for argument, value in by_row.items()}
        names = Names(self.table, scope, None, Budget())
        self.variables = Variables(terms, predictors, names.borrowed, **named)
        for node in (node for top in self.variables.nodes for node in _evaluated(top)):
            if node.kind == "name":
                names.value(node.value)
            elif node.kind == "call" and node.function not in RESERVED and "::" not in node.value:
                names.function(node.value)
        self.needed = [*names.columns, *filter(None, named.values())]
        if not names.columns:
            raise ValueError("The formula reads no column of the distributed() frame. Add its variables with assign().")

    def read_as_booleans(self, columns: Collection[Any]) -> None:
        self._booleans = columns
        del self.needed_partitions

    def partitions(self, *further: str) -> Partitions:
        wanted = {*self.needed, *further}
        partitions = Partitions.of(self.frame, [key for key in self.frame.columns if str(key) in wanted])
        return partitions.mapped(partial(with_booleans, names=self._booleans)) if self._booleans else partitions

    @cached_property
    def needed_partitions(self) -> Partitions:
        return self.partitions()
