"""A formula's variables in a distributed frame: which columns they read, and what else the workers need for them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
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
from lqa._formula.rows import RowArguments, as_na_action
from lqa._formula.syntax import Node, walk
from lqa._formula.terms import Terms


def empty_table(data: DistributedFrame) -> Table:
    """The frame's columns, without rows."""
    return Table(dask_frame(data)._meta)


@dataclass(frozen=True)
class WorkerVariables:
    """All that a worker needs to evaluate them. The arguments that have a value for each row are names of columns."""

    terms: Terms
    predictors: Sequence[Node]
    scope: dict[str, Any]
    rows: RowArguments

    @property
    def nodes(self) -> list[Node]:
        """The variables that decide which rows are complete."""
        return [*self.kept_nodes, *self.terms.removed]

    @property
    def kept_nodes(self) -> list[Node]:
        """The variables whose values the model uses."""
        return [self.terms.response, *self.predictors, *self.terms.offsets]

    def is_chosen(self, table: Table) -> Bools:
        if self.rows.subset is None:
            return np.ones(table.n_rows or 0, dtype=bool)
        column = as_column(table[self.rows.subset], "subset")
        if not isinstance(column, Factor) and not np.isnan(column).all():
            raise ValueError(
                f"With a distributed() frame, subset names a column of booleans. Convert {self.rows.subset!r}."
            )
        return as_numbers(column, "subset") == 1

    def numbers(self, table: Table, argument: str) -> Floats | None:
        """The weights or the offset."""
        name = getattr(self.rows, argument)
        return None if name is None else as_vector(table[name], argument, finite=False, copy=False)


def column_name(value: Any, argument: str, table: Table) -> str | None:
    if value is not None and not isinstance(value, str):
        raise TypeError(
            f"With a distributed() frame, {argument} must be the name of a column, not {type(value).__name__}. Add it "
            "to the frame with assign()."
        )
    named_column(value, table, argument)
    return value


def _evaluated_arguments(node: Node) -> Sequence[Node]:
    """The settings of C() are left out, since a bare name there may be that of a contrast."""
    return node.args[node.subject : node.subject + 1] if node.is_call("C") else node.args


def quotes_booleans(nodes: Iterable[Node]) -> bool:
    """Whether a formula has "True" or "False" as text, and so wants such a column to stay text."""
    return any(node.kind == "literal" and node.value in BOOLEANS_AS_TEXT for node in walk(nodes))


class DistributedSource:
    """A frame with a formula's variables. A name that is nowhere is refused before any row is read."""

    def __init__(
        self,
        data: DistributedFrame,
        terms: Terms,
        predictors: Sequence[Node],
        scope: Mapping[str, Any],
        rows: RowArguments,
    ) -> None:
        self.frame, self.table = dask_frame(data), empty_table(data)
        self._booleans: Collection[Any] = ()
        self.for_folds, groups = fold_needs(data)
        self.groups = column_name(groups, "fold_groups", self.table)
        named = [column_name(getattr(rows, name), name, self.table) for name in ("weights", "offset", "subset")]
        names = Names(self.table, scope, None, Budget())
        self.variables = WorkerVariables(
            terms, predictors, names.borrowed, rows._replace(na_action=as_na_action(rows.na_action))
        )
        for node in walk(self.variables.nodes, _evaluated_arguments):
            if node.kind == "name":
                names.value(node.value)
            elif node.kind == "call" and node.function not in RESERVED and "::" not in node.value:
                names.function(node.value)
        self.needed = [*names.columns, *filter(None, named)]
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
