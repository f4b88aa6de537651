"""With more rows than the sample holds: what is still exact, what is learnt from it, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import in_partitions, policies, spread

import lqa
from lqa.smurf import glmsmurf

DATA = policies()
DATA.loc[1234, "power"], DATA.loc[2222, "age"] = 7, 130.0


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    monkeypatch.setattr("lqa._formula.distributed.sample.MAX_SAMPLE", 200)


def fit(right, data):
    return lqa.lqa(f"claims ~ {right}", data, family="poisson", penalty=lqa.ridge(0.1), method="exact", tol=1e-12)


@pytest.mark.parametrize(
    "right",
    [
        "region + factor(power) + interaction(fuel, power)",
        "scale(age) + center(value) + I(expo / sum(expo) * length(expo)) + I(age > mean(age, na.rm = TRUE))",
        "scale(log(cost) - sd(expo), center = FALSE) + I(expo / max(age, na.rm = TRUE) - var(cost))",
        "cut(age, 20) + cut(cost, c(0, 0.01, 1, Inf))",
        "relevel(factor(power), ref = '7') + as.numeric(factor(region))",
        "factor(power, labels = c('a', 'b', 'c', 'd', 'e', 'f')) + ordered(broker) + C(region, sum)",
        "I(cost / max(scale(cost))) + I(expo - min(expo * cost)) + I(ordered(power) > '5')",
        "bs(age, knots = c(30, 50)) + np.sqrt(expo)",
    ],
)
def test_levels_and_moments_are_exact(right):
    pd.testing.assert_series_equal(fit(right, spread(DATA)).coefficients, fit(right, DATA).coefficients, rtol=1e-8)


def test_a_given_bin_with_one_row_stays():
    formula = 'claims ~ p(age, pen="flasso", bins=c(30, 90, 100, 200)) + p(cost, pen="flasso", bins=c(0.01, 0.02, 1))'
    fits = [glmsmurf(formula, "poisson", data, lambda_=1e-3) for data in (spread(DATA), DATA)]
    pd.testing.assert_series_equal(*(model.coefficients for model in fits), rtol=1e-8)


def test_a_sample_is_seeded_and_ignores_the_partitions():
    right = "poly(expo, 2) + ns(cost, 3) + cut(value, quantile(value), include.lowest = TRUE)"
    first, second, exact = fit(right, spread(DATA)), fit(right, spread(DATA, (0, 0.5, 1))), fit(right, DATA)
    pd.testing.assert_series_equal(first.coefficients, second.coefficients, rtol=1e-9)
    assert first.nobs == exact.nobs and not np.allclose(first.coefficients, exact.coefficients)
    assert_allclose(first.deviance, exact.deviance, rtol=0.01)


def test_undefined_values_are_counted_in_all_rows():
    count = (DATA["expo"] < 0.3).sum()
    with pytest.warns(lqa.DataWarning, match=f"undefined .* in {count} rows") as caught:
        assert fit("log(expo - 0.3)", spread(DATA)).n_dropped == count
    assert len(caught) == 1


def lumped(x):
    labels = pd.Series(x).astype(str)
    return ("level " + labels).where(labels.map(labels.value_counts()) > 100, "other").to_numpy()


def filled(x):
    return pd.Series(x).ffill().to_numpy()


def capped(x):
    return np.minimum(x, np.quantile(x, 0.99))


BY_OTHER_ROWS = ["np.cumsum(expo)", "rev(expo)", "lumped(power) + expo", "filled(age)", "capped(cost)"]


@pytest.mark.parametrize(
    "right", [*BY_OTHER_ROWS, "I(expo / np.sum(expo))", "I(expo - expo[1])", "I(expo / length(unique(power)))"]
)
def test_a_variable_that_is_not_made_row_by_row_is_refused(right):
    with pytest.raises(ValueError, match="The formula's .* needs the rows together"):
        fit(right, spread(DATA))


def relative(x):
    return x / x.max()


def test_a_dependence_on_the_largest_value_is_found_in_sorted_rows():
    data = pd.DataFrame({"cost": np.cos(np.arange(41)), "x": np.arange(41.0)})
    with pytest.raises(ValueError, match="The formula's .* needs the rows together"):
        lqa.lqa("cost ~ relative(x)", spread(data), penalty=lqa.ridge(1), method="exact")


@pytest.mark.parametrize("right", BY_OTHER_ROWS)
def test_nor_is_it_predicted_by_partition(right):
    with pytest.raises(ValueError, match="The formula's .* needs the rows together"):
        fit(right, DATA).predict(spread(DATA)).compute()


@pytest.mark.parametrize("options", [{"subset": "is_large"}, {"weights": "is_large"}])
@pytest.mark.parametrize("further", ["", " + scale(expo)"])
def test_bins_are_sampled_from_the_rows_of_positive_weight(options, further):
    data, formula = DATA.assign(is_large=DATA["cost"] > 5.5), f'cost ~ p(age, pen="flasso", bins=4){further}'
    assert 20 < data["is_large"].sum() < 100
    fits = [glmsmurf(formula, "gaussian", rows, lambda_=1e-3, **options) for rows in (spread(data), data)]
    pd.testing.assert_series_equal(*(model.coefficients for model in fits), rtol=1e-8)


def test_rows_that_change_their_order_are_refused():
    frame = in_partitions(DATA).map_partitions(lambda partition: partition.sample(frac=1), meta=DATA.iloc[:0])
    with pytest.raises(ValueError, match="another order.*persist"):
        fit("region + expo", lqa.distributed(frame))
