"""Splitters, groups, AUC, the relaxed lasso, and stability selection."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import real_table
from simulated import simulate
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, StratifiedKFold, TimeSeriesSplit

import lqa
from lqa.smurf import glmsmurf

X, Y = simulate("binomial", 120)
FRAME = pd.DataFrame(X).add_prefix("v").assign(y=Y, subject=[f"s{k // 4}" for k in range(120)])
OPTIONS = {"family": "binomial", "lambda_candidates": [0.5], "method": "exact"}


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("splitter", [StratifiedKFold(3), TimeSeriesSplit(3)], ids=repr)
def test_a_splitter_and_its_pairs_give_the_fits_made_by_hand(splitter, refit):
    expected = []
    for train, test in splitter.split(X, Y):
        fit = lqa.lqa(X[train], Y[train], "binomial", lqa.lasso(0.5), "exact")
        expected.append(1 - roc_auc_score(Y[test], (fit.refit() if refit else fit).predict(X[test])))
    for folds in (splitter, splitter.split(X, Y)):
        cv = lqa.cv_lqa(Y, X, cv_folds=folds, loss_func="auc_loss", refit=refit, **OPTIONS)
        assert_allclose(cv.loss_mat, expected)
        assert cv.best_obj.method == ("refit" if refit else "exact")


def test_auc_counts_weights_and_ties():
    x, weights = X[:, :1].round(), np.arange(120) % 4
    fit = lqa.lqa(x, Y, "binomial", lqa.ridge(0.1))
    assert 1 - lqa.auc_loss(lqa.predict_lqa(fit, x, Y, weights)) == pytest.approx(
        roc_auc_score(Y, fit.predict(), sample_weight=weights)
    )


def test_a_subjects_rows_stay_in_one_fold(monkeypatch):
    data = FRAME.assign(v0=FRAME["v0"].mask(FRAME.index % 11 == 0))
    for folds in (None, GroupKFold(4)):
        cv = lqa.cv_lqa("y ~ v0 + v1", data, fold_groups="subject", cv_folds=folds, stratify=not folds, **OPTIONS)
        assert sum(data["subject"][fold].nunique() for fold in cv.cv_folds) == 30
    with pytest.raises(ValueError, match="parts the rows of one"):
        lqa.cv_lqa("y ~ v0 + v1", data, fold_groups="subject", cv_folds=KFold(7).split(X), **OPTIONS)
    tested, score = [], lqa.smurf._selection._measures
    monkeypatch.setattr(
        "lqa.smurf._selection._measures",
        lambda fits, part, smurf: tested.append(part.split.test) or score(fits, part, smurf),
    )
    glmsmurf("y ~ p(v1)", "binomial", FRAME, lambda_="cv.dev", fold_groups="subject", control={"lambda_length": 1})
    assert [FRAME["subject"][fold].nunique() for fold in tested] == [6] * 5


def test_stability_selection_finds_the_true_columns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 80))
    y = x[:, :3].sum(axis=1) + rng.normal(size=200)
    result = lqa.stability_selection(x, y, max_selected=6, n_pairs=15, random_state=0)
    assert result.selected == ["x1", "x2", "x3"] and result.bound == pytest.approx(36 / (0.5 * 80))
    assert result.frequencies.sum() == pytest.approx(6) and "x2" in str(result) and len(result.plot().patches) == 25


def test_stability_selection_with_a_formula_and_an_unpenalized_column():
    result = lqa.stability_selection(
        "y ~ . - subject", FRAME, "binomial", max_selected=2, n_pairs=5, penalty_factor={"v5": 0}, random_state=0
    )
    assert (
        result.frequencies["v5"] == 1
        and result.frequencies.sum() == pytest.approx(3)
        and result.bound == pytest.approx(4 / 2.5)
    )
    with pytest.raises(ValueError, match="selects nothing"):
        lqa.stability_selection(X, Y, penalty_family="ridge")


def test_few_genes_are_stable():
    result = lqa.stability_selection("y ~ .", real_table("riboflavin"), threshold=0.6, n_pairs=10, random_state=0)
    assert result.bound <= 1 and len(result.selected) < 6 and result.frequencies.max() > 0.4
