"""What Dask does to a frame that pandas would not: it gives each partition its categories, and makes booleans text."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from lqa._core.messages import listing
from lqa._data.factors import BOOLEANS_AS_TEXT


def collected(frame: Any) -> pd.DataFrame:
    """A Dask frame in memory."""
    import dask

    return joined(list(dask.compute(*frame.to_delayed())))


def joined(partitions: list[pd.DataFrame]) -> pd.DataFrame:
    """Categories that differ by partition were never declared. They are sorted, as pandas would have them."""
    # An empty partition may have Dask's placeholder for categories.
    partitions = [partition.copy(deep=False) for partition in partitions if len(partition)] or partitions[:1]
    for name in partitions[0].select_dtypes("category"):
        kinds = [partition[name].dtype for partition in partitions]
        if all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
            common = _common_kind(name, kinds)
            for partition in partitions:  # astype() would take two orders of the same categories for one type
                partition[name] = partition[name].cat.set_categories(common.categories, common.ordered)
    return pd.concat(partitions)


def _common_kind(name: Any, kinds: list[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    first, *others = [kind for kind in kinds if len(kind.categories)] or kinds
    unlike = [kind for kind in others if not kind.categories.equals(first.categories)]
    if not unlike:
        return first
    if first.ordered:
        raise ValueError(
            f"The ordered levels of {str(name)!r} differ by partition: {listing(first.categories)} in one, and "
            f"{listing(unlike[0].categories)} in another. Declare them all, with cat.set_categories()."
        )
    return pd.Categorical(first.categories.append([kind.categories for kind in unlike])).dtype


def holds_booleans(column: pd.Series) -> bool:
    """Whether it is text that says only True and False, as Dask makes of booleans with a missing value."""
    if not isinstance(column.dtype, pd.StringDtype):
        return False
    # The first rows settle it for almost all other text.
    return all(rows.dropna().isin(BOOLEANS_AS_TEXT).all() for rows in (column.iloc[:10], column))


def with_booleans(partition: pd.DataFrame, names: Collection[Any]) -> pd.DataFrame:
    """The partition with booleans in these columns, which hold True and False as text."""
    partition = partition.copy(deep=False)
    for name in names:
        partition[name] = (partition[name] == BOOLEANS_AS_TEXT[1]).astype("boolean").mask(partition[name].isna())
    return partition
