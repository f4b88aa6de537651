"""Arguments that are given by label."""

import numpy as np
import pytest
from small_cases import result_or_refusal

from lqa import lasso, lqa
from lqa.sklearn import LQARegressor


def two_slopes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 2))
    return x, x[:, 0] - x[:, 1] + rng.normal(size=200)


def unpenalized(*data, factor):
    return lqa(*data, penalty=lasso(1000), method="exact", penalty_factor=factor).selected


def test_bounds_by_column_number_follow_their_keys():
    fit, said = result_or_refusal(
        lambda: lqa(*two_slopes(), penalty=lasso(0.01), method="exact", upper={1: np.inf, 0: 0.2})
    )
    assert "upper" in said if fit is None else fit.coefficients["x1"] == pytest.approx(0.2)


def test_an_estimators_penalty_factors_by_column_number_follow_their_keys():
    model = LQARegressor(lambda_=100, method="exact", penalty_factor={1: 1, 0: 0})
    model, said = result_or_refusal(lambda: model.fit(*two_slopes()))
    assert "penalty_factor" in said if model is None else (model.coef_ != 0).tolist() == [True, False]


def test_a_column_overrides_its_term_without_the_spaces_too(df):
    assert unpenalized("y ~ poly(x, 2)", df, factor={"poly(x,2)1": 0, "poly(x,2)": 1}) == ["poly(x, 2)1"]
