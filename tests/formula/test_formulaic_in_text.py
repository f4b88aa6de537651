"""formulaic's functions in a formula that is text, and the error for Python's syntax there."""

import sqlite3

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from lqa import distributed, load, lqa, ridge

TERMS = ["Q('my z')", "standardize(x)", "standardize(x, center=False, ddof=1)", "cs(x, df=4)", "exp2(x)"]
HASHED = ["hashed(g, levels=2)", "hashed(k, 3):x", "hashed(yes, 2)"]


@pytest.fixture
def df(df):
    return df.assign(**{"my z": df["z"], "yes": df["x"] > 0})


@pytest.mark.filterwarnings("ignore::lqa.DataWarning")  # of an empty bucket
@pytest.mark.parametrize("term", TERMS + HASHED)
def test_the_columns_are_formulaics_in_memory_in_a_file_and_on_dask(term, df, tmp_path):
    fit = lqa(f"y ~ {term}", df, penalty=ridge(1), method="exact")
    np.testing.assert_allclose(fit.x, np.asarray(model_matrix(term, df), dtype=float), atol=1e-12)
    fit.save(tmp_path / "model.json")
    np.testing.assert_allclose(load(tmp_path / "model.json").predict(df[:1]), fit.fitted_values[:1])
    spread = lqa(f"y ~ {term}", distributed(dd.from_pandas(df, 3)), penalty=ridge(1), method="exact")
    np.testing.assert_allclose(spread.coefficients, fit.coefficients, atol=1e-8)


def test_exp10_is_a_power_of_ten_and_these_are_sql_too(df):
    fit = lqa("y ~ exp10(z) + exp2(x) + standardize(Q('my z'))", df, penalty=ridge(1))
    np.testing.assert_allclose(fit.x[:, 1], 10 ** df["z"])
    database = sqlite3.connect(":memory:")
    df.to_sql("rows", database)
    means = pd.read_sql(f"SELECT {fit.to_sql('sqlite')} AS mean FROM rows", database)["mean"]
    database.close()
    np.testing.assert_allclose(means, fit.fitted_values, 1e-12)


def test_a_quoted_name_is_the_column_in_a_dot(df):
    fit = lqa("Q('y') ~ . - Q('my z')", df[["y", "x", "my z"]], penalty=ridge(1))
    assert list(fit.coefficients.index) == ["(Intercept)", "x"]


@pytest.mark.filterwarnings("ignore::lqa.DataWarning")
def test_hashing_admits_new_levels_and_keeps_missing_values(df):
    fit = lqa("y ~ hashed(g, 50) + hashed(k, 4)", df, penalty=ridge(1))
    assert np.isnan(fit.predict(df[:2].assign(g=["new", None]))).tolist() == [False, True]
    np.testing.assert_allclose(fit.predict(df.astype({"k": float})), fit.fitted_values)


def test_the_callers_function_of_such_a_name_still_comes_first(df):
    def standardize(values):
        return 2 * values

    np.testing.assert_allclose(lqa("y ~ standardize(x)", df, penalty=ridge(1)).x[:, 1], 2 * df["x"])


@pytest.mark.parametrize(
    "term",
    ["I(x > 0 and z > 1)", "I(k // 2)", "I(k % 2)", "x.abs()", "I(x + z).abs()", "g.str.upper()", "not(yes)", "lag(x)"],
)
def test_pythons_syntax_is_pointed_to_formula(term, df):
    with pytest.raises(ValueError, match=r"Formula\(\.\.\.\)"):
        lqa(f"y ~ {term}", df, penalty=ridge(1))


def test_a_chained_comparison_is_refused_as_in_r(df):
    with pytest.raises(ValueError, match="chains two comparisons"):
        lqa("y ~ I(0 < x < 1)", df, penalty=ridge(1))
    assert lqa("y ~ I((0 < x) < 1)", df, penalty=ridge(1)).converged
