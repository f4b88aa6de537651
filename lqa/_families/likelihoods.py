"""A GLM's half deviance and its derivatives in η, row by row, without R's clipping of the link."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from scipy import special

from lqa._core.types import Floats
from lqa._families.distributions import GammaDistribution, InverseGaussian, PowerVariance
from lqa._families.mean_model import MeanModel
from lqa._solver.constants import GAMMA, LEAST_SQUARES, LOGIT, MAX_EXPONENT, POISSON


class Likelihood:
    """Any family's likelihood, by its mean. `scores` also returns a state, from which the other methods go on."""

    saturated: Any = 0.0  # from the fit that has μ = y: minus the entropy for a binomial, log y with the log link

    def __init__(self, family: MeanModel, y: Floats) -> None:
        self.family, self.y = family, y

    def scores(self, eta: Floats) -> tuple[Floats, Any]:
        mu, weights, score = self.family.working(eta, self.y)
        return score, (mu, weights)

    def shares(self, eta: Floats, state: Any) -> Floats:
        return self.family.distribution.unit_deviance(self.y, state[0]) / 2

    def expected(self, eta: Floats, state: Any) -> Floats:
        """Fisher's weights."""
        return state[1]

    def observed(self, eta: Floats, state: Any) -> Floats:
        h = 1e-6 * (np.abs(eta) + (not self.family.can_leave_range))
        return (self.scores(eta - h)[0] - self.scores(eta + h)[0]) / (2 * h)

    def curvature(self, eta: Floats, state: Any) -> Floats:
        """The observed weights, kept positive. Fisher's converge only linearly with a link that is not canonical."""
        expected = self.expected(eta, state)
        if self.family.is_canonical:
            return expected
        observed = self.observed(eta, state)
        return np.where(np.isfinite(observed), np.maximum(observed, 1e-3 * expected), expected)


class _Logit(Likelihood):
    def __init__(self, family: MeanModel, y: Floats) -> None:
        super().__init__(family, y)
        self.saturated = special.xlogy(y, y) + special.xlogy(1 - y, 1 - y) if np.count_nonzero(y * (1 - y)) else 0.0

    def scores(self, eta: Floats) -> tuple[Floats, Any]:
        against = np.exp(-np.maximum(eta, -MAX_EXPONENT))
        mu = np.reciprocal(against + 1.0)
        return self.y - mu, (mu, against)

    def shares(self, eta: Floats, state: Any) -> Floats:
        return np.log1p(np.exp(-np.abs(eta))) + (np.maximum(eta, 0) - self.y * eta) + self.saturated

    def expected(self, eta: Floats, state: Any) -> Floats:
        mu, against = state
        return against * mu * mu


# For each link: the logarithms of μ, of 1 - μ and of h'; and h''/h'.
def _probit(eta: Floats) -> tuple[Floats, ...]:
    return special.log_ndtr(eta), special.log_ndtr(-eta), -(eta * eta + np.log(2 * np.pi)) / 2, -eta


def _cloglog(eta: Floats) -> tuple[Floats, ...]:
    eta = np.minimum(eta, MAX_EXPONENT)
    rate = np.exp(eta)
    return np.where(eta < -40, eta, np.log(-np.expm1(-rate))), -rate, eta - rate, 1 - rate


def _cauchit(eta: Floats) -> tuple[Floats, ...]:
    spread = 1 + eta * eta
    tails = (np.log(np.arctan2(1.0, side) / np.pi) for side in (-eta, eta))
    return *tails, -np.log(np.pi * spread), -2 * eta / spread


_TAILS: dict[str, Callable[[Floats], tuple[Floats, ...]]] = {
    "probit": _probit,
    "cloglog": _cloglog,
    "cauchit": _cauchit,
}


class _Tails(_Logit):
    """The other binomial links, through the logarithms of their two tails."""

    def scores(self, eta: Floats) -> tuple[Floats, Any]:
        log_hit, log_miss, log_slope, turn = _TAILS[self.family.link](eta)
        up = np.exp(log_slope - log_hit)
        # cloglog's hazard is its rate, which the difference of logarithms would lose.
        down = -log_miss if self.family.link == "cloglog" else np.exp(log_slope - log_miss)
        return self.y * up - (1 - self.y) * down, (log_hit, log_miss, up, down, turn)

    def shares(self, eta: Floats, state: Any) -> Floats:
        return self.saturated - self.y * state[0] - (1 - self.y) * state[1]

    def expected(self, eta: Floats, state: Any) -> Floats:
        return state[2] * state[3]

    def observed(self, eta: Floats, state: Any) -> Floats:
        _, _, up, down, turn = state
        return self.y * up * (up - turn) + (1 - self.y) * down * (down + turn)


class _PoissonLog(Likelihood):
    def __init__(self, family: MeanModel, y: Floats) -> None:
        super().__init__(family, y)
        self.saturated = np.log(y + (y == 0))

    def scores(self, eta: Floats) -> tuple[Floats, Any]:
        mu = np.exp(eta)
        score = self.y - mu
        return score, (score, mu)

    def shares(self, eta: Floats, state: Any) -> Floats:
        shares = self.saturated - eta
        shares *= self.y
        shares -= state[0]
        return shares


class _PowerLog(Likelihood):
    """V(μ) = μ^power with the log link, in y/μ and μ^(2 - power)."""

    def __init__(self, family: MeanModel, y: Floats, power: float) -> None:
        super().__init__(family, y)
        self.a, self.b, self.saturated = 1 - power, 2 - power, np.log(y)

    def scores(self, eta: Floats) -> tuple[Floats, Any]:
        ratio = np.exp(self.saturated - eta)
        weights = np.exp(self.b * eta) if self.b else np.ones(eta.shape)
        return weights * (ratio - 1), (ratio, weights)

    def shares(self, eta: Floats, state: Any) -> Floats:
        (ratio, weights), a, b = state, self.a, self.b
        if not b:
            return ratio - 1 - (self.saturated - eta)
        return np.exp(b * self.saturated) / (a * b) - weights * (ratio / a - 1 / b)

    def observed(self, eta: Floats, state: Any) -> Floats:
        return state[1] * (self.b - self.a * state[0])


def likelihood_of(family: MeanModel, y: Floats) -> Likelihood:
    if family.is_binomial and family.link in ("logit", *_TAILS):
        return (_Logit if family.link == "logit" else _Tails)(family, y)
    if family.link == "log" and family.is_canonical:
        return _PoissonLog(family, y)
    if family.link == "log" and any(map(family.varies_as, (GammaDistribution, InverseGaussian, PowerVariance))):
        return _PowerLog(family, y, cast(PowerVariance, family.distribution).power)
    return Likelihood(family, y)


def compiled_kind(family: MeanModel) -> int | None:
    """Which loss of the kernels it is, if any."""
    if family.is_canonical:
        return {"identity": LEAST_SQUARES, "logit": LOGIT, "log": POISSON}.get(family.link)
    return GAMMA if family.link == "log" and family.varies_as(GammaDistribution) else None
