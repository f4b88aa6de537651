"""scikit-learn, pickling, joblib and Dask."""

import io
import pickle
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from reference import table
from simulated import all_penalties, simulate
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks
from threadpoolctl import threadpool_info

import lqa
from lqa._selection.grid import Inputs
from lqa.causal import outcome_adaptive_lasso
from lqa.causal._analysis import Study
from lqa.sklearn import LQAClassifier, LQARegressor
from lqa.smurf import glmsmurf

# These checks accept any ValueError, so their inputs and our messages are pinned here.
REFUSALS = {
    "check_fit1d": [(np.arange(4.0), [0, 1, 0, 1], "Expected 2D array")],
    "check_supervised_y_no_nan": [
        (np.eye(4), np.full(4, np.nan), "y contains NaN"),
        (np.eye(4), np.full(4, np.inf), "y contains infinity"),
    ],
}


# Some checks use constant columns.
@pytest.mark.filterwarnings("ignore::lqa.DataWarning")
@parametrize_with_checks(
    [kind(method=method) for kind in (LQARegressor, LQAClassifier) for method in ("lqa_update2", "exact")]
)
def test_estimator_checks(estimator, check):
    check(estimator)
    for x, y, message in REFUSALS.get(check.func.__name__, []):
        with pytest.raises(ValueError, match=message):
            clone(estimator).fit(x, y)


def test_estimators_in_a_search_with_weights_and_names():
    x, y = simulate("binomial")
    frame, labels, w = (pd.DataFrame(x, columns=list("abcdef")), np.where(y == 1, "yes", "no"), np.arange(80) % 3 + 1)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), LQAClassifier(lqa.enet, method="exact"))
    search = GridSearchCV(pipeline, {"lqaclassifier__lambda_": [(0.1, 0.1), (50, 0.1)]}, scoring="roc_auc")
    best = search.fit(frame, labels, lqaclassifier__sample_weight=w).best_estimator_
    expected = lqa.lqa(frame, y, "binomial", lqa.enet(0.1, 0.1), "exact", w)
    assert best.predict_proba(frame)[:, 1] == pytest.approx(expected.predict())
    assert best[-1].result_.selected == expected.selected
    check_dataframe_column_names_consistency("LQARegressor", LQARegressor())


def test_an_estimators_coefficients_give_its_predictions():
    x, y = simulate("poisson")
    x = np.column_stack((np.ones(80), x))
    model = LQARegressor("adaptive_lasso", 0.5, "poisson", penalty_options={"al_weights": np.arange(6)}).fit(x, y)
    assert model.predict(x) == pytest.approx(np.exp(model.intercept_ + x @ model.coef_))


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


def test_penalties_and_families_survive_pickling():
    families = [lqa.binomial("probit"), lqa.inverse_gaussian(), lqa.tweedie(1.5), lqa.negative_binomial(2)]
    for value in (*all_penalties(6).values(), *families, lqa.lqa_control(digits=3)):
        assert round_trip(value) == value
    assert round_trip(families[2]).variance(4) == 8


@pytest.mark.filterwarnings("ignore:.*is best at the lower end of the grid")
def test_results_survive_pickling_without_the_callers_scope():
    data, ballast, power = table("mixed"), np.zeros(10**6), 2  # noqa: F841

    def shifted(values):
        return values + 1

    formula = "y ~ shifted(a) + poly(b, power) + np.log(b) + bs(Sepal.Length, df=4) + C(k, contr.sum) + dose"
    results = [
        *(
            lqa.lqa(formula, data, penalty=lqa.ridge(1), method=method)
            for method in ("lqa_update2", "exact", "GBlockBoost")
        ),
        lqa.cv_lqa(formula, data, lambda_candidates=[0.1, 1], loss_func=lambda prediction: prediction.deviance),
        lqa.plot_lqa(formula, data, penalty_family="lasso", lambdaseq=[0.1, 1]),
        glmsmurf("y ~ p(shifted(a)) + p(dose, pen='flasso')", data=data, lambda_="is.aic", pen_weights="gam"),
    ]
    for result in results:
        assert len(pickle.dumps(result)) < 200_000
        twin = round_trip(round_trip(result))
        assert (twin.predict(data) == result.predict(data)).all()
        assert str(twin) == str(result)
    assert str(round_trip(results[0].summary())) == str(results[0].summary())


