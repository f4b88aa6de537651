"""Categories and booleans, which Dask holds otherwise than pandas."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import lqa
from lqa.smurf import glmsmurf

for_both_ways = pytest.mark.parametrize(
    "given", [lqa.distributed, lambda frame: frame], ids=["distributed", "collected"]
)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def exact(formula, data, **options):
    return lqa.lqa(formula, data, penalty=lqa.lasso(0.1), method="exact", **options)


def in_files(frames, folder):
    for k, frame in enumerate(frames):
        frame.to_parquet(folder / f"{k}.parquet")
    return dd.read_parquet(folder)


@for_both_ways
def test_undeclared_categories_are_sorted(given, df):
    data = df.assign(lapsed=np.where(df["y"] > 0, "yes", "no")).sort_values(["lapsed", "g"], ascending=False)
    kinds = dict.fromkeys(["lapsed", "g"], "category")
    frame = dd.from_pandas(data.reset_index(drop=True), 8).astype(kinds)
    expected = exact("lapsed ~ x + g", data.astype(kinds), family="binomial")
    assert_series_equal(exact("lapsed ~ x + g", given(frame), family="binomial").coefficients, expected.coefficients)
    assert expected.coefficients["x"] > 0


def test_a_dask_series_has_sorted_categories_too(df):
    data = df.assign(lapsed=np.where(df["y"] > 0, "yes", "no")).sort_values(
        "lapsed", ascending=False, ignore_index=True
    )
    lapsed = dd.from_pandas(data, 8)["lapsed"].astype("category")
    found, expected = (exact(data[["x"]], y, family="binomial") for y in (lapsed, data["lapsed"]))
    assert_series_equal(found.coefficients, expected.coefficients)


@for_both_ways
def test_an_order_that_every_file_declares_stays(given, df, tmp_path):
    data = df.assign(g=pd.Categorical(df["g"], list("cab")))
    frame = in_files([data[:100], data[100:]], tmp_path)
    assert list(exact("y ~ g", given(frame)).coefficients.index) == ["(Intercept)", "ga", "gb"]


@for_both_ways
def test_ordered_levels_that_differ_by_file_are_refused(given, df, tmp_path):
    files = [df.assign(g=pd.Categorical(df["g"].clip(upper=top), ordered=True)) for top in "bc"]
    with pytest.raises(
        ValueError, match="ordered levels of 'g' differ by partition: 'a', 'b' in one, and 'a', 'b', 'c'"
    ):
        exact("y ~ g", given(in_files(files, tmp_path)))


@pytest.mark.parametrize(
    "right",
    ["flag", 'p(flag, pen="ridge")', "I(flag == TRUE)", "ifelse(flag, x, 0)", "I(flag %in% TRUE)", "as.numeric(flag)"],
)
def test_booleans_that_dask_made_text_are_booleans(right, df):
    data = df.assign(flag=(df["g"] == "b").astype(object).mask(df.index % 20 == 5))
    frame = dd.from_pandas(data, 3)
    rows = lqa.distributed(frame)
    expected, fit = (glmsmurf(f"y ~ {right}", data=each, lambda_=1e-3) for each in (data, rows))
    assert_series_equal(fit.coefficients, expected.coefficients)
    assert_allclose(expected.predict(rows).compute(), expected.predict(data))
    assert_allclose(expected.predict(frame), expected.predict(data))
    assert_allclose(glmsmurf(f"y ~ {right}", data=frame, lambda_=1e-3).predict(data), expected.predict(data))
    assert exact("y ~ x", rows, subset="flag").nobs == data["flag"].sum()


@pytest.mark.parametrize(
    "right",
    ["I(flag == 1)", "I(flag > 0)", "I(flag %in% 1)", "factor(flag, c(FALSE, TRUE), c('n', 'y'))", "paste(flag, k)"],
)
def test_in_new_rows_that_text_is_the_booleans_of_training(right, df):
    data = df.assign(flag=df["g"] == "b")
    fit = exact(f"y ~ {right}", data)
    assert np.ptp(fit.fitted_values) > 0.5
    assert_allclose(fit.predict(data.astype({"flag": str})), fit.fitted_values)


@pytest.mark.parametrize("right", ["paste(flag, k)", "factor(flag, c('True', 'False'), c('y', 'n'))"])
def test_a_model_of_that_text_keeps_reading_text(right, df):
    data = df.assign(flag=(df["g"] == "b").astype(str))
    fit = exact(f"y ~ {right}", data)
    assert_allclose(fit.predict(data), fit.fitted_values)


@pytest.mark.parametrize(("right", "last"), [("flag", "Unknown"), ("I(flag == 'True')", "True")])
def test_real_text_stays_text(right, last, df):
    data = df.assign(flag=(df["g"] == "b").astype(str).mask(df.index > 190, last))
    rows = lqa.distributed(dd.from_pandas(data, 3))
    expected, fit = (exact(f"y ~ {right}", each) for each in (data, rows))
    assert_series_equal(fit.coefficients, expected.coefficients)
    assert_allclose(expected.predict(rows).compute(), expected.predict(data))
