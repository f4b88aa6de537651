"""A family is a distribution with a link."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.distributions import Binomial, Distribution, Normal
from lqa._families.links import LINKS, LOGIT_LIMIT


@dataclass(frozen=True, repr=False)
class Family:
    """A response distribution and a link, with the functions of R's family objects.

    Make one with `gaussian()`, `binomial("probit")` and so on. `family` and `link` are the names.
    """

    family: str
    link: str
    _distribution: Distribution = field(compare=False)
    _parameter: float | None = None

    def __repr__(self) -> str:
        parameter = "" if self._parameter is None else f"{self._parameter:g}, "
        return f"{self.family}({parameter}link={self.link!r})"

    def linkfun(self, mu: Any) -> Floats:
        """The linear predictor for a mean."""
        return LINKS[self.link].forward(np.asarray(mu, dtype=float))

    def linkinv(self, eta: Any) -> Floats:
        """The mean for a linear predictor."""
        return self._mean(np.asarray(eta, dtype=float))

    def mu_eta(self, eta: Any) -> Floats:
        """The derivative of the mean by the linear predictor."""
        return LINKS[self.link].derivative(np.asarray(eta, dtype=float))

    def variance(self, mu: Any) -> Floats:
        """The variance function."""
        return self._distribution.variance(np.asarray(mu, dtype=float))

    def dev_resids(self, y: Any, mu: Any, wt: Any = 1.0) -> Floats:
        """Each row's weighted share of the deviance."""
        y, mu, wt = (np.asarray(values, dtype=float) for values in (y, mu, wt))
        return wt * self._distribution.unit_deviance(y, mu)

    @property
    def _is_least_squares(self) -> bool:
        return self.link == "identity" and isinstance(self._distribution, Normal)

    @property
    def _is_binomial(self) -> bool:
        return isinstance(self._distribution, Binomial)

    @property
    def _is_canonical(self) -> bool:
        return self.link == self._distribution.canonical_link

    @property
    def _has_unit_dispersion(self) -> bool:
        return self.family in ("binomial", "poisson")

    @property
    def _can_leave_range(self) -> bool:
        (low, high), (lowest, highest) = LINKS[self.link].image, self._distribution.mean_range
        return low < lowest or high > highest

    def _in_range(self, mu: Floats) -> Any:
        """Whether all means along the last axis are possible ones."""
        low, high = self._distribution.mean_range
        least, most = mu.min(axis=-1), mu.max(axis=-1)
        # Where the link does not guard the range, keep clear of its ends by more than round-off.
        margin = 1e-12 * np.abs(most) if self._can_leave_range and self.link in ("identity", "log") else 0
        return (least > low + margin * (self.link == "identity")) & (most < high - margin)

    def _needs_no_logit_guard(self, eta: Floats) -> bool:
        return self.link == "logit" and eta.size > 0 and linalg.largest_size(eta) <= LOGIT_LIMIT

    def _mean(self, eta: Floats) -> Floats:
        if self._needs_no_logit_guard(eta):
            return 1 / (1 + np.exp(-eta))
        return LINKS[self.link].inverse(eta)

    def _working(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the weight d²/v and the score (y - mu)d/v, before prior weights."""
        if self._needs_no_logit_guard(eta):
            odds_against = np.exp(-eta)
            mu = np.reciprocal(odds_against + 1.0)
            odds_against *= mu
            odds_against *= mu
            return mu, odds_against, y - mu
        link = LINKS[self.link]
        mu = link.inverse(eta)
        if self.link == "log" and self._is_canonical:
            return mu, mu, y - mu
        slope = link.derivative(eta)
        ratio = slope / self._distribution.variance(mu)
        return mu, slope * ratio, (y - mu) * ratio

    def _deviance(self, y: Floats, mu: Floats, weights: Floats | None) -> Any:
        """The deviance along the last axis; None stands for unit weights."""
        shares = self._distribution.unit_deviance(y, mu)
        return (shares if weights is None else weights * shares).sum(axis=-1)

    def _deviance_or_inf(self, y: Floats, mu: Floats, weights: Floats | None) -> Any:
        """The deviance, infinite where a mean is impossible, so that such a step loses any comparison."""
        deviance = self._deviance(y, mu, weights)
        possible = np.isfinite(deviance)
        if self._can_leave_range:
            possible = possible & self._in_range(mu)
        return np.where(possible, deviance, np.inf)

    def _starting_eta(self, y: Floats) -> Floats:
        """The link of R's starting means. Rows that the link cannot take start at the mean of y."""
        eta = self.linkfun(self._distribution.starting_mean(y))
        usable = np.isfinite(eta)
        return eta if usable.all() else np.where(usable, eta, self._constant_eta(y, None))

    def _constant_eta(self, y: Floats, weights: Floats | None) -> float:
        """The link of the weighted mean of y."""
        mean = np.average(y, weights=weights)
        with np.errstate(all="ignore"):
            eta = float(self.linkfun(mean))
        if not np.isfinite(eta):
            raise ValueError(
                f"The mean of y is {mean:g}, which the {self.link} link cannot take. "
                "Check the response, or choose another link."
            )
        return eta

    def _residuals(self, kind: str, y: Floats, eta: Floats, weights: Floats) -> Floats:
        with np.errstate(all="ignore"):
            mu = self._mean(eta)
            if kind == "response":
                return y - mu
            if kind == "working":
                return (y - mu) / self.mu_eta(eta)
            if kind == "pearson":
                return (y - mu) * np.sqrt(weights / self.variance(mu))
            return np.sign(y - mu) * np.sqrt(np.maximum(self.dev_resids(y, mu, weights), 0))
