"""The family object that users hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._families.links import LINKS, UNCLIPPED_LINKS
from lqa._families.rules import FamilyRules


@dataclass(frozen=True, repr=False)
class Family:
    """A response distribution and a link, with the functions of R's family objects.

    Make one with `gaussian()`, `binomial("probit")` and so on. `family` and `link` are the names.
    """

    family: str
    link: str
    _rules: FamilyRules

    def __repr__(self) -> str:
        return repr(self._rules)

    def linkfun(self, mu: Any) -> Floats:
        """The linear predictor for a mean."""
        return LINKS[self.link].forward(np.asarray(mu, dtype=float))

    def linkinv(self, eta: Any) -> Floats:
        """The mean for a linear predictor; for `multinomial`, the probabilities as rows x classes."""
        return self._rules.mean(np.asarray(eta, dtype=float)[..., None])[..., 0][()]

    def mu_eta(self, eta: Any) -> Floats:
        """The derivative of the mean by the linear predictor."""
        return (LINKS if self._rules.clips else UNCLIPPED_LINKS)[self.link].derivative(np.asarray(eta, dtype=float))

    def variance(self, mu: Any) -> Floats:
        """The variance function."""
        model = self._rules.mean_model(f"The {self.family} family has no variance function. Use a GLM's family.")
        return model.distribution.variance(np.asarray(mu, dtype=float))

    def dev_resids(self, y: Any, mu: Any, wt: Any = 1.0) -> Floats:
        """Each row's weighted share of the deviance."""
        model = self._rules.mean_model(f"The {self.family} family has no unit deviance. Use resid() of a fit.")
        y, mu, wt = (np.asarray(values, dtype=float) for values in (y, mu, wt))
        return wt * model.distribution.unit_deviance(y, mu)


def for_users(rules: FamilyRules) -> Family:
    return Family(rules.name, rules.link, rules)


def rules_of(family: Family) -> FamilyRules:
    return family._rules
