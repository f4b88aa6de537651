"""Predictions for a distributed frame, which Dask computes partition by partition when they are asked for."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.distributed import DistributedFrame, dask_frame, refusal
from lqa._core.messages import listing
from lqa._data.layout import Layout, check_unseen
from lqa._data.tables import Table
from lqa._formula.distributed.trial import doubtful, refuse_unless_row_by_row
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.objects.encoder import SpecEncoder


class _OfPartition:
    def __init__(self, predict: Callable[[pd.DataFrame], Any], empty: Any, encoder: Any) -> None:
        self.predict, self.empty, self.encoder, self.token = predict, empty, encoder, uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, partition: pd.DataFrame) -> Any:
        if not len(partition):
            return self.empty
        if isinstance(self.encoder, SpecEncoder) and (labels := self.encoder.labels_across_rows(Table(partition))):
            raise refusal(f"The formula's {listing(labels)}", "Add it to the frame with assign(), and fit again.")
        values = np.asarray(self.predict(partition))
        if isinstance(self.encoder, FormulaEncoder):
            recipe = self.encoder.recipe
            refuse_unless_row_by_row(recipe, doubtful(recipe, [*recipe.variables, *recipe.offsets]), partition)
        if isinstance(self.empty, pd.Series):
            return pd.Series(values, partition.index, self.empty.dtype, self.empty.name)
        return pd.DataFrame(values, partition.index, self.empty.columns)


def lazy_prediction(
    new: DistributedFrame,
    layout: Layout,
    predict: Callable[[pd.DataFrame], Any],
    given: tuple[str, Any, str, str],
    columns: Sequence[Any] | None = None,
) -> Any:
    """A Dask series, or a frame with these `columns`. `given` is type, offset, the name of that argument, and unseen.

    What can be checked without rows is checked now.
    """
    (type, offset, argument, unseen), frame = given, dask_frame(new)
    check_unseen(unseen)
    table, needed = Table(frame._meta), layout.names if layout.encoder is None else layout.encoder.columns
    if layout.encoder is not None and layout.encoder.is_encoded(table):
        needed = table.names
    if layout.encoder is None and not layout.named and not all(name in table for name in needed):
        needed = table.names  # by position
    if absent := [name for name in needed if name not in table]:
        raise ValueError(f"The new data lack the columns {listing(absent)}. They have {listing(table.names)}.")
    if not isinstance(offset, str) and (hasattr(offset, "__len__") or hasattr(offset, "dask")):
        raise TypeError(
            f"For a distributed() frame, {argument} must be a number or the name of a column. Use assign()."
        )
    layout.new_offset(0 if offset is None and type == "terms" else offset, table, 0, argument)
    wanted = {*needed, offset if isinstance(offset, str) else layout.offset_column}
    frame, index = frame[[key for key in frame.columns if str(key) in wanted]], frame._meta.index
    empty = pd.Series([], index, object if type == "class" else float, type)
    empty = empty if columns is None else pd.DataFrame(np.zeros((0, len(columns))), index, columns)
    return frame.map_partitions(_OfPartition(predict, empty, layout.encoder), meta=empty, enforce_metadata=False)
