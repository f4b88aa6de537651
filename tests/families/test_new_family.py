"""The family of docs/extending.md does all that the page says, with no other change to the package."""

import re
import sqlite3

import numpy as np
import pandas as pd
import pytest
from dask.dataframe import from_pandas
from numpy.testing import assert_allclose
from reference import ROOT
from scipy.optimize import minimize

import lqa
from lqa._families import distributions
from lqa._families.constructors import FAMILIES, _family
from lqa.smurf import glmsmurf, glmsmurf_auto

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"a": RNG.normal(size=400), "b": RNG.normal(size=400), "g": RNG.choice(list("pqrs"), 400)})
DATA["w"], DATA["shift"] = RNG.integers(0, 4, 400), RNG.normal(size=400)
DATA["y"] = 3 + DATA["a"] + 2 * (DATA["g"] > "q") + DATA["shift"] + RNG.standard_t(2, 400)
FORMULA, ROWS = "y ~ a + b + g", {"weights": "w", "offset": "shift"}
X = np.column_stack((np.ones(400), DATA[["a", "b"]], pd.get_dummies(DATA["g"]).iloc[:, 1:])).astype(float)


@pytest.fixture(autouse=True)
def logcosh(monkeypatch):
    section = (ROOT / "docs" / "extending.md").read_text("utf-8").partition("### A family")[2]
    scope = {"np": np, "__name__": __name__}
    exec(re.search(r"```python\n(.*?)spoilt =", section, re.DOTALL)[1], scope)
    monkeypatch.setitem(FAMILIES, "logcosh", scope["logcosh"])


def half_deviance(eta, rows=DATA):
    return rows["w"] @ np.log(np.cosh(rows["y"] - rows["shift"] - eta))


def maximum_likelihood(x, rows=DATA):
    return minimize(lambda b: half_deviance(x @ b, rows), np.zeros(x.shape[1]), tol=1e-10).x


def fit_with(penalty, data=DATA, **options):
    return lqa.lqa(FORMULA, data, family="logcosh", penalty=penalty, **ROWS, **options)


def test_the_fit_is_the_optimum_and_has_its_statistics():
    fit, best = fit_with(lqa.ridge(0)), maximum_likelihood(X)
    assert_allclose(fit.coefficients, best, atol=1e-5)
    assert fit.deviance == pytest.approx(2 * half_deviance(X @ best)) == (fit.resid() ** 2).sum()
    assert fit.null_deviance == pytest.approx(2 * half_deviance(maximum_likelihood(X[:, :1])[0]))
    assert fit.rank == 6 and "logcosh()" in str(fit.summary())


@pytest.mark.parametrize(
    "penalty", [lqa.lasso(2), lqa.scad(1.5), lqa.group_lasso(2), lqa.fused_lasso(2, 0.1)], ids=repr
)
def test_a_refit_is_maximum_likelihood_on_what_a_penalty_selects(penalty):
    fit = fit_with(penalty)
    kept = fit.coefficients.to_numpy() != 0
    assert fit.converged and "a" in fit.selected and "b" not in fit.selected
    assert_allclose(fit.refit().coefficients[kept], maximum_likelihood(X[:, kept]), atol=1e-5)


def test_bounds_hold():
    assert fit_with(lqa.ridge(0), upper={"a": 0.5}).coefficients["a"] == 0.5


def test_paths_cross_validation_and_stability_selection():
    options = {"family": "logcosh", **ROWS}
    path = lqa.lqa_path(FORMULA, DATA, lambdaseq=[5, 1], **options)
    assert_allclose(path.coefficients.loc[1], fit_with(lqa.lasso(1)).coefficients, atol=1e-6)
    folds = [np.arange(200), np.arange(200, 400)]
    cv = lqa.cv_lqa(FORMULA, DATA, lambda_candidates=[[1, 5]], cv_folds=folds, loss_func="dev_loss", **options)
    eta = fit_with(lqa.lasso(1), DATA[200:]).predict(DATA[:200], offset=0)
    assert cv.loss_mat[0, 0] == pytest.approx(2 * half_deviance(eta, DATA[:200]))
    stable = lqa.stability_selection("y ~ a + b", DATA, max_selected=1, n_pairs=5, random_state=0, **options)
    assert stable.selected == ["a"]


