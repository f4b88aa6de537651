"""Least squares with a quadratic penalty: one decomposition gives the solution at every strength."""

import numpy as np
from scipy import linalg as dense
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.designs.standardized import StandardizedDesign
from lqa._solver.loss import Loss
from lqa._solver.newton import Solution
from lqa._solver.objective import GramObjective, Objective

# The decomposition is of an n x n or a p x p matrix, whichever is smaller, and of no more than this side.
_MAX_SIDE = 3000
# On wide data the columns are written out, and may have this many numbers.
_MAX_NUMBERS = 2e8


def is_quadratic(blocks: Blocks, design: StandardizedDesign) -> bool:
    """Whether the penalty is one quadratic form, on data of a size that suits a decomposition."""
    is_form = blocks.is_lasso_like and blocks.bounds is None and (blocks.ridge is None) != (blocks.coupling is None)
    n, p = design.n_rows, len(design.norms)
    return is_form and not blocks.l1.any() and min(n, p) <= _MAX_SIDE and (p <= n or n * p <= _MAX_NUMBERS)


class Spectrum:
    """At `strength` times the first penalty, b = fixed + basis'·(weights / (values + strength))."""

    def __init__(self, design: StandardizedDesign, loss: Loss, blocks: Blocks) -> None:
        """`design` has no working columns yet. Raises LinAlgError if the penalty's matrix is singular."""
        assert loss.response is not None
        self.blocks, self.diagonal = blocks, blocks.pull()
        free, held = np.flatnonzero(self.diagonal == 0), np.flatnonzero(self.diagonal)
        self.first, self.n_free, size = held[0], len(free), len(self.diagonal)
        if size > design.n_rows:
            design.make_whole()
            self.objective = Objective(design, loss)
            columns, response = design.columns(0, size) * np.sqrt(loss.weights), loss.response * np.sqrt(loss.weights)
            cross, moment = linalg.product(columns[free], columns.T), linalg.times(columns[free], response)
        else:
            self.objective = whole = GramObjective(design, loss)
            moments = whole.moment + whole.level * whole.gram[0]
            cross, moment = whole.gram[free], moments[free]
        # The unpenalized columns are regressed out of the rest.
        solved = (
            dense.solve(cross[:, free], np.column_stack((moment, cross[:, held])), assume_a="pos")
            if len(free)
            else np.zeros((0, len(held) + 1))
        )
        level, slopes = solved[:, 0], solved[:, 1:]
        if size > design.n_rows:
            white = self._whiten(columns[held] - slopes.T @ columns[free], held)
            values, vectors = dense.eigh(linalg.gram(white))
            basis, self.weights = linalg.product(white, vectors), vectors.T @ (response - level @ columns[free])
        else:
            gram = whole.gram[np.ix_(held, held)] - cross[:, held].T @ slopes
            values, basis = dense.eigh(self._whiten(self._whiten(gram, held).T, held))
            self.weights = basis.T @ self._whiten((moments[held] - level @ cross[:, held])[:, None], held)[:, 0]
        kept = values > 1e-14 * values[-1]
        self.values, self.weights, basis = values[kept], self.weights[kept], self._whiten(basis[:, kept], held, True)
        self.fixed, self.basis = np.zeros(size), np.empty((len(self.values), size))
        self.fixed[free], self.basis[:, held], self.basis[:, free] = level, basis.T, -(slopes @ basis).T

    def _whiten(self, rows: Floats, held: Ints, transposed: bool = False) -> Floats:
        """L⁻¹·rows, where LL' is the penalty's matrix."""
        coupling = self.blocks.coupling
        if coupling is None:
            return rows / np.sqrt(self.diagonal[held, None])
        if not hasattr(self, "factor"):
            self.factor, info = lapack.dpotrf(coupling.matrix.T, lower=True, clean=False)
            if info or len(coupling.matrix) != len(held) or linalg.has_tiny_pivot(self.factor, coupling.matrix):
                raise np.linalg.LinAlgError
        return lapack.dtrtrs(self.factor, rows, lower=True, trans=transposed)[0] / np.sqrt(coupling.weight)

    def strength_of(self, blocks: Blocks) -> float | None:
        """None if it is no multiple of the first penalty."""
        own, other = self.blocks.coupling, blocks.coupling
        if own is not None or other is not None:
            return other.weight / own.weight if own and other and own.matrix is other.matrix else None
        assert blocks.ridge is not None
        strength = blocks.ridge[self.first] / self.diagonal[self.first]
        is_multiple = (
            strength > 0
            and linalg.largest_size(blocks.ridge - strength * self.diagonal) <= 1e-13 * blocks.ridge[self.first]
        )
        return strength if is_multiple else None

    def solve(self, blocks: Blocks, strength: float, tolerance: float) -> tuple[Solution, float]:
        """The solution, checked against the data like any other, and its degrees of freedom."""
        b = self.fixed + linalg.times(self.basis.T, self.weights / (self.values + strength))
        point = self.objective.evaluate(b)
        residual = linalg.largest_size(blocks.with_smooth_gradient(point.gradient, b) / self.objective.unit)
        freedom = self.n_free + float((self.values / (self.values + strength)).sum())
        return Solution(b, 2 * point.value, residual, residual <= tolerance, 1), freedom
