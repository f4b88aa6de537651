"""The density of Tweedie's distribution for a power between 1 and 2, by the series of Dunn and Smyth (2005).

Such a response is a sum of Poisson many gamma amounts, and the series runs over their number.
"""

import numpy as np
from scipy.special import digamma, gammaln

from lqa._core.types import Floats

# A term below this share of the largest is lost in round-off.
_NEGLIGIBLE = 1e-17
# From so many amounts on, the terms follow a smooth bell. A step of this many of its deviations then sums it exactly.
_SMOOTH_FROM, _STEP = 60, 0.8


def _series(log_base: Floats, shape: float, mode: Floats, deviation: Floats) -> Floats:
    """The logarithm of the sum of baseʲ/(j!·Γ(j·shape)), and the means of j and j·ψ(j·shape) under those terms."""
    first = np.maximum(np.rint(mode), 1)
    step = np.where(mode > _SMOOTH_FROM, np.maximum(np.floor(_STEP * deviation), 1), 1)

    def log_terms(j: Floats, log_base: Floats) -> Floats:
        return j * log_base - gammaln(j + 1) - gammaln(j * shape)

    largest, sums = log_terms(first, log_base), np.zeros((3, len(first)))
    for j, direction in ((first, 1), (first - step, -1)):
        rows = np.flatnonzero(j >= 1)
        j = j[rows]
        while len(rows):
            terms = np.exp(log_terms(j, log_base[rows]) - largest[rows])
            sums[:, rows] += terms, terms * j, terms * j * digamma(j * shape)
            j = j + direction * step[rows]
            goes_on = (terms > _NEGLIGIBLE) & (j >= 1)
            rows, j = rows[goes_on], j[goes_on]
    return np.array([largest + np.log(sums[0] * step), *(sums[1:] / sums[0])])


def log_density(y: Floats, mu: Floats, power: float, dispersion: Floats) -> Floats:
    """Each row's log density, and its derivatives by the power and by the logarithm of the dispersion."""
    above, below, log_mu = power - 1, 2 - power, np.log(mu)
    of_count, of_amount = mu**below / below / dispersion, np.where(y > 0, y * mu**-above / above / dispersion, 0)
    by_power = of_count * (log_mu - 1 / below) + of_amount * (log_mu + 1 / above)
    result = np.array([-of_count - of_amount, by_power, of_count + of_amount])
    positive, shape = y > 0, below / above
    y, dispersion = y[positive], dispersion[positive]
    log_size, mode = np.log(y / (above * dispersion)), y**below / (below * dispersion)
    log_base = shape * log_size - np.log(below * dispersion)
    log_sum, mean_count, mean_digamma = _series(log_base, shape, mode, np.sqrt(mode * above))
    by_power = mean_count * (1 / below - shape / above) + (mean_digamma - mean_count * log_size) / above**2
    result[:, positive] += log_sum - np.log(y), by_power, -(1 + shape) * mean_count
    return result
