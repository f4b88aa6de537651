"""The estimators in scikit-learn's searches, with tuning, constraints and several classes."""

import warnings

import numpy as np
from numpy.testing import assert_allclose
from simulated import simulate

import lqa as L


def test_a_search_with_an_offset_can_be_scored(d):
    import sklearn
    from sklearn.model_selection import GridSearchCV

    from lqa.sklearn import LQARegressor

    with sklearn.config_context(enable_metadata_routing=True):
        model = LQARegressor(family="poisson").set_fit_request(offset=True).set_score_request(offset=True)
        search = GridSearchCV(model, {"lambda_": [100, 0.1]}).fit(d[["a", "k"]], np.round(d.a), offset=np.log(d.b))
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


def test_a_poisson_regressor_is_tagged_positive_only():
    from sklearn.utils import get_tags

    from lqa.sklearn import LQARegressor

    assert get_tags(LQARegressor(family="poisson")).target_tags.positive_only


def test_a_fold_whose_first_column_is_all_ones(d):
    from sklearn.model_selection import cross_val_score

    from lqa.sklearn import LQARegressor

    model = LQARegressor("adaptive_lasso", penalty_options={"al_weights": np.ones(3)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", L.DataWarning)
        assert np.isfinite(
            cross_val_score(model, np.column_stack((np.arange(60) > 0, d.a, d.b)), d.y, error_score="raise")
        ).all()


def test_lambda_is_tuned_along_the_path():
    from lqa.sklearn import LQARegressor

    x, y = simulate(n=120, p=12)
    model = LQARegressor("enet", ("cv", 0.01), method="exact", lower=0, penalty_factor={"x2": 0}).fit(x, y)
    options = {
        "method": "exact",
        "lower": 0,
        "penalty_factor": {"x2": 0},
        "loss_func": "dev_loss",
        "stratify": True,
        "random_state": 0,
    }
    cv = L.cv_lqa(y, x, penalty_family="enet", lambda_candidates=[None, [0.01]], **options)
    assert model.result_.penalty == cv.best_obj.penalty
    assert_allclose(model.coef_, cv.beta_opt.iloc[1:])


def test_more_than_two_classes(tmp_path):
    from sklearn.datasets import load_iris

    from lqa.sklearn import LQAClassifier

    iris = load_iris(as_frame=True)
    species = iris.target_names[iris.target]
    model = LQAClassifier(lambda_="cv", cv_options={"n_lambda": 10}).fit(iris.data, species)
    assert model.coef_.shape == (3, 4) and model.score(iris.data, species) > 0.95
    model.result_.save(tmp_path / "iris.json")
    assert (L.load(tmp_path / "iris.json").predict(iris.data, type="class") == model.predict(iris.data)).all()
