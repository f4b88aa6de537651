"""Whether new rows are really the training rows. In discrete data, equal rows also arise by chance."""

import numpy as np
import pandas as pd

from lqa._core import matrices
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Dataset

# Rows under the same labels are the same rows if this many agree, and hardly any do not.
_MIN_SHARED = 30


def _fingerprints(data: Dataset, spread: Floats) -> Ints:
    """A hash of each row: of its response, and of a random combination of its columns less the last bits."""
    weights = np.random.default_rng(0).uniform(1, 2, len(spread)) / np.where(spread > 0, spread, 1)
    rows, combined = data.rows, (matrices.times(data.x, weights) + 0.0).view(np.int64) >> 12
    ends = None if rows.times is None else rows.times[:, 1]
    parts = [part for part in (combined, rows.y, rows.offset, ends) if part is not None]
    return pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(parts))), index=False).to_numpy()


def shares_rows(training: Dataset, new: Dataset, spread: Floats) -> bool:
    """`spread` is the size of each column. Training rows of weight 0 took no part."""
    old, fresh = (pd.Series(_fingerprints(data, spread), data.index)[data.rows.w > 0] for data in (training, new))
    if len(old) == len(fresh) and (np.sort(old) == np.sort(fresh)).all():
        return True
    if old.index.is_unique and fresh.index.is_unique and old.index.nlevels == fresh.index.nlevels:
        shared = old.index.intersection(fresh.index)
        agreeing = old[shared][old[shared] == fresh[shared]]
        if len(shared) >= _MIN_SHARED and len(agreeing) >= 0.99 * len(shared) and agreeing.nunique() > 1:
            return True
    # Of the rows that occur once, Good and Turing's estimate says how many a fresh sample would repeat.
    counts = old.value_counts()
    repeated = counts.index[counts == 1].isin(fresh).sum()
    expected = (2 * (counts == 2).sum() + 3) * len(fresh) / len(old)
    return bool(repeated > 2 * expected + 5 * np.sqrt(expected) + 1)
