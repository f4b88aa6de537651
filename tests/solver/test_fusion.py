"""A proximal step on edges does not depend on the flows and the order that earlier steps have left."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import real_table

import lqa
from lqa._solver.blocks import Blocks
from lqa._solver.kernels.edges import components
from lqa._solver.penalty_parts import Edges
from lqa._solver.proximal import Proximal

SIZE = 60


def all_pairs(rng, with_sums=False):
    head, tail = np.triu_indices(SIZE - 1, 1)
    sign = rng.choice([-1.0, 1.0], len(head)) if with_sums else 1.0
    return Blocks(rng.random(SIZE) * (rng.random(SIZE) < 0.7), edges=Edges.of(head, tail, rng.random(len(head)), sign))


@pytest.mark.parametrize("with_sums", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_warm_step_is_the_cold_one(seed, with_sums):
    rng = np.random.default_rng(seed)
    blocks, v, warm = all_pairs(rng, with_sums), rng.normal(size=SIZE), None
    for strength in rng.permutation(np.geomspace(1e-3, 1, 12)):
        scaled, metric = blocks.scaled(strength), rng.uniform(0.2, 5, SIZE)
        warm = Proximal(scaled, warm)
        for change in (1, 0.1, 1e-6):
            v = v + change * rng.normal(size=SIZE)
            x, cold = warm(v, metric), Proximal(scaled)(v, metric)
            assert_allclose(x, cold, atol=1e-11)
            assert ((x == 0) == (cold == 0)).all() and (with_sums or len(set(x)) == len(set(cold)))


def test_a_step_from_the_opposite_order_is_optimal():
    rng = np.random.default_rng(0)
    blocks, v, metric = all_pairs(rng).scaled(0.05), rng.normal(size=SIZE), rng.uniform(0.2, 5, SIZE)
    proximal, x = Proximal(blocks), cp.Variable(SIZE)
    proximal(-v, metric)
    differences = cp.abs(x[blocks.edges.head] - x[blocks.edges.tail])
    objective = metric @ (x - v) ** 2 / 2 + blocks.l1 @ cp.abs(x) + blocks.edges.weight @ differences
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert 5 < len(set(proximal(v, metric))) < SIZE - 5
    assert_allclose(proximal(v, metric), x.value, atol=1e-4)


def test_components_are_named_by_their_smallest_node():
    assert components(7, np.array([6, 4, 2, 5]), np.array([4, 3, 6, 1])).tolist() == [0, 1, 2, 2, 2, 1, 2]


@pytest.mark.filterwarnings("ignore::lqa.DataWarning")
@pytest.mark.parametrize("seed", [15, 38])
def test_strong_kinks_are_not_stepped_through(seed):
    houses = real_table("ames")[:400]
    data = houses.iloc[:, np.random.default_rng(seed).choice(79, 25, replace=False)]
    data = data.loc[:, data.nunique() > 1].assign(y=2.5 * np.log(houses["SalePrice"]))
    fit = lqa.lqa("y ~ .", data, penalty=lqa.licb(0.05, 2e-4, corrected=True), method="exact", standardize=False)
    assert fit.kkt_residual <= 1e-10 and fit.n_iter <= 5
