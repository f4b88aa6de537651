"""`glmsmurf_auto`, and the estimated strengths that it rests on."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from policies import spread
from reference import real_table

import lqa
from lqa.smurf import glmsmurf, glmsmurf_auto

FORMULA = "claims ~ . - expo + offset(log(expo))"


def untidy(n=6000, seed=0):
    """A table with its true rates. The young are worse in the city, and a missing income is a risk."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.uniform(18, 80, n), "income": rng.lognormal(10, 1, n), "noise": rng.normal(size=n)})
    data["town"], data["model"] = rng.choice(["city", "village"], n), [f"m{k}" for k in rng.zipf(1.5, n) % 150]
    data["cover"] = pd.Categorical.from_codes(rng.integers(4, size=n), list("DCBA"), ordered=True)
    data["expo"], data["year"], is_missing = rng.uniform(0.2, 1, n), 2020, rng.random(n) < 0.1
    youth = np.maximum(35 - data["age"], 0) / 17
    eta = youth * (0.3 + 1.5 * (data["town"] == "city")) + 0.4 * (data["cover"] >= "B") + 0.3 * (data["model"] == "m2")
    rate = np.exp(eta + np.where(is_missing, 0.5, 0.2 * (np.log(data["income"]) - 10)))
    data["income"] = data["income"].mask(is_missing)
    return data.assign(claims=rng.poisson(rate * data["expo"])), rate * data["expo"]


DATA, _ = untidy()


def auto(formula=FORMULA, family="poisson", data=DATA, **options):
    return glmsmurf_auto(formula, family, data, **{"random_state": 0, **options})


def pens(fit):
    return {name: pen for name, pen in fit.pen_cov.items() if name != "intercept"}


@pytest.fixture(scope="module")
def fit():
    return auto()


def test_each_predictor_gets_the_term_of_its_type_and_idle_ones_drop_out(fit):
    expected = {"age": "trend", "income": "trend", "town": "ridge", "model": "ridge", "cover": "flasso"}
    assert pens(fit) == {**expected, "age:town": "table"}
    assert fit.nobs == len(DATA) and (fit.rating_table()["predictor"] == "age").sum() <= 9


def test_it_finds_the_true_rates_of_new_rows(fit):
    new, means = untidy(seed=1)
    new.loc[0, "income"], new.loc[1, "model"], new.loc[2, "town"] = 1e30, "unseen", None
    assert np.sqrt(np.mean((fit.predict(new) - np.log(means)) ** 2)) < 0.08


def test_the_formula_gives_the_same_fit_again(fit):
    assert glmsmurf(fit.formula, "poisson", DATA, pen_weights="reml").coefficients.equals(fit.coefficients)
    assert auto(n_jobs=2).coefficients.equals(fit.coefficients) and "glmsmurf_auto(" in str(fit)
    assert DATA.equals(untidy()[0])


def test_an_offset_may_be_an_argument_and_rows_of_weight_0_do_not_count(fit):
    spoilt = DATA[:500].assign(age=500.0, claims=99, w=0)
    data = pd.concat([DATA.assign(w=1), spoilt], ignore_index=True).assign(expo=lambda d: np.log(d["expo"]))
    other = auto("claims ~ . - expo - w", data=data, weights="w", offset="expo")
    assert_allclose(other.fitted_values[: len(DATA)], fit.fitted_values, rtol=1e-4)


def test_pairs_are_limited_and_a_monotone_predictor_joins_none():
    assert "table" not in pens(auto(pairs=0)).values()
    fit = auto(monotone={"age": "decreasing", "cover": "increasing"})
    assert not any("age:" in name for name in pens(fit)) and 'monotone="increasing"' in fit.formula
    assert (np.diff(fit.coefficients.filter(like="age@")) <= 1e-12).all()


def test_written_terms_and_pairs_stay():
    fit = auto('claims ~ p(age, pen="flasso", bins=5) + p(noise, pen="none") + town:cover + . - year', pairs=0)
    assert {"age": "flasso", "noise": "none", "town:cover": "table"}.items() <= pens(fit).items()


