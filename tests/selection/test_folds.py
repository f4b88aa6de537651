"""Folds of unequal size, rows without weight, and rows in an order."""

import numpy as np
import pandas as pd
import pytest
from small_cases import right_or_told

from lqa import (
    cv_lqa,
    lasso,
)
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

    right_or_told(loss, lambda value: np.isclose(value, loss(weights_vali="w")))


def test_stratified_folds_count_only_rows_with_weight(df):
    y, weights = np.r_[np.ones(6), np.zeros(194)], np.r_[1, 1, np.zeros(4), np.ones(194)]
    model = {"family": "binomial", "weights": weights, "n_fold": 2, "stratify": True, "lambda_candidates": [1]}
    for seed in range(5):
        cv_lqa(y, df[["x", "z"]], random_state=seed, **model)


@pytest.mark.parametrize("entry", ["validation", "gcv", "smurf"])
def test_unused_fold_groups_are_reported(df, entry):
    model = {"data": df, "fold_groups": "no_such_column"}
    run = {
        "validation": lambda: cv_lqa("y ~ x", x_vali=df, lambda_candidates=[1], **model),
        "gcv": lambda: cv_lqa("y ~ x", loss_func="gcv_loss", lambda_candidates=[1], **model),
        "smurf": lambda: glmsmurf("y ~ p(x)", lambda_="is.bic", **model),
    }[entry]
    right_or_told(lambda: type(run()), lambda _: False)


def test_rows_sorted_by_a_factor_do_not_make_noise_look_real():
    """Stratified folds that deal tied responses out in file order give every fold each level's own luck."""
    noise = pd.DataFrame({"zone": np.repeat(np.arange(100), 200), "y": np.random.default_rng(1).poisson(0.15, 20_000)})
    ranks = [glmsmurf("y ~ p(factor(zone))", "poisson", noise, lambda_="cv.dev", random_state=k).rank for k in range(3)]
    assert np.median(ranks) < 8
