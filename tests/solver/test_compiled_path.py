"""The compiled path gives the Newton loop's solutions, and falls back to it where it must."""

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqa
from lqa._data.dataset import matrix_dataset
from lqa._families.constructors import as_family
from lqa._solver.compiled_path import CompiledPath
from lqa._solver.kernels import exponentials, losses
from lqa._solver.loss import hessian_times

FAMILIES = {name: name for name in ("gaussian", "binomial", "poisson", "multinomial", "cox")} | {
    "Gamma": lqa.Gamma("log")
}


def simulated(name, n, p, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) + rng.normal(size=p)
    eta = (x[:, 0] - x[:, 1]) / 2
    stop = np.ceil(10 * rng.exponential(np.exp(-eta)))
    y = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": rng.logistic(size=n) < eta,
        "poisson": rng.poisson(np.exp(eta)),
        "Gamma": rng.gamma(3, np.exp(eta)),
        "multinomial": np.digitize(eta + rng.logistic(size=n), [-0.7, 0.7]),
        "cox": lqa.Surv(np.floor(stop * rng.random(n) * (rng.random(n) < 0.3)), stop, rng.random(n) < 0.7),
    }[name]
    offset = None if name == "multinomial" else rng.normal(size=n) / 5
    return x, y, {"weights": rng.integers(0, 4, n), "offset": offset}


@pytest.fixture
def both_ways(monkeypatch):
    """The path as it is, the same path by the Newton loop alone, and how many values the compiled path solved."""

    def run(*args, **options):
        solved, solve = [], CompiledPath.solve

        def counting(self, wanted, start, stop):
            solved.append(solve(self, wanted, start, stop) - start)
            return start + solved[-1]

        with monkeypatch.context() as patch:
            patch.setattr(CompiledPath, "solve", counting)
            compiled = lqa.lqa_path(*args, tol=1e-10, **options)
            patch.setattr("lqa._solver.path._MIN_COMPILED", np.inf)
            return compiled, lqa.lqa_path(*args, tol=1e-10, **options), sum(solved)

    return run


def assert_same(compiled, stepped):
    assert compiled.converged.all() and compiled.kkt_residual.max() <= 1e-10
    assert_allclose(compiled.deviance, stepped.deviance, rtol=1e-7)
    assert_allclose(compiled.coefficients, stepped.coefficients, atol=2e-6)
    assert_allclose(compiled.df[1:], stepped.df[1:], atol=1e-5)


@pytest.mark.parametrize("shape", [(300, 12), (50, 400)], ids=["tall", "wide"])
@pytest.mark.parametrize("name", FAMILIES)
def test_every_loss_has_a_compiled_path(both_ways, name, shape):
    x, y, rows = simulated(name, *shape)
    # With a ridge the multinomial optimum is unique.
    penalty = {"penalty_family": "enet", "offset_values": [None, 0.001]} if name == "multinomial" else {}
    compiled, stepped, solved = both_ways(x, y, FAMILIES[name], n_lambda=30, lambda_min_ratio=0.05, **rows, **penalty)
    # Late entrants of high risk send the last few of a wide Cox path to the Newton loop.
    assert solved >= 20 if (name, shape) == ("cox", (50, 400)) else solved == 30
    assert_same(compiled, stepped)


@pytest.mark.parametrize(
    "options",
    [
        {"penalty_family": "genet", "offset_values": [None, 0.6]},
        {"penalty_family": "enet", "offset_values": [0.05, None], "lambdaseq": np.geomspace(1, 0.01, 20)},
        {"penalty_family": "adaptive_lasso", "al_weights": [0, np.inf, *np.linspace(0.5, 2, 58)]},
        {"penalty_factor": [0, 0, *[1] * 58], "lower": -0.05, "upper": 0.2},
        {"lower": [0.1, *[0] * 59]},
        {"penalty_family": "fused_lasso", "offset_values": [0, None]},
        {"standardize": False},
    ],
    ids=lambda options: "-".join(map(str, (options.get("penalty_family", "lasso"), *options))),
)
@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_options_have_a_compiled_path(both_ways, name, options):
    x, y, rows = simulated(name, 50, 60)
    grid = {} if "lambdaseq" in options else {"n_lambda": 20, "lambda_min_ratio": 0.1}
    compiled, stepped, solved = both_ways(x, y, name, **grid, **rows, **options)
    assert solved == 20
    assert_same(compiled, stepped)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "Gamma"])
