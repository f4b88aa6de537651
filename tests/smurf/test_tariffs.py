"""Monotone effects, bins, rating tables and their plots, and what R's scripts pass."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from convex import assert_no_higher, half_deviance
from numpy.testing import assert_allclose
from reference import real_table

import lqa
from lqa import smurf
from lqa.smurf import glmsmurf


def policies(n=3000):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"age": rng.integers(18, 28, n), "zone": rng.choice(list("abc"), n), "km": rng.gamma(4, 3, n)})
    data["t"] = rng.uniform(0.2, 1, n)
    eta = 0.5 * np.sin(data["age"] - 18) + 0.1 * (data["age"] - 22) + 0.4 * (data["zone"] == "b")
    return data.assign(y=rng.poisson(data["t"] * np.exp(eta)))


DATA = policies()


def fit_of(right, lambda_=0.002, data=DATA, **options):
    return glmsmurf(f"y ~ {right} + offset(log(t))", "poisson", data, lambda_=lambda_, **options)


@pytest.mark.parametrize("strength", [0, 0.002])
@pytest.mark.parametrize("refcat", [18, 22, 27])
@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_effect_is_the_constrained_optimum(direction, sign, refcat, strength):
    data = DATA[:600].assign(age=lambda d: d["age"] if sign > 0 else 45 - d["age"])
    fit = fit_of(
        f'p(factor(age), pen="flasso", refcat={refcat}, monotone="{direction}") + zone',
        strength,
        data,
        pen_weights="stand",
    )
    b = cp.Variable(12)
    steps = sign * np.diff(np.delete(np.eye(10), refcat - 18, 1), axis=0) @ b[1:10]
    loss = half_deviance("poisson", data["y"].to_numpy(), fit.X @ b + np.log(data["t"].to_numpy()), np.ones(600))
    assert_no_higher(
        loss / 600 + strength * fit.pen_weights["factor(age)"] @ steps, b, fit.coefficients, constraints=[steps >= 0]
    )
    for column in ("effect", "effect_reest"):
        assert (sign * np.diff(fit.clusters()[column][:10]) >= 0).all()


@pytest.mark.filterwarnings("ignore:.*is best at the lower end of the grid")
def test_monotone_with_sparse_fusion_and_its_grid():
    term = 'p(factor(age), pen="flasso", monotone="increasing")'
    fit, b = fit_of(term, data=DATA[:600], lambda1=0.5, lambda2=0.5), cp.Variable(11)
    loss = half_deviance(
        "poisson", DATA["y"][:600].to_numpy(), fit.X @ b + np.log(DATA["t"][:600].to_numpy()), np.ones(600)
    )
    stated = cp.sum(cp.diff(b[1:])) + 0.5 * cp.norm1(b[1:]) + 0.5 * cp.norm2(b[1:])
    assert_no_higher(loss / 600 + 0.002 * stated, b, fit.coefficients, constraints=[cp.diff(b[1:]) >= 0])
    # Without an offset the start is the null model, so the grid begins exactly where the first step appears.
    formula = 'y ~ p(factor(age), pen="flasso", monotone="decreasing")'
    data = DATA.assign(y=DATA["y"] + (DATA["age"] < 20))
    largest = glmsmurf(formula, "poisson", data, lambda_="is.aic", control={"lambda_length": 2}).lambda_vector[0]
    assert [glmsmurf(formula, "poisson", data, lambda_=largest * share).rank for share in (1, 0.99)] == [1, 2]


@pytest.mark.parametrize(
    ("bins", "edges"),
    [("4", DATA["km"].quantile([0.25, 0.5, 0.75]).tolist()), ("c(0, 5, 10, 10.00001, 20, 99)", [5, 10, 20])],
)
def test_bins_are_a_factor_that_is_kept_and_open_ended(bins, edges):
    fit = fit_of(f'p(km, pen="flasso", bins={bins})', 1e-5)
    by_hand = fit_of('p(band, pen="flasso")', 1e-5, DATA.assign(band=pd.cut(DATA["km"], [-np.inf, *edges, np.inf])))
    assert_allclose(fit.coefficients, by_hand.coefficients)
    ends = fit.predict({"km": [-5, DATA["km"].min(), DATA["km"].max(), 1e9, np.nan], "t": [1] * 5})
    assert ends[0] == ends[1] and ends[2] == ends[3] and np.isnan(ends[4])


def test_a_rating_table_adds_up():
    data = DATA.assign(
        y=np.random.default_rng(0).poisson(DATA["t"] * np.where(DATA["age"] < 21, 3, 1)),
        km=DATA["km"].mask(DATA.index < 5),
    )
    fit = fit_of('p(factor(age), pen="flasso") + p(zone, pen="gflasso") + km', 0.5, data, pen_weights="glm")
    table, young = fit.rating_table("t", reest=True), data[5:].query("age < 21")
    assert list(table) == ["predictor", "levels", "rows", "exposure", "observed", "fitted", "effect", "relativity"]
    assert list(table["levels"]) == ["18–20", "21–27", "a, b, c", "km"]
    rate = young["y"].sum() / young["t"].sum()
    assert_allclose(table.iloc[0, 2:].astype(float), [len(young), young["t"].sum(), rate, rate, 0, 1], rtol=1e-6)
    assert table["relativity"][1] == np.exp(fit.coefficients_reest["factor(age)21"])
    for exposure in (None, data["t"], data["t"][5:]):
        pd.testing.assert_frame_equal(fit.rating_table(exposure, reest=True), table)


def test_effects_have_a_panel_each_and_a_heat_map():
    fit = fit_of(
        'p(age, pen="flasso", bins=3) + p(km, pen="flasso", bins=4) + p(age, km, pen="2dflasso") + p(zone) + t', 1e-5
    )
    titles = [ax.get_title("left") for ax in fit.plot_effects().axes if ax.get_title("left")]
    assert sorted(titles) == sorted(list(fit.pen_cov)[1:])
    assert [image.get_array().shape for ax in fit.plot_effects().axes for image in ax.images] == [(3, 4)]
    assert fit.rating_table().groupby("predictor")["rows"].sum().eq(len(DATA)).all()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ('p(zone, pen="gflasso", monotone="increasing")', "flasso"),
        ('p(zone, pen="flasso", monotone="up")', "increasing"),
        ('p(zone, pen="flasso", bins=3)', "'zone' must be numeric"),
        ('p(km, pen="flasso", bins=c(3, 2))', "increasing edges"),
    ],
)
def test_bad_terms_are_explained(right, message):
    with pytest.raises(ValueError, match=message):
        fit_of(right)


def test_what_rs_scripts_pass():
    control = {"print": False, "po.ncores": 1, "lambda.length": 4}
    fit = fit_of('p(factor(age), pen="flasso") + km', "cv1se.dev", control=control, adj_matrix=[], random_state=0)
    ax = smurf.plot_lambda(fit, xlim=(-9, -3), ylim=(1, 2), xlab="x", ylab="y", lambda_opt=False, cv1se=False)
    assert_allclose([*np.log(ax.get_xlim()), *ax.get_ylim()], [-9, -3, 1, 2])
    assert (ax.get_xlabel(), ax.get_legend(), fit.plot_lambda(log_lambda=False).get_xscale()) == ("x", None, "linear")
    assert smurf.plot(fit, xlab="x", ylab="y", basic=True).get_ylabel() == "y"
    assert f"{fit.coefficients['km']:.2g}" in str(smurf.summary(fit, digits=2))
    assert_allclose(fit.predict(newoffset=0) + np.log(DATA["t"]), fit.predict())
    assert_allclose(smurf.resid(fit, "partial")["km"], fit.residuals + fit.coefficients["km"] * DATA["km"])
    assert fit.xlevels == {"factor(age)": [str(age) for age in range(18, 28)]}
    assert (lqa.AIC(fit), lqa.BIC(fit), lqa.nobs(fit), lqa.model_matrix(fit).shape) == (
        fit.aic,
        fit.bic,
        3000,
        (3000, 11),
    )


def test_a_real_portfolio_with_rare_levels_and_levels_without_claims():
    data = real_table("belgian")[::10]
    formula = 'nclaims ~ p(factor(agec), pen="flasso") + p(factor(bm), pen="flasso", monotone="increasing")'
    formula += " + p(fuel) + offset(log(expo))"
    with pytest.warns(lqa.LQAWarning, match="no finite optimum along|The penalty alone places them") as caught:
        fit = glmsmurf(
            formula,
            "poisson",
            data,
            lambda_="cv.dev",
            pen_weights="glm.stand",
            control={"lambda_length": 8},
            random_state=0,
        )
    assert [warning.category for warning in caught] == [lqa.DataWarning, lqa.ConvergenceWarning]
    assert fit.converged and np.isfinite(fit.lambda_measures["dev"]).all()


@pytest.mark.filterwarnings("error:constrained_layout")
def test_a_level_without_exposure_leaves_the_panels_their_room():
    data = pd.DataFrame({"age": np.repeat([1, 2, 3], [200, 200, 1]), "y": np.arange(401) % 3})
    figure = glmsmurf('y ~ p(factor(age), pen="flasso")', "poisson", data, lambda_=1e-5).plot_effects()
    figure.draw_without_rendering()
    assert sum(ax.get_position().height for ax in figure.axes) > 0.7
