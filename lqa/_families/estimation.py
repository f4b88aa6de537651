"""A family's open parameter and a fit's means, found in turns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lqa._core.messages import ConvergenceWarning, DataWarning, muted, release, warn
from lqa._core.types import T
from lqa._families.constructors import as_family, negative_binomial, poisson, tweedie
from lqa._families.dispersion import has_whole_responses
from lqa._families.distributions import WholeFit
from lqa._families.family import is_open
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._families.shapes import POWERS, Total, inverse_theta, power_and_likelihood

_MAX_TURNS = 100
# For each tuning in turn, by what share its final fit may move the variance function, and so the strength of its λ.
_REACHES = (0.05, 0.05, 0.05, 0.1, 0.2, 0.4)


class Estimation:
    """The search for the parameter of a family that `is_open`, on these rows. A value is 1/θ or the power."""

    def __init__(self, family: FamilyRules, rows: Observations) -> None:
        self.family, self.rows, self.is_tweedie = family, rows, family.name == "tweedie"
        # Poisson's deviance makes a penalty weakest. From a small θ it could erase every slope, which keeps θ small.
        self._start = 1.5 if self.is_tweedie else 0.0
        self._reach = np.inf
        # The last `fitted` sets these.
        self.has_settled, self.log_likelihood = False, np.nan
        if not self.is_tweedie and not rows.reduce(has_whole_responses, np.logical_and):
            warn(
                "theta is estimated from the likelihood of counts, but the response has fractions. For rates, fit the "
                "counts with offset(log(exposure)).",
                DataWarning,
            )

    @property
    def n_parameters(self) -> int:
        """Tweedie's likelihood has its dispersion too."""
        return 1 + self.is_tweedie

    def _family(self, value: float) -> FamilyRules:
        if self.is_tweedie:
            return as_family(tweedie(value, self.family.link))
        return as_family(negative_binomial(1 / value, self.family.link) if value else poisson(self.family.link))

    def _maximum_likelihood(self, family: FamilyRules, total: Total) -> tuple[float, float]:
        """The value, and the log likelihood once that has settled."""
        with np.errstate(all="ignore"):
            if self.is_tweedie:
                return power_and_likelihood(family, total, self.rows)
            criterion = total(partial(family.information_criterion, whole=WholeFit(np.nan, 0, 0.0)))
            return inverse_theta(family, total, self.rows), -criterion / 2

    def _distance(self, first: float, second: float) -> float:
        """The distance between two values' variance functions near the mean response, as a share."""
        mean = self.rows.mean_response
        if self.is_tweedie:
            return abs(first - second) * (1 + abs(np.log(mean)))
        return abs(np.log1p(first * mean) - np.log1p(second * mean))

    def fitted(self, fit: Callable[[FamilyRules], tuple[T, Total]], tolerance: float = 1e-7) -> T:
        """The fit whose means give back its parameter. Only its warnings are given.

        Within a tuning, a value that goes out of reach becomes the next start, and the fit at this one is returned.
        """
        value, pace, last, self.has_settled = self._start, 1.0, 0.0, False
        for turn in range(_MAX_TURNS):
            with muted() as warnings:
                result, total = fit(self._family(value))
            found, self.log_likelihood = self._maximum_likelihood(self._family(value), total)
            if not turn:
                first = result, warnings, self.log_likelihood
            if self._distance(found, self._start) > self._reach:
                self._start, (result, warnings, self.log_likelihood) = found, first
                break
            change = found - value
            # A method that stops at a whole number of steps can make the value swing.
            pace /= 2 if change * last < -(last**2) / 2 else 1
            if pace * abs(change) <= tolerance * value:
                self.has_settled = True
                break
            value, last = value + pace * change, change
        release(warnings)
        self._warn_of(value)
        return result

    def tuned(self, tune: Callable[[FamilyRules], T]) -> T:
        """Losses compare only under one parameter. `tune` holds it, and ends by calling `fitted`."""
        for reach in _REACHES:
            self._reach = reach
            with muted() as warnings:
                result = tune(self._family(self._start))
            if self.has_settled:
                break
        self._reach = np.inf
        release(warnings)
        return result

    def _warn_of(self, value: float) -> None:
        if self.is_tweedie and not POWERS[0] + 1e-3 < value < POWERS[1] - 1e-3:
            other = "quasipoisson" if value < 1.5 else "Gamma('log'), or a given power above 2,"
            warn(f"The power is at the end of its range, {value:.2f}. The family {other} may suit better.", DataWarning)
        elif not self.has_settled:
            name = "The power" if self.is_tweedie else "theta"
            warn(f"{name} had not settled. Give the family a number in place of 'estimate'.", ConvergenceWarning)
        elif not value:
            warn(
                "theta runs to infinity: the counts scatter no more than Poisson's, so this is a Poisson fit. Use "
                "family='poisson'; or give theta a value, if the fit has nearly as many coefficients as rows.",
                DataWarning,
            )


def estimation_of(family: FamilyRules, rows: Observations) -> Estimation | None:
    """The estimation of the family's parameter, or None unless that is open."""
    return Estimation(family, rows) if is_open(family) else None
