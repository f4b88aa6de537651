"""New rows are read by what training learnt, and a gap gives NaN."""

import numpy as np
import pandas as pd
import pytest
from small_cases import (
    rows,
    three_classes,
    with_gap,
)

from lqa import lasso, lqa, ridge
from lqa.smurf import glmsmurf


# A row with a missing value gives NaN, also where its slope is 0, and in a batch of any size.
@pytest.mark.parametrize(
    "make",
    [
        lambda d: lqa("y ~ z + f", data=d, penalty=lasso(1e3), method="exact"),
        lambda d: glmsmurf("y ~ p(z) + x", "gaussian", d, lambda_=10),
    ],
    ids=["lqa", "smurf"],
)
def test_missing_value_predicts_nan_in_a_small_batch_too(make):
    fit, new = make(rows()), with_gap(rows(5000, 1))
    assert fit.coefficients["z"] == 0
    assert np.isnan(np.asarray(fit.predict(new))[0])
    assert np.isnan(np.asarray(fit.predict(new[:5]))[0])


# A comparison of an ordered factor predicts from a dict and from plain text.
@pytest.mark.parametrize("new", [{"f": "c"}, pd.DataFrame({"f": ["c"]})], ids=["dict", "text"])
def test_ordered_comparison_predicts_from_text(new):
    d = rows().assign(f=lambda d: pd.Categorical(d.f, list("abc"), ordered=True))
    fit = lqa('y ~ I(f > "a")', data=d, penalty=ridge(0))
    np.testing.assert_allclose(fit.predict(new), d.y[d.f > "a"].mean())


@pytest.mark.parametrize("response", ["category", "factor(code)"])
def test_classes_that_are_digits_as_text_are_predicted_as_text(response):
    x, code = three_classes(["1", "2", "10"])
    data = pd.DataFrame({"x": x[:, 0], "code": code, "category": pd.Categorical(code)})
    fit = lqa(f"{response} ~ x", data=data, family="multinomial", penalty=lasso(0.1))
    assert fit.predict(pd.DataFrame({"x": [-5, 5]}), type="class").tolist() == ["1", "10"]
