"""A distribution with a link: the arithmetic of a GLM, which Fisher scoring and R's methods work with."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.distributions import Binomial, Distribution, Normal, Poisson
from lqa._families.links import LINKS, LOGIT_LIMIT, UNCLIPPED_LINKS, Link

_CANONICAL: dict[str, type[Distribution]] = {"identity": Normal, "logit": Binomial, "log": Poisson}


@dataclass(frozen=True, repr=False)
class MeanModel:
    name: str
    link: str
    distribution: Distribution = field(compare=False)
    parameter: float | str | None = None
    clips: bool = field(default=True, compare=False)  # whether the link has R's guards

    def __repr__(self) -> str:
        if self.name == "quasi":
            return f"{self.name}(link={self.link!r}, variance={self.parameter!r})"
        shown = f"{self.parameter:g}" if isinstance(self.parameter, float) else repr(self.parameter)
        return f"{self.name}({'' if self.parameter is None else shown + ', '}link={self.link!r})"

    @property
    def _link(self) -> Link:
        return (LINKS if self.clips else UNCLIPPED_LINKS)[self.link]

    def linkfun(self, mu: Any) -> Floats:
        return self._link.forward(np.asarray(mu, dtype=float))

    def slope(self, eta: Floats) -> Floats:
        """The derivative of the mean by η."""
        return self._link.derivative(eta)

    def varies_as(self, kind: type[Distribution]) -> bool:
        """Whether the shortcuts for that distribution hold. They do not for a subclass with another variance."""
        return type(self.distribution).variance is kind.variance

    @property
    def is_least_squares(self) -> bool:
        return self.link == "identity" and self.varies_as(Normal)

    @property
    def is_binomial(self) -> bool:
        return self.varies_as(Binomial)

    @property
    def is_canonical(self) -> bool:
        return self.link in _CANONICAL and self.varies_as(_CANONICAL[self.link])

    @property
    def can_leave_range(self) -> bool:
        (low, high), (lowest, highest) = LINKS[self.link].image, self.distribution.mean_range
        return low < lowest or high > highest

    def in_range(self, mu: Floats) -> Any:
        """Whether all means along the last axis are possible ones."""
        low, high = self.distribution.mean_range
        least, most = mu.min(axis=-1), mu.max(axis=-1)
        # Where the link does not guard the range, keep clear of its ends by more than round-off.
        margin = 1e-12 * np.abs(most) if self.can_leave_range and self.link in ("identity", "log") else 0
        return (least > low + margin * (self.link == "identity")) & (most < high - margin)

    def _needs_no_logit_guard(self, eta: Floats) -> bool:
        return self.link == "logit" and eta.size > 0 and linalg.largest_size(eta) <= LOGIT_LIMIT

    def mean(self, eta: Floats) -> Floats:
        if self._needs_no_logit_guard(eta):
            return 1 / (1 + np.exp(-eta))
        return self._link.inverse(eta)

    def working(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the weight d²/v and the score (y - mu)d/v, before prior weights."""
        if self._needs_no_logit_guard(eta) and self.varies_as(Binomial):
            odds_against = np.exp(-eta)
            mu = np.reciprocal(odds_against + 1.0)
            odds_against *= mu
            odds_against *= mu
            return mu, odds_against, y - mu
        link = self._link
        mu = link.inverse(eta)
        if self.link == "log" and self.is_canonical:
            return mu, mu, y - mu
        slope = link.derivative(eta)
        ratio = slope / self.distribution.variance(mu)
        return mu, slope * ratio, (y - mu) * ratio

    def deviance(self, y: Floats, mu: Floats, weights: Floats | None) -> Any:
        """The deviance along the last axis; None stands for unit weights."""
        shares = self.distribution.unit_deviance(y, mu)
        return (shares if weights is None else weights * shares).sum(axis=-1)

    def deviance_or_inf(self, y: Floats, mu: Floats, weights: Floats | None) -> Any:
        """The deviance, infinite where a mean is impossible, so that such a step loses any comparison."""
        deviance = self.deviance(y, mu, weights)
        possible = np.isfinite(deviance)
        if self.can_leave_range:
            possible = possible & self.in_range(mu)
        return np.where(possible, deviance, np.inf)

    def starting_eta(self, y: Floats, mean: float | None = None) -> Floats:
        """The link of R's starting means. Rows that the link cannot take start at the `mean`, by default that of y."""
        eta = self.linkfun(self.distribution.starting_mean(y))
        usable = np.isfinite(eta)
        return eta if usable.all() else np.where(usable, eta, self.constant_eta(y.mean() if mean is None else mean))

    def constant_eta(self, mean: float) -> float:
        """The link of the mean of y."""
        with np.errstate(all="ignore"):
            eta = float(self.linkfun(mean))
        if not np.isfinite(eta):
            raise ValueError(
                f"The mean of y is {mean:g}, which the {self.link} link cannot take. "
                "Check the response, or choose another link."
            )
        return eta
