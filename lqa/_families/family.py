"""The family object that users hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._families.links import LINKS, UNCLIPPED_LINKS
from lqa._families.rules import FamilyRules

ESTIMATE = "estimate"


@dataclass(frozen=True, repr=False)
class Family:
    """A response distribution with a link, and the functions of R's family objects.

    Make one with `gaussian`, `binomial` and so on.

    Attributes
    ----------
    family : str
        The name of the distribution.
    link : str
        The name of the link function.

    Examples
    --------
    >>> from lqa import binomial
    >>> family = binomial("logit")
    >>> family.link, family.linkinv([0, 2]).round(2)
    ('logit', array([0.5 , 0.88]))
    """

    family: str
    link: str
    _rules: FamilyRules

    def __repr__(self) -> str:
        return repr(self._rules)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in ("theta", "power") or getattr(self, name) is not None]

    @property
    def theta(self) -> float | None:
        """The negative binomial's θ, which is infinite for `poisson`. Otherwise, or until it is estimated, None."""
        return np.inf if self.family == "poisson" else self._parameter_of("negative_binomial")

    @property
    def power(self) -> float | None:
        """Tweedie's power. For other families, or until it is estimated, None."""
        return self._parameter_of("tweedie")

    def _parameter_of(self, family: str) -> float | None:
        parameter = self._rules.parameter
        return parameter if self.family == family and not isinstance(parameter, str) else None

    def linkfun(self, mu: Any) -> Floats:
        """The linear predictor η for each mean `mu`."""
        return LINKS[self.link].forward(np.asarray(mu, dtype=float))

    def linkinv(self, eta: Any) -> Floats:
        """The mean for each linear predictor `eta`; for `multinomial`, the probabilities as rows x classes."""
        return self._rules.mean(np.asarray(eta, dtype=float)[..., None])[..., 0][()]

    def mu_eta(self, eta: Any) -> Floats:
        """The derivative dμ/dη at each linear predictor `eta`."""
        return (LINKS if self._rules.clips else UNCLIPPED_LINKS)[self.link].derivative(np.asarray(eta, dtype=float))

    def variance(self, mu: Any) -> Floats:
        """The variance function at each mean `mu`."""
        model = settled_rules_of(self).mean_model(
            f"The {self.family} family has no variance function. Use a GLM's family."
        )
        return model.distribution.variance(np.asarray(mu, dtype=float))

    def dev_resids(self, y: Any, mu: Any, wt: Any = 1.0) -> Floats:
        """Each row's share of the deviance, from its response `y`, its mean `mu` and its weight `wt`."""
        model = settled_rules_of(self).mean_model(
            f"The {self.family} family has no unit deviance. Use resid() of a fit."
        )
        y, mu, wt = (np.asarray(values, dtype=float) for values in (y, mu, wt))
        return wt * model.distribution.unit_deviance(y, mu)


def for_users(rules: FamilyRules) -> Family:
    return Family(rules.name, rules.link, rules)


def rules_of(family: Family) -> FamilyRules:
    return family._rules


def is_open(family: FamilyRules) -> bool:
    """Whether its parameter is yet to be estimated."""
    return family.parameter == ESTIMATE


def settled_rules_of(family: Family) -> FamilyRules:
    if is_open(family._rules):
        raise ValueError(
            f"{family!r} has no value yet, and this needs one. Fit it with lqa, cv_lqa or glmsmurf first, and use "
            "that fit's family; or give a number."
        )
    return family._rules
