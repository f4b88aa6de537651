"""A family is a distribution with a link."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._families.distributions import Binomial, Distribution, Normal
from lqa._families.glm_loss import GLMLoss
from lqa._families.irls import null_intercept
from lqa._families.likelihoods import likelihood_of
from lqa._families.links import LINKS, LOGIT_LIMIT, UNCLIPPED_LINKS, Link
from lqa._families.observations import Observations
from lqa._solver.loss import Loss


@dataclass(frozen=True, repr=False)
class Family:
    """A response distribution and a link, with the functions of R's family objects.

    Make one with `gaussian()`, `binomial("probit")` and so on. `family` and `link` are the names.
    """

    family: str
    link: str
    _distribution: Distribution = field(compare=False)
    _parameter: float | str | None = None
    _clips: bool = field(default=True, compare=False)  # whether the link has R's guards

    _is_glm: ClassVar[bool] = True
    _has_intercept: ClassVar[bool] = True
    _prediction_types: ClassVar[tuple[str, ...]] = ("response", "link")

    def __repr__(self) -> str:
        if isinstance(self._parameter, str):
            return f"{self.family}(link={self.link!r}, variance={self._parameter!r})"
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
        return self._link.derivative(np.asarray(eta, dtype=float))

    def variance(self, mu: Any) -> Floats:
        """The variance function."""
        return self._distribution.variance(np.asarray(mu, dtype=float))

    def dev_resids(self, y: Any, mu: Any, wt: Any = 1.0) -> Floats:
        """Each row's weighted share of the deviance."""
        y, mu, wt = (np.asarray(values, dtype=float) for values in (y, mu, wt))
        return wt * self._distribution.unit_deviance(y, mu)

    @property
    def _link(self) -> Link:
        return (LINKS if self._clips else UNCLIPPED_LINKS)[self.link]

    def _unclipped(self) -> "Family":
        """As the exact solver sees it, and as the statistics of its fits must."""
        return replace(self, _clips=False) if self._clips else self

    def _loss(self, rows: Observations) -> Loss:
        """Of rows that all have positive weight."""
        unclipped = self._unclipped()
        return GLMLoss(unclipped, rows, null_intercept(rows, unclipped))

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
        return self.family in ("binomial", "poisson") or not self._is_glm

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
        return self._link.inverse(eta)

    def _working(self, eta: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the weight d²/v and the score (y - mu)d/v, before prior weights."""
        if self._needs_no_logit_guard(eta):
            odds_against = np.exp(-eta)
            mu = np.reciprocal(odds_against + 1.0)
            odds_against *= mu
            odds_against *= mu
            return mu, odds_against, y - mu
        link = self._link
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

    def _unit_deviances(self, y: Floats, eta: Floats) -> Floats:
        if self._clips:
            return self._distribution.unit_deviance(y, self._mean(eta))
        likelihood = likelihood_of(self, y)
        return 2 * likelihood.shares(eta, likelihood.scores(eta)[1])

    def _deviance_at(self, rows: Observations, eta: Floats) -> float:
        """`eta` includes the offset."""
        rows, eta = rows.counted_only(eta)
        with np.errstate(all="ignore"):
            return float(rows.weighted(self._unit_deviances(rows.y, eta)).sum())

    def _null_deviance(self, rows: Observations) -> float:
        rows, _ = rows.counted_only(rows.y)
        if rows.offset is None:
            mu = np.full(len(rows), np.average(rows.y, weights=rows.weights))
            with np.errstate(all="ignore"):
                return 0.0 if (mu == rows.y).all() else float(self._deviance(rows.y, mu, rows.weights))
        return self._deviance_at(rows, null_intercept(rows, self) + rows.offset)

    def _residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        y = rows.y
        with np.errstate(all="ignore"):
            mu = self._mean(eta)
            if kind == "response":
                return y - mu
            if kind == "working":
                return (y - mu) / self.mu_eta(eta)
            if kind == "pearson":
                unit = (y - mu) / np.sqrt(self.variance(mu))
            else:
                unit = np.sign(y - mu) * np.sqrt(np.maximum(self._unit_deviances(y, eta), 0))
            return np.where(rows.w > 0, unit * np.sqrt(rows.w), 0.0)