def test_codes_have_a_compiled_path(both_ways, monkeypatch, name):
    monkeypatch.setattr("lqa._solver.designs.choice._SMALL", 0)
    x, y, rows = simulated(name, 2501, 3)
    levels = np.char.add("k", np.random.default_rng(1).integers(0, [3, 5, 40], (len(x), 3)).astype(str))
    data = pd.DataFrame(x, columns=list("abc")).assign(y=y, f=levels[:, 0], g=levels[:, 1], h=levels[:, 2])
    compiled, stepped, solved = both_ways(
        "y ~ . + a:f", data, FAMILIES[name], n_lambda=25, lambda_min_ratio=0.03, **rows
    )
    assert solved == 25
    assert_allclose(compiled.deviance, stepped.deviance, rtol=1e-8)
    assert_allclose(compiled.predict(data, "link", 0), stepped.predict(data, "link", 0), atol=1e-6)


def test_the_layout_of_x_does_not_matter():
    x, y, _ = simulated("binomial", 40, 150)
    frozen = np.asfortranarray(x)
    frozen.flags.writeable = False
    views = frozen, np.repeat(x, 2, axis=1)[:, ::2], x[::-1].copy()[::-1], np.vstack((x, x))[:40]
    expected = lqa.lqa_path(x, y, "binomial", n_lambda=20).coefficients
    for view in views:
        assert_allclose(lqa.lqa_path(view, y, "binomial", n_lambda=20).coefficients, expected, atol=1e-5)


def test_jumps_and_zero_fall_back_to_newton(both_ways):
    x, y, _ = simulated("poisson", 400, 260)
    grid = [*np.geomspace(30, 20, 5), *np.geomspace(1e-3, 5e-4, 5), 0]
    compiled, stepped, solved = both_ways(x, y + 1, "poisson", lambdaseq=grid)
    assert 5 <= solved < 10
    assert_same(compiled, stepped)


def test_risks_beyond_one_unit_fall_back_to_newton(both_ways):
    x, y, _ = simulated("cox", 200, 5)
    offset = 400.0 * (np.asarray(y._values)[:, 1] < 3)
    compiled, stepped, solved = both_ways(x, y, "cox", n_lambda=8, lambda_min_ratio=0.1, offset=offset)
    assert not solved
    assert_same(compiled, stepped)


def test_an_unpenalized_column_that_separates_is_reported_at_every_value():
    x, y, _ = simulated("binomial", 100, 6)
    x[:, 5] = y * (np.arange(100) < 30)
    with pytest.warns(lqa.ConvergenceWarning, match="10 did not converge.*'x6'"):
        path = lqa.lqa_path(x, y, "binomial", n_lambda=10, lambda_min_ratio=0.1, penalty_factor=[1] * 5 + [0])
    assert not path.converged.any()


@pytest.mark.parametrize("penalty", [lqa.mcp, lqa.scad])
def test_a_concave_path_is_stationary(both_ways, penalty):
    x, y, _ = simulated("gaussian", 50, 200)
    path, stepped, solved = both_ways(x, y, penalty_family=penalty, n_lambda=40, lambda_min_ratio=0.05)
    assert solved == 39 and path.deviance[:10] == pytest.approx(stepped.deviance[:10])
    norms = x.std(axis=0) * np.sqrt(len(x))
    scores = (y[:, None] - path.predict(x)).T @ x / norms
    for strength, b, score in zip(path.lambdaseq, path.beta_mat * norms, scores, strict=True):
        assert_allclose(score[b != 0], (np.sign(b) * penalty(strength)._slope(np.abs(b)))[b != 0], atol=1e-8)
        assert np.abs(score[b == 0]).max() <= strength + 1e-8


@numba.njit
def with_hessian_product(loss, eta, score, change, out):
    losses.score_rows(loss, eta, score)
    losses.fix_curvature(loss)
    losses.hessian_times(loss, len(eta) - 1, change, out)
    return losses.value_at(loss, eta, score)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_compiled_loss_agrees_with_its_numpy_loss(name):
    x, y, rows = simulated(name, 101, 4)
    data = matrix_dataset(x, y, as_family(FAMILIES[name]), True, rows["weights"] + 0.5, rows["offset"])
    loss, classes = data.family.loss(data.rows), data.rows.n_classes
    eta, (score, out, change) = x.T[:classes].copy() / 2, np.zeros((3, classes, len(x)))
    change[-1] = x[:, 3]
    at = loss.evaluate(eta.squeeze())
    assert with_hessian_product(loss.compiled(), eta, score, change[-1], out) == pytest.approx(at.value, rel=1e-13)
    assert_allclose(score.squeeze(), at.score, atol=1e-12)
    assert_allclose(out.squeeze(), hessian_times(loss.curvature(at), change.squeeze()), atol=1e-12)


