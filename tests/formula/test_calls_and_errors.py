"""Literals, indices and nested calls in a term, and the messages about a term that fails."""

import re

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_FORMULA, for_entries
from small_cases import policies, rows

from lqa import DataWarning, cv_lqa, lasso, lqa, model_matrix, predict_lqa, ridge


# R's labels and columns, with listed functions only.
@pytest.mark.parametrize(
    ("term", "r"),
    [
        ("scale(x)[, 1]", ["scale(x)[, 1]"]),
        ("factor(factor(s):factor(u))", [f"factor(factor(s):factor(u)){cell}" for cell in ("1:2", "2:1", "2:2")]),
    ],
)
def test_rs_columns(term, r):
    assert list(model_matrix(lqa(f"y ~ {term}", data=rows(), penalty=ridge(1))).columns[1:]) == r


@pytest.mark.filterwarnings("ignore:The columns .* are constant")
@pytest.mark.parametrize(("term", "factor"), [("I(x / 1e22)", 1e-22), ("pmin(x, 1e30)", 1)])
def test_a_large_literal(df, term, factor):
    np.testing.assert_allclose(lqa(f"y ~ z + {term}", data=df, penalty=ridge(1)).x[:, 2], factor * df["x"])


def test_c_reads_a_matrix_column_by_column(df):
    fit = lqa("y ~ I(x * c(cbind(1:2, 3:4))[2])", data=df, penalty=ridge(1))
    assert fit.x[:, 1].tolist() == (2 * df["x"]).tolist()


def test_breaks_as_many_as_the_rows_are_kept(df):
    breaks = [-9, -0.5, 0, 0.5, 9]  # noqa: F841
    assert len(lqa("y ~ findInterval(x, breaks)", data=df[:5], penalty=ridge(1)).predict(df)) == len(df)


@pytest.mark.filterwarnings("ignore")
def test_float32_values_are_found_among_themselves(df):
    wanted = np.float32([1.1, 2.2])  # noqa: F841
    data = df.assign(f=np.resize(np.float32([1.1, 2.2, 3.3]), 200))
    assert lqa("y ~ I(f %in% wanted)", data=data, penalty=ridge(1)).x[:, 1].sum() == 134


def test_a_traceback_names_no_private_class():
    with pytest.raises(ValueError, match="'absent' was not found") as caught:
        lqa("y ~ absent", data=policies(50), penalty=lasso(1))
    assert not type(caught.value).__name__.startswith("_")


@for_entries(WITH_FORMULA)
@pytest.mark.parametrize("term", ["absent", "log(g)", "x[1:3, 2, 1]", "cut(x, NULL)", "seq(g)", "log(contr.sum)"])
def test_an_error_is_of_a_public_class_and_shows_the_term(entry, term, df):
    with pytest.raises(ValueError, match=re.escape(term)) as caught:
        entry(f"y ~ {term}", df)
    assert type(caught.value) is ValueError


def test_a_remedy_is_one_that_the_same_call_accepts(df):
    fit, new = lqa("y ~ g", df, penalty=ridge(1)), df.assign(g="new", y=-df["y"])
    with pytest.raises(ValueError, match="unseen='reference'"):
        fit.predict(new)
    for call in (lambda: fit.inference(new), lambda: predict_lqa(fit, new), lambda: cv_lqa("y ~ g", df, x_vali=new)):
        with pytest.raises(ValueError, match="not seen in training") as caught:
            call()
        assert "unseen" not in str(caught.value)


def test_a_function_is_not_silently_given_a_series_without_its_labels(df):
    rates, look_up = pd.Series({2: 30.0, 0: 10.0, 1: 20.0, 3: 0.0}), lambda k, rates: rates[k]  # noqa: F841
    with pytest.warns(DataWarning, match="'rates' without their index"):
        lqa("y ~ look_up(k, rates)", df, penalty=ridge(1))
