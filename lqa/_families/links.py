"""Link functions, with R's guards: fits to separated data depend on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from lqa._core.types import Floats

EPS = 2.0**-52
LOGIT_LIMIT = 30.0
LEAST_MEAN = 1e-300  # of the log link without R's guard
_PROBIT_LIMIT = -special.ndtri(EPS)
_CAUCHIT_LIMIT = 1 / np.tan(np.pi * EPS)


@dataclass(frozen=True)
class Link:
    """A link, its inverse h and the derivative of h."""

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    image: tuple[float, float] = (-np.inf, np.inf)  # the open interval that h maps into


def _logit_inverse(eta: Floats) -> Floats:
    odds = np.exp(np.clip(eta, -LOGIT_LIMIT, LOGIT_LIMIT))
    odds = np.where(eta < -LOGIT_LIMIT, EPS, np.where(eta > LOGIT_LIMIT, 1 / EPS, odds))
    return odds / (1 + odds)


def _logit_derivative(eta: Floats) -> Floats:
    odds = np.exp(np.minimum(eta, LOGIT_LIMIT))
    return np.where(np.abs(eta) > LOGIT_LIMIT, EPS, odds / (1 + odds) ** 2)


def _floored_exp(eta: Floats) -> Floats:
    return np.maximum(np.exp(eta), EPS)


def _positive_exp(eta: Floats) -> Floats:
    return np.maximum(np.exp(eta), LEAST_MEAN)


def _cauchit_inverse(eta: Floats) -> Floats:
    clipped = np.clip(eta, -_CAUCHIT_LIMIT, _CAUCHIT_LIMIT)
    tail = np.arctan2(1.0, np.abs(clipped)) / np.pi
    return np.where(clipped > 0, 1 - tail, tail)


def _cloglog_derivative(eta: Floats) -> Floats:
    rate = np.exp(np.minimum(eta, 700.0))
    return np.maximum(rate * np.exp(-rate), EPS)


_UNIT = (0.0, 1.0)
LINKS = {
    "identity": Link(lambda mu: mu, lambda eta: eta, np.ones_like),
    "log": Link(np.log, _floored_exp, _floored_exp, (0.0, np.inf)),
    "inverse": Link(lambda mu: 1 / mu, lambda eta: 1 / eta, lambda eta: -1 / eta**2),
    "sqrt": Link(np.sqrt, np.square, lambda eta: 2 * eta, (0.0, np.inf)),
    "1/mu^2": Link(lambda mu: 1 / mu**2, lambda eta: 1 / np.sqrt(eta), lambda eta: -0.5 / eta**1.5),
    "logit": Link(lambda mu: np.log(mu / (1 - mu)), _logit_inverse, _logit_derivative, _UNIT),
    "probit": Link(
        special.ndtri,
        lambda eta: special.ndtr(np.clip(eta, -_PROBIT_LIMIT, _PROBIT_LIMIT)),
        lambda eta: np.maximum(np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi), EPS),
        _UNIT,
    ),
    "cauchit": Link(
        lambda mu: np.tan(np.pi * (mu - 0.5)),
        _cauchit_inverse,
        lambda eta: np.maximum(1 / (np.pi * (1 + eta**2)), EPS),
        _UNIT,
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: np.clip(-np.expm1(-np.exp(np.minimum(eta, 700.0))), EPS, 1 - EPS),
        _cloglog_derivative,
        _UNIT,
    ),
}
UNCLIPPED_LINKS = {**LINKS, "log": Link(np.log, _positive_exp, _positive_exp, (0.0, np.inf))}
