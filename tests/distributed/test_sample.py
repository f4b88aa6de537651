"""With more rows than the sample holds: what is still exact, what is learnt from it, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import policies, spread

import lqa
from lqa.smurf import glmsmurf

DATA = policies()
DATA.loc[1234, "power"], DATA.loc[2222, "age"] = 7, 130.0


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr("lqa._formula.distributed.sample.MAX_SAMPLE", 200)


def fit(right, data):
    return lqa.lqa(f"claims ~ {right}", data, family="poisson", penalty=lqa.ridge(0.1), method="exact")


@pytest.mark.parametrize(
    "right",
    [
        "region + factor(power) + interaction(fuel, power)",
        "scale(age) + center(value) + I(expo / sum(expo) * length(expo)) + I(age > mean(age, na.rm = TRUE))",
        "scale(log(cost) - sd(expo), center = FALSE) + I(expo / max(age, na.rm = TRUE) - var(cost))",
        "cut(age, 20) + cut(cost, c(0, 0.01, 1, Inf))",
        "relevel(factor(power), ref = '7') + as.numeric(factor(region))",
        "factor(power, labels = c('a', 'b', 'c', 'd', 'e', 'f')) + ordered(broker) + C(region, sum)",
        "bs(age, knots = c(30, 50)) + np.sqrt(expo)",
    ],
)
def test_levels_and_moments_are_exact(right):
    pd.testing.assert_series_equal(fit(right, spread(DATA)).coefficients, fit(right, DATA).coefficients, rtol=1e-8)


def test_a_given_bin_with_one_row_stays():
    formula = 'claims ~ p(age, pen="flasso", bins=c(30, 90, 100, 200)) + p(cost, pen="flasso", bins=c(0.01, 0.02, 1))'
    fits = [glmsmurf(formula, "poisson", data, lambda_=1e-3) for data in (spread(DATA), DATA)]
    pd.testing.assert_series_equal(*(own.coefficients for own in fits), rtol=1e-8)


def test_a_sample_is_seeded_and_ignores_the_partitions():
    right = "poly(expo, 2) + ns(cost, 3) + cut(value, quantile(value), include.lowest = TRUE)"
    first, second, exact = fit(right, spread(DATA)), fit(right, spread(DATA, (0, 0.5, 1))), fit(right, DATA)
    pd.testing.assert_series_equal(first.coefficients, second.coefficients, rtol=1e-9)
    assert first.nobs == exact.nobs and not np.allclose(first.coefficients, exact.coefficients)
    assert_allclose(first.deviance, exact.deviance, rtol=0.01)


def test_created_gaps_are_counted_in_all_rows():
    count = (DATA["expo"] < 0.3).sum()
    with pytest.warns(lqa.DataWarning, match=f"undefined .* in {count} rows") as caught:
        assert fit("log(expo - 0.3)", spread(DATA)).n_dropped == count
    assert len(caught) == 1


@pytest.mark.parametrize("right", ["np.cumsum(expo)", "I(expo / np.sum(expo))", "rev(expo)", "I(expo - expo[1])"])
def test_a_variable_that_is_not_made_row_by_row_is_refused(right):
    with pytest.raises(ValueError, match="The formula's .* needs the rows together"):
        fit(right, spread(DATA))
