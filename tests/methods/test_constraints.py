"""Penalty factors and bounds, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest
from convex import assert_no_higher, half_deviance, penalty_expression
from numpy.testing import assert_allclose
from reference import table
from scipy import sparse
from simulated import convex_penalties, simulate, standardized

import lqa

P = 9
LOWER = np.array([-np.inf, 0, 0, 0.3, -0.02, -np.inf, 0.1, -np.inf, 0])
UPPER = np.array([0.1, np.inf, np.inf, np.inf, 0.02, -0.1, 0.1, 0, np.inf])
TIED = ("fused_lasso", "pure_fusion", "oscar", "licb", "r_licb", "group_lasso")


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("name", [name for name in convex_penalties(P) if name not in TIED])
def test_bounds_give_the_constrained_optimum(name, family):
    (x, y), penalty = simulate(family, 100, P), convex_penalties(P)[name]
    fit = lqa.lqa(x, y, family, penalty, "exact", lower=LOWER, upper=UPPER)
    slopes, z, b = fit.coef.to_numpy()[1:], standardized(x), cp.Variable(P + 1)
    assert ((slopes >= LOWER) & (slopes <= UPPER)).all() and slopes[6] == 0.1
    objective = half_deviance(family, y, b[0] + z @ b[1:], np.ones(100)) + penalty_expression(
        name, penalty, b[1:], z.T @ z
    )
    limits = [b[1:] >= LOWER.clip(-99) * fit.norm_x[1:], b[1:] <= UPPER.clip(max=99) * fit.norm_x[1:]]
    assert_no_higher(objective, b, fit.fit_obj.coefficients, constraints=limits)


@pytest.mark.parametrize("name", TIED)
def test_bounds_are_refused_where_they_would_not_be_exact(name):
    with pytest.raises(ValueError, match="would not reach the optimum"):
        lqa.lqa(*simulate(p=P), penalty=convex_penalties(P)[name], method="exact", lower=0)


@pytest.mark.parametrize("penalty", [lqa.scad(0.8), lqa.mcp(0.8)], ids=repr)
def test_concave_penalties_are_stationary_within_their_bounds(penalty):
    x, y = simulate(n=100, p=P)
    fit = lqa.lqa(x, y, penalty=penalty, method="exact", lower=LOWER, upper=UPPER)
    b, z = fit.fit_obj.coefficients, standardized(x)

    def objective(slopes):
        return ((y - b[0] - z @ slopes) ** 2).sum() / 2 + penalty.value(slopes)

    for step in (*np.eye(P), *-np.eye(P)):
        assert (
            objective((b[1:] + 1e-4 * step).clip(LOWER * fit.norm_x[1:], UPPER * fit.norm_x[1:]))
            >= objective(b[1:]) - 1e-11
        )


def test_sparse_input_and_the_refit_keep_to_bounds():
    x, y = simulate("poisson", 100, P)
    dense, thin = (
        lqa.lqa(each, y, "poisson", lqa.lasso(0.3), "exact", lower=LOWER, upper=UPPER)
        for each in (x, sparse.csr_matrix(x))
    )
    assert_allclose(thin.coef, dense.coef, atol=1e-8)
    slopes = dense.refit().coef.to_numpy()[1:]
    assert ((slopes >= LOWER) & (slopes <= UPPER)).all() and dense.refit().deviance < dense.deviance


@pytest.mark.parametrize("name", convex_penalties(P))
def test_a_factor_of_zero_leaves_a_slope_out_of_any_penalty(name):
    (x, y), inside = simulate("binomial", 100, P + 1), np.arange(P + 1) != 4
    penalty, z, b = convex_penalties(P)[name], standardized(x), cp.Variable(P + 2)
    options = {"al_weights": np.insert(np.linspace(0, 3, P), 4, 1)} if name == "adaptive_lasso" else {}
    options |= {"groups": np.insert(np.arange(P) // 3, 4, 0)} if name == "group_lasso" else {}
    whole = type(penalty)(penalty.lambda_, **options) if options else penalty
    fit = lqa.lqa(x, y, "binomial", whole, "exact", penalty_factor=inside * 1.0)
    stated = penalty_expression(name, penalty, b[1:][inside], (z.T @ z)[np.ix_(inside, inside)])
    assert_no_higher(half_deviance("binomial", y, b[0] + z @ b[1:], np.ones(100)) + stated, b, fit.fit_obj.coefficients)
    if name != "oscar":  # which LQA only hovers beside
        close = lqa.lqa(x, y, "binomial", whole, penalty_factor=inside * 1.0, conv_eps=1e-8)
        assert_allclose(close.coef, fit.coef, atol=5e-3)


@pytest.mark.parametrize("method", ["lqa_update2", "exact", "GBlockBoost", "ForwardBoost"])
@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
def test_factors_are_adaptive_weights_for_the_lasso(method):
    (x, y), factor = simulate("binomial"), [0, 2, 1, 0.5, 3, 1]
    by_factor = lqa.lqa(x, y, "binomial", lqa.lasso(0.4), method, penalty_factor=factor, max_steps=200)
    assert_allclose(
        by_factor.coef,
        lqa.lqa(x, y, "binomial", lqa.adaptive_lasso(0.4, factor), method, max_steps=200).coef,
        atol=1e-9,
    )


def test_factors_multiply_the_share_of_a_slope_or_a_group():
    (x, y), factor = simulate(), np.repeat([2.0, 0.5], 3)
    z, b = standardized(x), cp.Variable(7)
    for penalty, stated in (
        (lqa.enet(0.5, 0.2), factor @ (0.5 * cp.abs(b[1:]) + 0.1 * cp.square(b[1:]))),
        (lqa.group_lasso(0.5, np.arange(6) // 3), 0.5 * np.sqrt(3) * (2 * cp.norm2(b[1:4]) + 0.5 * cp.norm2(b[4:]))),
    ):
        fit = lqa.lqa(x, y, penalty=penalty, method="exact", penalty_factor=factor)
        assert_no_higher(
            half_deviance("gaussian", y, b[0] + z @ b[1:], np.ones(80)) + stated, b, fit.fit_obj.coefficients
        )


@pytest.mark.parametrize(
    "options",
    [
        {"lower": 0},
        {"upper": 0},
        {"lower": LOWER, "upper": UPPER},
        {"penalty_factor": np.arange(P) % 3, "lower": -0.01},
    ],
)
@pytest.mark.parametrize("name", ["lasso", "mcp"])
def test_the_automatic_grid_starts_where_the_solution_stops_changing(name, options):
    x, y = simulate("binomial", 100, P)
    largest = lqa.lqa_path(x, y, "binomial", name, n_lambda=2, lambda_min_ratio=0.9, **options).lambdaseq[0]
    beyond, at, below = lqa.lqa_path(
        x, y, "binomial", name, largest * np.array([50, 1 + 1e-7, 0.99]), **options
    ).coefficients.to_numpy()
    assert_allclose(at, beyond, atol=1e-7)
    assert np.abs(below - at).max() > 1e-5


def test_dicts_go_by_column_or_by_term():
    data, formula = table("mixed"), "y ~ a + region + poly(b, 2)"
    named = {"penalty_factor": {"region": 0, "regionsouth": 2}, "upper": {"poly(b,2)": 0}}
    listed = {"penalty_factor": [1, 0, 2, 1, 1], "upper": [np.inf] * 3 + [0, 0]}
    first, second = (lqa.lqa(formula, data, penalty=lqa.lasso(1), method="exact", **each) for each in (named, listed))
    assert list(first.coef.index[2:4]) == ["regioneast", "regionsouth"] and first.coef.equals(second.coef)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": 0, "method": "lqa_update2"}, "method='exact'"),
        ({"lower": 1, "upper": {"x2": 0}}, "'x2'"),
        ({"lower": {"x22": 0}}, "'x22'.*'x2'"),
        ({"penalty_factor": [1, -1, 1, 1, 1, 1]}, ">= 0.*'x2'"),
        ({"penalty_factor": [1, 1]}, "length 2"),
        ({"penalty_factor": {"x1": 2}, "penalty": lqa.fused_lasso(1, 1)}, "only 0 and 1"),
        ({"penalty_factor": {"x1": 2}, "penalty": lqa.group_lasso(1, np.arange(6) // 3)}, "differs within the group"),
    ],
)
def test_what_cannot_be_meant_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        lqa.lqa(*simulate(), **{"penalty": lqa.lasso(1), "method": "exact", **options})
