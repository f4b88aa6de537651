"""Frames of other libraries, and arrays of unusual types."""

import pandas as pd
import pytest
from scipy import sparse

from lqa import lasso, lqa, ridge


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("library", ["dask", "narwhals"])
def test_declared_levels_are_kept(df, library, ordered):
    df["f"] = pd.Categorical(df["g"].map({"a": "low", "b": "mid", "c": "high"}), ["low", "mid", "high"], ordered)
    module = pytest.importorskip("dask.dataframe" if library == "dask" else "narwhals")
    other = module.from_pandas(df, npartitions=2) if library == "dask" else module.from_native(df)
    ours, theirs = (lqa("y ~ f", data=data, penalty=lasso(1)).coefficients for data in (df, other))
    assert list(theirs.index) == list(ours.index)


def test_big_endian_levels(df):
    lqa("y ~ factor(k)", data={"y": df["y"].to_numpy(), "k": df["k"].to_numpy().astype(">i4")}, penalty=ridge(1))


@pytest.mark.filterwarnings("ignore")
def test_a_complex_sparse_matrix_is_refused_like_a_dense_one(df):
    with pytest.raises(ValueError, match="complex"):
        lqa(sparse.csc_array(df[["x", "z"]].to_numpy() * (1 + 1j)), df["y"], penalty=lasso(1), method="exact")
