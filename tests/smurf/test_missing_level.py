"""missing="level": a missing value has an effect, and its row stays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import policies

from lqa.smurf import glmsmurf

DATA = policies(1500).assign(age=lambda d: d["age"].mask(d["claims"].index % 7 == 0))
NEIGHBOURS = pd.DataFrame(np.eye(6, k=1) + np.eye(6, k=-1), *[["north", "South", "east", "west", "isle", "void"]] * 2)
TERMS = [
    *(("age", f'pen="{pen}"') for pen in ("none", "lasso", "grouplasso", "ridge", "trend")),
    ("age", 'pen="trend", monotone="decreasing"'),
    ("age", 'pen="flasso", bins=4, monotone="decreasing"'),
    *(("region", f'pen="{pen}"') for pen in ("none", "lasso", "grouplasso", "ridge", "flasso", "gflasso", "ggflasso")),
]


def fit_of(right, data=DATA, lambda_=1e-3, **options):
    graph = {"adj_matrix": NEIGHBOURS} if "ggflasso" in right else {}
    return glmsmurf(f"cost ~ {right}", data=data, lambda_=lambda_, **graph, **options)


@pytest.mark.parametrize(("name", "settings"), TERMS)
def test_the_rows_stay_and_get_an_effect(name, settings):
    is_missing = DATA[name].isna()
    data = DATA.assign(cost=DATA["cost"] + 5 * is_missing)
    fit = fit_of(f'p({name}, {settings}, missing="level")', data, pen_weights="stand")
    assert fit.nobs == len(data) and fit_of(f"p({name}, {settings})", data).nobs == (~is_missing).sum()
    assert_allclose(fit.predict(data), fit.linear_predictors, atol=1e-9)
    shrinkage = 0.3 if "ridge" in settings else 1e-6
    assert_allclose(fit.predict(data[is_missing], reest=True), data["cost"][is_missing].mean(), rtol=shrinkage)
    rates = fit.rating_table()
    of_missing = rates[rates["levels"].str.contains("(missing)", regex=False)]
    assert_allclose(of_missing[["rows", "observed"]], [[is_missing.sum(), data["cost"][is_missing].mean()]])
    assert fit.plot_effects().axes


@pytest.mark.parametrize(("name", "settings"), TERMS)
def test_a_missing_value_that_training_lacked_has_no_effect(name, settings):
    complete = DATA.dropna()
    fit = fit_of(f'p({name}, {settings}, missing="level")', complete)
    assert fit.coefficients.equals(fit_of(f"p({name}, {settings})", complete).coefficients)
    is_as_mean = name == "age" and "flasso" not in settings
    expected = fit.linear_predictors.mean() if is_as_mean else fit.coefficients.iloc[0]
    assert fit.predict({name: [np.nan]})[0] == pytest.approx(expected)


@pytest.mark.parametrize("pen", ["lasso", "ridge", "gflasso"])
def test_a_factors_missing_values_are_one_more_level(pen):
    by_hand = fit_of(f'p(region, pen="{pen}")', DATA.fillna({"region": "zzz"}), pen_weights="stand")
    fit = fit_of(f'p(region, pen="{pen}", missing="level")', pen_weights="stand")
    assert_allclose(fit.fitted_values, by_hand.fitted_values, atol=1e-7)


def test_a_pair_keeps_the_missing_values_of_its_main_effects():
    mains = 'p(age, pen="trend", missing="level") + p(region, pen="ridge", missing="level")'
    fit = fit_of(f'{mains} + p(age, region, pen="table", bins=2)')
    assert fit.nobs == len(DATA) and "age:region@(missing),(missing)" in fit.coefficients
    assert_allclose(fit.predict(DATA), fit.linear_predictors, atol=1e-9)


def test_other_missing_values_still_drop_their_rows():
    term = 'p(age, pen="trend", missing="level")'
    fit = fit_of(f"{term} + region", na_action="exclude")
    assert np.array_equal(np.isnan(fit.predict()), DATA["region"].isna())
    assert fit_of(term, na_action="fail").nobs == len(DATA)


def test_an_unseen_level_is_not_missing():
    fit = fit_of('p(region, pen="gflasso", missing="level")')
    with pytest.raises(ValueError, match="mars"):
        fit.predict({"region": ["mars"]})
    assert np.isnan(fit.predict({"region": ["mars", None]}, unseen="nan")).tolist() == [True, False]
