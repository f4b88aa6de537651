"""Least squares with a quadratic penalty: one decomposition gives the solution at every strength."""

from collections.abc import Callable

import numpy as np
from scipy import linalg as dense
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._solver.blocks import Blocks
from lqa._solver.designs.standardized import StandardizedDesign
from lqa._solver.objective import Objective
from lqa._solver.objectives.gram import GramObjective, GramSums
from lqa._solver.sequence import Path, Penalties

# The decomposition is of an n x n or a p x p matrix, whichever is smaller, and of no more than this side.
_MAX_SIDE = 3000
# On wide data the columns are written out, and may have this many numbers.
_MAX_NUMBERS = 2e8
# An eigenvalue, or a difference between two ridges, is round-off below this share of the largest.
_NULL_VALUE, _ROUND_OFF = 1e-14, 1e-13


class Spectra:
    """A solver of the penalties that are multiples of one quadratic form. It leaves all others alone."""

    def __init__(self, objective: Objective, new_objective: Callable[[], Objective], is_sequence: bool) -> None:
        n, p, self.new_objective = objective.n_rows, len(objective.unit), new_objective
        has_room = min(n, p) <= _MAX_SIDE and (p <= n or n * p <= _MAX_NUMBERS)
        # For one fit on tall data, a Cholesky factor costs less than a decomposition.
        has_columns = isinstance(objective.design, StandardizedDesign)
        is_least_squares = objective.is_quadratic and (has_columns or isinstance(objective, GramObjective) and p <= n)
        self.is_of_use = is_least_squares and has_room and (is_sequence or p > n)
        self.spectrum: Spectrum | None = None

    def solve(self, penalties: Penalties, tolerance: float) -> Path | None:
        """The path's `converged` says what is left to do."""
        first = float(penalties.strengths[0])
        blocks = penalties.at(first) if self.is_of_use else None
        if blocks is None or not _is_form(blocks):
            return None
        try:
            self.spectrum = self.spectrum or Spectrum(self.new_objective(), blocks)
        except np.linalg.LinAlgError:
            self.is_of_use = False
            return None
        multiple = self.spectrum.multiple_in(blocks)
        if multiple is None:
            return None
        if len(penalties.strengths) > 1:
            twice = penalties.at(2 * first)
            doubled = self.spectrum.multiple_in(twice) if penalties.is_affine and _is_form(twice) else None
            if doubled is None or abs(doubled - 2 * multiple) > _ROUND_OFF * doubled:
                return None
        return self.spectrum.solve(multiple * (penalties.strengths / first if first else np.ones(1)), tolerance)


def _is_form(blocks: Blocks) -> bool:
    is_smooth = blocks.is_lasso_like and blocks.bounds is None and not blocks.l1.any()
    return is_smooth and (blocks.ridge is None) != (blocks.coupling is None)


class Spectrum:
    """At `multiple` times the first penalty, b = fixed + basis'·(weights / (values + multiple))."""

    def __init__(self, objective: Objective, blocks: Blocks) -> None:
        """A singular matrix of the penalty raises LinAlgError."""
        design, loss, self.unit = objective.design, objective.loss, objective.unit
        self.blocks, self.diagonal = blocks, blocks.subgradient_size()
        free, held = np.flatnonzero(self.diagonal == 0), np.flatnonzero(self.diagonal)
        self.first, self.n_free, size = held[0], len(free), len(self.diagonal)
        if size > objective.n_rows:
            assert isinstance(design, StandardizedDesign)
            design.work_on_all()
            columns, response = design.columns(0, size) * np.sqrt(loss.weights), loss.response * np.sqrt(loss.weights)
            self.data: GramSums | tuple[Floats, Floats] = columns, response
            cross, moment = linalg.product(columns[free], columns.T), linalg.times(columns[free], response)
        else:
            self.data = sums = objective.sums if isinstance(objective, GramObjective) else GramSums.of(objective)
            moments = sums.moment + sums.level * sums.gram[0]
            cross, moment = sums.gram[free], moments[free]
        # The unpenalized columns are regressed out of the rest.
        solved = np.column_stack((moment, cross[:, held]))
        if len(free):
            solved = dense.solve(cross[:, free], solved, assume_a="pos")
        level, slopes = solved[:, 0], solved[:, 1:]
        if size > objective.n_rows:
            white = self._whiten(columns[held] - slopes.T @ columns[free], held)
            values, vectors = dense.eigh(linalg.gram(white))
            basis, self.weights = linalg.product(white, vectors), vectors.T @ (response - level @ columns[free])
        else:
            gram = sums.gram[np.ix_(held, held)] - cross[:, held].T @ slopes
            values, basis = dense.eigh(self._whiten(self._whiten(gram, held).T, held))
            self.weights = basis.T @ self._whiten((moments[held] - level @ cross[:, held])[:, None], held)[:, 0]
        kept = values > _NULL_VALUE * values[-1]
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

    def multiple_in(self, blocks: Blocks) -> float | None:
        """The multiple of the first penalty that `blocks` is, or None if it is none."""
        first, other = self.blocks.coupling, blocks.coupling
        if first is not None or other is not None:
            return other.weight / first.weight if first and other and first.matrix is other.matrix else None
        assert blocks.ridge is not None
        multiple = blocks.ridge[self.first] / self.diagonal[self.first]
        difference = linalg.largest_size(blocks.ridge - multiple * self.diagonal)
        return multiple if multiple > 0 and difference <= _ROUND_OFF * blocks.ridge[self.first] else None

    def solve(self, multiples: Floats, tolerance: float) -> Path:
        """The solutions are checked against the data like any other."""
        shrinkage = 1 / (self.values + multiples[:, None])
        b = linalg.product(self.weights * shrinkage, self.basis)
        b += self.fixed
        path = Path.empty(*b.shape).with_all_columns(b)
        path.deviance[:], gradients = self._evaluate(b)
        coupling = self.blocks.coupling
        for row, gradient, multiple in zip(b, gradients, multiples, strict=True):
            gradient += multiple * (self.diagonal * row if coupling is None else coupling.gradient(row))
        gradients /= self.unit
        path.residual[:] = np.maximum(gradients.max(axis=1), -gradients.min(axis=1))
        path.converged[:], path.steps[:] = path.residual <= tolerance, 1
        path.rank[:] = self.n_free + (self.values * shrinkage).sum(axis=1)
        return path

    def _evaluate(self, b: Floats) -> tuple[Floats, Floats]:
        """The deviance and the loss's gradient for each row of b."""
        if not isinstance(self.data, GramSums):
            columns, response = self.data
            residuals = linalg.product(b, columns) - response
            return (residuals * residuals).sum(axis=1), linalg.product(residuals, columns.T)
        gram, moment, level, total = self.data
        shifted = b - level * np.eye(1, len(moment))
        gradients = linalg.product(shifted, gram) - moment
        return np.maximum(total + (shifted * (gradients - moment)).sum(axis=1), 0.0), gradients