def test_inference_is_the_sandwich_and_assess_has_the_deviance():
    fit, new = fit_with(lqa.ridge(1), DATA[:200]), DATA[200:][DATA["w"][200:] > 0]
    x, table = X[new.index], fit.inference(new)
    slope = np.tanh(new["y"] - new["shift"] - x @ maximum_likelihood(x, new)).to_numpy()
    bread = np.linalg.inv(x.T * (new["w"].to_numpy() * (1 - slope**2)) @ x)
    sandwich = bread @ (x.T * (new["w"].to_numpy() * slope) ** 2 @ x) @ bread
    assert_allclose(table["std_error"], np.sqrt(sandwich.diagonal()), rtol=1e-4)
    deviance = 2 * half_deviance(fit.predict(new, offset=0), new)
    assert lqa.assess(fit, new).table.loc["model", "deviance"] == pytest.approx(deviance)


def test_inference_with_a_faint_ridge_is_maximum_likelihood():
    fit = glmsmurf('y ~ a + b + p(g, pen="ridge")', "logcosh", DATA[:200], lambda_=1e-8, **ROWS)
    best = maximum_likelihood(X[200:], DATA[200:])
    assert_allclose(fit.inference(DATA[200:])["estimate"].iloc[1:3], best[1:3], atol=1e-4)


def test_it_is_saved_and_written_as_sql(tmp_path):
    fit = fit_with(lqa.lasso(1))
    fit.save(tmp_path / "model.json")
    model = lqa.load(tmp_path / "model.json")
    assert model.family == fit.family and np.array_equal(model.predict(DATA), fit.predict(DATA))
    database = sqlite3.connect(":memory:")
    DATA.to_sql("book", database)
    assert_allclose(pd.read_sql(f"SELECT {model.to_sql('sqlite')} AS m FROM book", database)["m"], fit.predict(DATA))
    database.close()


@pytest.mark.parametrize("pen_weights", ["eq", "glm.stand"])
def test_smurf_merges_levels_and_has_its_tables(pen_weights):
    options = {"lambda_": "cv1se.dev", "pen_weights": pen_weights, "random_state": 0, **ROWS}
    fit = glmsmurf('y ~ a + p(g, pen="flasso")', "logcosh", DATA, **options)
    table = fit.rating_table(reest=True)
    assert table["levels"].tolist() == ["a", "p–q", "r–s"]
    assert_allclose(table["effect"][[0, 2]], maximum_likelihood(np.c_[X[:, :2], DATA["g"] > "q"])[1:], atol=1e-5)
    assert len(fit.plot_effects().axes) == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_with(lqa.ridge(1), method="GBlockBoost"), "cannot fit the logcosh family"),
        (lambda: fit_with(lqa.ridge(1), lqa.distributed(from_pandas(DATA, 2))), "logcosh family"),
        (lambda: glmsmurf("y ~ p(a)", "logcosh", DATA, lambda_=1, pen_weights="gam"), "no pilot for the logcosh"),
        (lambda: glmsmurf("y ~ p(a)", "logcosh", DATA, pen_weights="reml"), "needs a variance function and a link"),
        (lambda: glmsmurf_auto("y ~ a + g", "logcosh", DATA), "needs a variance function and a link"),
        (lambda: glmsmurf("y ~ p(a)", "logcosh", DATA, lambda_="cv.mse"), "is no GLM, so cv.mse is undefined"),
    ],
)
def test_what_needs_a_variance_function_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["exact", "lqa_update2"])
@pytest.mark.parametrize(
    ("parent", "link"),
    [
        ("Normal", "identity"),
        ("Poisson", "log"),
        ("Binomial", "logit"),
        ("Binomial", "probit"),
        ("GammaDistribution", "log"),
    ],
)
def test_a_distribution_with_another_variance_gets_no_shortcut_of_its_parent(parent, link, method):
    parent = getattr(distributions, parent)

    class Wider(parent):
        def variance(self, mu):
            return 4 * super().variance(mu)

        def unit_deviance(self, y, mu):
            return super().unit_deviance(y, mu) / 4

    y = 1 / (1 + np.exp(-DATA["a"] - DATA["b"] ** 2 / 3))
    wide = lqa.lqa(X[:, 1:], y, _family("wide", link, Wider()), lqa.ridge(0.05), method)
    plain = lqa.lqa(X[:, 1:], y, _family("plain", link, parent()), lqa.ridge(0.2), method)
    assert_allclose(wide.coefficients, plain.coefficients, atol=1e-5)
    assert wide.deviance == pytest.approx(plain.deviance / 4)
