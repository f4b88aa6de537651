"""A GLM as a loss of the exact solver."""

from functools import cached_property
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.distributions import GammaDistribution
from lqa._families.likelihoods import likelihood_of
from lqa._families.links import LINKS
from lqa._families.mean_model import MeanModel
from lqa._families.observations import Observations
from lqa._solver.loss import Evaluation

# A row at the edge of the response's range counts as fitted there below this share of the typical score.
_SATURATED = 0.02


class GLMLoss:
    """See `Loss`. The rows all have positive weight."""

    def __init__(self, family: MeanModel, rows: Observations, level: float) -> None:
        """`level` is the intercept of the model without slopes."""
        self.family, self.rows, self.weights, self.null_levels = family, rows, rows.w, np.array([level])
        self.can_leave_range = family.can_leave_range or family.link == "sqrt"
        self.response = (rows.y if rows.offset is None else rows.y - rows.offset) if family.is_least_squares else None
        with np.errstate(all="ignore"):
            self.likelihood = likelihood_of(family, rows.y)
            eta = rows.shifted(np.full(len(rows), level))
            mu, weights, score = family.working(eta, rows.y)
            self.typical_curvature = float(np.average(weights, weights=rows.weights))
            # Never less than round-off in y allows.
            floor = 1e-5 * mu * weights / family.slope(eta)
            self.gradient_scale = float(np.sqrt(rows.weighted(score**2 + floor**2).sum())) or 1.0
            self.typical_score = float(np.abs(score).mean())

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        rows = self.rows
        if self.response is not None:
            gaps = self.response - eta
            score = rows.weighted(gaps)
            return Evaluation(linalg.dot(gaps, score) / 2, score)
        eta = rows.shifted(eta)
        score, state = self.likelihood.scores(eta)
        value = np.nan
        if with_value or self.can_leave_range:
            value = float(rows.weighted(self.likelihood.shares(eta, state)).sum())
            if not value < np.inf or (self.can_leave_range and not self._in_range(eta, state[0])):
                value = np.inf
        return Evaluation(value, rows.weighted(score), (eta, state))

    def _in_range(self, eta: Floats, mu: Floats) -> bool:
        return bool(eta.min() > 0 if self.family.link == "sqrt" else self.family.in_range(mu))

    def information(self, at: Evaluation) -> Floats:
        return self.weights if self.response is not None else self.rows.weighted(self.likelihood.expected(*at.state))

    def curvature(self, at: Evaluation) -> Floats:
        """Fisher's weights would converge only linearly with a link that is not canonical."""
        if self.response is not None or self.family.is_canonical:
            return self.information(at)
        expected, observed = self.likelihood.expected(*at.state), self.likelihood.observed(*at.state)
        return self.rows.weighted(np.where(np.isfinite(observed), np.maximum(observed, 1e-3 * expected), expected))

    @cached_property
    def _at_the_edge(self) -> Floats:
        """The rows whose response is the limit of the mean as η goes to infinity."""
        y, link = self.rows.y, self.family.link
        has_top = LINKS[link].image == (0.0, 1.0)
        return (
            np.flatnonzero((y == 0) | (y == 1) & has_top)
            if has_top or link in ("log", "inverse")
            else y[:0].astype(int)
        )

    def may_run_away(self, at: Evaluation) -> bool:
        edge = self._at_the_edge
        return bool((np.abs(at.score[edge]) < _SATURATED * self.typical_score * self.weights[edge]).any())

    def compiled(self) -> Any:
        from lqa._solver.kernels import losses  # loads numba

        family, rows = self.family, self.rows
        kinds = {"identity": losses.LEAST_SQUARES, "logit": losses.LOGIT, "log": losses.POISSON}
        is_gamma = family.link == "log" and isinstance(family.distribution, GammaDistribution)
        if not (family.is_canonical or is_gamma):
            return None
        kind = losses.GAMMA if is_gamma else kinds[family.link]
        return losses.RowwiseLoss.of(kind, rows.y, rows.w, rows.offset, self.likelihood.saturated)
