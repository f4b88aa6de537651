"""The Cox loss for kernels; see `losses`. All risks share one unit, so it declines an η that spans too much."""

from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._solver.kernels import blas
from lqa._solver.kernels.compiled import vectorized
from lqa._solver.kernels.exponentials import exp, log
from lqa._solver.kernels.risk_sets import HARMLESS_LOSS, Walk, gather, risk_hessian_times, spread

# Over this span of η, the squares of the sums of risks are still ordinary doubles.
_MAX_SPAN = 300.0


class Events(NamedTuple):
    """The factors of the partial likelihood: one for each event, or with Breslow's ties for each time."""

    time: Ints
    fraction: Floats  # of the risk of that time's events that the factor leaves out
    weight: Floats


class RiskSetLoss(NamedTuple):
    events: Events
    walk: Walk
    fixed_walk: Walk
    weights: Floats
    observed: Floats
    offset: Floats
    ones: Floats
    expected: Floats
    fixed_expected: Floats
    at_risk: Floats  # each factor's denominator, in units of exp(level[0])
    level: Floats
    sums: Floats
    moments: Floats

    @classmethod
    def of(cls, events: Events, walk: Walk, weights: Floats, observed: Floats, offset: Floats | None) -> "RiskSetLoss":
        by_row, n_nodes = np.ones((6, len(weights))), len(walk.decay)
        by_row[0], by_row[1], by_row[2] = weights, observed, 0.0 if offset is None else offset
        current, fixed = (walk._replace(risk=walk.risk.copy(), further_risk=walk.further_risk.copy()) for _ in range(2))
        scratch = np.empty(len(events.time)), np.empty(1), np.empty((2, n_nodes)), np.empty((3, n_nodes))
        return cls._make((events, current, fixed, *by_row, *scratch))

    @vectorized
    def score_rows(self, eta: Floats, score: Floats) -> bool:
        (time, fraction, weight), walk, sums, at_risk = self.events, self.walk, self.sums, self.at_risk
        risk, offset, n = walk.risk, self.offset, len(self.weights)
        # The mean is no worse a unit than the largest, and is found faster.
        self.level[0] = level = (blas.dot(eta[0], self.ones, n) + blas.dot(offset, self.ones, n)) / n
        outliers, subtracted = 0, 0.0
        for i in range(n):
            relative = eta[0, i] + offset[i] - level
            outliers += not abs(relative) < _MAX_SPAN / 2
            risk[i] = self.weights[i] * exp(relative)
        for k in range(len(walk.rows)):
            walk.further_risk[k] = -risk[walk.rows[k]]
            subtracted += risk[walk.rows[k]]
        gather(walk, self.ones, sums)
        for e in range(len(time)):
            at_risk[e] = sums[0, time[e]] - fraction[e] * sums[1, time[e]]
            outliers += not subtracted < HARMLESS_LOSS * at_risk[e]
        blas.clear(sums, sums.size)
        for e in range(len(time)):
            sums[0, time[e]] += weight[e] / at_risk[e]
            sums[1, time[e]] += fraction[e] * weight[e] / at_risk[e]
        spread(walk, sums, self.expected)
        blas.copy(score, self.observed, n)
        blas.add_multiple(score[0], -1.0, self.expected, n)
        return not outliers

    @vectorized
    def value_at(self, eta: Floats, score: Floats) -> float:
        total = 0.0
        for e in range(len(self.at_risk)):
            total += self.events.weight[e] * log(self.at_risk[e])
        for i in range(len(self.observed)):
            total -= self.observed[i] * (eta[0, i] + self.offset[i] - self.level[0])
        return total

    def fix_curvature(self) -> None:
        (time, fraction, weight), moments = self.events, self.moments
        blas.copy(self.fixed_walk.risk, self.walk.risk, len(self.walk.risk))
        blas.copy(self.fixed_walk.further_risk, self.walk.further_risk, len(self.walk.further_risk))
        blas.copy(self.fixed_expected, self.expected, len(self.expected))
        blas.clear(moments, moments.size)
        for e in range(len(time)):
            term = weight[e] / (self.at_risk[e] * self.at_risk[e])
            for power in range(len(moments)):
                moments[power, time[e]] += term
                term *= fraction[e]

    def hessian_times(self, predictor: int, change: Floats, out: Floats) -> None:
        risk_hessian_times(self.fixed_walk, self.fixed_expected, self.moments, self.sums, change, out[0])