def test_identifiers_are_named_and_left_out(fit):
    data = DATA.assign(policy=[f"p{k}" for k in range(len(DATA))], row=np.arange(len(DATA)))
    with pytest.warns(lqa.DataWarning, match="'policy', 'row' look like identifiers"):
        assert auto(data=data).formula == fit.formula


def test_over_dispersion_is_not_taken_for_signal():
    rng = np.random.default_rng(0)
    fit = auto(data=DATA.assign(claims=rng.poisson(DATA["expo"] * rng.gamma(0.2, 50, len(DATA)))))
    assert fit.rank < 10 and "table" not in pens(fit).values()


def test_copies_of_rows_are_held_out_together():
    rng, one = np.random.default_rng(0), DATA[:500].assign(policy=range(500))
    data = pd.concat([one.assign(y=rng.normal(size=500))] * 6, ignore_index=True)
    formula = "y ~ age + noise + town + model"
    together = auto(formula, "gaussian", data, fold_groups="policy")
    assert "table" not in pens(together).values() and together.fitted_values.std() < 0.15
    with pytest.warns(lqa.DataWarning, match="2500 of the 3000 rows repeat another row"):
        assert auto(formula, "gaussian", data).fitted_values.std() < 0.15


def test_predictors_of_whole_groups_are_not_credited_with_the_groups_own_effects():
    def panel(rng, n=150):
        groups = pd.DataFrame(rng.normal(size=(n, 7)), columns=list("abcdefu")).assign(k=range(n))
        rows = groups.loc[groups.index.repeat(12)].assign(x=rng.normal(size=12 * n))
        return rows.assign(y=rows["x"] + rows["a"] / 2 + rows["u"] + rng.normal(0, 0.3, 12 * n))

    rng = np.random.default_rng(0)
    fit, new = auto("y ~ . - u", "gaussian", panel(rng), fold_groups="k"), panel(rng)
    assert "table" not in pens(fit).values() and np.mean((fit.predict(new) - new["x"] - new["a"] / 2) ** 2) < 0.2


@pytest.mark.parametrize(("family", "response"), [("poisson", "claims"), ("binomial", "any")])
def test_whole_weights_on_counts_are_copies_of_rows(family, response):
    rows = DATA.assign(any=1 * (DATA["claims"] > 0))[[response, "town", "cover"]]
    aggregated = rows.groupby(list(rows), observed=True).size().reset_index(name="n")
    fit = auto(f"{response} ~ town + cover", family, rows, pairs=0)
    other = auto(f"{response} ~ town + cover", family, aggregated, weights="n", pairs=0)
    assert len(pens(other)) == 2
    assert_allclose(other.coefficients, fit.coefficients, atol=1e-4)


def test_a_claim_on_next_to_no_exposure_does_not_pass_for_over_dispersion(fit):
    data = DATA.assign(expo=DATA["expo"].mask(DATA.index == DATA["claims"].eq(1).idxmax(), 1e-7))
    assert auto(data=data).formula == fit.formula


def test_a_handful_of_events_does_not_pass_for_under_dispersion():
    rng, n = np.random.default_rng(0), 2000
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.uniform(size=n), "g": rng.choice(list("abcde"), n)})
    assert auto("y ~ .", data=data.assign(y=1 * (data.index < 5))).fitted_values.max() < 0.05
    with pytest.warns(lqa.DataWarning, match="Only 15 responses are not 0"):
        auto("y ~ z", lqa.tweedie(1.5), data.assign(y=data["z"] * (data.index < 15)))


def test_a_named_number_is_no_identifier_and_dates_as_text_are_pointed_out():
    data = pd.DataFrame({"age": range(100), "y": np.sin(np.arange(100) / 20)})
    assert pens(auto("y ~ age", "gaussian", data)) == {"age": "trend"}
    with pytest.warns(lqa.DataWarning, match="'day' holds numbers or dates as text"):
        auto("y ~ day", "gaussian", data.assign(day=[f"2020-01-{k // 5 + 10}" for k in range(100)]))