def tune_everything(**parallel):
    x, y = simulate("binomial", 300, 40)
    options = {"family": "binomial", "n_fold": 3, "random_state": 0, **parallel}
    formula = 'y_count ~ p(age, pen="flasso") + p(region, pen="gflasso")'
    return [
        lqa.cv_lqa(y, x, lambda_candidates=[0.1, 0.5, 1], **options).loss_mat,
        lqa.cv_lqa(
            y, x, penalty_family="enet", lambda_candidates=[None, [0.1, 1]], n_lambda=5, method="exact", **options
        ).loss_mat,
        lqa.cv_lqa(y, x[:, :5], lambda_candidates=np.geomspace(0.01, 2, 120), **options).loss_mat,
        lqa.cv_nng(y, x[:, :5], lambda_nng=[0.1, 1], corrected=True, **options).loss_mat,
        lqa.plot_lqa(x, y, "binomial", "ridge", lambdaseq=[0.1, 1, 10], really_plot=False, **parallel).beta_mat,
        outcome_adaptive_lasso(x[:, 8:12], y, x[:, 8] + x[:, 12]).bootstrap(40, random_state=0, **parallel).effects,
        glmsmurf(
            formula,
            "poisson",
            table("policies"),
            lambda_="cv.dev",
            control={"lambda_length": 4},
            random_state=0,
            **parallel,
        ).lambda_measures["dev"],
        lqa.stability_selection(
            x, y, "binomial", max_selected=3, n_pairs=6, random_state=0, **parallel
        ).frequencies.to_numpy(),
    ]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_n_jobs(backend):
    with joblib.parallel_config(backend):
        parallel = tune_everything(n_jobs=2)
    for ours, alone in zip(parallel, tune_everything(), strict=True):
        assert ours == pytest.approx(alone, rel=1e-12)


def test_workers_share_the_cores_among_their_blas_threads(two_blas_threads):
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info())

    x, y = simulate(p=40)
    cv = lqa.cv_lqa(y, x, penalty_family="ridge", lambda_candidates=[1], n_fold=2, loss_func=threads, n_jobs=2)
    assert cv.loss_mat.max() <= max(1, joblib.cpu_count() // 2)


def test_a_dask_cluster_is_sent_the_data_once(monkeypatch):
    from distributed import Client, LocalCluster

    expected, scattered = tune_everything(), []
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        scatter = client.scatter
        monkeypatch.setattr(
            client, "scatter", lambda data, **options: scattered.append(data) or scatter(data, **options)
        )
        with joblib.parallel_config("dask"):
            results = tune_everything()
        served = client.run(lambda dask_worker: dask_worker.state.executed_count)
    for ours, alone in zip(results, expected, strict=True):
        assert ours == pytest.approx(alone, rel=1e-12)
    assert sum(served.values()) > 0
    assert sum(isinstance(data, Inputs) for data in scattered) == 7
    assert sum(isinstance(data, Study) for data in scattered) == 1


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False), (io.StringIO, True, True)],
)
def test_the_progress_bar(stream, progress, shown, monkeypatch):
    monkeypatch.setattr("lqa._selection.parallel.QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    x, y = simulate()
    lqa.cv_lqa(y, x, lambda_candidates=[0.1, 1], progress=progress)
    assert ("/10" in sys.stderr.getvalue()) == shown


def test_heavy_libraries_wait_until_they_are_needed():
    code = """
import sys, lqa
lqa.cv_lqa("y ~ a", {"y": [1, 3, 2, 5, 4, 6], "a": [1, 2, 3, 4, 5, 7]}, lambda_candidates=[1]).best_obj.refit()
print([name for name in ("numba", "matplotlib", "sklearn", "joblib", "tqdm", "polars") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
