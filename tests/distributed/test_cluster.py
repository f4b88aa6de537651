"""On a real cluster of two processes, against the fit in memory."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, wait
from numpy.testing import assert_allclose
from policies import TARIFF, in_partitions, policies, spread

import lqa
from lqa._cluster.partitions import Partitions
from lqa.smurf import glmsmurf

DATA = policies()
FORMULA = "claims ~ age + region * fuel + factor(power) + value + offset(log(expo))"
CLOSE = {"rtol": 1e-8, "atol": 1e-8}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def lasso_fit(data):
    return lqa.lqa(FORMULA, data, "w", family="poisson", penalty=lqa.lasso(0.3), method="exact")


def test_a_parquet_folder_becomes_a_saved_tariff(client, tmp_path):
    in_partitions(DATA).to_parquet(tmp_path / "policies")
    frame = dd.read_parquet(tmp_path / "policies")
    options = {"weights": "w", "lambda_": "cv.dev", "pen_weights": "glm.stand", "fold_groups": "broker"}
    options |= {"random_state": 1, "control": {"k": 4, "lambda_length": 6}}
    # In memory first, so that the workers find the kernels compiled.
    expected, fit = (glmsmurf(TARIFF, "poisson", data, **options) for data in (frame, lqa.distributed(frame)))
    assert_allclose(fit.lambda_measures["dev"], expected.lambda_measures["dev"], rtol=1e-8)
    assert_allclose(fit.to_frame().iloc[:, 1:], expected.to_frame().iloc[:, 1:], **CLOSE)
    for exposure in (None, "cost"):
        pd.testing.assert_frame_equal(fit.rating_table(exposure), expected.rating_table(exposure), rtol=1e-8)
    fit.save(tmp_path / "tariff.json")
    predicted = lqa.load(tmp_path / "tariff.json").predict(lqa.distributed(frame), type="response", unseen="nan")
    assert isinstance(predicted, dd.Series)
    assert_allclose(predicted.compute(), expected.predict(frame, type="response", unseen="nan"), rtol=1e-8)


def test_a_path_is_that_in_memory(client):
    expected, path = (lqa.lqa_path(FORMULA, data, "poisson", n_lambda=8, tol=1e-11) for data in (DATA, spread(DATA)))
    assert_allclose(path.lambdaseq, expected.lambdaseq, rtol=1e-10)
    assert_allclose(path.coefficients, expected.coefficients, **CLOSE)


def test_a_worker_that_dies_is_replaced(client, monkeypatch):
    serve, passes = Partitions._serve, []

    def with_a_death(partitions, requests):
        passes.append(1)
        if len(passes) == 6:
            held = client.futures_of(partitions._held)
            wait(held)
            client.restart_workers([client.who_has(held[-1:]).popitem()[1][0]])
        return serve(partitions, requests)

    monkeypatch.setattr(Partitions, "_serve", with_a_death)
    assert_allclose(lasso_fit(spread(DATA)).coefficients, lasso_fit(DATA).coefficients, **CLOSE)
    assert len(passes) > 6


def test_a_bad_value_gets_the_usual_error(client):
    data = DATA.assign(claims=DATA["claims"].mask(DATA.index == 2500, -1))
    with pytest.raises(ValueError, match=">= 0.*-1") as usual:
        lasso_fit(data)
    with pytest.raises(ValueError, match=">= 0.*-1") as error:
        lasso_fit(spread(data))
    assert str(error.value) == str(usual.value)
    assert error.value.__cause__ is None and not any("dask" in str(entry.path) for entry in error.traceback)


def test_a_fit_outlives_its_client(client):
    with Client(client.scheduler.address):
        fit = glmsmurf(TARIFF, "poisson", spread(DATA), lambda_=1e-3)
    expected = glmsmurf(TARIFF, "poisson", DATA, lambda_=1e-3)
    for model in (fit, pickle.loads(pickle.dumps(fit))):
        assert np.isclose(model.aic_reest, expected.aic_reest, rtol=1e-10) and "Residual deviance" in str(
            model.summary()
        )
        pd.testing.assert_frame_equal(model.rating_table("expo"), expected.rating_table("expo"), rtol=1e-8)
