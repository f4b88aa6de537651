"""The effective number of parameters of an exact solution."""

import numpy as np

from lqa._core import linalg
from lqa._solver.blocks import Blocks
from lqa._solver.designs import DenseDesign
from lqa._solver.face import Face, collapsed_system, penalty_curvature
from lqa._solver.matrix_free import HessianOperator
from lqa._solver.model import MAX_GRAM_SIDE
from lqa._solver.newton import Solver

_PROBES = 16


def degrees_of_freedom(solver: Solver, blocks: Blocks) -> float:
    """tr((X'WX + P'')⁻¹X'WX) with zeros left out and each cluster as one column (Vaiter et al. 2017).

    Without curvature in the penalty this counts the clusters.
    """
    if blocks.is_lasso_like and blocks.is_piecewise_linear:
        return int(np.count_nonzero((solver.b != 0) | (blocks.l1 == 0)))
    blocks, b, loss = blocks.restricted(solver.active), solver.b[solver.active], solver.loss
    face = Face.of(blocks, b)
    if blocks.is_piecewise_linear or not face.count:
        return face.count
    weights = loss.rows.w if loss.is_quadratic else loss.rows.weighted(solver.point.weights)
    ridge = np.zeros(len(b)) if blocks.ridge is None else blocks.ridge
    if solver.model.uses_gram(blocks):
        gram = np.ascontiguousarray(loss.hessian(weights, 0))
        system = collapsed_system(face, blocks, b, gram if blocks.quadratic is None else gram + blocks.quadratic, ridge)
        return float(linalg.solve_semidefinite(system, face.collapse(gram)).trace())
    if isinstance(loss.working, DenseDesign) and blocks.has_diagonal_curvature and len(weights) <= MAX_GRAM_SIDE:
        # The same trace from an n x n matrix. A vanishing curvature stands in for none.
        curvature = np.maximum(ridge + penalty_curvature(blocks, b)[0], 1e-9 * solver.metric[solver.active])
        kernel = linalg.gram(loss.working.working, (face.cluster >= 0) / curvature) * np.outer(*[np.sqrt(weights)] * 2)
        return float(linalg.solve_semidefinite(kernel + np.eye(len(kernel)), kernel).trace())
    # Too large to invert: Hutchinson's estimate of the hat matrix's trace, with fixed probes.
    assert loss.working is not None
    operator = HessianOperator(loss.working, weights, ridge, blocks)
    signs = np.random.default_rng(0)
    probes = (
        loss.working.correlate(np.sqrt(weights) * signs.choice([-1.0, 1.0], len(weights))) for _ in range(_PROBES)
    )
    return float(np.mean([linalg.dot(probe, operator.solve_on_face(face, b, probe, 1e-3, 200)) for probe in probes]))
