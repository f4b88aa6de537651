"""θ and Tweedie's power, wherever they can be estimated. R's numbers are in tests/recorded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from policies import spread
from scipy import special, stats

import lqa
from lqa._families.tweedie_density import log_density
from lqa.sklearn import LQARegressor
from lqa.smurf import glmsmurf, glmsmurf_auto

THETA, POWER = lqa.negative_binomial("estimate"), lqa.tweedie("estimate")
both = pytest.mark.parametrize(("response", "family", "truth"), [("count", THETA, 1.0), ("amount", POWER, 1.5)])


def book(n=1000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "days": rng.integers(20, 366, n)})
    rate, years = np.exp(0.7 * data["x"]), data["days"] / 365
    data["count"], data["amount"] = rng.poisson(rng.gamma(1, 2 * rate)), rng.gamma(rng.poisson(rate), rate)
    return data.assign(premium=rng.gamma(rng.poisson(3 * years * rate), rate) / years, years=years)


DATA = book()


def parameter(fit):
    return fit.family.theta or fit.family.power


def fit_of(response, family, data=DATA, **options):
    options = {"penalty": lqa.lasso(0.5), "method": "exact", **options}
    return lqa.lqa(f"{response} ~ x + z", data, family=family, **options)


@given(st.floats(0.01, 300), st.floats(0.1, 10), st.floats(1.05, 1.95), st.floats(0.02, 20))
def test_the_density_is_that_of_poisson_many_gamma_amounts(y, mu, power, dispersion):
    counts, rate = np.arange(1, 40_000), mu ** (2 - power) / (dispersion * (2 - power))
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mu ** (power - 1)
    expected = special.logsumexp(
        stats.poisson.logpmf(counts, rate) + stats.gamma.logpdf(y, counts * shape, scale=scale)
    )
    found = log_density(np.array([y, 0]), np.full(2, mu), power, np.full(2, dispersion))[0]
    assert_allclose(found, [expected, -rate], rtol=1e-9, atol=1e-8)


@both
@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
def test_the_value_is_held_printed_and_saved_and_gives_the_same_fit(response, family, truth, method, tmp_path):
    fit = fit_of(response, family, method=method)
    assert parameter(fit) == pytest.approx(truth, rel=0.1)
    assert fit_of(response, fit.family, method=method).coefficients.equals(fit.coefficients)
    assert all(f": {parameter(fit):.5g}\n" in str(shown) for shown in (fit, fit.summary()))
    fit.save(tmp_path / "model.json")
    assert lqa.load(tmp_path / "model.json").family == fit.family


@both
def test_a_tuned_fit_is_the_fit_at_its_lambda(response, family, truth):
    options = {"method": "exact", "loss_func": "dev_loss", "n_lambda": 8, "random_state": 0}
    cv = lqa.cv_lqa(f"{response} ~ x + z", DATA, family=family, **options)
    assert_allclose(cv.beta_opt, fit_of(response, family, penalty=lqa.lasso(cv.lambda_opt[0])).coefficients, atol=1e-6)
    held = lqa.cv_lqa(f"{response} ~ x + z", DATA, family=cv.best_obj.family, **options)
    assert_allclose(cv.mean_array, held.mean_array, rtol=0.06)
    formula, control = f"{response} ~ p(x) + p(z)", {"lambda_vector": [1, 0.01, 1e-5]}
    fit = glmsmurf(formula, family, DATA, lambda_="cv1se.dev", control=control, random_state=0)
    assert_allclose(fit.coefficients, glmsmurf(formula, family, DATA, lambda_=0.01).coefficients, atol=1e-5)


@pytest.mark.parametrize("family", [THETA, POWER])
def test_a_strong_signal_survives_its_tuning(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(100, 10))).add_prefix("x")
    mean = np.exp(4 + data["x0"] + data["x1"] / 2)
    data["y"] = (
        rng.poisson(rng.gamma(50, mean / 50)) if family is THETA else 1e3 * rng.gamma(rng.poisson(mean**0.7), mean**0.3)
    )
    cv = lqa.cv_lqa("y ~ .", data, family=family, method="exact", n_lambda=15, rule="1se", random_state=0)
    fit = glmsmurf(
        "y ~ p(x0) + p(x1) + p(x2)", family, data, lambda_="cv1se.dev", control={"lambda_length": 15}, random_state=0
    )
    assert_allclose([cv.beta_opt[["x0", "x1"]], fit.coefficients[["x0", "x1"]]], [[1, 0.5]] * 2, atol=0.15)


def test_the_aic_is_that_of_the_likelihood():
    fit = fit_of("count", THETA)
    theta = fit.family.theta
    likelihood = stats.nbinom.logpmf(DATA["count"], theta, theta / (theta + fit.fitted_values)).sum()
    assert fit.aic == pytest.approx(-2 * likelihood + 2 * (fit.rank + 1))


def test_the_deviance_of_a_huge_mean_is_finite():
    assert lqa.negative_binomial(0.4).dev_resids(0, 1e30) == pytest.approx(0.8 * np.log(1e30 / 0.4))


def test_rates_are_no_counts():
    with pytest.warns(lqa.DataWarning, match="the response has fractions"):
        fit_of("I(count / years)", THETA, weights="years")


@both
def test_the_automatic_model_an_estimator_and_a_distributed_frame_estimate_too(response, family, truth):
    fit = glmsmurf_auto(f"{response} ~ x + z", family, DATA, random_state=0)
    assert parameter(fit) == pytest.approx(truth, rel=0.1)
    for asked in (family, fit.family):
        again = glmsmurf(fit.formula, asked, DATA, pen_weights="reml", lambda_=fit.lambda_)
        assert again.coefficients.equals(fit.coefficients)
    estimator = LQARegressor("lasso", 0.5, family=family, method="exact").fit(DATA[["x", "z"]], DATA[response])
    others = estimator.result_, fit_of(response, family, spread(DATA, (0, 0.3, 1)))
    assert_allclose(list(map(parameter, others)), parameter(fit_of(response, family)), rtol=1e-6)


@both
def test_whole_weights_are_repeated_rows(response, family, truth):
    copies = 1 + DATA["days"] % 3
    repeated = fit_of(response, family, DATA.loc[DATA.index.repeat(copies)])
    assert parameter(fit_of(response, family, weights=copies)) == pytest.approx(parameter(repeated), rel=1e-6)


def test_the_power_ignores_the_units_of_exposure_and_response():
    in_years = fit_of("premium", POWER, weights="years", penalty=lqa.ridge(0))
    in_days = fit_of("I(premium * 1e6)", POWER, weights="days", penalty=lqa.ridge(0))
    assert in_days.family.power == pytest.approx(in_years.family.power, rel=1e-6)
    assert in_years.family.power == pytest.approx(1.5, abs=0.03)


def test_an_infinite_theta_is_a_poisson_fit():
    with pytest.warns(lqa.DataWarning, match="theta runs to infinity") as caught:
        fit = fit_of("I(1 + (x > 0))", THETA)
    assert len(caught) == 1 and (fit.family, fit.family.theta) == (lqa.poisson(), np.inf)
    assert fit.coefficients.equals(fit_of("I(1 + (x > 0))", "poisson").coefficients)


def test_a_power_at_the_end_of_its_range_is_pointed_out():
    with pytest.warns(lqa.DataWarning, match="end of its range, 1.99. The family Gamma"):
        fit_of("exp(days / 50)", POWER)


def test_a_given_value_is_held_too():
    assert (lqa.negative_binomial(2).theta, lqa.tweedie(1.3).power) == (2, 1.3)
    assert THETA.theta is lqa.tweedie(1.3).theta is lqa.gaussian().power is None
    assert repr(POWER) == "tweedie('estimate', link='log')"


@pytest.mark.parametrize(
    "call",
    [
        lambda: lqa.lqa_path("count ~ x", DATA, family=THETA),
        lambda: lqa.cv_nng("count ~ x", DATA, family=THETA, lambda_nng=[1]),
        lambda: lqa.stability_selection("amount ~ x + z", DATA, family=POWER),
        lambda: POWER.variance(1.0),
    ],
)
def test_what_needs_a_value_says_where_to_get_one(call):
    with pytest.raises(ValueError, match="has no value yet.* that fit's family"):
        call()


def test_other_text_is_refused():
    with pytest.raises(TypeError, match="must be a number or 'estimate', not 'auto'"):
        lqa.tweedie("auto")
