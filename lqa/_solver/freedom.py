"""The effective number of parameters of an exact solution."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._solver import model
from lqa._solver.blocks import Blocks
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.face import Face, collapsed_system, penalty_curvature
from lqa._solver.inner.matrix_free import HessianOperator
from lqa._solver.loss import hessian_times
from lqa._solver.objective import Objective
from lqa._solver.sequence import Path

# The error of Hutchinson's estimate falls with the root of the number of probes.
_PROBES = 16
# Each probe is solved until its residual has fallen by this factor, in so many steps at most.
_REDUCTION, _MAX_STEPS = 1e-3, 200
# On wide data, this share of a column's curvature in the loss stands in for none in the penalty.
_VANISHING = 1e-9
# In a matrix of small fractions, a pivot below this is round-off.
_NO_PIVOT = 1e-8


def count_clusters(blocks: Blocks, b: Floats) -> int:
    """The degrees of freedom under a piecewise linear penalty."""
    if blocks.ties_coefficients or blocks.bounds is not None:
        return Face.of(blocks, b).count
    return int(np.count_nonzero((b != 0) | (blocks.l1 == 0)))


def count_clusters_along(blocks: Blocks, path: Path) -> Floats:
    """The clusters of each solution of a path whose penalties all have the structure of `blocks`."""
    if blocks.ties_coefficients or blocks.bounds is not None:
        return np.array([count_clusters(blocks, path.solution(k)) for k in range(len(path.rank))], dtype=float)
    is_kinked = blocks.l1 > 0
    return np.count_nonzero(path.coefficients[:, is_kinked[path.columns]], axis=1) + float(np.sum(~is_kinked))


def count_clusters_of_classes(blocks: Blocks, b: Floats, classes: int) -> int:
    """The clusters, less the moves that shift columns alike in every class, which change no probability."""
    face, width = Face.of(blocks, b), len(b) // classes
    column, sizes = np.arange(len(b)) % width, face.gather(face.sign)
    sums = sparse.coo_matrix((face.sign, (column, face.cluster + 1)), (width, face.count + 1)).tocsc()[:, 1:]
    # The Gram matrix of the clusters, once each column is centred over the classes.
    centred = np.diag(sizes) - (sums.T @ sums).toarray() / classes
    return int(lapack.dpstrf(centred, tol=_NO_PIVOT)[2]) if face.count else 0


def degrees_of_freedom(objective: Objective, blocks: Blocks, b: Floats) -> float:
    """tr((X'WX + P'')⁻¹X'WX) with zeros left out and each cluster as one column (Vaiter et al. 2017).

    `objective` has no working columns yet.
    """
    with objective.in_use():
        return _trace(objective, blocks, b)


def _trace(objective: Objective, blocks: Blocks, b: Floats) -> float:
    active = np.flatnonzero((Face.of(blocks, b).cluster >= 0) | (b != 0))
    if not len(active):
        return 0.0
    objective.extend(active)
    blocks, b = blocks.restricted(active), b[active]
    face, information = Face.of(blocks, b), objective.information(objective.evaluate(b, False))
    ridge, design = np.zeros(len(b)) if blocks.ridge is None else blocks.ridge, objective.design
    is_wide = len(b) > 2 * objective.n_rows and objective.n_rows <= model.MAX_GRAM_SIDE
    suits_rows = is_wide and blocks.has_diagonal_curvature
    if suits_rows and isinstance(design, DenseDesign) and isinstance(information, np.ndarray):
        curvature = np.maximum(ridge + penalty_curvature(blocks, b)[0], _VANISHING * objective.metric[active])
        return _from_rows(design, information, (face.cluster >= 0) / curvature)
    if design is not None and len(b) > model.MAX_GRAM_SIDE:
        return _estimated(HessianOperator(design, information, ridge, blocks), face, b)
    gram, coupling = np.ascontiguousarray(objective.hessian(information)), blocks.coupling
    system = face.collapse(gram if coupling is None else gram + coupling.weight * coupling.matrix)
    system = collapsed_system(face, blocks, b, system, ridge)
    return float(linalg.solve_semidefinite(system, face.collapse(gram)).trace()) if face.count else 0.0


def _from_rows(design: DenseDesign, weights: Floats, inverse_curvature: Floats) -> float:
    """The same trace from an n x n matrix, for wide data."""
    kernel = linalg.gram(design.working, inverse_curvature) * np.outer(*[np.sqrt(weights)] * 2)
    return float(linalg.solve_semidefinite(kernel + np.eye(len(kernel)), kernel).trace())


def _estimated(operator: HessianOperator, face: Face, b: Floats) -> float:
    """Hutchinson's estimate of the trace, with fixed probes, for a system too large to invert."""
    design, weights, signs, total = operator.design, operator.curvature, np.random.default_rng(0), 0.0
    for _ in range(_PROBES):
        if isinstance(weights, np.ndarray):
            left = right = design.correlate(np.sqrt(weights) * signs.choice([-1.0, 1.0], design.n_rows))
        else:
            left = face.spread(signs.choice([-1.0, 1.0], face.count))
            right = design.correlate(hessian_times(weights, design.times(left)))
        total += linalg.dot(left, operator.solve_on_face(face, b, right, _REDUCTION, _MAX_STEPS))
    return total / _PROBES
