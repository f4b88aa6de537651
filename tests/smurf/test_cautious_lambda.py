"""Estimated strengths on small, sparse and heavy-tailed tables."""

import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import spread
from reference import ROOT, real_table

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto
from lqa.smurf._reml import random_effects

HARD = runpy.run_path(str(ROOT / "benchmarks" / "accuracy" / "hard_tables.py"))
FAMILIES = {"tweedie": lqa.tweedie(1.5), "Gamma": lqa.Gamma("log"), "poisson": "poisson", "binomial": "binomial"}
TRENDS = " + ".join(f'p(x{j}, pen="trend")' for j in range(6))
EVERY_TERM = f'y ~ {TRENDS} + p(f, pen="ridge") + p(g, pen="ridge")'


def hard(name, seed):
    """The training rows, their family, and the score of a fit against a constant."""
    rows, new = HARD["draw"](name, seed, None)

    def score(fit):
        return HARD["against_constant"](name, rows, new, fit.predict(new, type="response"))

    return rows, FAMILIES[HARD["FAMILIES"][name]], score


@pytest.mark.parametrize(
    ("name", "seed"),
    [("few_claims", 14), ("few_claims", 21), ("few_claims", 27), ("clumped_counts", 3), ("heavy_severities", 45)],
)
def test_no_harm_is_done_and_the_formula_gives_the_fit_again(name, seed):
    rows, family, score = hard(name, seed)
    fit = glmsmurf_auto("y ~ .", family, rows, random_state=0)
    assert score(fit) < 1.1 and score(glmsmurf(EVERY_TERM, family, rows, pen_weights="reml")) < 1.1
    again = glmsmurf(fit.formula, family, rows, pen_weights="reml", lambda_=fit.lambda_)
    assert again.coefficients.equals(fit.coefficients)


def test_a_real_effect_on_rare_events_stays():
    rows, family, score = hard("rare_events", 0)
    assert score(glmsmurf_auto("y ~ .", family, rows, random_state=0)) < 0.97


@pytest.mark.parametrize("seed", [3, 8, 14])
def test_the_dispersion_does_not_fall_as_the_fit_chases_the_claims(seed):
    rows, family, _ = hard("few_claims", seed)
    fit = glmsmurf(EVERY_TERM, family, rows, pen_weights="reml", lambda_=1)
    true = 0.01 * 2e6 / 10**1.5  # of one claim in a hundred policies, of 1,000 on average
    assert fit.lambda_ == 1 and random_effects(fit._problem).posterior.dispersion > 0.6 * true


def test_lambda_follows_the_evidence_and_few_variances_are_plain_reml():
    rows = hard("rare_events", 0)[0][:200].assign(y=np.random.default_rng(0).normal(size=200))
    fit = glmsmurf(EVERY_TERM, data=rows, pen_weights="reml")
    evidence = random_effects(fit._problem).posterior.evidence
    assert fit.lambda_ == pytest.approx(1 + 0.6 * (20 - 4) / evidence, rel=0.05)
    assert glmsmurf('y ~ p(g, pen="ridge") + p(f, pen="ridge")', data=rows, pen_weights="reml").lambda_ == 1


def test_an_unconfirmed_fit_stakes_at_most_4_percent_also_when_distributed():
    rows, family, _ = hard("few_claims", 27)
    fit, remote = (glmsmurf(EVERY_TERM, family, data, pen_weights="reml") for data in (rows, spread(rows)))
    assert 0.035 < family.dev_resids(rows["y"].mean(), fit.fitted_values).sum() / fit.null_deviance <= 0.04
    assert remote.lambda_ == fit.lambda_
    assert_allclose(remote.coefficients, fit.coefficients, atol=1e-4)


def test_held_out_rows_confirm_a_bold_fit():
    rng = np.random.default_rng(1)
    rows = hard("rare_events", 0)[0][:150]
    rows = rows.assign(y=np.exp(0.6 * rows["x0"]) * rng.lognormal(0, 0.9, 150))
    fit, untried = (glmsmurf(EVERY_TERM, lqa.Gamma("log"), data, pen_weights="reml") for data in (rows, spread(rows)))
    assert 1 <= fit.lambda_ < untried.lambda_ / 2


