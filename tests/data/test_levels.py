"""Levels of every type stay distinct, ordered, and the same in prediction."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from awkward import ML, labels
from numpy.testing import assert_allclose

import lqa as L
from lqa import lqa


def test_arrow_dictionaries_are_categoricals(d):
    d = d.assign(f=pd.Categorical(d.f, ["lo", "mid", "hi"], ordered=True), k=pd.Categorical(d.k))
    d.to_feather(buffer := io.BytesIO())
    assert labels("y ~ f + k", pd.read_feather(buffer, dtype_backend="pyarrow")) == labels("y ~ f + k", d)


def test_long_integers_stay_distinct_levels(d):
    assert len(labels("y ~ factor(id)", d.assign(id=d.k + 4000123412341230))) == 3


def test_dates_do_not_depend_on_their_unit(d):
    d["day"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(d.k, "D")).astype("datetime64[us]")
    fit = lqa("y ~ factor(day)", data=d, penalty=ML)
    assert_allclose(fit.predict(d.astype({"day": "datetime64[ns]"})), fit.fitted_values)


def test_many_ordered_levels_have_orthonormal_contrasts(rng):
    x = lqa("y ~ ordered(f)", {"y": rng.normal(size=120), "f": np.arange(120) % 60}, penalty=L.ridge(1)).x[:60, 1:]
    assert_allclose(x.T @ x, np.eye(59), atol=1e-6)


def test_labelled_weights_for_a_bare_array_go_by_position(d):
    x, weights = d[["a", "b"]].to_numpy(), pd.Series([1.0, 2.0], ["a", "b"])
    labelled, plain = (lqa(x, d.y, penalty=L.adaptive_lasso(1, al_weights=u)) for u in (weights, weights.to_numpy()))
    assert_allclose(labelled.coefficients, plain.coefficients)


def test_a_one_column_frame_is_a_vector(d):
    import polars

    framed, plain = (lqa(d[["a"]], d.y, penalty=ML, weights=w) for w in (polars.DataFrame({"w": d.b.to_numpy()}), d.b))
    assert_allclose(framed.coefficients, plain.coefficients)


def test_float32_and_interval_levels_are_found_again_in_another_type(d):
    d = d.assign(dose=np.float32(d.k / 10), band=pd.arrays.IntervalArray.from_arrays(5 * d.k - 3, 5 * d.k + 2))
    assert labels("y ~ factor(dose)", d)[1:] == ["factor(dose)0.2", "factor(dose)0.3"]
    assert labels("y ~ band", d)[1:] == ["band(7, 12]", "band(12, 17]"]
    for formula, other in (("y ~ factor(dose)", {"dose": float}), ("y ~ band", {"band": "interval[float64]"})):
        fit = lqa(formula, d, penalty=ML)
        assert_allclose(fit.predict(d.astype(other)), fit.fitted_values)


def test_long_integers_with_missing_values_stay_distinct_in_any_frame(d):
    d = d.assign(id=pd.array(d.k + 2**60, "Int64")).mask(
        lambda frame: frame.a.to_numpy()[:, None] * (frame.columns == "id") > 4.5
    )
    for frame in (d, pl.from_pandas(d), pa.table(d)):
        assert labels("y ~ factor(id)", frame)[1:] == [f"factor(id){2**60 + k}" for k in (2, 3)]


def test_a_row_of_units_is_quoted(d):
    text = d[["y", "a", "b"]].round(2).to_csv(index=False).replace("\n", "\n,kg,\n", 1)
    with pytest.raises(ValueError, match="'a'.*'kg'"):
        lqa("y ~ .", pd.read_csv(io.StringIO(text)), penalty=ML)
