"""Response distributions: variance, deviance, valid range and likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from lqa._core.types import Bools, Floats


class WholeFit(NamedTuple):
    """What a part of the rows must know of all of them, to estimate the dispersion."""

    deviance: float
    n_rows: int
    weight: float


def _y_log_ratio(y: Floats, mu: Floats) -> Floats:
    """y log(y/mu), and 0 at y = 0."""
    return y * np.log((y + (y == 0)) / mu)


class Distribution:
    """An exponential dispersion model. The defaults suit a positive response."""

    links: tuple[str, ...]  # the default first
    mean_range = (0.0, np.inf)  # open
    support = "> 0"

    def variance(self, mu: Floats) -> Floats:
        raise NotImplementedError

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        raise NotImplementedError

    def supports(self, y: Floats) -> Bools:
        return y > 0

    def starting_mean(self, y: Floats) -> Floats:
        return y

    def mean_deviance(self, whole: WholeFit) -> float:
        """The dispersion in R's AIC."""
        return whole.deviance / whole.weight

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        """These rows' share of -2 log-likelihood, plus 2 for an estimated dispersion; NaN without a closed form."""
        return np.nan


class Normal(Distribution):
    links = ("identity", "log", "inverse")
    mean_range = (-np.inf, np.inf)
    support = "finite"

    def variance(self, mu: Floats) -> Floats:
        return np.ones_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return (y - mu) ** 2

    def supports(self, y: Floats) -> Bools:
        return np.isfinite(y)

    def mean_deviance(self, whole: WholeFit) -> float:
        return whole.deviance / whole.n_rows

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        return len(y) * (np.log(2 * np.pi * self.mean_deviance(whole)) + 1 + 2 / whole.n_rows) - np.log(w).sum()


class Binomial(Distribution):
    links = ("logit", "probit", "cloglog", "cauchit", "log")
    mean_range = (0.0, 1.0)
    support = "between 0 and 1"

    def variance(self, mu: Floats) -> Floats:
        return mu * (1 - mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        if not np.count_nonzero(y * (1 - y)):
            return -2 * np.log((2 * y - 1) * mu + (1 - y))
        return 2 * (_y_log_ratio(y, mu) + _y_log_ratio(1 - y, 1 - mu))

    def supports(self, y: Floats) -> Bools:
        return (y >= 0) & (y <= 1)

    def starting_mean(self, y: Floats) -> Floats:
        return (y + 0.5) / 2

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        hits, misses = w * y, w * (1 - y)
        orders = gammaln(w + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        return -2 * (orders + xlogy(hits, mu) + xlogy(misses, 1 - mu)).sum()


class _Counts(Distribution):
    links: tuple[str, ...] = ("log", "identity", "sqrt")
    support = ">= 0"

    def supports(self, y: Floats) -> Bools:
        return y >= 0

    def starting_mean(self, y: Floats) -> Floats:
        return y + 0.1


class Poisson(_Counts):
    def variance(self, mu: Floats) -> Floats:
        return mu

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * (_y_log_ratio(y, mu) - (y - mu))

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        return -2 * (w * (y * np.log(mu) - mu - gammaln(y + 1))).sum()


class NegativeBinomial(_Counts):
    def __init__(self, theta: float) -> None:
        self.theta = theta

    def variance(self, mu: Floats) -> Floats:
        return mu + mu**2 / self.theta

    def starting_mean(self, y: Floats) -> Floats:
        return y + (y == 0) / 6

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        # In this form nothing cancels, however far apart y, μ and θ are.
        theta = self.theta
        of_count = y * (np.log1p(theta / mu) - np.log1p(theta / (y + (y == 0))))
        return 2 * (of_count + theta * (np.log1p(mu / theta) - np.log1p(y / theta)))

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        theta = self.theta
        orders = gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)
        return -2 * (w * (orders - theta * np.log1p(mu / theta) + xlogy(y, mu / (mu + theta)))).sum()


class GammaDistribution(Distribution):
    links = ("inverse", "identity", "log")
    power = 2.0

    def variance(self, mu: Floats) -> Floats:
        return mu**2

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * ((y - mu) / mu - np.log(y / mu))

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        shape = np.divide(1, self.mean_deviance(whole))
        scaled = shape * y / mu
        densities = shape * np.log(scaled) - scaled - np.log(y) - gammaln(shape)
        return 2 * len(y) / whole.n_rows - 2 * (w * densities).sum()


class InverseGaussian(Distribution):
    links = ("1/mu^2", "inverse", "identity", "log")
    power = 3.0

    def variance(self, mu: Floats) -> Floats:
        return mu**3

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return (y - mu) ** 2 / (y * mu**2)

    def aic(self, y: Floats, mu: Floats, w: Floats, whole: WholeFit) -> float:
        by_weight = 1 + np.log(2 * np.pi * self.mean_deviance(whole)) + 3 * np.log(y)
        return (w * by_weight).sum() + 2 * len(y) / whole.n_rows


class PowerVariance(Distribution):
    """Tweedie's family for powers above 1 other than 2. Below 2 it has mass at zero."""

    links = ("log", "identity", "inverse", "sqrt")

    def __init__(self, power: float) -> None:
        self.power = power
        self.support = ">= 0" if power < 2 else "> 0"

    def variance(self, mu: Floats) -> Floats:
        return mu**self.power

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        a, b = 1 - self.power, 2 - self.power
        return 2 * (y**b / (a * b) - mu**a * (y / a - mu / b))

    def supports(self, y: Floats) -> Bools:
        return y >= 0 if self.power < 2 else y > 0

    def starting_mean(self, y: Floats) -> Floats:
        return y + 0.1 * (y == 0)


class QuasiBinomial(Binomial):
    """The binomial distribution with the starting means of R's quasi()."""

    def starting_mean(self, y: Floats) -> Floats:
        return y.clip(0.001, 0.999)


class QuasiPoisson(Poisson):
    """The Poisson distribution with the starting means of R's quasi()."""

    def starting_mean(self, y: Floats) -> Floats:
        return y + 0.1 * (y == 0)
