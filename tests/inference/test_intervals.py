"""Inference on held-out rows, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import real_table
from simulated import simulate

import lqa
from lqa.smurf import glmsmurf

LINKS = sm.families.links
FAMILIES = {
    "gaussian": (lqa.gaussian(), sm.families.Gaussian()),
    "binomial": (lqa.binomial(), sm.families.Binomial()),
    "binomial probit": (lqa.binomial("probit"), sm.families.Binomial(LINKS.Probit())),
    "poisson": (lqa.poisson(), sm.families.Poisson()),
    "poisson dispersed": (lqa.negative_binomial(4), sm.families.NegativeBinomial(alpha=0.25)),
    "positive": (lqa.Gamma("log"), sm.families.Gamma(LINKS.Log())),
}


def assert_same(table, theirs, rows=slice(None)):
    expected = np.column_stack((theirs.params, theirs.bse, theirs.conf_int(0.1), theirs.pvalues))[rows]
    assert_allclose(table[["estimate", "std_error", "lower", "upper", "p_value"]], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*var_weights")
@pytest.mark.parametrize("covariance", ["model", "robust", "cluster"])
@pytest.mark.parametrize("name", FAMILIES)
def test_standard_errors_are_statsmodels(name, covariance):
    (x, y), (ours, theirs), rng = simulate(name.split()[0], 400, 8), FAMILIES[name], np.random.default_rng(0)
    w, offset, groups = rng.uniform(0.5, 2, 400), rng.normal(0, 0.1, 400), np.arange(200) // 5
    fit = lqa.lqa(x[:200], y[:200], ours, lqa.lasso(0.5), "exact", w[:200], offset=offset[:200])
    options = (
        {"covariance": "model"} if covariance == "model" else {"clusters": groups if covariance == "cluster" else None}
    )
    table = fit.inference(x[200:], y[200:], w[200:], offset[200:], 0.9, **options)
    design = sm.add_constant(x[200:, fit.coef.iloc[1:] != 0])
    kinds = {
        "model": {"use_t": name in ("gaussian", "positive")},  # as R does where the dispersion is estimated
        "robust": {"cov_type": "HC0"},
        "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": groups}},
    }
    assert list(table["term"]) == ["(Intercept)", *fit.selected]
    assert_same(
        table, sm.GLM(y[200:], design, theirs, offset[200:], var_weights=w[200:]).fit(tol=1e-13, **kinds[covariance])
    )


def banded(n=6000):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"age": rng.integers(6, size=n), "zone": rng.choice(list("abc"), n), "t": rng.uniform(0.5, 1, n)}
    )
    return data.assign(y=rng.poisson(data["t"] * np.exp(0.7 * (data["age"] > 2) - 0.8 * (data["zone"] == "c"))))


def banded_fit(data):
    formula = 'y ~ p(factor(age), pen="flasso") + p(zone, pen="gflasso") + offset(log(t))'
    return glmsmurf(formula, "poisson", data[:3000], lambda_=0.2, pen_weights="glm")


def test_merged_levels_share_one_interval():
    data = banded()
    new, table = data[3000:], banded_fit(data).inference(data[3000:], level=0.9)
    design = sm.add_constant(np.column_stack((new["age"] > 2, new["zone"] == "c")) * 1.0)
    assert list(table["term"]) == ["Intercept", "factor(age)3", "factor(age)4", "factor(age)5", "zonec"]
    assert_same(
        table,
        sm.GLM(new["y"].to_numpy(), design, sm.families.Poisson(), exposure=new["t"].to_numpy()).fit(cov_type="HC0"),
        [0, 1, 1, 1, 2],
    )


@pytest.mark.parametrize(
    "spoil", [lambda new: new[new["zone"] != "c"], lambda new: new.assign(y=new["y"] * (new["zone"] != "c"))]
)
def test_a_cluster_without_rows_or_events_is_nan(spoil):
    data = banded()
    with pytest.warns(lqa.DataWarning, match="cannot estimate 'zonec',"):
        table = banded_fit(data).inference(spoil(data[3000:]))
    rest = data[3000:].query("zone != 'c'")
    theirs = sm.GLM(
        rest["y"].to_numpy(),
        sm.add_constant(1.0 * (rest["age"] > 2).to_numpy()),
        sm.families.Poisson(),
        exposure=rest["t"].to_numpy(),
    )
    assert table.iloc[-1, 1:].isna().all()
    assert_allclose(table["std_error"][:2], theirs.fit(cov_type="HC0").bse, rtol=1e-5)


@pytest.mark.parametrize(
    "rows",
    [
        lambda d: d[:3000],
        lambda d: d,
        lambda d: d[:300],
        lambda d: d[:3000].sample(frac=0.5, random_state=0, ignore_index=True),
    ],
)
def test_the_training_rows_are_refused_in_any_disguise(rows):
    data = banded()
    with pytest.raises(ValueError, match="holds the training rows"):
        banded_fit(data).inference(rows(data))


def test_rows_that_are_equal_by_chance_are_not():
    data = banded().assign(t=1.0)
    fit = banded_fit(data)
    assert fit.inference(data[3000:].reset_index(drop=True))["std_error"].max() < 0.1
    with pytest.raises(ValueError, match="holds the training rows"):
        fit.inference(data)


def test_halves_of_a_real_portfolio():
    policies = real_table("belgian").sample(40_000, random_state=0)
    formula = 'nclaims ~ p(ageph, pen="flasso", bins=12) + p(coverage, pen="gflasso")'
    formula += ' + p(fuel, pen="gflasso") + offset(log(expo))'
    fit = glmsmurf(formula, "poisson", policies[:20_000], lambda_=1e-4, pen_weights="glm.stand")
    table = fit.inference(policies[20_000:], clusters="postcode").set_index("term")
    assert table.loc["fuelgasoline", "upper"] < 0 and np.isfinite(table).all(axis=None)
