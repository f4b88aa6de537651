"""Huge losses, repeated rows and sampling weights, under estimated strengths and in-sample criteria."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import spread

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto

RIDGE, CURVES = 'y ~ p(region, pen="ridge")', 'y ~ p(a, pen="trend") + p(b, pen="trend")'


def book(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"region": rng.choice(list("ABCDEFGH"), n), "expo": rng.uniform(0.5, 1, n)})
    data["risk"] = data["region"].map(dict(zip("ABCDEFGH", np.exp(np.linspace(-0.25, 0.25, 8)), strict=True)))
    data["y"] = rng.gamma(rng.poisson(0.12 * data["expo"] * data["risk"]), 1300.0) / data["expo"]
    return data.set_axis([f"P{k}" for k in range(n)])


def events(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    return data.assign(y=1 * (rng.logistic(size=n) < data["a"] - 2))


def test_a_large_claim_on_a_short_exposure_leaves_the_tariff():
    data = book(40_000)
    data.loc["P0", ["expo", "y"]] = 1 / 12, 12 * 70_000
    fit = glmsmurf_auto("y ~ region", lqa.tweedie(1.6), data, weights="expo")
    assert np.polyfit(np.log(data["risk"]), fit.linear_predictors, 1)[0] > 0.6


@pytest.mark.parametrize(("family", "loss"), [("gaussian", 300), ("gaussian", 1e9), (lqa.Gamma("log"), 1000)])
def test_a_loss_that_hides_the_effects_is_named(family, loss):
    data = book(2000)
    data["y"] = np.random.default_rng(1).gamma(2, data["risk"] / 2)
    data.loc["P7", "y"] = loss
    with pytest.warns(lqa.DataWarning, match="comes from row 'P7', with the response .* cap large losses") as caught:
        glmsmurf_auto("y ~ region", family, data)
    assert len(caught) == 1
    with pytest.warns(lqa.DataWarning, match="comes from 1 of the rows"):
        glmsmurf(RIDGE, family, spread(data), pen_weights="reml")
    assert "region" in glmsmurf_auto("pmin(y, 6) ~ region", family, data).formula


def test_a_large_cell_of_aggregated_counts_is_no_large_loss():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"region": rng.zipf(2, 50_000).clip(max=30).astype(str), "y": rng.poisson(0.3, 50_000)})
    fit = glmsmurf(RIDGE, "poisson", rows.value_counts().reset_index(), "count", pen_weights="reml")
    assert_allclose(fit.fitted_values, 0.3, atol=0.02)


def test_oversampled_events_are_held_out_together():
    data, new = events(1000), events(5000, 1)
    copies = data[data["y"] == 1].sample(700, replace=True, random_state=0)
    with pytest.warns(lqa.DataWarning, match="700 of the 1700 rows repeat another row.* held out together"):
        fit = glmsmurf_auto("y ~ .", "binomial", pd.concat([data, copies]), random_state=0)
    assert fit.lambda_method == "cv.dev"
    assert np.corrcoef(fit.predict(new), new["a"])[0, 1] > 0.95


def test_a_join_is_found_though_it_adds_a_column():
    joined = pd.concat([events(300)] * 3).assign(b=np.random.default_rng(2).normal(size=900))
    with pytest.warns(lqa.DataWarning, match="600 of the 900 rows repeat another row.* fold_groups"):
        glmsmurf(CURVES, "binomial", joined, pen_weights="reml")


def test_a_bootstrap_sample_is_pointed_out_and_the_remedy_works():
    sample, new = events(400).sample(frac=1, replace=True, random_state=0), events(5000, 1)
    with pytest.warns(lqa.DataWarning, match=f"{sample.index.duplicated().sum()} of the 400 rows repeat another row"):
        glmsmurf(CURVES, "binomial", sample, pen_weights="reml")
    groups = sample.index.to_numpy()
    fit = glmsmurf(CURVES, "binomial", sample, lambda_="cv.dev", pen_weights="reml", fold_groups=groups, random_state=0)
    assert np.corrcoef(fit.predict(new), new["a"])[0, 1] > 0.9


def test_copies_are_found_among_natural_ties():
    data = events(200).round(1).assign(y=np.random.default_rng(1).normal(size=200))
    with pytest.warns(lqa.DataWarning, match="200 of the 400 rows repeat .* in the response and all predictors,"):
        glmsmurf(CURVES, "gaussian", pd.concat([data] * 2), pen_weights="reml")


@pytest.mark.parametrize("times", [2, 10, np.arange(2000) % 10 + 1])
def test_copies_of_rare_events_are_found_where_natural_ties_disagree(times):
    data, new = events(2000).round(1), events(5000, 1)
    assert glmsmurf_auto("y ~ a + b", "binomial", data, pairs=0).lambda_method is None
    with pytest.warns(lqa.DataWarning, match="rows repeat .* in the response and all predictors,"):
        fit = glmsmurf_auto("y ~ a + b", "binomial", data.loc[data.index.repeat(times)], random_state=0)
    assert np.corrcoef(fit.predict(new), new["a"])[0, 1] > 0.97


def coarse(n, n_predictors, seed=0):
    """Scores from 0 to 3, of which only the first matters."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.integers(4, size=(n, n_predictors))).add_prefix("x")
    return data.assign(y=1 * (rng.logistic(size=n) < data["x0"] / 2 - 2))


