"""The exact solver against cvxpy, a tightly converged LQA, and its own optimality conditions."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from convex import assert_no_higher, half_deviance, penalty_expression
from reference import table
from scipy import sparse
from simulated import all_penalties, convex_penalties, simulate, standardized

import lqa

FAMILIES = ["gaussian", "binomial", "poisson"]
NAMES = list(convex_penalties(6))


def exact(x, y, family, penalty, **options):
    return lqa.lqa(x, y, family, penalty, "exact", **options)


def slopes(fit):
    return fit.fit_obj.coefficients[1:]


@pytest.mark.parametrize("shape", [(90, 9), (20, 30)], ids=["tall", "wide"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", NAMES)
def test_objective_is_no_higher_than_cvxpys(name, family, shape):
    x, y = simulate(family, *shape)
    rng = np.random.default_rng(1)
    w, offset = rng.uniform(0.5, 1.5, len(y)), rng.normal(0, 0.2, len(y))
    penalty, z = convex_penalties(shape[1])[name], standardized(x, w)
    fit = exact(x, y, family, penalty, weights=w, offset=offset)
    assert fit.converged
    assert fit.kkt_residual <= 1e-10
    b = cp.Variable(shape[1] + 1)
    stated = penalty_expression(name, penalty, b[1:], z.T @ (w[:, None] * z))
    assert_no_higher(half_deviance(family, y, b[0] + z @ b[1:] + offset, w) + stated, b, fit.fit_obj.coefficients)


@pytest.mark.filterwarnings("ignore:lqa_update2 did not converge")
@pytest.mark.parametrize("shape", [(90, 9), (20, 30)], ids=["tall", "wide"])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_a_tightly_converged_lqa(name, family, shape):
    x, y = simulate(family, *shape, seed=2)
    penalty = convex_penalties(shape[1])[name]
    # From equal slopes every fusion term starts switched off, which leaves wide data singular.
    options = {"conv_eps": 1e-8, "c1": 1e-12, "gamma1": 0.7, "initial_beta": np.linspace(0.01, 0.02, shape[1] + 1)}
    fit = exact(x, y, family, penalty)
    approximate = lqa.lqa(x, y, family, penalty, **{**options, "gamma1": 0.05} if name == "oscar" else options)
    ours, theirs = (each.deviance / 2 + penalty.value(slopes(each), x) for each in (fit, approximate))
    assert ours <= theirs * (1 + 1e-12) <= ours * 1.002
    if name != "oscar":  # whose ranks keep swapping within a cluster, so that LQA hovers beside the optimum
        assert slopes(approximate) == pytest.approx(slopes(fit), abs=1e-3 * max(np.abs(slopes(fit)).max(), 1))


@pytest.mark.parametrize("family", FAMILIES)
def test_oscar_without_ties_agrees_with_a_tightly_converged_lqa(family):
    x, y = simulate(family, 200, 4)
    penalty = lqa.oscar(0.05, 0.2, corrected=True)
    approximate = lqa.lqa(x, y, family, penalty, conv_eps=1e-10, c1=1e-12)
    assert slopes(approximate) == pytest.approx(slopes(exact(x, y, family, penalty)), abs=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_value_is_the_stated_penalty(name):
    x, _ = simulate(p=7)
    b, penalty = cp.Variable(7), convex_penalties(7)[name]
    b.value = np.random.default_rng(0).normal(size=7)
    assert penalty.value(b.value, x) == pytest.approx(penalty_expression(name, penalty, b, np.corrcoef(x.T)).value)


def test_guide_data_get_true_zeros():
    data = table("guide_text")
    options = {"data": data, "family": "binomial", "penalty": lqa.lasso(0.9)}
    assert lqa.lqa("y ~ .", **options).coefficients["x1"] > 0.2
    fit = lqa.lqa("y ~ .", method="exact", **options)
    assert fit.coefficients["x1"] == 0
    assert fit.selected == list(fit.coefficients.index[1:][fit.coefficients.iloc[1:] != 0])
    assert fit.rank == 1 + len(fit.selected)


@pytest.mark.parametrize("name", ["fused_lasso", "oscar", "licb", "r_licb"])
@pytest.mark.parametrize("family", FAMILIES)
def test_ties_are_exact_and_rank_counts_them(name, family):
    x, y = simulate(family, 60, 12, correlation=0.9)
    penalty = lqa.oscar(0.01, 20) if name == "oscar" else convex_penalties(12)[name]
    fit = exact(x, y, family, penalty)
    sizes = np.unique(np.abs(np.append(slopes(fit), 0)))
    assert len(sizes) - 1 < np.count_nonzero(slopes(fit))
    assert np.diff(sizes).min() > 1e-6
    assert fit.rank == len(sizes)


def test_signed_pairs_tie_with_opposite_signs():
    x, y = simulate("gaussian", 60, 4, correlation=0.95)
    b = slopes(exact(x, y, "gaussian", lqa.licb(0.01, 0.2, corrected=True)))
    assert b[1] == -b[2] != 0


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", ["scad", "mcp"])
def test_concave_penalties_reach_a_stationary_point_below_the_lasso(name, family):
    x, y = simulate(family, 150, 10)
    penalty = all_penalties(10)[name]
    fit, start = exact(x, y, family, penalty), exact(x, y, family, lqa.lasso(0.8))
    b, score = slopes(fit), standardized(x).T @ (y - fit.fitted_values.to_numpy())
    derivative = np.diag(lqa.get_Amat(b, penalty, intercept=False, c1=1e-30)) * b
    assert score[b != 0] == pytest.approx(derivative[b != 0], abs=1e-5)
    assert (np.abs(score[b == 0]) <= 0.8).all()
    assert fit.deviance / 2 + penalty.value(b) < start.deviance / 2 + penalty.value(slopes(start))


def test_a_concave_penalty_swaps_a_proxy_for_the_column_behind_it():
    rng = np.random.default_rng(0)
    cause, noise = rng.normal(size=(2, 60))
    x, y = np.column_stack((cause + 0.05 * noise, cause)), 3 * cause + 0.01 * rng.normal(size=60)
    # With the proxy alone the other gradient is below λ, so the start is near a local minimum.
    assert lqa.lqa(x, y, penalty=lqa.mcp(1), method="exact", start=[0, 3, 0]).selected == ["x2"]


OTHER_FAMILIES = [
    *(("binomial", lqa.binomial(link)) for link in ("probit", "cloglog", "cauchit")),
    *(("poisson", lqa.poisson(link)) for link in ("sqrt", "identity")),
    *(("positive", lqa.Gamma(link)) for link in ("inverse", "identity", "log")),
    *(("positive", lqa.inverse_gaussian(link)) for link in ("1/mu^2", "inverse", "identity", "log")),
    *(("positive", lqa.gaussian(link)) for link in ("log", "inverse")),
    ("poisson", lqa.tweedie(1.5)),
    ("positive", lqa.tweedie(2.5)),
    ("poisson", lqa.negative_binomial(3)),
]


@pytest.mark.parametrize(("kind", "family"), OTHER_FAMILIES, ids=str)
def test_every_link_meets_the_optimality_conditions(kind, family):
    x, y = simulate(kind, 200, 8)
    y = y + (family.link == "identity" and kind == "poisson") * 3
    strength = lqa.lqa_path(x, y, family, n_lambda=1).lambdaseq[0] / 4
    fit = exact(x, y, family, lqa.lasso(strength))
    eta, mu, b = fit.linear_predictors.to_numpy(), fit.fitted_values.to_numpy(), slopes(fit)
    score = standardized(x).T @ ((y - mu) * family.mu_eta(eta) / family.variance(mu))
    assert 0 < np.count_nonzero(b) < 8
    assert score[b != 0] == pytest.approx(strength * np.sign(b[b != 0]), rel=1e-7)
    assert (np.abs(score[b == 0]) <= strength).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", NAMES)
def test_working_sets_and_the_matrix_free_solver_find_the_same_optimum(name, family, monkeypatch):
    x, y = simulate(family, 40, 60, seed=3)
    penalty = convex_penalties(60)[name]
    usual = exact(x, y, family, penalty)
    monkeypatch.setattr("lqa._solver.model.MAX_GRAM_SIDE", 0)
    fit = exact(x, y, family, penalty)
    assert fit.coefficients.to_numpy() == pytest.approx(usual.coefficients.to_numpy(), abs=1e-6)
    assert fit.rank == pytest.approx(usual.rank, rel=0.3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", ["lasso", "enet", "fused_lasso", "group_lasso", "icb", "mcp"])
def test_sparse_input_equals_dense(name, family):
    x, y = simulate(family, 300, 50)
    x[np.random.default_rng(0).random(x.shape) < 0.7] = 0
    options = {"weights": np.arange(300) % 3, "offset": np.linspace(0, 0.3, 300)}
    dense = exact(x, y, family, all_penalties(50)[name], **options)
    fit = exact(sparse.csr_array(x), y, family, all_penalties(50)[name], **options)
    assert fit.coefficients.to_numpy() == pytest.approx(dense.coefficients.to_numpy(), abs=1e-7)
    assert fit.rank == pytest.approx(dense.rank)
    assert fit.predict(sparse.coo_matrix(x), offset=0) == pytest.approx(dense.predict(x, offset=0))
    assert fit.refit().deviance == pytest.approx(dense.refit().deviance)


def test_large_sparse_input_is_never_made_dense():
    rng = np.random.default_rng(0)
    n, p = 100_000, 200_000  # 160 GB if dense
    rows, columns = rng.integers(n, size=3 * p), np.repeat(np.arange(p), 3)
    x = sparse.csc_matrix((rng.uniform(1, 2, 3 * p), (rows, columns)), (n, p))
    y = x[:, :500] @ np.full(500, 4.0) + rng.standard_normal(n)
    fit = exact(x, y, "gaussian", lqa.lasso(4.5))
    assert fit.converged
    assert {f"x{j + 1}" for j in range(500)} <= set(fit.selected)
    assert len(fit.selected) < 600


@pytest.mark.parametrize("p", [6, 900])
def test_rank_of_ridge_is_the_trace_of_the_hat_matrix(p):
    x, y = simulate("poisson", p=p)
    tight = lqa.lqa(x, y, "poisson", lqa.ridge(2), conv_eps=1e-10)
    assert exact(x, y, "poisson", lqa.ridge(2)).rank == pytest.approx(tight.rank)


def test_rank_of_the_group_lasso_is_the_divergence_of_the_fit():
    x, y = simulate(n=25)
    penalty = lqa.group_lasso(1, groups=[0, 0, 1, 1, 2, 2])
    fit = exact(x, y, "gaussian", penalty)
    nudged = [exact(x, y + 1e-4 * row, "gaussian", penalty).predict() @ row for row in np.eye(25)]
    assert fit.rank == pytest.approx((nudged - fit.predict()).sum() / 1e-4, rel=1e-4)


def test_a_formulas_factor_is_a_group():
    data, options = table("mixed"), {"method": "exact"}
    fit = lqa.lqa("y ~ a + town + region", data, penalty=lqa.group_lasso(1.5), **options)
    by_hand = lqa.lqa(fit.x, data["y"], penalty=lqa.group_lasso(1.5, groups=list("attrr")), **options)
    assert fit.coefficients.to_numpy() == pytest.approx(by_hand.coefficients.to_numpy())
    assert lqa.group_lasso(1, groups=[[3, 4], [0], [1, 2]]) == lqa.group_lasso(1, groups=list("attrr"))
    assert fit.selected == ["a", "regioneast", "regionsouth"]


@pytest.mark.parametrize("method", ["exact", "lqa_update2"])
def test_refit_is_maximum_likelihood_on_the_selected_columns(method):
    x, y = simulate("binomial", 200, 8)
    frame = pd.DataFrame(x).add_prefix("v")
    fit = lqa.lqa(frame, y, "binomial", lqa.lasso(1.0), method, conv_eps=1e-6)
    expected = sm.GLM(y, sm.add_constant(frame[fit.selected]), sm.families.Binomial()).fit()
    refit = fit.refit()
    assert 0 < len(fit.selected) < 8
    assert refit.selected == fit.selected
    assert refit.coefficients[["(Intercept)", *fit.selected]].to_numpy() == pytest.approx(expected.params.to_numpy())


@pytest.mark.parametrize("method", ["exact", "lqa_update2"])
def test_refit_keeps_fused_slopes_equal(method):
    x, y = simulate("gaussian", 60, 4, correlation=0.8)
    fit = lqa.lqa(x, y, "gaussian", lqa.fused_lasso(0.01, 0.5), method, conv_eps=1e-8)
    z = standardized(x)
    expected = sm.OLS(y, sm.add_constant(np.column_stack((z[:, 0] + z[:, 1], z[:, 2:])))).fit()
    refit = fit.refit()
    assert refit.fit_obj.coefficients == pytest.approx(expected.params[[0, 1, 1, 2, 3]])
    assert refit.rank == 4


def test_a_users_penalty_is_refused_with_a_remedy():
    with pytest.raises(ValueError, match="default method"):
        exact(*simulate(), "gaussian", {"getpenmat": lambda beta: np.eye(len(beta))})
