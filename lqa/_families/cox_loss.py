"""Minus the log partial likelihood as a loss of the exact solver. Every product is one pass over the rows."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._families.observations import Observations
from lqa._solver.kernels import risk_sets as kernels
from lqa._solver.loss import Evaluation

# Risks that differ by less than this power of e are far from a monotone likelihood.
_WIDE_RISKS = 6.0


# The first arguments of each kernel.
_Walk = tuple[Ints, Ints, Ints, Ints, Floats, Floats, Floats]


class _Risks(NamedTuple):
    """Each event time's sums are in units of exp(peak), the largest risk from then on, so nothing overflows."""

    eta: Floats
    peak: Floats
    walk: _Walk
    at_risk: Floats  # for each event, the denominator of its factor in the likelihood
    expected: Floats  # each row's weighted number of expected events


class _Hessian:
    def __init__(self, loss: "CoxLoss", risks: _Risks) -> None:
        squares = loss.event_weight / risks.at_risk**2
        moments = np.array([loss.by_time(squares * loss.fraction**power) for power in range(3)])
        self.diagonal, self.terms = risks.expected, (*risks.walk, risks.expected, moments)

    def times(self, values: Floats) -> Floats:
        rows = np.ascontiguousarray(np.atleast_2d(values))
        return kernels.hessian_times(*self.terms, rows).reshape(values.shape)


class CoxLoss:
    """See `Loss`. Event times are numbered by stratum and time; the number after the last stands for none."""

    response: Floats | None = None

    def __init__(self, rows: Observations, is_efron: bool) -> None:
        assert rows.times is not None
        self.rows, self.weights, self.null_levels = rows, rows.w, np.zeros(1)
        is_event = rows.y > 0
        distinct = np.unique(rows.times[is_event, 1])
        stratum = np.zeros(len(rows), dtype=np.int64) if rows.strata is None else rows.strata.astype(np.int64)
        starts, stops = stratum * (len(distinct) + 1) + np.searchsorted(distinct, rows.times.T, "right")
        keys, counts = np.unique(stops[is_event], return_counts=True)
        self.stratum_of_time, self.times = keys // (len(distinct) + 1), distinct[keys % (len(distinct) + 1) - 1]
        # A row is at risk at the times after `before`, up to `last`.
        before, last, self.n_times = (
            np.searchsorted(keys, starts, "right") - 1,
            np.searchsorted(keys, stops, "right") - 1,
            len(keys),
        )
        is_ever = last > before
        spanning = np.bincount(before[is_ever] + 1, minlength=len(keys) + 1) - np.bincount(
            last[is_ever], minlength=len(keys) + 1
        )
        # Where no row spans two times the sums start afresh: in each stratum, and without cancellation.
        self.is_linked = np.cumsum(spanning) > 0
        self.last = np.where(is_ever, last, len(keys)).astype(np.uint32)
        is_late = is_ever & (before >= 0) & self.is_linked[before]
        self.late, self.before = np.flatnonzero(is_late).astype(np.uint32), before[is_late].astype(np.uint32)
        self.events = np.flatnonzero(is_event).astype(np.uint32)
        self.observed = rows.w * rows.y
        # Efron's factors: the k-th of d tied events leaves out the share k/d of their risk.
        self.time_of_factor: Ints = np.repeat(np.arange(len(keys)), counts) if is_efron else np.arange(len(keys))
        factors = counts[self.time_of_factor] if is_efron else 1
        self.fraction = (
            np.arange(len(self.time_of_factor)) - np.searchsorted(self.time_of_factor, self.time_of_factor)
        ) / factors
        self.event_weight = np.bincount(last[is_event], rows.w[is_event])[self.time_of_factor] / factors
        self.typical_curvature = float(self.observed.sum() / rows.w.sum())
        self.gradient_scale = float(np.sqrt(self.observed.sum()))

    def by_time(self, values: Floats) -> Floats:
        return np.bincount(self.time_of_factor, values, self.n_times + 1)

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        return self.at(self.rows.shifted(eta))

    def at(self, eta: Floats) -> Evaluation:
        """`eta` includes the offset."""
        peak = kernels.peaks(eta, self.last, self.is_linked)
        relative = eta - peak.take(self.last)
        risk, late_risk = (
            self.rows.weighted(np.exp(relative)),
            self.weights[self.late] * np.exp(eta[self.late] - peak[self.before]),
        )
        decay = np.where(self.is_linked[:-1], np.exp(np.minimum(peak[1:] - peak[:-1], 0)), 0.0)
        walk = self.last, self.events, self.late, self.before, risk, late_risk, decay
        everyone, failing = kernels.gather(*walk, np.ones(len(eta)))
        at_risk = everyone[self.time_of_factor] - self.fraction * failing[self.time_of_factor]
        hazard = self.event_weight / at_risk
        expected = np.empty(len(eta))
        kernels.spread(*walk, self.by_time(hazard), self.by_time(hazard * self.fraction), expected)
        value = linalg.dot(self.event_weight, np.log(at_risk)) - linalg.dot(
            self.weights[self.events], relative[self.events]
        )
        return Evaluation(
            value if np.isfinite(value) else np.inf,
            self.observed - expected,
            _Risks(eta, peak, walk, at_risk, expected),
        )

    def curvature(self, at: Evaluation) -> _Hessian:
        return _Hessian(self, at.state)

    information = curvature

    def may_run_away(self, at: Evaluation) -> bool:
        return bool(np.ptp(at.state.eta) > _WIDE_RISKS)

    def log_hazards(self, at: Evaluation) -> Floats:
        """The logarithm of the baseline hazard's jump at each event time, at η = 0."""
        return np.log(self.by_time(self.event_weight / at.state.at_risk)[:-1]) - at.state.peak[:-1]

    def score_residuals(self, at: Evaluation, column: Floats) -> Floats:
        """Each row's weighted share of the score of one column, centred in its risk sets (Lin and Wei 1989)."""
        risks: _Risks = at.state
        time = self.time_of_factor
        everyone, failing = kernels.gather(*risks.walk, np.ascontiguousarray(column))
        mean = (everyone[time] - self.fraction * failing[time]) / risks.at_risk
        hazard, expected_mean = mean * self.event_weight / risks.at_risk, np.empty(len(column))
        kernels.spread(*risks.walk, self.by_time(hazard), self.by_time(hazard * self.fraction), expected_mean)
        mean_at_time = self.by_time(mean) / np.maximum(self.by_time(np.ones(len(mean))), 1)
        return self.observed * (column - mean_at_time[self.last]) - risks.expected * column + expected_mean
