"""Cox models: strata, near-tied times, late entry, durations and relative risks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from small_cases import (
    COX,
    cox_fit,
    patients,
    result_or_refusal,
    rows,
    with_warnings,
)

import lqa as L
from lqa import (
    Surv,
    cox,
    lasso,
    load,
    lqa,
    ridge,
)


def mle_cox(formula, data, ties="efron"):
    return lqa(formula, data=data, family=cox(ties=ties), penalty=ridge(0))


def efron_deviance(data, beta, stratum=None):
    """-2 log partial likelihood, from its definition."""
    total = 0.0
    for _, part in data.groupby(stratum) if stratum else [(None, data)]:
        eta, time, event = part[["a", "b"]].to_numpy() @ beta, part["time"].to_numpy(), part["event"].to_numpy() == 1
        for t in np.unique(time[event]):
            tied = event & (time == t)
            shares = np.arange(tied.sum()) / tied.sum()
            total += eta[tied].sum() - np.log(np.exp(eta[time >= t]).sum() - shares * np.exp(eta[tied]).sum()).sum()
    return -2 * total


def efron_estimate(data, stratum=None):
    options = {"xatol": 1e-7, "fatol": 1e-11}
    return optimize.minimize(
        lambda b: efron_deviance(data, b, stratum), [0.5, 0.1], method="Nelder-Mead", options=options
    ).x


def site_level_column():
    return patients().assign(beds=lambda frame: frame["site"].map({"P": 0.0, "Q": 1.3, "R": 7.1}))


# strata() stratifies also where it appears only in an interaction.
@pytest.mark.parametrize(
    ("rhs", "r"),
    [
        ("x + u:strata(s)", [0.44709406, -0.039646273, 0.058374232]),
        ("z + x:strata(s)", [0.11815875, 0.37601152, 0.5373792]),
    ],
)
def test_strata_in_an_interaction_alone_stratifies(rhs, r):
    np.testing.assert_allclose(mle_cox(f"Surv(time, status) ~ {rhs}", rows()).coefficients, r, atol=1e-6)


# factor * strata() follows R's rule for contrasts.
@pytest.mark.parametrize(
    ("rhs", "r"),
    [
        ("f * strata(s)", [-0.62570941, -0.92334154, 0.088530684, 0.69100064]),
        ("x + factor(u) * strata(f)", [0.29544169, 0.3543826, -0.19794882, -0.071300238]),
    ],
)
def test_factor_by_strata_has_rs_columns(rhs, r):
    np.testing.assert_allclose(mle_cox(f"Surv(time, status) ~ {rhs}", rows()).coefficients, r, atol=1e-6)


# A column that is constant in every risk set cannot be estimated; R gives NA.
@pytest.mark.parametrize(
    "formula", ["Surv(time, status) ~ x + s + strata(s)", "Surv(1000 * s, 1000 * s + time, status) ~ x + s"]
)
def test_cox_column_aliased_with_the_risk_sets(formula):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            slope = mle_cox(formula, rows()).coefficients["s"]
        except ValueError as error:
            assert "'s'" in str(error)
            return
    assert np.isnan(slope) or slope == 0 or any(issubclass(w.category, L.LQAWarning) for w in caught), slope


# Cox models without slopes, R's log likelihood.
@pytest.mark.parametrize(("rhs", "r"), [("offset(0.5 * x)", -377.38165), ("strata(s)", -313.8098)])
def test_cox_without_slopes(rhs, r):
    assert -mle_cox(f"Surv(time, status) ~ {rhs}", rows()).deviance / 2 == pytest.approx(r, abs=1e-4)


# The message for an argument of strata() is a whole sentence.
@pytest.mark.parametrize("argument", ["na.group = TRUE", "shortlabel = TRUE"])
def test_message_for_an_argument_of_strata(argument):
    try:
        mle_cox(f"Surv(time, status) ~ x + strata(s, {argument})", rows())
    except ValueError as error:
        assert not str(error).rstrip(". ").endswith("only")


def test_follow_up_computed_from_two_ages_keeps_its_ties():
    data = patients()
    entry = np.round(np.random.default_rng(1).uniform(40, 80, len(data)), 1)
    computed = data.assign(time=np.round(entry + data["time"] / 10, 1) - entry)
    assert cox_fit(COX, computed).coefficients.to_numpy() == pytest.approx(efron_estimate(data), abs=1e-5)


def test_survival_at_an_event_time_held_as_float32_includes_that_time():
    data = patients().assign(time=lambda frame: frame["time"] / 10)
    single = cox_fit(COX, data.astype({"time": "float32"})).predict_survival(data.head(1), times=[0.1, 0.3])
    double = cox_fit(COX, data).predict_survival(data.head(1), times=[0.1, 0.3])
    assert single.to_numpy() == pytest.approx(double.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_relative_risks_with_a_calendar_year_warn_and_can_be_taken_from_the_mean_row(sign):
    data = patients()
    dated = data.assign(a=2015 + sign * data["a"])
    fit = cox_fit(COX, dated)
    assert "reference" in with_warnings(lambda: fit.predict(dated.head(3)))[1]
    risks = fit.predict(dated.head(3), reference="sample")
    assert np.isfinite(risks).all() and (risks > 0).all()
    expected = np.exp(data[["a", "b"]].head(3).to_numpy() @ efron_estimate(data))
    assert risks / risks[0] == pytest.approx(expected / expected[0], rel=1e-4)


@pytest.mark.parametrize("saved", [False, True])
def test_an_unseen_stratum_has_a_nan_curve_when_asked(saved, tmp_path):
    data = patients()
    model = cox_fit(COX + " + strata(site)", data)
    if saved:
        model.save(tmp_path / "model.json")
        model = load(tmp_path / "model.json")
    curves = model.predict_survival(data.head(2).assign(site=["Z", "P"]), times=[2], unseen="nan")
    assert curves.iloc[:, 0].isna().tolist() == [True, False]


def test_an_unpenalized_column_that_the_strata_determine_is_zero_or_named():
    formula, known = COX + " + beds + strata(site)", {"penalty_factor": {"beds": 0}}
    fit, said = result_or_refusal(lambda: cox_fit(formula, site_level_column(), lasso(0.1), **known))
    assert "beds" in said or fit.coefficients["beds"] == 0


def test_a_dot_that_takes_in_the_stratum_gives_it_no_effect():
    fit, said = result_or_refusal(lambda: cox_fit("Surv(time, event) ~ . + strata(site)", patients()))
    assert "site" in said or not fit.coefficients.filter(like="site").any()


@pytest.mark.parametrize("time", ["duration", "left - entered"])
def test_a_duration_is_a_survival_time_or_the_remedy_is_one_that_works(time):
    data = patients()
    dated = data.assign(duration=pd.to_timedelta(data["time"], "D"), entered=pd.Timestamp("2020-01-01"))
    dated["left"] = dated["entered"] + dated["duration"]
    fit, said = result_or_refusal(lambda: cox_fit(f"Surv({time}, event) ~ a + b", dated))
    if fit is None:
        assert "factor(" not in said
    else:
        assert fit.coefficients.to_numpy() == pytest.approx(efron_estimate(data), abs=1e-5)


@pytest.mark.parametrize("kind", ["outlier", "trend"])
def test_cox_with_late_high_risks(kind):
    rng, n = np.random.default_rng(1), 300
    x, start = rng.normal(size=n), rng.uniform(0, 1 if kind == "outlier" else 50, n)
    stop, offset = start + rng.exponential(np.exp(-x)), np.zeros(n)
    if kind == "outlier":
        x[0], start[0], stop[0] = 60, 2.0, 2.000001
    else:
        offset = 0.8 * start

    def deviance(b):
        eta = b * x + offset
        return -2 * sum(eta[i] - logsumexp(eta[(start < stop[i]) & (stop >= stop[i])]) for i in range(n))

    best = minimize_scalar(deviance, bounds=(-3, 3), method="bounded").x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = lqa(x[:, None], Surv(start, stop, np.ones(n)), family="cox", penalty=ridge(0), offset=offset)
    assert fit.coefficients.iloc[0] == pytest.approx(best, abs=1e-3)
