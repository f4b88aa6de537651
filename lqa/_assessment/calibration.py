"""How predictions would have to be shifted and stretched to fit new rows (Cox 1958), and the smooth curve of that."""

from dataclasses import replace

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._solver.loss import Loss

_MAX_STEPS, _MAX_HALVINGS = 200, 60
# A fit has settled when a step moves η by less than this share of its size, and gains less than this of the loss.
_SETTLED, _LEAST_GAIN = 1e-9, 1e-13
# Predictions that differ by less than this share are one constant, which has no slope. float32 is within it.
_CONSTANT = 1e-6
# A Cox slope is sought until it spreads the risks by so many standard deviations. Beyond that it is infinite.
_MAX_SPREAD = 200.0
# The share of the rows that each point of the smooth curve rests on, as in R's lowess.
_SPAN = 2 / 3


def _varies(eta: Floats, size: float) -> bool:
    return bool(len(eta) and np.ptp(eta) > _CONSTANT * size)


def _coefficients(loss: Loss, eta: Floats, columns: Floats, tolerance: float) -> Floats:
    """Newton's method for what the columns add to η; NaN if the loss has no minimum."""
    total, at = np.zeros(len(columns)), loss.evaluate(eta)
    for _ in range(_MAX_STEPS):
        gram = (columns * np.asarray(loss.curvature(at))) @ columns.T
        if not (np.isfinite(at.value) and np.isfinite(gram).all() and gram[0, 0] > 0) or linalg.is_singular(gram):
            break
        gradient = columns @ at.score
        step = np.linalg.solve(gram, gradient)
        # Near the end of the mean's range a tiny step still gains much.
        least_gain = _LEAST_GAIN * abs(at.value) + loss.typical_curvature * loss.weights.sum() * tolerance**2
        if np.abs(step @ columns).max() <= tolerance and step @ gradient <= least_gain:
            return total + step
        for _ in range(_MAX_HALVINGS):
            if (trial := loss.evaluate(eta + step @ columns)).value <= at.value * (1 + 1e-12):
                break
            step /= 2
        total, eta, at = total + step, eta + step @ columns, trial
    return np.full(len(columns), np.nan)


def recalibration(family: FamilyRules, rows: Observations, means: Floats, offset: Floats) -> tuple[float, float]:
    """The slope on the predicted η less the `offset`; and the intercept with that slope held at 1."""
    eta, (low, high) = family.mean_model().linkfun(means), family.mean_range
    is_used = np.isfinite(eta) | (means != rows.y)  # A certain prediction that came true says nothing.
    rows, eta, predictor = replace(rows[is_used], offset=None), eta[is_used], (eta - offset)[is_used]
    if not (len(rows) and np.isfinite(eta).all() and low < rows.mean_response < high):
        return np.nan, np.nan
    loss, ones = family.loss(rows), np.ones(len(rows))
    size = max(np.abs(eta).max(), np.abs(loss.null_levels).max()) or 1.0
    (intercept,) = _coefficients(loss, eta, ones[None], _SETTLED * size)
    if not _varies(predictor, np.abs(eta).max()):
        return np.nan, intercept
    columns = np.array([ones, (predictor - predictor.mean()) / predictor.std()])
    _, stretch = _coefficients(loss, eta + np.nan_to_num(intercept), columns, _SETTLED * size)
    return 1 + stretch / predictor.std(), intercept


def cox_slope(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    """The coefficient of η in a Cox model of these rows; NaN if it is not finite."""
    from scipy.optimize import brentq  # slow to import

    if not rows.y.any() or not _varies(eta, np.abs(eta).max()):
        return np.nan
    column, reach = (eta - eta.mean()) / eta.std(), 2.0
    loss = family.loss(Observations(rows.y, rows.weights, None, rows.times, rows.strata))

    def score(slope: float) -> float:
        return float(loss.evaluate(slope * column).score @ column)

    round_off = _SETTLED * rows.weighted(rows.y).sum()
    while reach < _MAX_SPREAD:
        if score(-reach) > round_off and score(reach) < -round_off:
            return brentq(score, -reach, reach, xtol=1e-11) / eta.std()
        reach *= 2
    return np.nan


def smooth_curve(predicted: Floats, observed: Floats, weights: Floats, at: Floats) -> Floats:
    """Cleveland's (1979) local lines with tricube weights, without the steps against outliers."""
    values, tie = np.unique(predicted, return_inverse=True)
    sizes, totals = np.bincount(tie, weights), np.bincount(tie, weights * observed)
    heights = []
    for point in at:
        offsets = values - point
        nearest = np.argsort(np.abs(offsets), kind="stable")
        covered = np.cumsum(sizes[nearest])
        # As in R, the window ends at the last row within the span.
        last = np.searchsorted(covered - sizes[nearest] + weights.min(), _SPAN * covered[-1] * (1 + 1e-9), "right") - 1
        width = np.abs(offsets[nearest[max(last, 0)]])
        kernel = np.maximum(1 - np.abs(offsets / width) ** 3, 0) ** 3 if width else 1.0 * (offsets == 0)
        size = kernel @ sizes
        centre, mean = (kernel * sizes) @ offsets / size, kernel @ totals / size
        spread = (kernel * sizes) @ (offsets - centre) ** 2
        is_line = spread > size * (1e-3 * np.ptp(values)) ** 2
        heights.append(mean - centre * (kernel * totals) @ (offsets - centre) / spread if is_line else mean)
    return np.array(heights)
