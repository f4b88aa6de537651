"""Folds of unequal size, rows without weight, and rows in an order."""

import numpy as np
import pandas as pd
import pytest
from small_cases import with_warnings

import lqa as L
from lqa import DataWarning, RRandom, cv_lqa, lasso, lqa, lqa_path, ridge
from lqa.sklearn import LQARegressor
from lqa.smurf import glmsmurf


def one_large_group():
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    data["y"] = 0.5 * data["a"] + rng.normal(size=400)
    return data.assign(group=np.r_[np.zeros(240), 1 + np.arange(160) // 4])


def test_one_standard_error_with_a_large_group_keeps_a_strong_effect():
    options = {"penalty_family": lasso, "method": "exact", "loss_func": "dev_loss", "n_lambda": 25, "random_state": 0}
    cv = cv_lqa("y ~ a + b + c", data=one_large_group(), fold_groups="group", rule="1se", **options)
    assert "a" in cv.best_obj.selected


def test_validation_rows_use_the_column_of_weights(df):
    def loss(**more):
        model = {
            "data": df[:100],
            "weights": "w",
            "x_vali": df[100:],
            "lambda_candidates": [1],
            "loss_func": "dev_loss",
        }
        return np.ravel(cv_lqa("y ~ x", **model, **more).loss_mat)[0]

    assert loss() == pytest.approx(loss(weights_vali="w"))


def test_stratified_folds_count_only_rows_with_weight(df):
    y, weights = np.r_[np.ones(6), np.zeros(194)], np.r_[1, 1, np.zeros(4), np.ones(194)]
    model = {"family": "binomial", "weights": weights, "n_fold": 2, "stratify": True, "lambda_candidates": [1]}
    for seed in range(5):
        assert np.isfinite(cv_lqa(y, df[["x", "z"]], random_state=seed, **model).loss_mat).all()


@pytest.mark.parametrize("entry", ["validation", "gcv", "smurf"])
def test_unused_fold_groups_are_reported(df, entry):
    model = {"data": df, "fold_groups": "no_such_column"}
    run = {
        "validation": lambda: cv_lqa("y ~ x", x_vali=df, lambda_candidates=[1], **model),
        "gcv": lambda: cv_lqa("y ~ x", loss_func="gcv_loss", lambda_candidates=[1], **model),
        "smurf": lambda: glmsmurf("y ~ p(x)", lambda_="is.bic", **model),
    }[entry]
    assert "fold_groups has no effect" in with_warnings(run)[1]


def test_rows_sorted_by_a_factor_do_not_make_noise_look_real():
    """Stratified folds that deal tied responses out in file order give every fold each level's own luck."""
    noise = pd.DataFrame({"zone": np.repeat(np.arange(100), 200), "y": np.random.default_rng(1).poisson(0.15, 20_000)})
    ranks = [glmsmurf("y ~ p(factor(zone))", "poisson", noise, lambda_="cv.dev", random_state=k).rank for k in range(3)]
    assert np.median(ranks) < 8


def test_the_standard_error_is_that_of_the_loss_per_unit_of_weight(df):
    folds = np.split(np.arange(200), [120, 150, 170])
    sizes = np.array([df["w"][fold].sum() for fold in folds])

    def errors(loss):
        cv = cv_lqa("y ~ x", df, weights="w", cv_folds=folds, lambda_candidates=[1], loss_func=loss)
        return cv.loss_mat, cv.se_array[0]

    losses, error = errors("dev_loss")
    variance = np.cov(losses / sizes, aweights=sizes, ddof=0) / 3
    assert error == pytest.approx(np.sqrt(variance) * sizes.mean())
    assert errors("aic_loss")[1] == pytest.approx(error, rel=0.01)
    assert errors(lambda prediction: prediction.deviance)[1] == pytest.approx(error)
    means, error = errors(lambda prediction: prediction.deviance / prediction.weights.sum())
    assert error == pytest.approx(means.std(ddof=1) / 2)


@pytest.mark.parametrize("method", ["cv1se.dev", "cv1se.mse"])
def test_smurfs_one_standard_error_with_a_large_group_keeps_a_strong_effect(method):
    fit = glmsmurf("y ~ p(a) + p(b)", data=one_large_group(), lambda_=method, fold_groups="group", random_state=0)
    other = glmsmurf(fit.formula, data=one_large_group(), lambda_="cv1se.dev", fold_groups="group", random_state=0)
    assert fit.coefficients["a"] > 0.2 and fit.lambda_ == other.lambda_


def test_smurfs_folds_count_only_rows_with_weight(df):
    data = df.assign(y=np.r_[np.ones(6), np.zeros(194)], w=np.r_[1, 1, np.zeros(4), np.ones(194)])
    for seed in range(5):
        fit, _ = with_warnings(
            lambda seed=seed: glmsmurf(
                "y ~ p(x)",
                "binomial",
                data,
                "w",
                lambda_="cv.dev",
                control={"k": 2, "lambda_length": 2},
                random_state=seed,
            )
        )
        assert np.isfinite(fit.lambda_measures["dev"]).all()


@pytest.mark.parametrize("term", ["p(factor(zone))", "p(zone)"])
def test_rs_folds_warn_of_sorted_rows(term):
    noise = pd.DataFrame({"zone": np.repeat(np.arange(20), 50), "y": np.random.default_rng(1).poisson(0.5, 1000)})
    for data, is_sorted in ((noise, True), (noise.sample(frac=1, random_state=0), False)):
        said = with_warnings(
            lambda data=data: glmsmurf(f"y ~ {term}", "poisson", data, lambda_="cv.dev", random_state=RRandom(1))
        )[1]
        assert ("rows are sorted by" in said) == is_sorted


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("n_fold", lambda df: cv_lqa("y ~ x", df, x_vali=df, n_fold=3)),
        ("rule", lambda df: cv_lqa("y ~ x", df, x_vali=df, rule="1se")),
        ("x_vali", lambda df: cv_lqa("y ~ x", df, x_vali=df, loss_func="gcv_loss")),
        ("stratify", lambda df: cv_lqa("y ~ x", df, cv_folds=[[0, 1], [2, 3]], stratify=True)),
        ("n_lambda", lambda df: cv_lqa("y ~ x", df, lambda_candidates=[1], n_lambda=5)),
        ("fold_groups", lambda df: L.cv_nng("y ~ x", df, x_vali=df, lambda_nng=[1], corrected=True, fold_groups="g")),
        ("lambda_min_ratio", lambda df: lqa_path("y ~ x", df, lambdaseq=[1], lambda_min_ratio=0.1)),
        ("mustart", lambda df: lqa("y ~ x", df, etastart="y", mustart="y", penalty=ridge(1))),
        ("fold_groups", lambda df: glmsmurf("y ~ p(x)", data=df, lambda_=0.1, fold_groups="g")),
        ("lambda_vector", lambda df: glmsmurf("y ~ p(x)", data=df, lambda_=0.1, control={"lambda_vector": [1]})),
        (
            "validation_index",
            lambda df: glmsmurf("y ~ p(z)", data=df, lambda_="is.bic", control={"validation_index": [1]}),
        ),
        ("lambda1", lambda df: glmsmurf("y ~ p(x)", data=df, lambda_=0.1, lambda1=1)),
        ("refcat", lambda df: glmsmurf('y ~ p(g, refcat="b")', data=df, lambda_=0.1)),
        ("group", lambda df: glmsmurf("y ~ p(x, group=1)", data=df, lambda_=0.1)),
        ("cv_options", lambda df: LQARegressor(cv_options={"n_fold": 3}).fit(df[["x"]], df["y"])),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_option_that_cannot_take_effect_is_named(name, call, df):
    with pytest.warns(DataWarning, match=f"{name} has no effect"):
        call(df)


def test_weights_that_validation_rows_lack_are_named(df):
    with pytest.warns(DataWarning, match="Pass weights_vali="):
        cv_lqa("y ~ x", df, weights="w", x_vali=df.drop(columns="w"), lambda_candidates=[1])


def test_one_standard_error_says_when_it_leaves_no_predictor(df):
    data = df.assign(y=df["y"] - 0.85 * df["x"])
    with pytest.warns(DataWarning, match="without any predictor"):
        cv_lqa("y ~ x", data, method="exact", loss_func="dev_loss", rule="1se", random_state=0)
    with pytest.warns(DataWarning, match="without any penalized predictor.*'cv.dev'"):
        assert glmsmurf("y ~ p(x)", data=data, lambda_="cv1se.dev", random_state=0).rank == 1
