"""Bounds that exclude 0, with a link of limited range."""

import numpy as np
import pytest
from scipy import optimize

from lqa import lqa, ridge


def test_a_lower_bound_with_the_gamma_familys_default_link():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 500)
    y = rng.gamma(5, 1 / (5 * (1 + 0.1 * x)))
    level = optimize.brentq(lambda c: (y - 1 / (c + 0.4 * x)).sum(), 1e-9 - 0.4 * x.min(), 10)
    fit = lqa(x[:, None], y, "Gamma", ridge(0), "exact", lower=0.4)
    assert fit.coefficients.to_numpy() == pytest.approx([level, 0.4], abs=1e-6)