def test_exp_and_log_are_good_to_round_off():
    exp, log = numba.njit(lambda x: exponentials.exp(x)), numba.njit(lambda x: exponentials.log(x))
    powers = np.concatenate((np.linspace(-700, 700, 1001), np.linspace(-1, 1, 1001)))
    assert (np.abs([exp(x) for x in powers] / np.exp(powers) - 1) <= 4e-16 * (2 + np.abs(powers))).all()
    assert_allclose([log(x) for x in np.exp(powers)], np.log(np.exp(powers)), rtol=1e-15)


def test_a_column_in_all_of_four_classes_counts_as_three_parameters():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 5))
    y = (x @ rng.normal(size=(5, 4)) + rng.gumbel(size=(300, 4))).argmax(axis=1)
    path = lqa.lqa_path(x, y, "multinomial")
    fit = lqa.lqa(x, y, "multinomial", lqa.lasso(path.lambdaseq[-1]))
    assert path.df[0] == 3 and path.df.max() == path.df[-1] == fit.rank == 3 * 6


def duplicated(name):
    """Wide, with duplicate and mirrored columns, and a first one that is not penalized."""
    x, y, rows = simulated(name, 50, 120)
    x = 1.0 * (x > x.mean(axis=0))
    x[:, 60:90], x[:, 90:] = x[:, 1:31], -x[:, 1:31]
    return x, y, {**rows, "penalty_factor": [0] + [1] * 119, "n_lambda": 25, "lambda_min_ratio": 0.05}


def assert_same_fits(compiled, stepped, x):
    assert compiled.converged.all() and compiled.kkt_residual.max() <= 1e-10
    assert_allclose(compiled.predict(x, "link", 0), stepped.predict(x, "link", 0), atol=1e-5)


@pytest.mark.parametrize("name", ["gaussian", "binomial"])
def test_groups_have_a_compiled_path(both_ways, name):
    x, y, options = duplicated(name)
    groups = np.append(99, np.random.default_rng(0).integers(0, 40, 119))
    compiled, stepped, solved = both_ways(x, y, name, penalty_family="group_lasso", groups=groups, **options)
    assert solved == 25
    assert_same_fits(compiled, stepped, x)


def test_groups_of_one_give_the_lasso():
    x, y, _ = simulated("gaussian", 50, 120)
    grouped = lqa.lqa_path(x, y, penalty_family="group_lasso", groups=range(120))
    assert_allclose(grouped.coefficients, lqa.lqa_path(x, y).coefficients, atol=1e-7)


@pytest.mark.parametrize("c", [0.001, 0.02, 0.5])
@pytest.mark.parametrize("name", ["gaussian", "poisson"])
def test_oscar_is_compiled_and_reaches_the_optimum_of_proximal_steps(monkeypatch, both_ways, name, c):
    x, y, options = duplicated(name)
    options |= {"penalty_family": "oscar", "offset_values": [None, c]}
    compiled, stepped, solved = both_ways(x, y, name, **options)
    assert solved == 25
    assert_same_fits(compiled, stepped, x)
    monkeypatch.setattr("lqa._solver.blocks.Blocks.has_plain_ranks", False)
    by_steps = lqa.lqa_path(x, y, name, tol=1e-10, **options)
    assert_same_fits(compiled, by_steps, x)
    assert_allclose(compiled.coefficients, by_steps.coefficients, atol=1e-5)


@pytest.mark.parametrize("seed", [3, 4])
def test_clusters_of_four_classes_count_alike_at_every_optimum(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(200, 15))
    y = (x[:, :5] @ rng.normal(size=(5, 4)) + rng.gumbel(size=(200, 4))).argmax(axis=1)
    grid = {"offset_values": [None, 0.05], "n_lambda": 20, "lambda_min_ratio": 0.02}
    path = lqa.lqa_path(x, y, "multinomial", penalty_family="oscar", **grid)
    assert path.df[0] == 3 and path.df[-1] == lqa.lqa(x, y, "multinomial", lqa.oscar(path.lambdaseq[-1], 0.05)).rank
    assert lqa.lqa(x, y, "multinomial", lqa.oscar(1e-6, 0.05)).rank == 3 * 16
