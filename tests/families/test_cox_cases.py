"""Cox models: strata, near-tied times, late entry, durations and relative risks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from entry_points import WITH_FORMULA, for_entries
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
from small_cases import COX, cox_fit, patients, rows, with_warnings

import lqa as L
from lqa import (
    DataWarning,
    Surv,
    cox,
    cv_lqa,
    lasso,
    load,
    lqa,
    lqa_path,
    predict_lqa,
    ridge,
    stability_selection,
)
from lqa.smurf import glmsmurf


def mle_cox(formula, data, ties="efron"):
    return lqa(formula, data=data, family=cox(ties=ties), penalty=ridge(0))


def efron_deviance(data, beta, stratum=None):
    """-2 log partial likelihood, from its definition."""
    total = 0.0
    for _, part in data.groupby(stratum or np.zeros(len(data))):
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
    with pytest.raises(ValueError, match="'s' are constant or linearly dependent within every risk set"):
        mle_cox(formula, rows())


# Cox models without slopes, R's log likelihood.
@pytest.mark.parametrize(("rhs", "r"), [("offset(0.5 * x)", -377.38165), ("strata(s)", -313.8098)])
def test_cox_without_slopes(rhs, r):
    assert -mle_cox(f"Surv(time, status) ~ {rhs}", rows()).deviance / 2 == pytest.approx(r, abs=1e-4)


# Without missing values, neither argument changes the strata.
@pytest.mark.parametrize("argument", ["na.group = TRUE", "shortlabel = TRUE"])
def test_an_argument_of_strata_is_accepted(argument):
    fit = mle_cox(f"Surv(time, status) ~ x + strata(s, {argument})", rows())
    assert_allclose(fit.coefficients, mle_cox("Surv(time, status) ~ x + strata(s)", rows()).coefficients)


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


def test_an_unpenalized_column_that_the_strata_determine_is_named():
    formula, known = COX + " + beds + strata(site)", {"penalty_factor": {"beds": 0}}
    with pytest.raises(ValueError, match="'beds' are constant or linearly dependent within every risk set"):
        cox_fit(formula, site_level_column(), lasso(0.1), **known)


def test_a_dot_that_takes_in_the_stratum_is_refused_by_name():
    with pytest.raises(ValueError, match="'siteQ', 'siteR' are constant or linearly dependent within every risk set"):
        cox_fit("Surv(time, event) ~ . + strata(site)", patients())


@pytest.mark.parametrize("time", ["duration", "left - entered"])
def test_a_duration_is_a_survival_time(time):
    data = patients()
    dated = data.assign(duration=pd.to_timedelta(data["time"], "D"), entered=pd.Timestamp("2020-01-01"))
    dated["left"] = dated["entered"] + dated["duration"]
    fit = cox_fit(f"Surv({time}, event) ~ a + b", dated)
    assert fit.coefficients.to_numpy() == pytest.approx(efron_estimate(data), abs=1e-5)


@pytest.mark.parametrize("kind", ["outlier", "trend"])
def test_cox_with_late_high_risks(kind):
    rng, n = np.random.default_rng(1), 300
    x = rng.normal(size=n)
    start = rng.uniform(0, 1 if kind == "outlier" else 50, n)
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


@pytest.mark.parametrize(
    ("rhs", "r"),
    [
        ("x * strata(f)", {"x": 0.30039996, "x:strata(f)b": 0.029887126, "x:strata(f)c": -0.090218887}),
        ("x + strata(g, na.group = TRUE)", {"x": 0.40445316}),
        (
            "x:strata(s, k)",
            {
                "x:strata(s, k)s=1, k=1 ": 0.34408209,
                "x:strata(s, k)s=1, k=10": 0.27396511,
                "x:strata(s, k)s=2, k=1 ": 0.48986246,
                "x:strata(s, k)s=2, k=10": 0.55755017,
            },
        ),
        (
            "z + x:strata(s, shortlabel = TRUE)",
            {
                "z": 0.11815875,
                "x:strata(s, shortlabel = TRUE)1": 0.37601152,
                "x:strata(s, shortlabel = TRUE)2": 0.5373792,
            },
        ),
    ],
)
def test_strata_have_rs_labels_in_every_model(rhs, r, tmp_path):
    data = rows().assign(k=lambda d: 9 * d.u - 8, g=lambda d: d.s.where(d.index > 9))
    fit = mle_cox(f"Surv(time, status) ~ {rhs}", data)
    assert fit.coefficients.to_dict() == pytest.approx(r, abs=1e-6)
    assert_allclose(lqa_path(fit.formula, data, "cox", lambdaseq=[0]).coefficients.iloc[0], fit.coefficients, atol=1e-6)
    fit.save(tmp_path / "model.json")
    assert_allclose(load(tmp_path / "model.json").predict_survival(data[9:11]), fit.predict_survival()[9:11])


COX_ENTRIES = {name: WITH_FORMULA[name] for name in ("exact", "cv_lqa", "plot_lqa", "lqa_path", "glmsmurf")}


@for_entries(COX_ENTRIES)
@pytest.mark.parametrize("time", ["computed", "single", "duration", "left - entered", "entered, left"])
def test_times_are_the_same_however_they_are_held(entry, time):
    data, age = patients(), np.round(np.random.default_rng(1).uniform(40, 80, 200), 1)
    data["computed"] = np.round(age + data["time"] / 10, 1) - age
    data["single"] = np.where(data.index % 2, np.float32(100 + data["time"] / 10), 100 + data["time"] / 10)
    data["duration"], data["entered"] = pd.to_timedelta(data["time"], "D"), pd.Timestamp("2020-01-01")
    data["left"] = data["entered"] + data["duration"]
    expected = entry(COX, data, "cox").coefficients
    assert_allclose(entry(f"Surv({time}, event) ~ a + b", data, "cox").coefficients, expected, atol=1e-7)


def test_durations_are_days_in_curves_and_a_date_is_no_time():
    data = patients().assign(duration=lambda frame: pd.to_timedelta(frame["time"], "D"))
    fit = lqa(data[["a", "b"]], Surv(data["duration"], data["event"]), "cox", ridge(0))
    expected = cox_fit(COX, data).predict_survival(data[:2], [2, 5])
    assert_allclose(fit.predict_survival(data[:2], pd.to_timedelta([48, 120], "h")), expected)
    assert_allclose(fit.predict_survival(data[:2], [2 - 1e-12, 5 - 1e-12]), expected)
    with pytest.raises(ValueError, match="subtract"):
        cox_fit("Surv(day, event) ~ a", data.assign(day=pd.Timestamp("2020-01-01") + data["duration"]))


@pytest.mark.parametrize(
    "call",
    [
        lambda formula, data: cox_fit(formula, data),
        lambda formula, data: lqa_path(formula, data, "cox", penalty_factor={"beds": 0, "b": 0}),
        lambda formula, data: cv_lqa(formula, data, family="cox", penalty_factor={"beds": 0, "b": 0}),
        lambda formula, data: stability_selection(
            formula, data.assign(c=data["time"] % 3), "cox", penalty_factor={"beds": 0, "b": 0}
        ),
        lambda formula, data: glmsmurf(formula, "cox", data, lambda_=0.1),
    ],
)
@pytest.mark.parametrize("beside", [0, 1], ids=["alone", "with another"])
def test_columns_that_the_risk_sets_determine_are_named(call, beside):
    data = site_level_column().assign(beds=lambda frame: frame["beds"] + beside * frame["b"])
    with pytest.raises(ValueError, match="'beds' are constant or linearly dependent within every risk set"):
        call(COX + " + beds + I(a^2) + strata(site)", data)


def test_a_penalty_settles_such_a_column_and_inference_knows_nothing_of_it():
    data, formula = site_level_column(), COX + " + beds + strata(site)"
    fit = cox_fit(formula, data, ridge(0.1))
    assert_allclose(fit.coefficients, [*cox_fit(COX + " + strata(site)", data, ridge(0.1)).coefficients, 0], atol=1e-9)
    assert fit.refit().coefficients["beds"] == 0


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("seed", range(4))
def test_risks_that_rise_with_the_entry_do_not_cancel(ties, seed):
    """A factor that all at risk share changes nothing, even if it is e^40 from some time on."""
    rng, n = np.random.default_rng(seed), 150
    data = pd.DataFrame({"a": rng.normal(size=n), "b": rng.normal(size=n), "start": rng.integers(0, 9, n)})
    data["stop"] = data["start"] + np.ceil(rng.exponential(5 * np.exp(-0.5 * data["a"])))
    data["event"], data["w"], data["site"] = rng.binomial(1, 0.8, n), rng.uniform(0.5, 2, n), rng.integers(2, size=n)
    # Each row is cut at the time 6, and all that come after it get a huge risk.
    early = data[data["start"] < 6].assign(
        event=lambda d: d["event"] * (d["stop"] <= 6), stop=lambda d: d["stop"].clip(upper=6), o=0.0
    )
    late = data[data["stop"] > 6].assign(start=lambda d: d["start"].clip(lower=6), o=40.0)
    # One row of no account spans the cut, which links the two parts.
    link = data[:2].assign(start=0, stop=99, event=0, o=-50.0, site=[0, 1])
    cut, formula = pd.concat((early, late, link)), "Surv(start, stop, event) ~ a + b + strata(site) + offset(o)"
    fits = [
        lqa(formula, frame, "w", family=L.cox(ties), penalty=lasso(1), standardize=False)
        for frame in (data.assign(o=0.0), cut)
    ]
    assert_allclose(fits[1].coefficients, fits[0].coefficients, atol=1e-8)
    assert fits[1].deviance == pytest.approx(fits[0].deviance)
    first = data[:3].assign(o=0.0)
    assert_allclose(fits[1].predict_survival(first, [3, 6]), fits[0].predict_survival(first, [3, 6]))
    other = lqa(formula, data.assign(o=0.0, a=-data["b"], b=data["a"]), "w", family=L.cox(ties), penalty=ridge(1))
    whole, parts = (other.inference(frame, clusters=frame.index) for frame in (data.assign(o=0.0), cut))
    assert_allclose(parts["std_error"], whole["std_error"], rtol=1e-6)


def test_models_without_slopes_have_a_baseline(tmp_path):
    data = patients()
    at_first = data["time"] == 1
    for fit in (cox_fit("Surv(time, event) ~ 1", data), glmsmurf("Surv(time, event) ~ 1", "cox", data, lambda_=1)):
        hazard = (1 / (len(data) - np.arange(data["event"][at_first].sum()))).sum()
        fit.save(tmp_path / "model.json")
        for model in (fit, load(tmp_path / "model.json")):
            assert_allclose(model.predict_survival(data[:2], [1]), np.exp(-hazard))
            assert "Call" in str(model)
        assert fit.deviance == pytest.approx(fit.null_deviance) and "Call" in str(fit.summary())


def test_risks_against_the_mean_row_are_rs_in_every_model(tmp_path):
    data, formula = rows().assign(age=lambda d: d.age + 1e6), "Surv(time, status) ~ x + age + offset(z / 2)"
    settings = {"data": data, "family": "cox", "weights": "u"}
    fit, smurf = lqa(formula, penalty=ridge(0), **settings), glmsmurf(formula, lambda_=0, **settings)
    models = [
        fit,
        smurf,
        cv_lqa(formula, lambda_candidates=[0], random_state=0, **settings),
        lqa_path(formula, lambdaseq=[0], **settings),
    ]
    for each in (fit, smurf):
        each.save(tmp_path / "model.json")
        models.append(load(tmp_path / "model.json"))
    for model in models:
        with pytest.warns(DataWarning, match="reference='sample'"):
            model.predict(data[:3], type="response")
        risks = model.predict(data[:3], type="response", reference="sample")
        assert_allclose(np.ravel(risks), [1.7557267, 0.56855614, 1.6082011], rtol=1e-5)
    with pytest.raises(ValueError, match="reference='sample' is for family='cox'"):
        lqa("y ~ x", data, penalty=ridge(1)).predict(reference="sample")


def test_validation_rows_may_come_from_other_strata():
    data = patients()
    training, new = data[data["site"] != "R"], data[data["site"] == "R"]
    cv = cv_lqa(
        COX + " + strata(site)", training, family="cox", lambda_candidates=[0.1], x_vali=new, loss_func="dev_loss"
    )
    expected = efron_deviance(new, cv.beta_opt.to_numpy())
    assert cv.loss_mat[0] == pytest.approx(expected)
    assert predict_lqa(cv.best_obj, new, Surv(new["time"], new["event"])).deviance == pytest.approx(expected)


def test_a_model_without_slopes_can_be_validated_and_is_a_flat_path():
    formula, data, new = "Surv(time, event) ~ strata(site)", patients(), patients(seed=1)
    assert_allclose(lqa_path(formula, data, "cox", n_lambda=2).deviance, cox_fit(formula, data).deviance)
    cv = cv_lqa(formula, data, family="cox", lambda_candidates=[1], x_vali=new, loss_func="dev_loss")
    assert cv.loss_mat[0] == pytest.approx(efron_deviance(new, np.zeros(2), "site"))


@pytest.mark.parametrize("days", [0.3, 1000])
def test_timestamps_far_from_their_origin_are_not_tied(days):
    rng, n = np.random.default_rng(0), 1500
    x = rng.normal(size=n)
    start = rng.uniform(0, 26_000, n).round()
    start[0] = 86_400 * days
    stop = start + np.ceil(rng.exponential(300 * np.exp(-0.7 * x)))
    expected = lqa(x, Surv(start, stop, np.ones(n)), "cox", ridge(0)).coefficients
    for shifted in (lambda time: 1.7e9 + time, lambda time: pd.to_datetime(1.7e9 + time, unit="s")):
        assert_allclose(lqa(x, Surv(shifted(start), shifted(stop), np.ones(n)), "cox", ridge(0)).coefficients, expected)


def test_a_stratum_without_weight_is_unseen():
    data = patients()
    fit = cox_fit(COX + " + strata(site)", data, weights=data["site"] != "P")
    assert_allclose(fit.coefficients, cox_fit(fit.formula, data[data["site"] != "P"]).coefficients)
    assert fit.predict_survival(times=[2]).isna().any(axis=1).equals(data["site"] == "P")
    with pytest.raises(ValueError, match="not seen in training: 'P'"):
        fit.predict_survival(data)
