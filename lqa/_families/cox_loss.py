"""Minus the log partial likelihood as a loss of the exact solver. Every product is one pass over the rows."""

from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._families.observations import Observations
from lqa._families.risk_sets import Routes, chain, gathered, tree
from lqa._solver.kernels import losses
from lqa._solver.kernels import risk_sets as kernels
from lqa._solver.kernels.cox import Events, RiskSetLoss
from lqa._solver.kernels.risk_sets import Walk
from lqa._solver.loss import Evaluation, Rules

# Risks that differ by less than this power of e are far from a monotone likelihood.
_WIDE_RISKS = 6.0


class _Risks(NamedTuple):
    """Each event time's sums are in units of exp(peak)."""

    eta: Floats
    peak: Floats
    walk: Walk
    at_risk: Floats  # for each event, the denominator of its factor in the likelihood
    expected: Floats  # each row's weighted number of expected events


class _Hessian:
    def __init__(self, loss: "CoxLoss", risks: _Risks) -> None:
        squares = loss.event_weight / risks.at_risk**2
        moments = np.array([loss.by_node(squares * loss.fraction**power, risks.walk) for power in range(3)])
        self.diagonal, self.terms = risks.expected, (risks.walk, risks.expected, moments, np.empty_like(moments[:2]))

    def times(self, values: Floats) -> Floats:
        products = np.empty(values.shape)
        for change, product in zip(np.atleast_2d(values), np.atleast_2d(products), strict=True):
            kernels.risk_hessian_times(*self.terms, np.ascontiguousarray(change), product)
        return products


class CoxLoss:
    """See `Loss`. Event times are numbered by stratum and time."""

    rules: Rules | None = None
    response, is_quadratic = None, False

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
        self.before, self.last = (np.searchsorted(keys, ends, "right") - 1 for ends in (starts, stops))
        self.n_times, last = len(keys), self.last
        self.chain = chain(self.before, last, self.n_times)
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

    @cached_property
    def tree(self) -> Routes:
        return tree(self.before, self.last, self.n_times)

    def by_node(self, values: Floats, walk: Walk) -> Floats:
        """The sums of the events' `values` at their times, and 0 at every other node."""
        return np.bincount(self.time_of_factor, values, len(walk.decay))

    def evaluate(self, eta: Floats, with_value: bool = True) -> Evaluation:
        return self.at(self.rows.shifted(eta))

    def _sums(self, routes: Routes, eta: Floats) -> tuple[Walk, Floats, Floats]:
        with np.errstate(invalid="ignore"):
            walk, peak = routes.walk(eta, self.weights, self.events)
        sums = gathered(walk, np.ones(len(eta)))
        return self._sums(self.tree, eta) if routes.may_cancel(walk, sums[0]) else (walk, peak, sums)

    def _spread(self, walk: Walk, by_event: Floats) -> Floats:
        by_row = np.empty(len(self.rows))
        sums = np.array([self.by_node(by_event, walk), self.by_node(by_event * self.fraction, walk)])
        kernels.spread(walk, sums, by_row)
        return by_row

    def at(self, eta: Floats) -> Evaluation:
        """`eta` includes the offset."""
        walk, peak, (everyone, failing) = self._sums(self.chain, eta)
        at_risk = everyone[self.time_of_factor] - self.fraction * failing[self.time_of_factor]
        expected = self._spread(walk, self.event_weight / at_risk)
        relative = eta[self.events] - peak[self.last[self.events]]
        value = linalg.dot(self.event_weight, np.log(at_risk)) - linalg.dot(self.weights[self.events], relative)
        return Evaluation(
            value if np.isfinite(value) else np.inf,
            self.observed - expected,
            _Risks(eta, peak, walk, at_risk, expected),
        )

    def curvature(self, at: Evaluation) -> _Hessian:
        return _Hessian(self, at.state)

    information = curvature

    def may_be_separated(self, at: Evaluation) -> bool:
        return bool(np.ptp(at.state.eta) > _WIDE_RISKS)

    def compiled(self) -> RiskSetLoss:
        with np.errstate(invalid="ignore"):
            walk = self.chain.walk(np.zeros(len(self.rows)), self.weights, self.events)[0]
        events = Events(self.time_of_factor.astype(np.uint32), self.fraction, self.event_weight)
        return RiskSetLoss.of(events, walk, self.weights, self.observed, self.rows.offset)

    def values_at(self, etas: Floats) -> Floats:
        """The loss at each row of `etas`, which include the offset."""
        values = np.full(len(etas), np.nan)
        if len(etas) > 1:
            loss = self.compiled()._replace(offset=np.zeros(len(self.rows)))
            losses.values_at(loss, etas[:, None].copy(), np.empty((1, len(self.rows))), values)
        for k in np.flatnonzero(~np.isfinite(values)):
            values[k] = self.at(etas[k]).value
        return values

    def log_hazards(self, at: Evaluation) -> Floats:
        """The logarithm of the baseline hazard's jump at each event time, at η = 0."""
        risks: _Risks = at.state
        return np.log(np.bincount(self.time_of_factor, self.event_weight / risks.at_risk)) - risks.peak[: self.n_times]

    def score_residuals(self, at: Evaluation, column: Floats) -> Floats:
        """Each row's weighted share of the score of one column, centred in its risk sets (Lin and Wei 1989)."""
        risks: _Risks = at.state
        time = self.time_of_factor
        everyone, failing = gathered(risks.walk, column)
        mean = (everyone[time] - self.fraction * failing[time]) / risks.at_risk
        expected_mean = self._spread(risks.walk, mean * self.event_weight / risks.at_risk)
        mean_at_time = np.bincount(time, mean) / np.bincount(time)
        return self.observed * (column - mean_at_time[self.last]) - risks.expected * column + expected_mean
