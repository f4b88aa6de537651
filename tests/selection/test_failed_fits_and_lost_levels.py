"""Cross-validation goes on past failures and lost levels, and says so once."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa as L
from lqa import lqa
from lqa.smurf import glmsmurf


def test_losses_that_are_nan_are_reported(rng):
    x = rng.normal(size=(300, 3))
    x[0, 0] = 12
    y = rng.gamma(20, np.exp(0.4 * np.minimum(x[:, 0], 3)) / 20)
    with pytest.warns(L.LQAWarning, match="have a loss that is NaN or infinite"):
        L.cv_lqa(y, x, family=L.Gamma(), method="exact", loss_func="dev_loss", random_state=1)


def test_the_keys_of_lambda_candidates_count(d):
    cv = L.cv_lqa("y ~ b + k", data=d, penalty_family=L.enet, lambda_candidates={"lambda2": [0.01], "lambda1": [1]})
    assert repr(cv.best_obj.penalty) == repr(L.enet(1, 0.01))


def test_folds_go_on_without_a_rare_fused_level(rng):
    age = np.r_[rng.integers(20, 26, 400), 30]
    data = {"age": pd.Categorical(age), "y": rng.normal(size=401) + (age > 22)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", L.DataWarning)
        fit = glmsmurf('y ~ p(age, pen="flasso")', data=data, lambda_="cv1se.dev", random_state=0)
    assert np.isfinite(np.asarray(fit.lambda_measures["dev"])).all()


class TwoArguments(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def test_a_users_error_is_a_nan_loss_in_workers_too(d):
    class Mine(L.Penalty):
        def first_derivative(self, beta):
            if self.lambda_ > 5:
                raise TwoArguments("too", "big")
            return np.full(len(beta), self.lambda_)

    with pytest.warns(L.LQAWarning, match="5 failed and count as NaN.*TwoArguments: too big"):
        assert L.cv_lqa(d.y, d[["a", "b"]], lambda_candidates=[1, 10], penalty_family=Mine, n_jobs=2).lambda_opt == [1]


def test_a_stderr_without_isatty(d):
    with mock.patch("sys.stderr", mock.Mock(spec=["write", "flush"])):
        assert L.cv_lqa(d.y, d[["a", "b"]], lambda_candidates=[1]).lambda_opt == [1]


def with_a_rare_level(rng):
    age = np.r_[23, np.tile([20, 21, 22, 24, 25], 60)]
    return pd.DataFrame(
        {"age": pd.Categorical(age), "a": rng.normal(size=301), "y": 3.0 * (age > 20) + rng.normal(size=301)}
    )


def coefficients_in_fold(data, **options):
    seen = []
    loss = lambda prediction: seen.append(prediction.lqa_obj.coef) or prediction.deviance  # noqa: E731
    with pytest.warns(L.DataWarning, match="fold 1.*'age23'") as caught:
        L.cv_lqa("y ~ age", data, cv_folds=[[0, 1, 2]], loss_func=loss, method="exact", standardize=False, **options)
    assert len(caught) == 1
    return seen[0]


def test_a_lost_level_is_fused_with_its_neighbours(rng):
    b = coefficients_in_fold(with_a_rare_level(rng), penalty_family="fused_lasso", lambda_candidates=[[0], [30]])
    assert b["age23"] == b["age22"] == b["age24"] > 2


def test_a_group_keeps_its_weight_without_a_level(rng):
    data = with_a_rare_level(rng)
    b = coefficients_in_fold(data, penalty_family="group_lasso", lambda_candidates=[2])
    expected = lqa(
        "y ~ age", data[3:], penalty=L.group_lasso(2 * np.sqrt(5 / 4)), method="exact", standardize=False
    ).coef
    assert b["age23"] == 0
    assert_allclose(b.drop("age23"), expected)


def test_a_lost_level_that_is_unpenalized_is_an_error(rng):
    with pytest.raises(ValueError, match="fold 1.*'23' of 'age'.*unpenalized"):
        L.cv_lqa(
            "y ~ age + a", with_a_rare_level(rng), cv_folds=[[0, 1]], penalty_factor={"age": 0}, lambda_candidates=[1]
        )


def test_an_interrupt_inside_a_kernel_stops_the_run(d):
    class Interrupted(L.Penalty):
        def first_derivative(self, beta):
            raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt, match="^$"):
        L.cv_lqa(d.y, d[["a", "b"]], lambda_candidates=[1, 2], penalty_family=Interrupted)
