"""Each shortcut that is taken for speed gives what the plain computation gives."""

import numpy as np
import pytest
from simulated import simulate

import lqa
from lqa._methods import boosting, gblockboost, refinement


def spy(monkeypatch, module, name):
    """The list of what the function returns."""
    returned, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: returned.append(function(*args)) or returned[-1])
    return returned


@pytest.mark.parametrize("family", ["binomial", "poisson", lqa.binomial("probit")], ids=str)
@pytest.mark.parametrize(
    "penalty",
    [lqa.lasso(0.3), lqa.fused_lasso(0.2, 0.2), lqa.icb(0.3, 0.001), lqa.scad(0.3)],
    ids=repr,
)
def test_refining_keeps_the_iterates(family, penalty, monkeypatch):
    x, y = simulate(getattr(family, "family", family), 600, 120)
    rng = np.random.default_rng(0)
    rows = {"weights": rng.uniform(0.5, 2, 600), "offset": rng.normal(0, 0.2, 600)}
    refined = spy(monkeypatch, refinement, "refine")
    fit = lqa.lqa(x, y, family, penalty, **rows)
    assert any(solution is not None for solution in refined)
    monkeypatch.setattr(refinement, "MIN_COLUMNS", np.inf)
    plain = lqa.lqa(x, y, family, penalty, **rows)
    assert fit.n_iter == plain.n_iter
    assert fit.fit_obj.beta_mat == pytest.approx(plain.fit_obj.beta_mat, rel=1e-8, abs=1e-9)
    assert fit.rank == pytest.approx(plain.rank, rel=1e-9)


@pytest.mark.filterwarnings("ignore::lqa.ConvergenceWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("GBlockBoost", {"componentwise": True}),
        ("GBlockBoost", {"componentwise": False}),
        ("ForwardBoost", {"nu": 0.3}),
        ("ForwardBoost", {"monotonic": False}),
    ],
)
def test_boosting_rules_out_only_candidates_that_would_lose(family, method, options, monkeypatch):
    module = gblockboost if options.get("componentwise") is False else boosting

    def history(seed):
        x, y = simulate(family, 120, 12, seed)
        x[:3] *= 6  # rows of high leverage are where the deviance is least like a parabola
        weights = np.arange(120) % 3 + 0.5
        return lqa.lqa(x, y, family, lqa.ridge(0.05), method, weights, max_steps=30, **options).fit_obj.beta_mat

    kept = spy(monkeypatch, module, "contenders")
    screened = np.vstack([history(seed) for seed in range(4)])
    assert min(map(len, kept)) < 6
    monkeypatch.setattr(module, "contenders", lambda problem, eta, linear, *_: np.arange(len(linear)))
    assert screened == pytest.approx(np.vstack([history(seed) for seed in range(4)]), rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("shift", [3.0, 1e3, 1e7])
@pytest.mark.parametrize("method", ["lqa_update2", "exact"])
def test_sums_about_zero_are_used_only_where_they_lose_nothing(shift, method):
    x, y = simulate(n=300, p=8)
    x = (x + shift) - shift  # so that both fits see the same digits
    centred, shifted = (lqa.lqa(z, y, penalty=lqa.lasso(0.5), method=method) for z in (x, x + shift))
    assert shifted.norm_x == pytest.approx(centred.norm_x, rel=1e-12)
    assert shifted.coefficients.to_numpy()[1:] == pytest.approx(centred.coefficients.to_numpy()[1:], rel=1e-9)


@pytest.mark.parametrize("order", "CF")
def test_a_large_matrix_is_still_searched_for_nan(order):
    x = np.ones((2000, 100), order=order)
    x[1234, 56] = np.nan
    with pytest.raises(ValueError, match="NaN.* row 1234 of column"):
        lqa.lqa(x, np.arange(2000), penalty=lqa.lasso(1))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_path_reports_the_deviance_of_its_coefficients(family):
    x, y = simulate(family, 1500, 90)
    path = lqa.lqa_path(x, y, family)
    deviance = getattr(lqa, family)().dev_resids(y[:, None], path.predict(x)).sum(axis=0)
    assert path.deviance == pytest.approx(deviance, rel=1e-10)
