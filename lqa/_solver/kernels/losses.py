"""The losses that kernels can evaluate by themselves. Each is the compiled form of a `Loss`, and tested against it.

η and the score have a row for each linear predictor. A loss keeps the state of its last evaluation, so it serves one
path at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._solver.constants import GAMMA, LEAST_SQUARES, LOGIT, POISSON
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import in_place_kernel, method, vectorized
from lqa._solver.kernels.exponentials import exp, log


@method
def score_rows(loss: Any, eta: Floats, score: Floats) -> Any:
    """Write minus the gradient in η. Returns false if η is beyond what this arithmetic can take."""


@method
def value_at(loss: Any, eta: Floats, score: Floats) -> Any:
    """Half the deviance, where the rows were last scored."""


@method
def fix_curvature(loss: Any) -> None:
    """From now on, `hessian_times` applies the Hessian in η of where the rows were last scored."""


@method
def hessian_times(loss: Any, predictor: int, change: Floats, out: Floats) -> None:
    """The Hessian in η times a change of one linear predictor."""


@in_place_kernel
def values_at(loss: Any, etas: Floats, score: Floats, values: Floats) -> None:
    """Half the deviance of each of several fits; NaN where the loss cannot tell."""
    for k in range(len(etas)):
        values[k] = value_at(loss, etas[k], score) if score_rows(loss, etas[k], score) else np.nan


class RowwiseLoss(NamedTuple):
    """A GLM; Poisson and Gamma with the log link. The kinds are one type, so that they are compiled once."""

    kind: int
    y: Floats
    weights: Floats
    offset: Floats
    saturated: Floats  # for the logit, minus each row's entropy; with the log link, log y
    exponential: Floats  # for the logit exp(-|η|); for Poisson μ; for Gamma 1/μ
    curvature: Floats

    @classmethod
    def of(cls, kind: int, y: Floats, weights: Floats, offset: Floats | None, saturated: Any = 0.0) -> "RowwiseLoss":
        arrays = np.empty((6, len(y)))
        arrays[0], arrays[1], arrays[2], arrays[3] = y, weights, 0.0 if offset is None else offset, saturated
        return cls(kind, *arrays)

    @vectorized
    def score_rows(self, eta: Floats, score: Floats) -> bool:
        kind, y, weights, offset, _, exponential, _ = self
        if kind == LEAST_SQUARES:
            for i in range(len(y)):
                score[0, i] = weights[i] * (y[i] - offset[i] - eta[0, i])
            return True
        for i in range(len(y)):
            shifted = eta[0, i] + offset[i]
            exponential[i] = power = exp(-abs(shifted) if kind == LOGIT else shifted if kind == POISSON else -shifted)
            mean = (1.0 if shifted > 0 else power) / (1 + power) if kind == LOGIT else power
            score[0, i] = weights[i] * (y[i] * power - 1 if kind == GAMMA else y[i] - mean)
        return True

    @vectorized
    def value_at(self, eta: Floats, score: Floats) -> float:
        kind, y, weights, offset, saturated, exponential, _ = self
        total = 0.0
        for i in range(len(y)):
            shifted = eta[0, i] + offset[i]
            if kind == LOGIT:
                total += weights[i] * (log(1 + exponential[i]) + (max(shifted, 0.0) - y[i] * shifted) + saturated[i])
            elif kind == POISSON:
                total += weights[i] * y[i] * (saturated[i] - shifted) - score[0, i]
            elif kind == GAMMA:
                total += score[0, i] - weights[i] * (saturated[i] - shifted)
            else:
                total += score[0, i] * (y[i] - shifted) / 2
        return total

    @vectorized
    def fix_curvature(self) -> None:
        kind, y, weights, _, _, exponential, curvature = self
        for i in range(len(weights)):
            power = 1.0 if kind == LEAST_SQUARES else exponential[i]
            factor = 1 / ((1 + power) * (1 + power)) if kind == LOGIT else y[i] if kind == GAMMA else 1.0
            curvature[i] = weights[i] * power * factor

    @vectorized
    def hessian_times(self, predictor: int, change: Floats, out: Floats) -> None:
        for i in range(len(change)):
            out[0, i] = self.curvature[i] * change[i]


class SoftmaxLoss(NamedTuple):
    """The multinomial loss. `counts` and the probabilities are classes x rows."""

    counts: Floats
    probabilities: Floats
    fixed_probabilities: Floats
    weights: Floats
    peak: Floats  # each row's largest η
    total: Floats  # of its exp(η - peak)

    @classmethod
    def of(cls, counts: Floats, weights: Floats) -> "SoftmaxLoss":
        return cls(counts, np.empty(counts.shape), np.empty(counts.shape), weights.copy(), *np.empty((2, len(weights))))

    @vectorized
    def score_rows(self, eta: Floats, score: Floats) -> bool:
        counts, probabilities, _, weights, peak, total = self
        classes, n = counts.shape
        blas.copy(peak, eta, n)
        blas.clear(total, n)
        for k in range(1, classes):
            of_class = eta[k]
            for i in range(n):
                peak[i] = max(peak[i], of_class[i])
        # Each loop writes one array, or it would not be vectorized.
        for k in range(classes):
            chance, of_class = probabilities[k], eta[k]
            for i in range(n):
                chance[i] = exp(of_class[i] - peak[i])
            blas.add_multiple(total, 1.0, chance, n)
        for k in range(classes):
            chance, of_class, seen = probabilities[k], score[k], counts[k]
            for i in range(n):
                chance[i] /= total[i]
            for i in range(n):
                of_class[i] = seen[i] - weights[i] * chance[i]
        return True

    @vectorized
    def value_at(self, eta: Floats, score: Floats) -> float:
        total = 0.0
        for i in range(len(self.weights)):
            total += self.weights[i] * log(self.total[i])
        for k in range(len(eta)):
            for i in range(len(self.weights)):
                total += self.counts[k, i] * (self.peak[i] - eta[k, i])
        return total

    @vectorized
    def fix_curvature(self) -> None:
        blas.copy(self.fixed_probabilities, self.probabilities, self.probabilities.size)

    @vectorized
    def hessian_times(self, predictor: int, change: Floats, out: Floats) -> None:
        probabilities, chance = self.fixed_probabilities, self.fixed_probabilities[predictor]
        for k in range(len(out)):
            delta = 1.0 if k == predictor else 0.0
            for i in range(len(change)):
                out[k, i] = self.weights[i] * chance[i] * (delta - probabilities[k, i]) * change[i]