def test_a_pair_without_main_effects_is_not_shrunk_for_their_sake():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(-1, 1, (600, 5)), columns=list("abcde"))
    fit = glmsmurf_auto("y ~ .", "gaussian", rows.assign(y=rng.normal(3 * rows["a"] * rows["b"])), random_state=0)
    assert "a:b" in fit.pen_cov and fit.lambda_ == 1


def test_cross_validation_does_not_confirm_strengths_by_their_own_noise():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(100, 41))).add_prefix("x")
    formula = "x0 ~ " + " + ".join(f'p({name}, pen="ridge")' for name in rows.columns[1:])
    control = {"lambda_vector": [1000, 30, 1]}
    fit = glmsmurf(formula, data=rows, pen_weights="reml", lambda_="cv.dev", control=control, random_state=0)
    assert fit.lambda_ > 1


@pytest.mark.parametrize(
    ("family", "response", "offset"),
    [("gaussian", "I(0 * x + 3.3)", ""), ("gaussian", "I(x + 0.7)", "x"), (lqa.Gamma("log"), "I(0.3 * exp(x))", "x")],
)
def test_a_response_that_needs_no_slopes_gets_none(family, response, offset, df):
    offset = offset and f" + offset({offset})"
    assert glmsmurf_auto(f"{response} ~ z + g{offset}", family, df).formula.count("p(z") == 0
    fit = glmsmurf(f'{response} ~ p(z, pen="trend") + p(g, pen="ridge"){offset}', family, df, pen_weights="reml")
    assert_allclose(fit.coefficients[1:], 0, atol=1e-12)


def test_round_off_in_the_deviance_does_not_pass_for_a_pattern():
    for seed in range(20):
        data = pd.DataFrame(np.random.default_rng(seed).normal(size=(2, 200)).T, columns=["x", "z"])
        fit = glmsmurf_auto("I(0.3 * exp(x)) ~ z + offset(x)", lqa.inverse_gaussian("log"), data)
        assert fit.formula == "I(0.3 * exp(x)) ~ offset(x)"


def test_numpy_may_be_told_to_raise():
    rows, family, _ = hard("clumped_counts", 0)
    with np.errstate(all="raise"):
        strict = glmsmurf_auto("y ~ .", family, rows, random_state=0)
    assert strict.coefficients.equals(glmsmurf_auto("y ~ .", family, rows, random_state=0).coefficients)


def test_150_real_renewals_give_no_harmful_model():
    rows = real_table("lapse").sample(frac=1, random_state=0)
    fit = glmsmurf_auto("lapse ~ .", "binomial", rows[:150], random_state=0)
    assert lqa.assess(fit, rows[150:5000]).table["explained"].iloc[0] > -0.04


def test_groups_do_not_lower_the_lambda_that_thin_evidence_asks_for():
    rows, family, score = hard("few_claims", 27)
    fit = glmsmurf_auto("y ~ .", family, rows, pairs=0, fold_groups=rows.index // 2, random_state=0)
    assert fit.lambda_method == "cv.dev" and fit.lambda_vector.min() > 4 and score(fit) < 1.1


@pytest.mark.parametrize(("name", "seed"), [("heavy_severities", 2), ("few_claims", 3)])
def test_labelled_copies_do_no_harm(name, seed):
    rows, family, score = hard(name, seed)
    copies = pd.concat([rows] * 4)
    assert (
        score(glmsmurf_auto("y ~ .", family, copies, pairs=0, fold_groups=copies.index.to_numpy(), random_state=0))
        < 1.1
    )


def test_a_strong_effect_that_makes_a_heavy_tail_itself_stays_without_a_warning():
    rows = hard("rare_events", 2)[0][:150]
    rows = rows.assign(y=np.random.default_rng(0).gamma(2, np.exp(1.5 * rows["x0"])))
    fit = glmsmurf_auto("y ~ .", lqa.Gamma("log"), rows, random_state=0)
    assert np.polyfit(rows["x0"], fit.linear_predictors, 1)[0] == pytest.approx(1.5, abs=0.15)
