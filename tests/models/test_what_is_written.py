"""A file holds no training rows, predicts the same, and replaces another with care."""

import contextlib
import os
import stat

import numpy as np
import pandas as pd
import pytest
from small_cases import posix

from lqa import (
    load,
    lqa,
    ridge,
)


def written(fit, values, folder):
    try:
        fit.save(folder / "model.json")
    except ValueError:  # a refusal keeps the promise
        return 0
    text = (folder / "model.json").read_text()
    return sum(repr(float(value)) in text for value in np.ravel(values))


def same_after_loading(fit, df, folder, functions):
    try:
        fit.save(folder / "model.json")
    except ValueError:  # a refusal keeps the promise
        return
    np.testing.assert_array_equal(load(folder / "model.json", functions).predict(df), fit.predict(df))


def test_no_rows_of_an_indexed_matrix(tmp_path):
    rng = np.random.default_rng(0)
    X, y, train = rng.normal(size=(100, 2)), rng.normal(size=100), np.arange(1, 81)  # noqa: F841
    assert written(lqa("y[train] ~ X[train, ]", penalty=ridge(1)), X, tmp_path) == 0


def test_no_rows_in_the_call(tmp_path):
    y = [11.625, 12.375, 13.875, 19.125]
    assert written(lqa([[1.25], [3.5], [7.0], [4.0]], y, penalty=ridge(1)), y, tmp_path) == 0


def test_a_saved_series_keeps_its_integer_labels(df, tmp_path):
    tables = {"rate": pd.Series([3.0, 1.0, 2.0, 7.0], index=[3, 2, 1, 0])}  # noqa: F841

    def look_up(k, tables):
        return np.asarray(tables["rate"][np.asarray(k)])

    same_after_loading(lqa("y ~ look_up(k, tables)", data=df, penalty=ridge(1)), df, tmp_path, {"look_up": look_up})


def test_what_was_saved_can_be_loaded(df, tmp_path):
    ids = np.array([2**63 + 5, 3], dtype=np.uint64)  # noqa: F841
    same_after_loading(lqa("y ~ I(x * ids[2])", data=df, penalty=ridge(1)), df, tmp_path, None)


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
    with contextlib.suppress(ValueError, OSError):
        lqa("y ~ x", data=df, penalty=ridge(1)).save(pipe)
    os.close(reader)
    assert pipe.is_fifo()
