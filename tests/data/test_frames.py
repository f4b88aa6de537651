"""Data frames of any index, type and name, through every entry point that takes a formula."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from entry_points import WITH_FORMULA, for_entries
from pandas.testing import assert_frame_equal, assert_series_equal
from reference import table

import lqa

everywhere = for_entries(WITH_FORMULA)
FORMULA = "y ~ a + k + town + smoker"


@pytest.fixture
def data():
    return table("mixed")


@everywhere
def test_unseen_level_is_named(entry, data):
    with pytest.raises(ValueError, match="'town'.*'dresden'"):
        entry(FORMULA, data).predict(data.head(2).assign(town=["bonn", "dresden"]))


@everywhere
def test_prediction_does_not_depend_on_the_other_new_rows(entry, data):
    predict = entry("y ~ poly(b, 2) + scale(a) + town + factor(k) + dose + smoker", data).predict
    whole = predict(data)
    assert predict(data.iloc[[7]]) == pytest.approx(whole[[7]])
    assert predict(data.iloc[7].to_dict()) == pytest.approx(whole[[7]])
    assert predict(data[data["town"] == "celle"]) == pytest.approx(whole[data["town"] == "celle"])
    assert predict(data[data.columns[::-1]].drop(columns="y")) == pytest.approx(whole)
    assert predict(data.assign(dose=data["dose"].astype(str), k=data["k"].astype(float))) == pytest.approx(whole)


@everywhere
@pytest.mark.parametrize("column", ["a", "b", "town", "smoker"])
def test_missing_value_predicts_nan_in_place(entry, data, column):
    predict = entry("y ~ a + poly(b, 2) + town + smoker", data).predict
    new = data.head(4).astype({column: object})
    new.loc[1, column] = None
    expected = predict(data.head(4))
    expected[1] = np.nan
    assert predict(new) == pytest.approx(expected, nan_ok=True)
    assert np.isnan(predict(new.iloc[[1]])).all()


@everywhere
@pytest.mark.parametrize("index", [[0, 1, 2] * 50, range(149, -1, -1), [f"r{k % 7}" for k in range(150)]])
def test_rows_are_dropped_by_position(entry, data, index):
    data = data.assign(w=np.arange(150) % 4 + 1.0, o=np.linspace(0, 1, 150))
    expected = entry("y ~ a + gappy", data.dropna().reset_index(drop=True), weights="w", offset="o")
    awkward = data.set_axis(index)
    outcome = entry("y ~ a + gappy", awkward, weights=awkward["w"], offset=data["o"].to_numpy())
    assert_series_equal(outcome.coefficients, expected.coefficients)


@for_entries(WITH_FORMULA, "glmsmurf")
def test_subset_is_aligned_too(entry, data):
    awkward, chosen = data.set_axis([0, 1] * 75), (data["b"] > 2).to_numpy()
    expected = entry("y ~ a + gappy", data[chosen].dropna(), weights="b").coefficients
    for subset in (chosen, np.flatnonzero(chosen), "chosen"):
        outcome = entry("y ~ a + gappy", awkward.assign(chosen=chosen), weights="b", subset=subset)
        assert_series_equal(outcome.coefficients, expected)


CONVERSIONS = {
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "narrow": lambda data: data.astype({"a": "float32", "k": "int8"}),
    "object": lambda data: data.astype(object),
    "polars": lambda data: pl.from_pandas(data),
    "polars categorical": lambda data: pl.from_pandas(data).cast({"town": pl.Categorical}),
    "dict of lists": lambda data: data.to_dict("list"),
    "dict of arrays": lambda data: {name: column.to_numpy() for name, column in data.items()},
}


@everywhere
@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_column_types_do_not_matter(entry, data, convert):
    data = data[["y", "a", "k", "town", "smoker", "gappy"]].assign(a=data["a"].astype("float32").astype(float))
    data.loc[5, "town"] = None
    expected, outcome = entry("y ~ .", data), entry("y ~ .", convert(data))
    assert_series_equal(outcome.coefficients, expected.coefficients)
    assert outcome.predict(convert(data)) == pytest.approx(expected.predict(data), nan_ok=True)


@everywhere
@pytest.mark.parametrize(
    ("spoil", "shown"),
    [
        (lambda b: b.round(1).astype(str).str.replace(".", ","), r"\d,\d"),
        (lambda b: b.round().astype(int).astype(str) + " 200", r"\d 200"),
        (lambda b: b.astype(str).mask(b.index == 9, "n/a"), "n/a"),
        (lambda b: b.astype(object).mask(b.index == 9, "n/a"), "n/a"),
        (lambda b: "$" + b.round(2).astype(str), r"\$\d"),
        (lambda b: b.round(3).astype(str) + " kg", "kg"),
        (lambda b: pd.Timestamp("2020-01-01") + pd.to_timedelta(b.round(), "D"), "2020-01"),
        (lambda b: "2020-01-0" + b.round().astype(int).astype(str), "2020-01"),
    ],
)
def test_numbers_and_dates_read_as_text_are_refused(entry, data, spoil, shown):
    with pytest.raises(ValueError, match=f"'b'.*{shown}"):
        entry("y ~ a + b", data.assign(b=spoil(data["b"])))


@everywhere
def test_factor_says_that_numerals_are_levels(entry, data):
    labels = entry("y ~ factor(k)", data.assign(k=data["k"].astype(str) + ",5")).coefficients.index
    assert list(labels[1:]) == ["factor(k)10,5", "factor(k)2,5"]


@everywhere
def test_near_equal_levels_are_named(entry, data):
    data.loc[:9, "town"], data.loc[10:19, "town"] = "Bonn", "celle "
    with pytest.warns(lqa.DataWarning, match="'bonn', 'Bonn', 'celle', 'celle '"):
        entry(FORMULA, data)


@everywhere
def test_awkward_names(entry, data):
    names = {"a": "größe", "b": "my var", "k": "class", "gappy": "lambda"}
    expected = entry("y ~ a + b + k + gappy + Sepal.Length", data)
    outcome = entry("y ~ größe + `my var` + class + lambda + Sepal.Length", data.rename(columns=names))
    assert outcome.coefficients.to_numpy() == pytest.approx(expected.coefficients.to_numpy())
    assert [label.strip("`") for label in outcome.coefficients.index[1:]] == [*names.values(), "Sepal.Length"]
    with pytest.raises(ValueError, match="duplicate.*'a'"):
        entry("y ~ a", data.rename(columns={"b": "a"}))


@everywhere
def test_levels_keep_their_declared_or_numeric_order(entry, data):
    data = data.assign(dose=data["dose"].cat.as_unordered(), k=data["k"].astype("category"))
    assert list(entry("y ~ dose + k", data).coefficients.index[1:]) == ["dosemid", "dosehigh", "k2", "k10"]
    frame = pl.DataFrame({"y": data["y"].to_numpy(), "dose": list(data["dose"])})
    frame = frame.cast({"dose": pl.Enum(["low", "mid", "high"])})
    assert list(entry("y ~ dose", frame).coefficients.index[1:]) == ["dosemid", "dosehigh"]


@everywhere
def test_impossible_frames_are_explained(entry, data):
    with pytest.raises(ValueError, match="no rows"):
        entry(FORMULA, data.head(0))
    with pytest.raises(ValueError, match="No rows are left.*'a'"):
        entry(FORMULA, data.assign(a=np.nan))
    with pytest.raises(ValueError, match="infinite.*'a'"):
        entry(FORMULA, data.assign(a=np.inf))
    with pytest.raises(ValueError, match="'twon'.*'town'"):
        entry("y ~ twon", data)
    with pytest.raises(ValueError, match="weights='bb'.*'b'"):
        entry(FORMULA, data, weights="bb")


@everywhere
def test_the_callers_frame_is_not_changed(entry, data):
    before = data.copy(deep=True)
    entry("y ~ . - b", data, weights="b").predict(data)
    assert_frame_equal(data, before)


@everywhere
def test_an_offset_column_follows_into_prediction(entry, data):
    for outcome in (entry("y ~ a", data, offset="b"), entry("y ~ a + offset(b)", data)):
        assert outcome.predict(data.assign(b=data["b"] + 1)) == pytest.approx(outcome.predict(data) + 1)
    with pytest.raises(ValueError, match="fitted with an offset"):
        entry("y ~ a", data, offset=data["b"]).predict(data)


CSV = table("mixed")[["y", "a", "town"]].head(30).round(2).to_csv(index=False)
MISREAD = {
    "semicolons": (CSV.replace(",", ";"), "'y'.*y;a;town"),
    "title above the header": ("Survey,,\n" + CSV, "Unnamed: 1"),
    "saved index": (pd.read_csv(io.StringIO(CSV)).to_csv(), "Unnamed: 0"),
    "repeated header": (CSV + CSV, "'a'"),
    "trailing commas": (CSV.replace("\n", ",\n").replace("town,", "town", 1), "'town'"),
    "repeated name": (CSV.replace("y,a,town", "y,a,a"), "'a.1'"),
    "invisible character": (CSV.replace("bonn", "bonn\u200b", 1), "'town'"),
    "spaces after commas": (CSV.replace(",", ", "), "' a'"),
}


@pytest.mark.parametrize("case", MISREAD)
def test_a_misread_csv_ends_in_a_message_that_names_the_column(case):
    is_warning = case in ("repeated name", "invisible character", "spaces after commas")
    text, named = MISREAD[case]
    with pytest.raises(lqa.DataWarning if is_warning else ValueError, match=named):
        lqa.lqa("y ~ .", pd.read_csv(io.StringIO(text)), penalty=lqa.lasso(0.1))
