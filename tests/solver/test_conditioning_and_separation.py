"""Far-off means, links beyond R's clipping, fits without a finite optimum, and penalties too weak to see."""

import numpy as np
import pandas as pd
import pytest
from awkward import ML
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from simulated import simulate

import lqa as L
from lqa import lqa
from lqa.smurf import glmsmurf


def dated(rng):
    day, flag = 20240100.0 + rng.integers(1, 29, 2000), 1.0 * (rng.random(2000) < 0.1)
    return day, flag, (day - day.mean()) / day.std() + flag + rng.normal(size=2000)


def test_a_sparse_column_whose_mean_dwarfs_its_spread(rng):
    *columns, y = dated(rng)
    x = np.column_stack(columns)
    dense, thin = (lqa(each, y, penalty=L.lasso(0.3), method="exact") for each in (x, sparse.csr_matrix(x)))
    assert_allclose(thin.coefficients.iloc[1:], dense.coefficients.iloc[1:], rtol=1e-6)


def test_the_same_column_in_smurf_without_standardizing(rng):
    day, flag, y = dated(rng)
    raw, shifted = (
        glmsmurf("y ~ p(t) + p(a)", data={"y": y, "t": t, "a": flag}, lambda_=0.01, standardize=False)
        for t in (day, day - 20240100)
    )
    assert_allclose(
        [raw.coefficients["t"], raw.coefficients_reest["t"]],
        [shifted.coefficients["t"], shifted.coefficients_reest["t"]],
        rtol=1e-4,
    )


def test_the_exact_solver_does_not_clip_the_probit_link(rng):
    x = rng.normal(size=2000)
    y = 1.0 * (rng.random(2000) < special.ndtr(1.5 * x))
    x[0], y[0] = 30, 0
    best = optimize.minimize(
        lambda b: -special.log_ndtr((2 * y - 1) * (b[0] + b[1] * x)).sum(),
        [0, 0.01],
        method="Nelder-Mead",
        options={"xatol": 1e-8},
    )
    assert_allclose(lqa(x, y, L.binomial("probit"), ML, "exact").coefficients, best.x, atol=1e-3)


def test_nor_the_log_link_for_a_level_without_claims():
    y, x = np.r_[np.zeros(5), np.tile([0, 0, 0, 2000.0], 25)], 1.0 * (np.arange(105) < 5)

    def objective(b):
        eta = b[0] + b[1] * x
        return np.sum(y * np.exp(-0.9 * eta) / 0.9 + np.exp(0.1 * eta) / 0.1) + 0.01 * np.linalg.norm(
            x - x.mean()
        ) * abs(b[1])

    best = optimize.minimize(objective, [6, -10], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13})
    assert_allclose(lqa(x, y, L.tweedie(1.9), L.lasso(0.01), "exact").coefficients, best.x, atol=1e-3)


@pytest.mark.parametrize("penalty", [L.mcp(1), ML])
def test_no_finite_optimum_is_a_warning_that_names_the_column(rng, penalty):
    x = pd.DataFrame(rng.normal(size=(100, 2)), columns=["splits", "noise"])
    with pytest.warns(L.LQAWarning, match="splits"):
        lqa(x, x.splits > 0, "binomial", penalty, "exact")


def test_so_is_a_reestimated_level_without_claims(rng):
    zone = pd.Categorical(np.arange(600) % 3).rename_categories(["north", "south", "isle"])
    claims = rng.poisson(2.0, 600) * (zone != "isle")
    with pytest.warns(L.LQAWarning, match="isle"):
        glmsmurf('claims ~ p(zone, pen="gflasso")', "poisson", {"claims": claims, "zone": zone}, lambda_=0.01)


def test_a_tiny_lambda_is_solved(rng):
    x = rng.normal(size=(50, 300))
    y, norm = x[:, :5].sum(axis=1) + rng.normal(size=50), np.linalg.norm(x - x.mean(axis=0), axis=0)
    right = np.abs(lqa(x, y, penalty=L.lasso(1e-5), method="exact").coefficients.iloc[1:] * norm).sum()
    path = L.lqa_path(x, y, lambdaseq=[1e-8])
    assert path.converged[0] and np.abs(path.coefficients.iloc[0, 1:] * norm).sum() < 1.01 * right


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("penalty", [L.lasso(0.3), L.penalreg(0.01), L.fused_lasso(0.1, 0.1)], ids=repr)
@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_matrix])
def test_an_identifier_gets_the_slopes_of_the_shifted_column(rng, kind, penalty, standardize):
    x = np.column_stack((rng.integers(0, 50, 300), rng.random((300, 60)) < 0.1)) * 1.0
    y = rng.poisson(np.exp(x[:, 0] / 40 + x[:, 1]))
    near, far = (
        lqa(kind(each), y, "poisson", penalty, "exact", standardize=standardize)
        for each in (x, x + 4e12 * np.eye(1, 61))
    )
    assert_allclose(far.coefficients.iloc[1:], near.coefficients.iloc[1:], atol=1e-7)


