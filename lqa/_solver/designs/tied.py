"""A design whose coefficients are a linear map of fewer free ones."""

import numpy as np
from scipy import sparse

from lqa._core import linalg
from lqa._core.types import Bools, Floats, Ints, Matrix
from lqa._solver.design import Design
from lqa._solver.loss import Curvature


def numbered(is_free: Bools) -> Ints:
    """A cluster for each free coefficient, in order, and -1 for the rest."""
    return np.where(is_free, np.cumsum(is_free) - 1, -1)


def cluster_ties(cluster: Ints, sign: Floats | float = 1.0) -> sparse.csr_matrix:
    """Coefficients of one cluster are equal, up to their sign; cluster -1 is held at zero."""
    members = np.flatnonzero(cluster >= 0)
    entries = np.broadcast_to(sign, len(cluster))[members].astype(float)
    return sparse.csr_matrix((entries, (members, cluster[members])), (len(cluster), cluster.max(initial=-1) + 1))


def tied_norms(ties: Matrix, norms: Floats) -> Floats:
    return np.sqrt((ties * ties if isinstance(ties, np.ndarray) else ties.power(2)).T @ norms**2)


def tied_gram(ties: Matrix, gram: Floats, start: int = 0) -> Floats:
    """The rows from `start` on of ties'·gram·ties."""
    if isinstance(ties, np.ndarray):
        return linalg.product(ties.T[start:], linalg.product(gram, ties))
    if (ties.getnnz(axis=0) == 1).all():
        # No two are tied, so this only picks rows and columns.
        picks = ties.tocsc()
        return (gram.take(picks.indices[start:], 0).take(picks.indices, 1) * picks.data) * picks.data[start:, None]
    return (ties.T @ (ties.T @ gram).T)[start:]


class TiedDesign:
    """The `Products` of a design whose working coefficients are `ties` times these."""

    def __init__(self, design: Design, ties: Matrix) -> None:
        self.design, self.ties, self.transposed = design, ties, ties.T

    @property
    def count(self) -> int:
        return self.ties.shape[1]

    def times(self, b: Floats) -> Floats:
        return self.design.times(self.ties @ b)

    def correlate(self, values: Floats) -> Floats:
        return self.transposed @ self.design.correlate(values)

    def gram(self, curvature: Curvature, start: int = 0) -> Floats:
        return tied_gram(self.ties, self.design.gram(curvature), start)
