"""A column that a training part lacks has no say in its fit, so the penalty alone places its coefficient."""

from dataclasses import replace

import numpy as np

from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._penalties.base import BuiltIn
from lqa._penalties.structured import fused_lasso


def settle_lost(problem: Problem, penalty: BuiltIn | None, result: MethodResult) -> None:
    """It stays 0, unless the penalty fuses it with its neighbours."""
    if len(problem.lost) and isinstance(penalty, fused_lasso):
        from lqa._solver.settling import settled  # loads numba

        whole = replace(problem, free=np.union1d(problem.free, problem.lost), lost=problem.lost[:0])
        b = result.coefficients[..., whole.positions]
        is_lost = np.broadcast_to(np.isin(whole.positions, problem.lost + problem.lead), b.shape)
        result.coefficients = result.coefficients.copy()
        result.coefficients[..., whole.positions] = settled(whole.blocks(penalty), b.ravel(), is_lost.ravel()).reshape(
            b.shape
        )
