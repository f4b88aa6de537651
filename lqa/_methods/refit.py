"""Maximum likelihood on the structure that a penalized fit has found."""

from dataclasses import replace

import numpy as np

from lqa._core.types import Floats
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._penalties.base import BuiltIn
from lqa._penalties.custom import Custom
from lqa._solver.irls import Tied, maximum_likelihood


def refit(problem: Problem, penalty: BuiltIn | None, b: Floats, tolerance: float) -> MethodResult:
    """Keep the zeros of `b`, and its ties to within `tolerance` along the penalty's edges or ranks."""
    b = b[problem.positions]
    is_slope = np.arange(problem.size) >= problem.lead
    is_kept = (b != 0) | ~is_slope
    cluster, sign = np.where(is_kept, np.cumsum(is_kept) - 1, -1), np.ones(len(b))
    blocks = None if penalty is None or isinstance(penalty, Custom) else problem.blocks(penalty)
    if blocks is not None and (blocks.edges is not None or blocks.ranked is not None):
        from lqa._solver.face import Face  # loads numba

        cluster, sign, _ = Face.of(replace(blocks, l1=is_slope * 1.0), b, tolerance)
    columns, count = np.flatnonzero(cluster >= 0), int(cluster.max()) + 1
    if count > len(problem.rows):
        raise ValueError(f"{count} free parameters cannot be refitted on {len(problem.rows)} rows. Raise lambda.")
    if not count:
        return MethodResult(problem, b, 0, True, 0)
    design = problem.design()
    design.extend(columns)
    tied = Tied.by_cluster(design, cluster[columns], sign[columns])
    estimate = maximum_likelihood(tied, problem.rows, problem.family, epsilon=1e-12, max_steps=100)
    b = np.zeros(problem.size)
    b[columns] = tied.ties @ estimate.coefficients
    return MethodResult(problem, b, count, estimate.converged, estimate.steps)
