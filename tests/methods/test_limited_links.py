"""Bounds that exclude 0, with a link of limited range."""

import numpy as np
import pytest
from entry_points import WITH_MATRIX, for_entries
from scipy import optimize
from small_cases import with_warnings

import lqa as L
from lqa import lqa, ridge


def test_a_lower_bound_with_the_gamma_familys_default_link():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 500)
    y = rng.gamma(5, 1 / (5 * (1 + 0.1 * x)))
    level = optimize.brentq(lambda c: (y - 1 / (c + 0.4 * x)).sum(), 1e-9 - 0.4 * x.min(), 10)
    fit = lqa(x[:, None], y, "Gamma", ridge(0), "exact", lower=0.4)
    assert fit.coefficients.to_numpy() == pytest.approx([level, 0.4], abs=1e-6)


@for_entries(
    {name: WITH_MATRIX[name] for name in ("exact", "lqa_path")}
    | {
        "cv_lqa": lambda *args, **options: WITH_MATRIX["cv_lqa"](*args, method="exact", **options),
        "plot_lqa": lambda *args, **options: WITH_MATRIX["plot_lqa"](*args, method="exact", **options),
    }
)
@pytest.mark.parametrize("family", [L.Gamma(), L.Gamma("identity"), L.inverse_gaussian(), L.poisson("sqrt")], ids=repr)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_optimum_is_reached_at_every_entry_point(entry, family, sign):
    rng = np.random.default_rng(0)
    x, y = rng.integers(0, 10, 200), rng.gamma(5, 0.2, 200)
    bounds = {"lower": 0.4} if sign > 0 else {"upper": -0.4}
    level, slope = with_warnings(lambda: entry(sign * x[:, None], y, family, **bounds))[0].coefficients

    def deviance(intercept):
        return family.dev_resids(y, family.linkinv(intercept + 0.4 * x)).sum()

    best = optimize.minimize_scalar(deviance, bounds=(-0.4 * x.min() + 1e-9, 5), options={"xatol": 1e-10})
    assert slope == 0.4 * sign and deviance(level) == pytest.approx(best.fun, rel=1e-7)
