"""Maximum likelihood where Fisher scoring without a line search strays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import real_table

import lqa
from lqa.smurf import glmsmurf
from lqa.smurf._pilot import glm_pilot

every_family = pytest.mark.parametrize("family", [lqa.Gamma("log"), lqa.inverse_gaussian("log"), lqa.tweedie(1.9)])
every_seed = pytest.mark.parametrize("seed", [1, 3, 5])


def severities(seed, n=300):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=n), "v": rng.lognormal(size=n), "f": rng.choice(list("ABC"), n)})
    return data.assign(y=np.exp(0.3 * data["a"]) * rng.lognormal(0, 2.5, n), o=rng.normal(0, 2, n))


def assert_is_stationary(family, data, mu):
    """The gradient is 0 to a hundredth of a standard error, as R's stopping rule allows."""
    x = np.column_stack((data[["a", "v"]], pd.get_dummies(data["f"], dtype=float)))
    scores = np.asarray((data["y"] - mu) * mu / family.variance(mu))
    assert_allclose(scores @ x / np.sqrt(scores**2 @ x**2), 0, atol=0.01)


@every_family
@every_seed
def test_a_refit_a_reestimate_and_a_pilot_are_the_optimum(family, seed):
    data = severities(seed)
    refit = lqa.lqa("y ~ a + v + f", data, family=family, penalty=lqa.ridge(1), method="exact").refit()
    fit = glmsmurf('y ~ p(a) + p(v) + p(f, pen="gflasso")', family, data, lambda_=1e-6, pen_weights="glm")
    problem = fit._problem
    pilot = family.linkinv(problem.model(glm_pilot(problem)[0]).eta(problem.data.x, None))
    for mu in (refit.fitted_values, fit.fitted_values_reest, pilot):
        assert_is_stationary(family, data, mu)
    assert fit.deviance_reest <= fit.deviance * (1 + 1e-6)


@every_family
@every_seed
def test_the_null_model_with_an_offset_has_its_closed_form(family, seed):
    data = severities(seed)
    size = np.exp(data["o"])
    ratio = size / family.variance(size)
    mu = size * (data["y"] * ratio).sum() / (size * ratio).sum()
    fit = lqa.lqa("y ~ a + offset(o)", data, family=family, penalty=lqa.ridge(1e9), method="exact")
    assert fit.null_deviance == pytest.approx(family.dev_resids(data["y"], mu).sum(), rel=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_a_poor_start_does_not_end_the_null_model_early(seed):
    rng = np.random.default_rng(seed)
    offset = rng.uniform(-15, 15, 100)
    exposure = np.exp(offset)
    y = 3 * exposure + 0.01 * rng.random(100)
    fit = lqa.lqa(rng.normal(size=(100, 1)), y, lqa.gaussian("log"), lqa.lasso(1), offset=offset, method="exact")
    assert_allclose(fit.null_deviance, ((y - exposure * (y @ exposure) / (exposure @ exposure)) ** 2).sum(), rtol=1e-5)


def test_a_refit_beside_one_huge_loss_is_no_worse_than_its_start():
    data = real_table("belgian").query("amount > 0").sample(25, random_state=2).reset_index(drop=True)
    data["y"] = data["amount"].mask(data.index == 3, 1e12)
    formula = "y ~ coverage + ageph + bm + power + offset(log(expo))"
    fit = lqa.lqa(formula, data, family=lqa.gaussian("log"), penalty=lqa.lasso(1e-5), method="exact")
    assert fit.refit().deviance < fit.deviance
