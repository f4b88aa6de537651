"""Predictions for a distributed frame, which Dask computes partition by partition when they are asked for."""

import functools
import sys
import threading
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lqa._cluster.partitions import refuse_cluster_without_package
from lqa._core.distributed import DistributedFrame, dask_frame, refusal
from lqa._core.messages import Held, listing, muted, warn
from lqa._data.layout import Layout, check_unseen
from lqa._data.tables import Table
from lqa._formula.encoder import FormulaEncoder
from lqa._formula.objects.encoder import SpecEncoder
from lqa._formula.trial import doubtful, refuse_unless_row_by_row

_TELLING = threading.Lock()


@functools.lru_cache(maxsize=256)
def _subjects_told(token: str) -> set[str]:
    """This process remembers them for each recent lazy prediction."""
    return set()


def _tell_client(held: Held, token: str) -> None:
    """Each warning comes from the first partition that has it, whose figures follow the message's colon."""
    with _TELLING:
        told = _subjects_told(token)
        untold = [(message, category) for message, category in held if message.partition(":")[0] not in told]
        told.update(message.partition(":")[0] for message, _ in held)
    # On a worker this one passes the warning on to the client, and elsewhere it is Python's own.
    tell = getattr(sys.modules.get("distributed"), "warn", warn)
    for message, category in untold:
        tell(message, category)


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
        with muted() as held:
            values = np.asarray(self.predict(partition))
        _tell_client(held, self.token)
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
    refuse_cluster_without_package()
    table, needed = Table(frame._meta), layout.names if layout.encoder is None else layout.encoder.columns
    if layout.encoder is not None and layout.encoder.is_encoded(table):
        needed = table.names
    if layout.encoder is None and not layout.named and not all(name in table for name in needed):
        needed = table.names  # by position
    table.refuse_without(needed)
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
