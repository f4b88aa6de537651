"""glmnet's coordinate descent for a ridge, which smurf's pilot follows sweep by sweep.

A sweep's changes are a fixed matrix times those of the last. Rare levels take up to 100,000 sweeps, so a power of that
matrix gives many at once.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from lqa._core import linalg
from lqa._core.parts import reduce_parts
from lqa._core.types import Floats

# Sweeps are looked at in batches: of few while each is made by itself, and of up to many after that.
_FEW, _MANY = 8, 256


def _changes(system: Floats, residual: Floats) -> Iterator[Floats]:
    """The changes of one sweep after another without end, in batches with a row for each sweep."""
    lower, upper = np.asfortranarray(np.tril(system)), np.asfortranarray(-np.triu(system, 1))
    change = blas.dtrsv(lower, residual, lower=True)
    # The powers cost about as much as one sweep for each column.
    for _ in range(0, len(system), _FEW):
        batch = np.empty((_FEW, len(system)))
        for row in batch:
            row[:], change = change, blas.dtrsv(lower, blas.dtrmv(upper, change), lower=True)
        yield batch
    power, batch = blas.dtrsm(1.0, lower, upper, lower=True).T, change[None]
    while len(batch) < _MANY:
        batch, power = np.vstack((batch, linalg.product(batch, power))), linalg.product(power, power)
    while True:
        yield batch
        batch = reduce_parts(
            lambda half: linalg.product(half, power), np.split(batch, 2), lambda *both: np.vstack(both)
        )


def sweep_until_quiet(gram: Floats, ridge: Floats, residual: Floats, quiet: float, most: int) -> tuple[Floats, int]:
    """Stop after the first sweep, or two in a row, in which no squared change times its curvature reaches `quiet`.

    The result is the sum of the changes and the number of sweeps, which is `most` at most.
    """
    total, count, was_quiet = np.zeros(len(gram)), 0, True
    if not len(gram) or most <= 0:
        return total, count
    for batch in _changes(gram + np.diag(ridge), residual):
        batch = batch[: most - count]
        is_quiet = (batch * batch * gram.diagonal()).max(axis=1) < quiet
        is_last = is_quiet & np.append(was_quiet, is_quiet[:-1])
        batch = batch[: is_last.argmax() + 1] if is_last.any() else batch
        total, count, was_quiet = total + batch.sum(axis=0), count + len(batch), is_quiet[-1]
        if is_last.any() or count == most:
            break
    return total, count
