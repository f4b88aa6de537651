"""Maximum likelihood by Fisher scoring, with the stopping rule of R's glm."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.design import Design
from lqa._solver.designs.dense import plain_design

_MAX_HALVINGS = 50


class Estimate(NamedTuple):
    coefficients: Floats
    deviance: float
    converged: bool
    steps: int


def maximum_likelihood(
    design: Design,
    rows: Observations,
    family: MeanModel,
    *,
    epsilon: float = 1e-8,
    max_steps: int = 25,
    quadratic: Floats | None = None,
) -> Estimate:
    """Minimize the deviance, plus b'Qb if a `quadratic` Q is given. Aliased columns get 0."""
    with np.errstate(all="ignore"):
        eta = family.starting_eta(rows.y)
        objective = float(family.deviance(rows.y, family.mean(eta), rows.weights))
        b: Floats | None = None
        for step in range(1, max_steps + 1):
            _, weight, score = family.working(eta, rows.y)
            response = weight * (eta if rows.offset is None else eta - rows.offset) + score
            gram = design.gram(rows.weighted(weight))
            system = gram if quadratic is None else gram + quadratic
            proposal = linalg.solve_semidefinite(system, design.correlate(rows.weighted(response)))
            for _ in range(_MAX_HALVINGS):
                eta = rows.shifted(design.times(proposal))
                deviance = float(family.deviance_or_inf(rows.y, family.mean(eta), rows.weights))
                if deviance < np.inf:
                    break
                if b is None:
                    b = linalg.solve_semidefinite(
                        system, design.correlate(rows.weighted(weight) * _level(rows, family))
                    )
                proposal = (proposal + b) / 2
            else:
                raise ValueError(f"No coefficients keep the means of {family!r} in range. Try another link.")
            b, previous = proposal, objective
            objective = deviance if quadratic is None else deviance + float(b @ quadratic @ b)
            converged = family.is_least_squares or abs(objective - previous) < epsilon * (abs(objective) + 0.1)
            if converged or step == max_steps:
                break
    return Estimate(proposal, deviance, converged, step)


def _level(rows: Observations, family: MeanModel) -> float:
    """An intercept whose means are in range, whatever the offset."""
    level = family.constant_eta(rows.y, rows.weights)
    if rows.offset is None:
        return level
    shifts = (rows.offset.mean(), rows.offset.min(), rows.offset.max())
    return next((level - s for s in shifts if family.in_range(family.mean(level - s + rows.offset))), level)


def null_intercept(rows: Observations, family: MeanModel) -> float:
    """The intercept of the model without slopes."""
    level = family.constant_eta(rows.y, rows.weights)
    if rows.offset is None:
        return level
    rows, _ = rows.counted_only(rows.y)
    if family.link == "log" and family.is_canonical:
        assert rows.offset is not None
        largest = rows.offset.max()
        return float(np.log(rows.weighted(rows.y).sum() / rows.weighted(np.exp(rows.offset - largest)).sum()) - largest)
    ones = plain_design(np.ones((len(rows), 1)))
    return float(maximum_likelihood(ones, rows, family, epsilon=1e-14, max_steps=100).coefficients[0])
