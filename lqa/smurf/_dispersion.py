"""How much the rows scatter, which decides how much of a pattern is noise."""

from functools import partial

import numpy as np

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._models.model import LinearModel
from lqa.smurf._portfolio import Portfolio

# A row with less than this share of the mean information counts for less in the dispersion.
_FAINT_ROW = 0.1
_FEW_EVENTS = 20
_OF_COUNTS = ("poisson", "quasipoisson", "negative_binomial")


def _is_binary(rows: Observations) -> bool:
    return bool(((rows.y == 0) | (rows.y == 1)).all())


def _has_whole_responses(rows: Observations) -> bool:
    return not (rows.y % 1).any()


def _has_whole_weights(rows: Observations) -> bool:
    return not (rows.w % 1).any()


def known_dispersion(portfolio: Portfolio) -> float | None:
    """Events that only happen or not cannot be over-dispersed.

    Their whole weights count copies of a row. Other weights only count against their mean.
    """
    family, rows = portfolio.family, portfolio.problem.rows
    if not (family.compares_rows or (family.is_binomial and rows.reduce(_is_binary, np.logical_and))):
        return None
    return 1.0 if rows.reduce(_has_whole_weights, np.logical_and) else rows.total_weight / rows.n_counted


def weights_are_copies(portfolio: Portfolio) -> bool:
    """Of whole counts, a row cannot be the mean of several. So whole weights say how often it was seen."""
    rows, tests = portfolio.problem.rows, (_has_whole_weights, _has_whole_responses)
    return portfolio.family.name in _OF_COUNTS and all(rows.reduce(test, np.logical_and) for test in tests)


def _has_whole_totals(rows: Observations) -> bool:
    totals = rows.weighted(rows.y)
    return bool(np.allclose(totals, totals.round(), rtol=1e-9, atol=0))


def least_dispersion(portfolio: Portfolio) -> float:
    """1 for counts. A few events that the fit has found look under-dispersed, and it would then chase them further."""
    family, rows = portfolio.family, portfolio.problem.rows
    if (family.name in _OF_COUNTS or family.is_binomial) and rows.reduce(_has_whole_totals, np.logical_and):
        return 1.0
    n_events = 0 if family.is_least_squares else rows.reduce(lambda part: np.count_nonzero(part.y))
    if 0 < n_events < min(_FEW_EVENTS, len(rows) / 2):
        warn(
            f"Only {n_events} responses are not 0, which is too few to estimate the dispersion, so the fit may follow "
            "noise. Model their number with family='poisson', or choose lambda_ by cross-validation.",
            DataWarning,
        )
    return 0.0


def _sums(family: FamilyRules, faint: float, are_copies: bool, rows: Observations, eta: Floats) -> Floats:
    copies = rows.w if are_copies else np.ones(len(rows))
    squares = family.residuals("pearson", rows, eta) ** 2
    if family.is_least_squares:
        return np.array([squares.sum(), copies.sum()])
    shares = np.minimum(rows.weighted(family.mean_model().working(eta, rows.y)[1]) / copies / faint, 1)
    return np.array([np.nansum(shares * squares), np.nansum(shares * copies)])


def mean_square(portfolio: Portfolio, b: Floats, mean_information: float, are_copies: bool) -> float:
    """Of the Pearson residuals, at these standardized coefficients.

    Where next to nothing is expected, one event would swamp their plain mean, and none would make it vanish.
    """
    problem, family = portfolio.problem, portfolio.family
    model = LinearModel(problem.data.layout, problem.scaling.to_original(b), family)
    sums = partial(_sums, family, _FAINT_ROW * mean_information, are_copies)
    squares, count = problem.data.reduce(lambda part: sums(part.rows, model.eta(part.x, part.rows.offset)))
    return float(squares / count)
