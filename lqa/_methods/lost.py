"""A column that a training part lacks has no say in its fit, so the penalty alone places its coefficient."""

import numpy as np

from lqa._methods.problem import Problem
from lqa._methods.sequences import Fits
from lqa._penalties.structured import fused_lasso


def place_lost(problem: Problem, fits: Fits) -> None:
    """A lost coefficient stays 0, unless the penalty fuses it with its neighbours."""
    if not len(problem.lost) or not isinstance(fits.sequence[0].penalty, fused_lasso):
        return
    from lqa._solver.lost import with_lost_placed  # loads numba

    wider = problem.changed(free=np.union1d(problem.free, problem.lost), lost=problem.lost[:0])
    parameters = problem.all_parameters
    fits.coefficients, fits.columns = fits.standardized(problem), np.arange(parameters.size)
    is_lost = parameters.for_each_predictor(np.isin(wider.positions, parameters.position_of(problem.lost)))
    for k, (penalty, _) in enumerate(fits.sequence):
        if k not in fits.errors:
            placed = with_lost_placed(wider.blocks(penalty), wider.for_solver(fits.coefficients[k]), is_lost)
            fits.coefficients[k][..., wider.positions] = parameters.unflattened(placed)
