"""Seeded property tests of the solvers."""

import cvxpy as cp
import numpy as np
import pytest
from convex import assert_no_higher
from hypothesis import given
from hypothesis import strategies as st
from simulated import convex_penalties, simulate, standardized

import lqa
from lqa._solver.blocks import Blocks, Edges, Groups
from lqa._solver.proximal import Proximal

seeds = st.integers(0, 10**6)
families = st.sampled_from(["gaussian", "binomial", "poisson"])
methods = st.sampled_from(["lqa_update2", "exact"])
ORDER_FREE = ["ridge", "lasso", "enet", "bridge", "penalreg", "icb", "ao", "weighted_fusion"]


@given(seeds, families, methods, st.sampled_from(ORDER_FREE))
def test_the_order_scale_and_origin_of_columns_do_not_change_the_fit(seed, family, method, name):
    (x, y), rng = simulate(family, seed=seed), np.random.default_rng(seed)
    order, scale = rng.permutation(6), 10 ** rng.uniform(-5, 5, 6)
    fit, moved = (
        lqa.lqa(each, y, family, convex_penalties(6)[name], method) for each in (x, ((x + 9) * scale)[:, order])
    )
    assert moved.predict() == pytest.approx(fit.predict(), abs=1e-7)
    assert moved.fit_obj.coefficients[1:] == pytest.approx(fit.fit_obj.coefficients[1:][order], abs=1e-7)


@given(seeds, families, st.sampled_from(list(convex_penalties(6))))
def test_repeated_rows_in_any_order_are_weights(seed, family, name):
    (x, y), rng = simulate(family, seed=seed), np.random.default_rng(seed)
    rows = rng.integers(80, size=120)
    fit = lqa.lqa(x[rows], y[rows], family, convex_penalties(6)[name], "exact")
    weighted = lqa.lqa(x, y, family, convex_penalties(6)[name], "exact", np.bincount(rows, minlength=80))
    assert weighted.coefficients.to_numpy() == pytest.approx(fit.coefficients.to_numpy(), abs=1e-7)


@given(seeds, families, st.integers(15, 60), st.integers(1, 80), st.floats(0, 0.99), st.floats(0.01, 1))
def test_the_elastic_net_meets_its_optimality_conditions(seed, family, n, p, correlation, strength):
    x, y = simulate(family, n, p, seed, correlation)
    y[:2] = 0, 1
    ridge = strength / 10 * (seed % 2)
    fit = lqa.lqa(x, y, family, lqa.enet(strength, ridge), "exact")
    b = fit.fit_obj.coefficients[1:]
    score = standardized(x).T @ (y - fit.predict()) - ridge * b
    assert score[b != 0] == pytest.approx(strength * np.sign(b[b != 0]), abs=1e-7)
    assert (np.abs(score) <= strength + 1e-7).all()


@given(
    seeds,
    families,
    st.sampled_from(list(convex_penalties(6))),
    st.integers(12, 40),
    st.integers(2, 50),
    st.floats(0, 0.99),
)
def test_no_nearby_point_is_better(seed, family, name, n, p, correlation):
    (x, y), rng = simulate(family, n, p, seed, correlation), np.random.default_rng(seed)
    y[:2] = 0, 1
    penalty, z = convex_penalties(p)[name], standardized(x)
    fit = lqa.lqa(x, y, family, penalty, "exact")
    b = fit.fit_obj.coefficients

    def objective(point):
        return fit.family.dev_resids(y, fit.family.linkinv(point[0] + z @ point[1:])).sum() / 2 + penalty.value(
            point[1:], x
        )

    moves = [*np.eye(p + 1)[rng.integers(p + 1, size=5)], *(b == b[j] for j in rng.integers(p + 1, size=5)), b]
    assert min(objective(b + size * move) for move in moves for size in (-1e-4, 1e-4)) >= objective(b) - 1e-11


@given(seeds, st.integers(2, 14), st.floats(0.05, 1), st.booleans(), st.booleans())
def test_the_proximal_step_on_any_signed_graph_is_exact(seed, size, density, is_signed, is_grouped):
    rng = np.random.default_rng(seed)
    head, tail = np.nonzero(np.triu(rng.random((size, size)) < density, 1))
    head, tail = np.append(head, 1), np.append(tail, 0)
    edges = Edges.of(head, tail, rng.exponential(0.3, len(head)), rng.choice([1, -1 if is_signed else 1], len(head)))
    l1, v = rng.exponential(0.3, size) * rng.integers(2, size=size), rng.normal(size=size).round(1)
    proximal = Proximal(
        Blocks(l1, edges=edges, groups=Groups(np.zeros(size, dtype=int), np.array([0.4])) if is_grouped else None)
    )
    metric, x = proximal.admissible(rng.uniform(0.2, 3, size)), cp.Variable(size)
    objective = (
        1
        + metric @ cp.square(x - v) / 2
        + l1 @ cp.abs(x)
        + edges.weight @ cp.abs(x[head] - cp.multiply(edges.sign, x[tail]))
    )
    assert_no_higher(objective + 0.4 * is_grouped * cp.norm2(x), x, proximal(v, metric), 1e-10)
