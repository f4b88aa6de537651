"""What the estimators do with their options, with lazy frames, and with a class without weight."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_cases import three_classes

from lqa import lasso, lqa
from lqa.sklearn import LQAClassifier, LQARegressor


def test_a_classifier_gives_a_class_without_weight_no_probability():
    x, y = three_classes(["low", "middle", "top"])
    model = LQAClassifier(method="exact").fit(x, y, sample_weight=1.0 * (y != "top"))
    assert not model.predict_proba(x)[:, 2].any()


def test_an_estimator_takes_a_lazy_frame(df):

    lazy = pytest.importorskip("polars").from_pandas(df[["x", "z"]]).lazy()
    assert LQARegressor().fit(lazy, df["y"]).coef_.shape == (2,)


def test_an_estimator_tuned_with_refit_is_refitted():

    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 23))
    y = x[:, :3].sum(axis=1) + rng.normal(size=200)
    model = LQARegressor(lambda_="cv", method="exact", cv_options={"refit": True}).fit(x, y)
    kept = model.coef_ != 0
    assert kept[:3].all()
    assert_allclose(model.coef_[kept], np.linalg.lstsq(np.c_[np.ones(200), x[:, kept]], y, rcond=None)[0][1:])
    assert_allclose(model.coef_, model.cv_.best_obj.coefficients.iloc[1:], atol=1e-9)


@pytest.mark.parametrize("name", ["weights", "offset"])
def test_cv_options_are_not_ignored(df, name):
    model = LQARegressor(lambda_="cv", method="exact", cv_options={name: df["w"].to_numpy()})
    with pytest.raises(ValueError, match=f"cv_options cannot hold {name!r}.*Give it in fit's"):
        model.fit(df[["x", "z"]], df["y"])


def test_a_class_without_weight_has_probability_zero_and_the_others_their_fit():
    x, y = three_classes(["low", "middle", "top"])
    is_kept = y != "middle"
    model = LQAClassifier(method="exact").fit(x, y, sample_weight=1.0 * is_kept)
    expected = LQAClassifier(family="multinomial", method="exact").fit(x[is_kept], y[is_kept]).predict_proba(x)
    assert_allclose(model.predict_proba(x), np.insert(expected, 1, 0, axis=1))
    assert set(model.predict(x)) == {"low", "top"} and model.coef_.shape == (3, 1)
    with pytest.raises(ValueError, match="'middle'"):
        lqa(x, y, "multinomial", lasso(0.1), weights=1.0 * is_kept)


def test_cv_options_refit_the_final_fit_and_cannot_set_what_it_must_share(df):
    x, y = df[["x", "z"]], df["y"]
    model = LQARegressor(lambda_="cv", method="exact", cv_options={"refit": True}).fit(x, y)
    assert model.result_.method == "refit"
    assert_allclose(model.coef_, model.cv_.beta_opt.iloc[1:], atol=1e-9)
    for name in ("weights", "offset", "lower", "penalty_factor", "intercept", "family", "al_weights"):
        with pytest.raises(ValueError, match=f"cv_options cannot hold {name!r}"):
            LQARegressor("adaptive_lasso", "cv", cv_options={name: 1}).fit(x, y)


@pytest.mark.parametrize("labels", [["no", "no", "yes"], ["low", "middle", "top"]])
def test_a_bag_with_one_class_predicts_that_class(labels):
    x, y = three_classes(labels)
    model = LQAClassifier(method="exact").fit(x, y, sample_weight=1.0 * (y == labels[-1]))
    assert (model.predict(x) == labels[-1]).all() and model.result_ is None
    assert model.predict_proba(x[:1]).tolist() == [[0] * (len(set(labels)) - 1) + [1]]
