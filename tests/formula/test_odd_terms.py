"""Terms at the edge of the formula language, and the messages about them."""

import warnings

import numpy as np
import pytest
from small_cases import (
    policies,
    rows,
)

from lqa import (
    lasso,
    lqa,
    model_matrix,
    ridge,
)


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


@pytest.mark.parametrize("term", ["I(x / 1e22)", "pmin(x, 1e30)"])
def test_a_large_literal(df, term):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lqa(f"y ~ z + {term}", data=df, penalty=ridge(1))


def test_breaks_as_many_as_the_rows_are_kept(df):
    breaks = [-9, -0.5, 0, 0.5, 9]  # noqa: F841
    assert len(lqa("y ~ findInterval(x, breaks)", data=df[:5], penalty=ridge(1)).predict(df)) == len(df)


@pytest.mark.filterwarnings("ignore")
def test_float32_values_are_found_among_themselves(df):
    wanted = np.float32([1.1, 2.2])  # noqa: F841
    data = df.assign(f=np.resize(np.float32([1.1, 2.2, 3.3]), 200))
    assert lqa("y ~ I(f %in% wanted)", data=data, penalty=ridge(1)).x[:, 1].sum() == 134


def test_a_traceback_names_no_private_class():
    with pytest.raises(ValueError) as caught:
        lqa("y ~ absent", data=policies(50), penalty=lasso(1))
    assert not type(caught.value).__name__.startswith("_")