def against_constant(fit, training, new):
    def deviance(mean):
        return -np.log(np.where(new["y"], mean, 1 - mean)).sum()

    return deviance(fit.predict(new, type="response")) / deviance(training["y"].mean())


def a_fifth_ten_times(data):
    return data.loc[data.index.repeat(np.where(data.index % 5, 1, 10))]


def test_copies_are_found_where_every_predictor_is_coarse():
    once = coarse(300, 8)
    data = pd.concat([once] * 3)
    with pytest.warns(lqa.DataWarning, match=f"{900 - len(once.drop_duplicates())} of the 900 rows repeat another"):
        fit = glmsmurf_auto("y ~ .", "binomial", data, random_state=0)
    assert against_constant(fit, data, coarse(5000, 8, 1)) < 1.01
    trends = "y ~ " + " + ".join(f'p(x{k}, pen="trend")' for k in range(8))
    with pytest.warns(lqa.DataWarning, match="rows repeat another row.* fold_groups"):
        glmsmurf(trends, "binomial", data, pen_weights="reml")


@pytest.mark.parametrize("seed", range(3))
def test_ties_that_may_be_copies_are_held_out_together_without_a_warning(seed):
    data = a_fifth_ten_times(coarse(400, 3, seed))
    fit = glmsmurf_auto("y ~ .", "binomial", data, random_state=0)
    assert fit.lambda_method == "cv.dev"
    assert fit.lambda_vector.min() >= 1
    assert "edge of its grid" not in str(fit)
    assert against_constant(fit, data, coarse(5000, 3, 9)) < 1.10


@pytest.mark.parametrize("seed", range(4))
def test_natural_ties_are_left_alone(seed):
    assert glmsmurf_auto("y ~ .", "binomial", coarse(2000, 3, seed), random_state=0).lambda_method is None


def test_the_cells_of_two_factors_are_not_held_out_from_their_own_interaction():
    rng = np.random.default_rng(0)
    data, effects = coarse(4000, 2).assign(x1=np.arange(4000) % 6), rng.normal(size=(4, 6))
    eta = effects[data["x0"], data["x1"]]
    data["y"] = 1 * (rng.logistic(size=4000) < eta)
    fit = glmsmurf_auto("y ~ factor(x0) + factor(x1)", "binomial", data, random_state=0)
    assert np.corrcoef(fit.linear_predictors, eta)[0, 1] > 0.97