def test_refit_and_smurf_do_not_clip_the_cloglog_link(rng):
    x = rng.normal(size=3000)
    y = 1.0 * (rng.random(3000) < -np.expm1(-np.exp(x)))
    x[0], y[0] = -80, 1
    family = L.binomial("cloglog")

    def objective(b):
        eta = b[0] + b[1] * x
        return np.sum((1 - y) * np.exp(eta) - y * np.log(-np.expm1(-np.exp(eta))))

    best = optimize.minimize(objective, [0, 0.5], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    smurf = glmsmurf("y ~ p(x)", family, {"x": x, "y": y}, lambda_=1e-9)
    refit = lqa(x, y, family, L.lasso(0.1)).refit()
    for b in (refit.coefficients, smurf.coefficients, smurf.coefficients_reest):
        assert_allclose(b, best.x, atol=1e-5)
    assert refit.deviance == pytest.approx(2 * best.fun)


def test_means_below_rs_floor_are_predicted(rng):
    x = rng.normal(size=100)
    y = rng.gamma(20, np.exp(x) / 20)
    plain, tiny = (lqa(x, each, L.Gamma("log"), ML, "exact") for each in (y, 1e-20 * y))
    assert_allclose(tiny.predict(), 1e-20 * plain.predict())


def without_claims(rng, level):
    zone = np.array(["east", "isle", "north", "south"])[np.arange(400) % 4]
    return pd.DataFrame({"zone": zone, "a": rng.normal(size=400), "claims": rng.poisson(2.0, 400) * (zone != level)})


SEPARATED = {
    "LQA": lambda data: lqa("claims ~ zone + a", data, family="poisson", penalty=ML),
    "exact": lambda data: lqa("claims ~ zone + a", data, family="poisson", penalty=L.scad(0.3), method="exact"),
    "factor 0": lambda data: lqa(
        "claims ~ zone + a", data, family="poisson", penalty=L.lasso(1), method="exact", penalty_factor={"zone": 0}
    ),
    "refit": lambda data: lqa("claims ~ zone + a", data, family="poisson", penalty=L.lasso(0.01)).refit(),
    "path": lambda data: L.lqa_path("claims ~ zone + a", data, "poisson", "mcp", n_lambda=20),
    "garrote": lambda data: lqa(
        "claims ~ zone + a", data, family="poisson", method="nng_update", lambda_nng=1, corrected=True
    ),
    "smurf": lambda data: glmsmurf("claims ~ zone + p(a)", "poisson", data, lambda_=0.01),
    "pilot": lambda data: glmsmurf('claims ~ p(zone, pen="gflasso")', "poisson", data, lambda_=0.01, pen_weights="glm"),
}


@pytest.mark.parametrize("level", ["isle", "east"])
@pytest.mark.parametrize("fit", SEPARATED.values(), ids=SEPARATED)
def test_a_level_without_events_is_named_once_even_if_it_is_the_reference(rng, fit, level):
    with pytest.warns(L.ConvergenceWarning, match="no finite optimum") as caught:
        result = fit(without_claims(rng, level))
    assert len(caught) == 1 and f"along 'zone{level}', as" in str(caught[0].message)
    assert np.isfinite(result.coefficients.to_numpy()).all()


@pytest.mark.parametrize("family", ["binomial", L.binomial("probit"), L.binomial("cloglog")], ids=str)
def test_one_row_on_the_wrong_side_makes_the_optimum_finite(rng, family):
    x = np.sort(rng.normal(size=200))
    y = 1.0 * (x > 0)
    with pytest.warns(L.ConvergenceWarning, match="no finite optimum"):
        assert not lqa(x, y, family, ML, "exact").converged
    y[y.argmax() + 2] = 0
    assert lqa(x, y, family, ML, "exact").converged


def test_a_penalty_below_round_off_is_no_trouble_on_tall_data_and_reported_on_wide():
    x, y = simulate(n=40, p=100)
    assert lqa(x[:, :8], y, penalty=L.lasso(1e-30), method="exact").converged
    with pytest.warns(L.ConvergenceWarning, match="exact did not converge.*Raise lambda"):
        assert not lqa(x, y, penalty=L.lasso(1e-30), method="exact").converged


def test_levels_without_events_end_at_moderate_coefficients_along_a_concave_path():
    rng = np.random.default_rng(0)
    zone = rng.integers(40, size=2000)
    data = pd.DataFrame({"zone": pd.Categorical(zone), "claims": rng.poisson(0.3 * (zone < 30))})
    with pytest.warns(L.ConvergenceWarning, match="no finite optimum"):
        path = L.lqa_path("claims ~ zone", data, "poisson", "mcp")
    assert path.coefficients.abs().max(axis=None) < 100
    assert path.deviance[-1] == pytest.approx(
        L.lqa("claims ~ zone", data[zone < 30], family="poisson", penalty=L.ridge(0)).deviance, rel=1e-4
    )