@pytest.mark.parametrize(("name", "right"), [("AMT_PAID", "."), ("member_id", "member_id")])
def test_an_amount_is_no_identifier_if_it_merely_ends_in_id_or_is_named(name, right):
    amounts = np.random.default_rng(0).lognormal(11, 1, 300).round()
    assert pens(auto(f"y ~ {right}", "gaussian", {name: amounts, "y": np.sin(np.log(amounts))})) == {name: "trend"}


def test_only_rows_that_count_decide_a_predictors_term():
    data = DATA[:600].assign(claims=DATA["claims"].mask(DATA["cover"] == "C"))
    data["spare"] = data["noise"].where(data["cover"] == "C")
    fit = auto("claims ~ cover + spare", data=data)
    assert pens(fit) == {"cover": "ridge"} and np.isfinite(fit.predict(data, unseen="reference")).all()


def test_rare_events_with_rare_predictors_are_not_separated():
    rng, n = np.random.default_rng(1), 4000
    data = pd.DataFrame(rng.poisson(0.01, (n, 12)) * rng.integers(1, 6, (n, 12))).add_prefix("x")
    data["y"] = 1.0 * (rng.logistic(size=n) < 3 * (data["x0"] > 0) + 2 * data["x1"] - 4)
    fit = auto("y ~ .", "binomial", data)
    assert {"x0", "x1"} <= pens(fit).keys() and fit.deviance < fit.null_deviance


def test_cox_models_keep_their_strata():
    data, means = untidy(2000)
    data = data.assign(time=np.random.default_rng(0).exponential(data["expo"] / means))
    fit = auto("Surv(time) ~ age + town + year + strata(cover)", "cox", data)
    assert set(pens(fit)) == {"age", "town", "age:town"} and fit.formula.endswith("strata(cover)")
    assert auto("Surv(time) ~ year", "cox", data).formula == "Surv(time) ~ 1"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"monotone": {"aeg": "increasing"}}, "'aeg', which is not a predictor"),
        (FORMULA, {"monotone": {"town": "increasing"}}, "needs a number or ordered levels"),
        (FORMULA, {"monotone": {"age": "up"}}, "monotone['age']"),
        ("claims ~ p(age)", {"monotone": {"age": "increasing"}}, "kept as written"),
        ("claims ~ age * town", {"monotone": {"age": "increasing"}}, "cannot be monotone and in the pair"),
        ("claims ~ age:town:cover", {}, "does not take the interaction"),
        ('claims ~ p(town, pen="ggflasso")', {}, "no adj_matrix"),
        ("claims ~ age - 1", {}, "intercept"),
        (FORMULA, {"pairs": -1}, "pairs"),
        (FORMULA, {"data": spread(DATA)}, "glmsmurf_auto"),
    ],
)
def test_what_cannot_be_is_refused_by_name(formula, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        auto(formula, **options)


@pytest.mark.parametrize("seed", range(4))
def test_estimated_strengths_ignore_the_order_of_rows_and_the_units_of_response_and_weights(seed):
    data, _ = untidy(800, seed)
    terms = 'p(age, pen="trend", bins=8) + p(model, pen="ridge") + p(cover, pen="flasso") + p(town, pen="gflasso")'
    other = data.sample(frac=1, random_state=seed).assign(claims=data["claims"] * 1e4, expo=data["expo"] * 365)
    first, second = (
        glmsmurf(f"claims ~ {terms}", data=rows, weights="expo", pen_weights="reml") for rows in (data, other)
    )
    assert_allclose(second.predict(data) / 1e4, first.predict(data), atol=0.01)


def test_real_deliveries_need_their_pair_and_real_credits_keep_their_missing_values():
    deliveries = real_table("deliveries")
    fit = auto("time_to_delivery ~ .", lqa.Gamma("log"), deliveries)
    assert "hour:day" in pens(fit) and fit.deviance < 0.06 * fit.null_deviance
    credit = real_table("credit").replace("", np.nan).astype(dict.fromkeys(["Income", "Assets", "Debt"], float))
    fit = auto("Status ~ .", "binomial", credit)
    assert fit.nobs == len(credit) and fit.coefficients["Income(missing)"] < -0.5
