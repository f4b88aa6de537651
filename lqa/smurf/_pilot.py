"""The GLM pilot of the adaptive penalty weights, on the standardized scale."""

import numpy as np

from lqa._core import linalg
from lqa._core.types import Bools, Floats, Ints
from lqa._solver.irls import maximum_likelihood, null_intercept
from lqa._solver.kernels.ridge import sweep_ridge
from lqa.smurf._model import Model
from lqa.smurf._terms import FUSING, SHRINKING

_GLMNET_THRESHOLD = 1e-7
_MAX_REWEIGHTINGS = 25


def glm_pilot(model: Model) -> Floats:
    flagged = _flagged(model)
    if flagged.any():
        return _EarlyRidge(model, flagged).fit()
    return maximum_likelihood(model.design, model.counted.rows, model.family).coefficients


def _flagged(model: Model) -> Bools:
    """The columns that can leave maximum likelihood unidentified."""
    numbers, flagged = model.columns.numbers, model.of_penalty(*SHRINKING)
    flagged[model.columns.slots] &= ((numbers == numbers.min(axis=0)) | (numbers == numbers.max(axis=0))).all(axis=0)
    for term, span in zip(model.terms, model.spans, strict=True):
        flagged[span] |= term.pen in FUSING and term.keeps_every_level
    return flagged


class _EarlyRidge:
    """R takes a lightly ridged fit from glmnet, which stops early. The weights depend on that stop,
    so this follows glmnet's sweeps and its stopping rule.
    """

    def __init__(self, model: Model, flagged: Bools) -> None:
        self.design, self.rows, self.family, self.flagged = (model.design, model.counted.rows, model.family, flagged)
        self.w = self.rows.w / self.rows.w.sum()
        self.mean = self.design.correlate(self.w)
        self.mean[0] = 0
        self.b = np.zeros(len(flagged))
        self.b[0] = null_intercept(self.rows, self.family)

    def _linearize(self) -> tuple[Floats, Floats, float]:
        """G, g and the deviance at the current fit, for the centred columns."""
        mean = self.mean
        eta = self.rows.shifted(self.design.times(self.b) - mean @ self.b)
        mu, weights, score = self.family._working(eta, self.rows.y)
        gram, gradient = self.design.gram(self.w * weights), self.design.correlate(self.w * score)
        gram -= np.outer(mean, gram[0])
        gram -= np.outer(gram[:, 0], mean)
        return gram, gradient - mean * gradient[0], float(self.family._deviance(self.rows.y, mu, self.w))

    def _ridge(self, gradient: Floats) -> Floats:
        slopes = len(self.b) - 1
        return self.flagged * 0.1 * np.abs(gradient[self.flagged]).max() * (100 if len(self.rows) < slopes else 1)

    def fit(self) -> Floats:
        gram, gradient, deviance = self._linearize()
        varies = gram.diagonal() > 1e-14 * self.mean**2
        stages = [np.flatnonzero(varies & chosen) for chosen in (~self.flagged, True)]
        if self.family._is_least_squares:
            # glmnet scales y to variance 1, which the threshold and the ridge undo here.
            quiet = _GLMNET_THRESHOLD * deviance
            sweep_ridge(gram, gradient, np.zeros(len(gram)), self.b, stages[0][1:], quiet)
            sweep_ridge(
                gram, gradient, self._ridge(gradient) / (np.sqrt(deviance) or 1.0), self.b, stages[1][1:], quiet
            )
        else:
            for columns in stages:
                self._stage(np.roll(columns, -1), self._ridge(gradient), _GLMNET_THRESHOLD * deviance / 2)
        self.b[0] -= linalg.dot(self.mean, self.b)
        return self.b

    def _stage(self, order: Ints, ridge: Floats, quiet: float) -> None:
        gram, gradient, _ = self._linearize()
        for _ in range(_MAX_REWEIGHTINGS):
            before, curvature = self.b.copy(), gram.diagonal().copy()
            sweep_ridge(gram, gradient, ridge, self.b, order, quiet)
            with np.errstate(all="ignore"):
                for _ in range(60):
                    gram, gradient, deviance = self._linearize()
                    if np.isfinite(deviance):
                        break
                    self.b = (self.b + before) / 2
            if (curvature * (self.b - before) ** 2).max() < quiet:
                return
