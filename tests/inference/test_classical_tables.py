"""The usual table of a fit without a penalty, on its own rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto

NUMBERS = ["estimate", "std_error", "lower", "upper", "p_value"]
UNPENALIZED = {
    "lqa": lambda formula, family, data: lqa.lqa(formula, data, family=family, penalty=lqa.ridge(0)),
    "exact": lambda formula, family, data: lqa.lqa(formula, data, family=family, penalty=lqa.lasso(0), method="exact"),
    "glmsmurf": lambda formula, family, data: glmsmurf(formula, family, data, lambda_=0),
}


def test_gaussian_intervals_use_students_t():
    chosen_on = {"x": np.arange(30) + 0.5, "y": np.arange(30) + np.sin(np.arange(30))}
    new = pd.DataFrame({"x": np.arange(1.0, 9), "y": [1.2, 0.7, 2.9, 2.1, 2.4, 4.4, 2.8, 4.1]})
    table = lqa.lqa("y ~ x", chosen_on, penalty=lqa.lasso(0.1), method="exact").inference(new, covariance="model")
    assert_allclose(table[NUMBERS[1:]].iloc[1], [0.12489981, 0.1181907, 0.72942835, 0.014617937], rtol=1e-6)  # R's lm


@pytest.mark.parametrize("fitted", UNPENALIZED.values(), ids=UNPENALIZED)
@pytest.mark.parametrize(("family", "theirs"), [("gaussian", sm.families.Gaussian), ("poisson", sm.families.Poisson)])
def test_an_unpenalized_fit_has_the_wald_table(fitted, family, theirs, df):
    # The slope of z is so small that a penalized fit would count it as 0.
    data = df.assign(k=df["k"] + (1e4 * (df["g"] == "b") + df["x"] ** 2 if family == "gaussian" else 0))
    wald = smf.glm("k ~ g + z", data, family=theirs()).fit(tol=1e-12, use_t=family == "gaussian")
    table = fitted("k ~ g + z", family, data).inference(data, covariance="model")
    assert_allclose(table[NUMBERS], np.column_stack((wald.params, wald.bse, wald.conf_int(), wald.pvalues)), 1e-5, 1e-9)


@pytest.mark.parametrize(
    "fitted",
    [
        lambda data: lqa.lqa("y ~ x + z", data, penalty=lqa.ridge(0), method="GBlockBoost"),
        lambda data: lqa.lqa("y ~ x + z", data, penalty=lqa.ridge(0), method="exact", lower=0),
        lambda data: lqa.lqa("y ~ x + z", data, penalty=lqa.lasso(2), method="exact").refit(),
        lambda data: glmsmurf('y ~ p(g, pen="flasso", monotone="increasing")', data=data, lambda_=0),
        lambda data: glmsmurf_auto('y ~ p(x, pen="none") + z', "gaussian", data, random_state=0),
    ],
    ids=["boosting", "bounds", "refit", "monotone", "automatic"],
)
def test_other_ways_to_choose_still_need_new_rows(fitted, df):
    fit = fitted(df)
    with pytest.raises(ValueError, match="new holds the training rows"):
        fit.inference(df)


def test_rows_beyond_the_fits_subset_are_warned_of(df):
    fit = lqa.lqa("y ~ x", df, subset=df["z"] > 1.5, penalty=lqa.ridge(0))
    assert_allclose(fit.inference(df[df["z"] > 1.5])["estimate"], fit.coefficients)
    with pytest.warns(lqa.DataWarning, match=f"that of the 200 rows of new, and the fit had {fit.nobs}"):
        fit.inference(df)


@pytest.mark.parametrize(("left", "family"), [("I(y > 4)", "binomial"), ("k", "poisson"), ("Surv(a)", "cox")])
def test_ratios_are_the_exponentials_of_estimate_and_interval(d, left, family):
    fit = lqa.lqa(f"{left} ~ b", d, family=family, penalty=lqa.ridge(0), method="exact")
    plain, ends = fit.inference(d), ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(fit.inference(d, exponentiate=True), plain.assign(**np.exp(plain[ends])))


def test_other_links_have_no_ratios(d):
    with pytest.raises(ValueError, match="this fit has the identity link"):
        lqa.lqa("y ~ b", d, penalty=lqa.ridge(0)).inference(d, exponentiate=True)