@pytest.mark.parametrize("repeat", [lambda data: pd.concat([data] * 5), a_fifth_ten_times])
def test_amounts_give_copies_away_with_a_single_factor(repeat):
    rng = np.random.default_rng(0)
    once = pd.DataFrame({"zone": rng.integers(30, size=600).astype(str), "y": rng.gamma(rng.poisson(0.3, 600))})
    with pytest.warns(lqa.DataWarning, match="held out together.* Drop copies only by an identifier"):
        fit = glmsmurf_auto("y ~ zone", lqa.tweedie(1.5), repeat(once), random_state=0)
    assert np.std(fit.linear_predictors) < 0.1


def claims(n, seed):
    """Claims without effects. Half have a standard amount."""
    rng = np.random.default_rng(seed)
    amounts = np.where(rng.random(n) < 0.5, rng.integers(1, 13, n) / 6, rng.exponential(size=n))
    return pd.DataFrame({"zone": rng.integers(40, size=n).astype(str), "y": amounts * (rng.random(n) < 0.2)})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "repeat",
    [
        lambda data: data.sample(frac=1, replace=True, random_state=0),
        lambda data: data.loc[data.index.repeat(np.where(data.index.isin(data["y"].nlargest(2).index), 30, 1))],
    ],
    ids=["bootstrap", "two claims thirty times"],
)
def test_standard_amounts_hide_no_copies(repeat, seed):
    once = claims(1000, seed)
    assert glmsmurf_auto("y ~ zone", lqa.tweedie(1.5), once).lambda_method is None
    with pytest.warns(lqa.DataWarning, match="rows repeat another row.* held out together"):
        fit = glmsmurf_auto("y ~ zone", lqa.tweedie(1.5), repeat(once), random_state=0)
    assert np.std(fit.linear_predictors) < 0.1


def test_a_fixed_benefit_is_no_sign_of_copies():
    data = claims(2000, 0)
    data.loc[data["zone"] == "7", "y"] = 3.0
    fit = glmsmurf_auto("y ~ zone", lqa.tweedie(1.5), data)
    assert fit.lambda_method is None
    assert fit.fitted_values[data["zone"] == "7"].min() > 2


@pytest.mark.parametrize("seed", [2, 9])  # where cross-validation alone would leave the effects 13% larger
def test_copies_make_a_cox_fit_no_bolder_than_their_originals(seed):
    rng = np.random.default_rng(seed)
    once = events(300, seed).assign(time=lambda rows: rng.exponential(np.exp(-0.4 * rows["a"])), y=1)
    data = once.loc[once.index.repeat(rng.geometric(0.25, 300))]
    fit = glmsmurf_auto("Surv(time, y) ~ a + b", "cox", data, fold_groups=data.index, random_state=0)
    original = glmsmurf_auto("Surv(time, y) ~ a + b", "cox", once, random_state=0)
    assert 0.9 < np.std(fit.predict(once)) / np.std(original.predict(once)) < 1.05


def test_groups_that_go_unused_do_not_silence_the_warning_of_copies():
    data = pd.concat([events(300)] * 3)
    with pytest.warns(lqa.DataWarning, match="rows repeat another row|fold_groups has no effect") as caught:
        glmsmurf(CURVES, "binomial", data, pen_weights="reml", fold_groups=data.index)
    assert str(caught[0].message).startswith("fold_groups has no effect on the strengths with this lambda_")
    assert str(caught[1].message).startswith("600 of the 900 rows repeat another row")


@pytest.mark.parametrize("seed", [5, 12])  # where cross-validation alone would leave the effects nearly twice as large
def test_unequal_copies_make_the_fit_no_bolder_than_their_originals(seed):
    rng = np.random.default_rng(seed)
    zone = rng.integers(15, size=200)
    once = pd.DataFrame({"zone": zone.astype(str), "y": 0.6 * (zone % 2) + rng.normal(size=200)})
    data = a_fifth_ten_times(once)
    fit = glmsmurf_auto("y ~ zone", "gaussian", data, fold_groups=data.index, random_state=0)
    original = glmsmurf_auto("y ~ zone", "gaussian", once, random_state=0)
    assert 0.7 < np.std(fit.predict(once)) / np.std(original.predict(once)) < 1.1


