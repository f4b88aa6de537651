"""The negative binomial's θ and Tweedie's power that make the rows most likely, given their means."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import digamma

from lqa._core.types import Floats
from lqa._families.dispersion import has_whole_weights
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._families.tweedie_density import log_density

# Sums measure(rows, eta) over parts of a fit's rows.
Total = Callable[[Callable[[Observations, Floats], Any]], Any]

# As in mgcv. Nearer to 1 the density is a row of spikes, and at 2 it has no zeros.
POWERS = (1.01, 1.99)
# Beyond this multiple of the mean count, θ adds nothing to the variance that the rows could show.
_INFINITE_THETA = 1e6
_LEAST_THETA = 1e-8


def _weighted_sum(term: Callable[..., Any], family: FamilyRules, rows: Observations, eta: Floats) -> Any:
    rows, eta = rows.of_positive_weight(eta)
    return rows.weighted(np.array(term(rows.y, family.mean(eta)))).sum(axis=-1)


def _theta_score(theta: float, y: Floats, mu: Floats) -> Floats:
    # For a large θ the difference of two digammas would be lost in round-off.
    if theta < 1e3:
        rise = digamma(y + theta) - digamma(theta)
    else:
        rise = np.log1p(y / theta) + y / (2 * theta * (y + theta)) + (theta**-2 - (y + theta) ** -2) / 12
    return rise - np.log1p(mu / theta) + (mu - y) / (mu + theta)


def inverse_theta(family: FamilyRules, total: Total, rows: Observations) -> float:
    """1/θ, which is 0 if the counts scatter no more than Poisson's. Weights count copies of a row, as in MASS."""
    from scipy.optimize import brentq  # slow to import

    def score(log_theta: float) -> float:
        return total(partial(_weighted_sum, partial(_theta_score, np.exp(log_theta)), family))

    ends = np.log([_LEAST_THETA, _INFINITE_THETA * max(rows.mean_response, 1)])
    # The likelihood can fall towards a second peak at infinity, so the search climbs from below.
    sequence = np.append(ends[0], np.arange(-4, ends[1], 3.0))
    for low, high in zip(sequence, [*sequence[1:], ends[1]], strict=True):
        if score(high) < 0:
            return float(np.exp(-brentq(score, low, high, xtol=1e-11) if score(low) > 0 else -low))
    return 0.0


def _tweedie_sums(
    family: FamilyRules, power: float, dispersion: float, reading: str, rows: Observations, eta: Floats
) -> Floats:
    """The weights are read as "copies" of a row, as "averaged" over so many, or are "ignored"."""
    rows, eta = rows.of_positive_weight(eta)
    dispersions = dispersion / (rows.w if reading == "averaged" else np.ones(len(rows)))
    terms = log_density(rows.y, family.mean(eta), power, dispersions)
    return (rows.weighted(terms) if reading == "copies" else terms).sum(axis=-1)


def _tweedie_maximum(family: FamilyRules, total: Total, rows: Observations, reading: str) -> tuple[float, float]:
    """The power and the log likelihood, which is maximized over the dispersion too."""
    from scipy.optimize import minimize  # slow to import

    count = rows.total_weight if reading == "copies" else rows.nobs
    log_mean = np.log(rows.mean_response)
    power, deviance = float(family.parameter or 0), total(family.deviance_at)
    mean_deviance = deviance / (rows.nobs if reading == "averaged" else rows.total_weight)
    # The series of an exact fit would never end.
    first = np.log(max(mean_deviance, 1e-6 * rows.mean_response ** (2 - power)))

    def objective(point: Floats) -> tuple[float, Floats]:
        # In this coordinate the dispersion follows the power, whatever the unit of y.
        dispersion = np.exp(first + point[1] + (power - point[0]) * log_mean)
        value, by_power, by_dispersion = total(partial(_tweedie_sums, family, point[0], dispersion, reading))
        return -value / count, -np.array([by_power - log_mean * by_dispersion, by_dispersion]) / count

    options = {"ftol": 1e-15, "gtol": 1e-10}
    found = minimize(objective, [power, 0], jac=True, method="L-BFGS-B", bounds=[POWERS, (-10, 15)], options=options)
    return float(found.x[0]), -float(found.fun) * count


def power_and_likelihood(family: FamilyRules, total: Total, rows: Observations) -> tuple[float, float]:
    """A weight is an exposure that its row is averaged over. Whole ones may count copies: the rows show which."""
    averaged = _tweedie_maximum(family, total, rows, "averaged")
    if rows.total_weight == rows.nobs or not rows.reduce(has_whole_weights, np.logical_and):
        return averaged
    are_copies = _tweedie_maximum(family, total, rows, "ignored")[1] > averaged[1]
    return _tweedie_maximum(family, total, rows, "copies") if are_copies else averaged
