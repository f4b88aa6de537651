"""Maximum likelihood by Fisher scoring, with the stopping rule of R's glm."""

from typing import NamedTuple, Protocol

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._data.dataset import Observations
from lqa._families.family import Family

_MAX_HALVINGS = 50


class LinearMap(Protocol):
    """The three products that a Newton step needs of a design matrix X."""

    def times(self, b: Floats) -> Floats:
        """Xb."""

    def correlate(self, values: Floats) -> Floats:
        """X'values."""

    def gram(self, weights: Floats) -> Floats:
        """X' diag(weights) X."""


class PlainMatrix(NamedTuple):
    x: Floats

    def times(self, b: Floats) -> Floats:
        return linalg.times(self.x, b)

    def correlate(self, values: Floats) -> Floats:
        return linalg.times(self.x.T, values)

    def gram(self, weights: Floats) -> Floats:
        return linalg.gram(self.x, weights)


class Tied(NamedTuple):
    """A design whose coefficients are `ties` times fewer free ones."""

    design: LinearMap
    ties: Floats

    @classmethod
    def by_cluster(cls, design: LinearMap, cluster: Ints, sign: Floats | float = 1.0) -> "Tied":
        """Coefficients of one cluster are equal, up to their sign; cluster -1 is held at zero."""
        return cls(design, (cluster == np.arange(cluster.max() + 1)[:, None]).T * np.reshape(sign, (-1, 1)))

    def times(self, b: Floats) -> Floats:
        return self.design.times(linalg.times(self.ties, b))

    def correlate(self, values: Floats) -> Floats:
        return linalg.times(self.ties.T, self.design.correlate(values))

    def gram(self, weights: Floats) -> Floats:
        return linalg.product(self.ties.T, linalg.product(self.design.gram(weights), self.ties))


class Estimate(NamedTuple):
    coefficients: Floats
    deviance: float
    converged: bool
    steps: int


def maximum_likelihood(
    design: LinearMap,
    rows: Observations,
    family: Family,
    *,
    epsilon: float = 1e-8,
    max_steps: int = 25,
    quadratic: Floats | None = None,
) -> Estimate:
    """Minimize the deviance, plus b'Qb if a `quadratic` Q is given. Aliased columns get 0."""
    with np.errstate(all="ignore"):
        eta = family._starting_eta(rows.y)
        objective = float(family._deviance(rows.y, family._mean(eta), rows.weights))
        b: Floats | None = None
        for step in range(1, max_steps + 1):
            _, weight, score = family._working(eta, rows.y)
            response = weight * (eta if rows.offset is None else eta - rows.offset) + score
            gram = design.gram(rows.weighted(weight))
            system = gram if quadratic is None else gram + quadratic
            proposal = linalg.solve_semidefinite(system, design.correlate(rows.weighted(response)))
            for _ in range(_MAX_HALVINGS):
                eta = rows.shifted(design.times(proposal))
                deviance = float(family._deviance_or_inf(rows.y, family._mean(eta), rows.weights))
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
            converged = family._is_least_squares or abs(objective - previous) < epsilon * (abs(objective) + 0.1)
            if converged or step == max_steps:
                break
    return Estimate(proposal, deviance, converged, step)


def _level(rows: Observations, family: Family) -> float:
    """An intercept whose means are in range, whatever the offset."""
    level = family._constant_eta(rows.y, rows.weights)
    if rows.offset is None:
        return level
    shifts = (rows.offset.mean(), rows.offset.min(), rows.offset.max())
    return next((level - s for s in shifts if family._in_range(family._mean(level - s + rows.offset))), level)


def null_intercept(rows: Observations, family: Family) -> float:
    """The intercept of the model without slopes."""
    level = family._constant_eta(rows.y, rows.weights)
    if rows.offset is None:
        return level
    rows, _ = rows.counted_only(rows.y)
    ones = PlainMatrix(np.ones((len(rows), 1)))
    return float(maximum_likelihood(ones, rows, family, epsilon=1e-14, max_steps=100).coefficients[0])


def null_deviance(rows: Observations, family: Family) -> float:
    if rows.offset is None:
        mu = np.full(len(rows), np.average(rows.y, weights=rows.weights))
        return 0.0 if (mu == rows.y).all() else float(rows.deviance(family, mu))
    with np.errstate(all="ignore"):
        return float(rows.deviance(family, family._mean(null_intercept(rows, family) + rows.offset)))
