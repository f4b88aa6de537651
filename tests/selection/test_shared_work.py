"""What the folds share, threads among it, leaves their results as they are."""

import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import lqa
from lqa._core.threads import available_threads, is_blas_held
from lqa._methods import objectives
from lqa._solver.solver import Solver
from lqa.smurf import _reml, glmsmurf

pytestmark = pytest.mark.usefixtures("two_blas_threads")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 8)) + 3
Y = X[:, 0] - X[:, 1] + RNG.normal(size=150)
FOLDS = [np.arange(k, 150, 5) for k in range(5)]
EXACT = {"method": "exact", "loss_func": "dev_loss", "cv_folds": FOLDS}


def one_by_one(x, y, family, grid, **rows):
    losses = np.empty((len(grid), len(FOLDS)))
    for f, test in enumerate(FOLDS):
        train = np.setdiff1d(np.arange(len(x)), test)
        for k, strength in enumerate(grid):
            per_row = {name: values[train] for name, values in rows.items()}
            fit = lqa.lqa(x[train], y[train], family, lqa.lasso(strength), "exact", **per_row)
            held_out = {name: values[test] for name, values in rows.items()}
            losses[k, f] = lqa.predict_lqa(fit, x[test], y[test], **held_out).deviance
    return losses


def test_results_do_not_depend_on_the_threads(monkeypatch):
    x, before = np.random.default_rng(1).normal(size=(150, 3000)), threadpool_info()
    alone = lqa.cv_lqa(Y > 0, x, family="binomial", n_lambda=15, lambda_min_ratio=0.2, n_jobs=1, **EXACT)
    monkeypatch.setattr("lqa._selection.parallel.available_threads", lambda: 3)
    for n_jobs in (None, 2):
        cv = lqa.cv_lqa(Y > 0, x, family="binomial", n_lambda=15, lambda_min_ratio=0.2, n_jobs=n_jobs, **EXACT)
        assert_array_equal(cv.loss_mat, alone.loss_mat)
    assert threadpool_info()[: len(before)] == before


def test_the_usual_limits_on_threads_hold(monkeypatch):
    with threadpool_limits(1):
        assert available_threads() == 1
    assert joblib.Parallel(2, prefer="threads")(joblib.delayed(available_threads)() for _ in range(2)) == [1, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert available_threads() == 1


def test_a_users_loss_runs_on_the_callers_thread(monkeypatch):
    monkeypatch.setattr("lqa._selection.parallel.available_threads", lambda: 3)
    threads = set()

    def loss(prediction):
        threads.add(threading.current_thread())
        return prediction.deviance

    custom, built_in = (lqa.cv_lqa(Y, X, **EXACT | {"loss_func": each}) for each in (loss, "dev_loss"))
    assert threads == {threading.current_thread()}
    assert_allclose(custom.loss_mat, built_in.loss_mat, rtol=1e-10)


def test_an_error_on_a_thread_is_raised_and_frees_blas(monkeypatch):
    monkeypatch.setattr("lqa._selection.parallel.available_threads", lambda: 3)
    before = threadpool_info()
    with pytest.raises(ValueError, match="auc_loss needs a binomial"):
        lqa.cv_lqa(Y, X, **EXACT | {"loss_func": "auc_loss"})
    assert threadpool_info()[: len(before)] == before and threading.active_count() < 20


@pytest.mark.parametrize("outlier, subtracted", [(0.0, 5), (1e7, 4)])
def test_a_folds_gram_matrix_is_the_whole_less_its_rows_unless_that_cancels(monkeypatch, outlier, subtracted):
    x, sums, subtract = X.copy(), [], objectives.sums_without
    x[0, 2] += outlier
    monkeypatch.setattr(objectives, "sums_without", lambda *args: sums.append(subtract(*args)) or sums[-1])
    rows, grid = {"weights": np.arange(150) % 3 + 0.0, "offset": X[:, 5] / 4}, [3, 1, 0.5, 0.1]
    rows["weights"][0] = 1
    cv = lqa.cv_lqa(Y, x, lambda_candidates=grid, **rows, **EXACT)
    assert sum(part is not None for part in sums) == subtracted
    assert_allclose(cv.loss_mat, one_by_one(x, Y, "gaussian", grid, **rows), rtol=1e-8)


def test_folds_on_a_coarse_grid_are_the_single_fits():
    grid = [1, 0.3, 0.25, 0.03]
    cv = lqa.cv_lqa(Y > 0, X, family="binomial", lambda_candidates=grid, **EXACT)
    assert_allclose(cv.loss_mat, one_by_one(X, Y > 0, "binomial", grid), rtol=1e-7)


def test_smurf_survives_a_failed_candidate(monkeypatch):
    data = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1]})
    options = {"lambda_": "cv.dev", "control": {"lambda_vector": [1, 0.3, 0.03, 0.001]}, "random_state": 0}
    solve = Solver.solve

    def failing(self, blocks, before=None):
        if blocks.l1.max() == pytest.approx(0.3 * 120):
            raise np.linalg.LinAlgError("The system is singular.")
        return solve(self, blocks, before)

    expected = glmsmurf("y ~ p(a) + p(b)", data=data, **options).lambda_measures["dev"]
    monkeypatch.setattr(Solver, "solve", failing)
    with pytest.warns(lqa.ConvergenceWarning, match="Of 20 fits, 5 failed.*lambda_=0.3: The system is singular"):
        fit = glmsmurf("y ~ p(a) + p(b)", data=data, **options)
    expected[1] = np.nan
    assert_allclose(fit.lambda_measures["dev"], expected, rtol=1e-6)


def test_calls_from_other_threads_leave_blas_alone(monkeypatch):
    monkeypatch.setattr("lqa._core.threads._blas", None)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: lqa.cv_lqa(Y, X, **EXACT).loss_mat, range(2))
    assert_array_equal(first, second)


@pytest.mark.parametrize("few_columns, is_held", [(1000, True), (2, False)])
def test_blas_is_held_while_the_strengths_of_few_columns_are_estimated(monkeypatch, few_columns, is_held):
    held, run = set(), _reml._Search.run
    monkeypatch.setattr("lqa._core.threads._FEW_COLUMNS", few_columns)
    monkeypatch.setattr(_reml._Search, "run", lambda *args: held.add(is_blas_held()) or run(*args))
    data = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1]})
    glmsmurf("y ~ p(a) + p(b)", data=data, pen_weights="reml", lambda_=1)
    assert held == {is_held} and not is_blas_held()


def test_a_users_loss_may_change_what_it_is_given():
    def in_place(prediction):
        errors = prediction.new_y
        errors -= prediction.mu_new
        return errors @ errors

    custom, built_in = (lqa.cv_lqa(Y, X, **EXACT | {"loss_func": each}) for each in (in_place, "squared_loss"))
    assert_allclose(custom.loss_mat, built_in.loss_mat)


def test_smurf_goes_on_where_only_zero_is_singular():
    data = pd.DataFrame({"y": Y, "a": X[:, 0], "b": X[:, 1], "both": X[:, 0] + X[:, 1]})
    with pytest.warns(lqa.ConvergenceWarning, match="5 failed.*lambda_=0: The system is singular"):
        fit = glmsmurf(
            "y ~ p(a) + p(b) + p(both)", data=data, lambda_="cv.dev", control={"lambda_vector": [1, 0.01, 0]}
        )
    assert fit.lambda_ == 0.01 and np.isnan(fit.lambda_measures["dev"][2]).all()
