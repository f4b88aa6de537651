"""How the rows in use stand among those that the caller gave."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Ints
from lqa._data.arrays import check_length
from lqa._data.columns import as_column
from lqa._data.factors import Factor
from lqa._data.layout import named_column
from lqa._data.tables import Table, warn_of_other_order


class Given(NamedTuple):
    count: int  # type: ignore[assignment]
    kept: Ints | None = None
    table: Table | None = None
    row_labels: Any = None  # of a matrix, which has no `table`

    def in_use(self, rows: Ints) -> Ints:
        return rows if self.kept is None else np.flatnonzero(np.isin(self.kept, rows))

    def as_given(self, rows: Ints) -> Ints:
        return rows if self.kept is None else self.kept[rows]

    def groups(self, values: Any, argument: str = "fold_groups") -> Ints | None:
        """A number for each of the given rows' labels."""
        if values is None:
            return None
        warn_of_other_order(self.row_labels, **{argument: values})
        labels = as_column(named_column(values, self.table, argument), argument, as_levels=True)
        check_length(argument, len(labels), self.count)
        if not isinstance(labels, Factor) or (labels.codes[self.as_given(slice(None))] < 0).any():  # type: ignore[arg-type]
            raise ValueError(f"{argument} must be one column without missing values. Give every row a label.")
        return labels.codes
