"""A file holds no training rows, predicts the same, and replaces another with care."""

import os
import stat

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import for_cases, table
from small_cases import posix

import lqa as L
from lqa import load, lqa, ridge
from lqa.smurf import glmsmurf


def written(fit, values, folder):
    fit.save(folder / "model.json")
    text = (folder / "model.json").read_text()
    return sum(repr(float(value)) in text for value in np.ravel(values))


def test_no_rows_of_an_indexed_matrix(tmp_path):
    rng = np.random.default_rng(0)
    X, y, train = rng.normal(size=(100, 2)), rng.normal(size=100), np.arange(1, 81)  # noqa: F841
    assert written(lqa("y[train] ~ X[train, ]", penalty=ridge(1)), X, tmp_path) == 0


def test_no_rows_in_the_call(tmp_path):
    y = [11.625, 12.375, 13.875, 19.125]
    assert written(lqa([[1.25], [3.5], [7.0], [4.0]], y, penalty=ridge(1)), y, tmp_path) == 0


def test_a_series_that_would_lose_its_labels_is_not_saved(df, tmp_path):
    tables = {"rate": pd.Series([3.0, 1.0, 2.0, 7.0], index=[3, 2, 1, 0])}  # noqa: F841

    def look_up(k, tables):
        return np.asarray(tables["rate"][np.asarray(k)])

    fit = lqa("y ~ look_up(k, tables)", data=df, penalty=ridge(1))
    with pytest.raises(ValueError, match="cannot be saved: 'tables' holds a Series"):
        fit.save(tmp_path / "model.json")


def test_what_was_saved_can_be_loaded(df, tmp_path):
    ids = np.array([2**63 + 5, 3], dtype=np.uint64)  # noqa: F841
    fit = lqa("y ~ I(x * ids[2])", data=df, penalty=ridge(1))
    fit.save(tmp_path / "model.json")
    np.testing.assert_array_equal(load(tmp_path / "model.json").predict(df), fit.predict(df))


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664], ids=oct)
def test_saving_again_keeps_the_permissions(df, tmp_path, mode):
    fit, path, before = lqa("y ~ x", data=df, penalty=ridge(1)), tmp_path / "model.json", os.umask(0o022)
    try:
        fit.save(path)
        path.chmod(mode)
        fit.save(path)
    finally:
        os.umask(before)
    assert oct(stat.S_IMODE(path.stat().st_mode)) == oct(mode)


@posix
def test_saving_does_not_replace_a_special_file(df, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(ValueError, match="a pipe or a device. Name a regular file"):
        lqa("y ~ x", data=df, penalty=ridge(1)).save(pipe)
    os.close(reader)
    assert pipe.is_fifo()


@pytest.mark.parametrize(
    "term",
    [
        "I(x - mean(unique(x)))",
        "I(x / length(sort(unique(x))))",
        "I(x - median(every))",
        "I(x - every[201])",
        "every[1:200]",
        "c(first, second)",
        "head_of(every)",
        "I(z * held$x[1:200])",
        "ns(z, knots = quantile(unique(z), 0.5))",
    ],
)
def test_no_training_values_by_any_way(df, term, tmp_path):
    every = np.append(df["x"], np.ones(50))
    first, second, held, head_of = every[:120], every[120:200], {"x": every}, lambda values: values[:200]  # noqa: F841
    for fit in (lqa(f"y ~ {term}", df, penalty=ridge(1)), glmsmurf(f"y ~ p({term})", data=df, lambda_=0.1)):
        # The ends of a spline, and a median, are needed.
        assert written(fit, df[["x", "z"]], tmp_path) <= 2


def test_rows_from_the_scope_are_asked_of_the_new_data(df):
    X, y, train = df[["x", "z"]].to_numpy(), df["y"].to_numpy(), np.arange(1, 81)  # noqa: F841
    fit = lqa("y[train] ~ X[train, ]", penalty=ridge(1))
    assert_allclose(fit.predict({"train": train + 100, "X": X}), fit.predict(X[100:180]))


def test_a_table_to_look_up_in_is_kept_however_long(df, tmp_path):
    for length in (200, 500):
        rates = np.sqrt(np.arange(length))  # noqa: F841
        fit = lqa("y ~ rates[k + 1]", df, penalty=ridge(1))
        fit.save(tmp_path / "model.json")
        assert_allclose(load(tmp_path / "model.json").predict(df[:1]), fit.fitted_values[:1])


def test_a_formula_that_a_file_could_not_afford_is_not_saved(df, tmp_path):
    lqa("y ~ I(k %in% 2:900000)", df, penalty=ridge(1)).save(tmp_path / "model.json")
    assert len(set(load(tmp_path / "model.json").predict(df))) == 2
    with pytest.raises(ValueError, match="cannot be saved.*more work"):
        lqa(
            "y ~ I(k %in% 2:1000000 | k %in% 3:1000000 | k %in% 4:1000000 | k %in% 5:1000000)", df, penalty=ridge(1)
        ).save(tmp_path / "model.json")


@pytest.mark.filterwarnings("ignore::lqa.DataWarning")
@for_cases("formula_functions", "base_functions", "formulas", where=lambda case: "letters5" not in case["formula"])
def test_every_recorded_formula_predicts_the_same_after_loading(case, tmp_path):
    data = table(case["data"])
    fit = lqa(case["formula"], data, family="gaussian" if "family" not in case else L.quasi(), penalty=ridge(1))
    fit.save(tmp_path / "model.json")
    np.testing.assert_array_equal(load(tmp_path / "model.json").predict(data), fit.predict(data))


def test_the_budget_does_not_charge_for_the_callers_categories(df, tmp_path):
    fit = lqa("y ~ relevel(factor(g), 'b')", df, penalty=ridge(1))
    fit.save(tmp_path / "model.json")
    new = {"g": pd.Categorical(["a"], [*"abc", *map(str, range(200_000))])}
    assert load(tmp_path / "model.json").predict(new) == fit.predict({"g": "a"})
