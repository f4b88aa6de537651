"""Sweeps taken many at a time stop where coordinate descent does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lqa.smurf._sweeps import sweep_until_quiet


def one_by_one(gram, ridge, residual, quiet, most):
    b, system, quiet_sweeps = np.zeros(len(gram)), gram + np.diag(ridge), 1
    for sweep in range(most):
        before = b.copy()
        for j in range(len(b)):
            b[j] += (residual[j] - system[j] @ b) / system[j, j]
        quiet_sweeps = quiet_sweeps + 1 if (gram.diagonal() * (b - before) ** 2).max() < quiet else 0
        if quiet_sweeps == 2:
            return b, sweep + 1
    return b, most


@pytest.mark.parametrize(("quiet", "most"), [(1e9, 50), (1e-2, 9000), (1e-4, 9000), (1e-9, 9000), (0, 600), (0, 0)])
def test_the_sweeps_and_their_number_are_those_of_the_plain_loop(quiet, most):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 11)) + 8 * rng.normal(size=(40, 1))
    given = x.T @ x, rng.random(11), x.T @ rng.normal(size=40), quiet, most
    (change, count), expected = sweep_until_quiet(*given), one_by_one(*given)
    assert count == expected[1]
    assert_allclose(change, expected[0], atol=1e-10)
