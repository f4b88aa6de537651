"""A quick ranking of all pairs, by how well the products of their main directions fit the residuals."""

from collections.abc import Sequence

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._formula.encoder import interpolated
from lqa.smurf._auto.held_out import by_rows
from lqa.smurf._terms.knots import side_of
from lqa.smurf._terms.requests import Variable
from lqa.smurf._terms.table import BINS, side_basis

_DIRECTIONS_OF_NUMBER, _DIRECTIONS_OF_FACTOR = 4, 12
# The prior variances that are tried, each as the ratio of a pair's whole signal to the noise of one direction.
_SIGNALS = 4.0 ** np.arange(10)
_ROWS_AT_ONCE = 8192


def _directions(variable: Variable, weights: Floats) -> Floats:
    """The uncorrelated parts of a table's side that have the most prior variance, as direction x row."""
    side, n_rows = side_of(variable, BINS), len(weights)
    x = by_rows([interpolated([side], {side.label: variable.value}, n_rows)], n_rows)
    moments = (x.T @ x.multiply(weights[:, None] / weights.sum())).toarray()
    basis = side_basis(side, moments.sum(axis=0))
    variances, vectors = np.linalg.eigh(basis.T @ moments @ basis)
    most = _DIRECTIONS_OF_FACTOR if variable.is_factor else _DIRECTIONS_OF_NUMBER
    count = min(max((variances > 1e-9).sum(), 1), most)
    return (x @ (basis @ vectors[:, -count:])).T.astype(np.float32)


class PairScreen:
    def __init__(self, variables: Sequence[Variable], weights: Floats) -> None:
        directions = [_directions(variable, weights) for variable in variables]
        self.directions, self.counts, self.weights = np.vstack(directions), [*map(len, directions)], weights

    def _by_pair(self, values: Floats) -> Floats:
        starts = np.cumsum([0, *self.counts[:-1]])
        return np.add.reduceat(np.add.reduceat(values, starts, axis=0), starts, axis=1)

    def gains(self, scores: Floats, groups: Ints | None) -> Floats:
        """About what each pair would add to the marginal log likelihood, as variable x variable."""
        scores = scores / (np.sqrt(linalg.dot(scores, scores)) or 1.0)
        # Half of a row's variance is its squared residual, so that one outlier cannot make a pair.
        variances = (scores**2 + self.weights / self.weights.sum()) / 2
        sums, noise = np.zeros((2, len(self.directions), len(self.directions)))
        for start in range(0, len(scores), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            block = self.directions[:, rows]
            sums += block * scores[rows].astype(np.float32) @ block.T
            squares = block**2 * np.sqrt(variances[rows]).astype(np.float32)
            noise += squares @ squares.T
        noise += 1e-30
        shares = noise / np.repeat(np.repeat(self._by_pair(noise), self.counts, axis=0), self.counts, axis=1)
        # Rows of one group that err alike count as fewer rows.
        inflation = 1.0 if groups is None else max((np.bincount(groups, scores) ** 2).sum(), 1.0)
        evidence = sums**2 / noise / inflation
        ratios = (signal * shares for signal in _SIGNALS)
        return np.max([self._by_pair(evidence * ratio / (1 + ratio) - np.log1p(ratio)) for ratio in ratios], axis=0) / 2