def test_a_response_that_nearly_follows_a_rule_gets_no_warning():
    data = coarse(200, 3)
    rule = (data["x0"] + data["x1"]) % 2
    data["y"] = np.where(data.index % 20, rule, 1 - rule)
    fit = glmsmurf_auto("y ~ factor(x0) + factor(x1) + factor(x2)", "binomial", data, random_state=0)
    assert np.corrcoef(fit.fitted_values, rule)[0, 1] > 0.95


def test_a_response_of_whole_groups_is_pointed_out_by_the_predictor_that_they_share():
    towns = pd.concat([events(60).assign(y=np.random.default_rng(1).normal(size=60))] * 5)
    with pytest.warns(lqa.DataWarning, match="240 of the 300 rows repeat another row in the response and 'a',"):
        glmsmurf(CURVES, "gaussian", towns.assign(b=events(300)["b"].to_numpy()), pen_weights="reml")


def test_a_step_in_one_predictor_is_no_sign_of_copies():
    data = events(600).assign(a=np.arange(600) % 30, y=lambda rows: 1.0 * (rows["a"] > 20))
    assert glmsmurf_auto("y ~ a + b", "gaussian", data, pairs=0).lambda_method is None


def test_a_heap_without_events_in_a_sorted_table_is_no_sign_of_copies():
    data = pd.concat([events(500).round(2), events(1000).assign(a=-5.0, b=0.0, y=0)]).sort_values("y")
    assert glmsmurf_auto("y ~ a + b", "binomial", data, pairs=0).lambda_method is None


@pytest.mark.parametrize("weigh", [lambda data: 500 + 5 * data.index, lambda data: 1 + 4 * data["y"]])
def test_survey_and_class_weights_are_pointed_out_and_the_remedy_works(weigh):
    data, new = events(500), events(5000, 1)
    weights = np.asarray(weigh(data))
    with pytest.warns(lqa.DataWarning, match="look like survey or class weights.* Divide them by their mean"):
        glmsmurf(CURVES, "binomial", data, weights, pen_weights="reml")
    fit = glmsmurf(CURVES, "binomial", data, weights / weights.mean(), pen_weights="reml")
    assert np.corrcoef(fit.predict(new), new["a"])[0, 1] > 0.95


def test_sampling_weights_count_by_their_design_effect():
    data = events(500).assign(region=lambda rows: np.digitize(rows["a"], [-1, 0, 1]).astype(str))
    # Rows of next to no weight must not pass for further evidence.
    padded = pd.concat([data.assign(w=1.5), events(1500, 1).assign(region="1", w=1e-9)])
    fit = glmsmurf(RIDGE, "binomial", padded, "w", pen_weights="reml")
    assert_allclose(fit.coefficients, glmsmurf(RIDGE, "binomial", data, pen_weights="reml").coefficients, atol=1e-3)


@pytest.mark.parametrize("criterion", ["is.aic", "is.bic", "is.gcv"])
@pytest.mark.parametrize("family", [lqa.Gamma("log"), "poisson"])
def test_a_criterion_that_understates_the_dispersion_advises_cross_validation(criterion, family):
    rng, data = np.random.default_rng(0), book(2000)
    data["y"] = np.ceil(rng.gamma(2, 1, 2000)) * np.where(rng.random(2000) < 0.01, 40, 1)
    with pytest.warns(lqa.DataWarning, match="but Pearson's estimate is") as caught:
        glmsmurf('y ~ p(region, pen="gflasso")', family, data, lambda_=criterion)
    assert len(caught) == 1 and str(caught[-1].message).startswith(f"{criterion} takes the dispersion to be")
    assert str(caught[-1].message).endswith("Use lambda_='cv.dev'.")


def test_a_tweedie_without_a_bic_is_sent_to_cross_validation():
    with pytest.raises(ValueError, match=r"is.bic is undefined .* Use 'cv.dev'\.$"):
        glmsmurf('y ~ p(region, pen="gflasso")', lqa.tweedie(1.6), book(500), lambda_="is.bic")
