"""Frames of other libraries, and arrays of unusual types."""

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_FORMULA, WITH_MATRIX, for_entries
from numpy.testing import assert_allclose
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
    data = {"y": df["y"].to_numpy(), "k": df["k"].to_numpy().astype(">i4")}
    swapped, native = (lqa("y ~ factor(k)", data=frame, penalty=ridge(1)).coefficients for frame in (data, df))
    assert swapped.equals(native)


@pytest.mark.filterwarnings("ignore")
def test_a_complex_sparse_matrix_is_refused_like_a_dense_one(df):
    with pytest.raises(ValueError, match="complex"):
        lqa(sparse.csc_array(df[["x", "z"]].to_numpy() * (1 + 1j)), df["y"], penalty=lasso(1), method="exact")


@for_entries(WITH_FORMULA)
def test_a_dask_frame_gives_the_same_fit_everywhere(entry, df):
    dask = pytest.importorskip("dask.dataframe")
    df["f"] = pd.Categorical(df["g"], list("cab"))
    lazy = dask.from_pandas(df, npartitions=3)
    assert entry("y ~ f + x", lazy, weights=lazy["w"]).coefficients.equals(
        entry("y ~ f + x", df, weights="w").coefficients
    )


@for_entries(WITH_MATRIX)
def test_big_endian_is_native_and_complex_is_refused(entry, df):
    x, y, weights = df[["x", "z"]].to_numpy(), df["y"].to_numpy(), df["k"].to_numpy() + 1
    swapped = entry(x.astype(">f8"), y.astype(">f8"), weights=weights.astype(">i2"))
    assert_allclose(swapped.coefficients, entry(x, y, weights=weights).coefficients)
    message = "Complex data not supported" if entry is WITH_MATRIX["estimator"] else "complex number.*Use real numbers"
    for form in (np.asarray, sparse.csc_array):
        with pytest.raises(ValueError, match=message):
            entry(form(x * 1j), y)
