"""Deviances within round-off of 0."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa.smurf import glmsmurf


@pytest.mark.parametrize("family", [lqa.poisson(), lqa.Gamma("log"), lqa.tweedie(1.5)], ids=repr)
def test_a_saturated_model_has_no_negative_deviance(family):
    for seed in range(8):
        cells = pd.DataFrame({"g": list("abcde"), "y": np.random.default_rng(seed).integers(20, 200, 5)})
        fit = lqa.lqa("y ~ g", cells, family=family, penalty=lqa.ridge(0), conv_eps=1e-10)
        scored, tariff = lqa.assess(fit, cells), glmsmurf("y ~ g", family, cells, lambda_=0)
        path = lqa.lqa_path("y ~ g", cells, family, lambdaseq=[1e-9, 0], tol=1e-12)
        deviances = np.array([fit.deviance, tariff.deviance_reest, *scored.table["deviance"], *path.deviance])
        assert ((deviances >= 0) & (deviances < 1e-8)).all()
        assert "deviance" in repr(scored) and "Residual deviance" in repr(tariff.summary())


@pytest.mark.parametrize(("n", "p"), [(200, 5), (5000, 20), (30, 20)])
def test_a_paths_deviance_is_that_of_its_coefficients(n, p, rng):
    x = rng.normal(size=(n, p))
    y = x @ np.arange(1, p + 1) + rng.normal(0, 1e-7, n)
    path = lqa.lqa_path(x, y, lambdaseq=np.geomspace(100, 1e-6, 30))
    assert_allclose(path.deviance, ((y[:, None] - path.predict(x)) ** 2).sum(axis=0), rtol=1e-5)
