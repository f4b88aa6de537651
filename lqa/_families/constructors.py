"""The families by name."""

from collections.abc import Callable
from typing import Any

from lqa._core.messages import check_number, choose, look_up
from lqa._families import distributions
from lqa._families.cox import Cox
from lqa._families.family import Family, for_users, rules_of
from lqa._families.glm import GLM
from lqa._families.links import LINKS
from lqa._families.multinomial import Multinomial
from lqa._families.rules import FamilyRules


def _family(name: str, link: str, distribution: distributions.Distribution, parameter: float | None = None) -> Family:
    return for_users(GLM(name, choose(f"{name} link", link, distribution.links), distribution, parameter))


def gaussian(link: str = "identity") -> Family:
    """The normal family, V(μ) = 1. Links: identity, log, inverse."""
    return _family("gaussian", link, distributions.Normal())


def binomial(link: str = "logit") -> Family:
    """The binomial family, V(μ) = μ(1 - μ). Links: logit, probit, cloglog, cauchit, log.

    The response is 0/1, boolean, a two-level factor (the second level is the success), a
    proportion with the trials as weights, or two columns of successes and failures.
    """
    return _family("binomial", link, distributions.Binomial())


def quasibinomial(link: str = "logit") -> Family:
    """`binomial` with an estimated dispersion."""
    return _family("quasibinomial", link, distributions.Binomial())


def poisson(link: str = "log") -> Family:
    """The Poisson family, V(μ) = μ. Links: log, identity, sqrt."""
    return _family("poisson", link, distributions.Poisson())


def quasipoisson(link: str = "log") -> Family:
    """`poisson` with an estimated dispersion."""
    return _family("quasipoisson", link, distributions.Poisson())


def Gamma(link: str = "inverse") -> Family:
    """The gamma family, V(μ) = μ². Links: inverse, identity, log."""
    return _family("Gamma", link, distributions.GammaDistribution())


def inverse_gaussian(link: str = "1/mu^2") -> Family:
    """The inverse Gaussian family, V(μ) = μ³. Links: 1/mu^2, inverse, identity, log."""
    return _family("inverse_gaussian", link, distributions.InverseGaussian())


def tweedie(power: float, link: str = "log") -> Family:
    """Tweedie's family, V(μ) = μ^power, for power 0 or at least 1. Links: log, identity, inverse, sqrt.

    A power between 1 and 2 allows exact zeros beside positive amounts, as in insurance claims.
    """
    power = check_number("tweedie's power", power)
    if 0 < power < 1:
        raise ValueError(f"No Tweedie distribution has power {power:g}. Use 0, or a power of at least 1.")
    named = {0.0: distributions.Normal, 1.0: distributions.Poisson, 2.0: distributions.GammaDistribution}
    distribution = named[power]() if power in named else distributions.PowerVariance(power)
    return for_users(
        GLM("tweedie", choose("tweedie link", link, distributions.PowerVariance.links), distribution, power)
    )


def negative_binomial(theta: float, link: str = "log") -> Family:
    """The negative binomial family with known `theta`, V(μ) = μ + μ²/theta. Links: log, identity, sqrt."""
    theta = check_number("negative_binomial's theta", theta, above=True)
    return _family("negative_binomial", link, distributions.NegativeBinomial(theta), theta)


_VARIANCES: dict[str, Callable[[], distributions.Distribution]] = {
    "constant": distributions.Normal,
    "mu(1-mu)": distributions.QuasiBinomial,
    "mu": distributions.QuasiPoisson,
    "mu^2": distributions.GammaDistribution,
    "mu^3": distributions.InverseGaussian,
}


def quasi(link: str = "identity", variance: str = "constant") -> Family:
    """Any link with the `variance` "constant", "mu(1-mu)", "mu", "mu^2" or "mu^3", and an estimated dispersion."""
    variance = choose("variance", variance.replace(" ", "") if isinstance(variance, str) else variance, _VARIANCES)
    return for_users(GLM("quasi", choose("link", link, LINKS), _VARIANCES[variance](), variance))


def cox(ties: str = "efron") -> Family:
    """Cox's proportional hazards, for a `Surv` response. `ties` is "efron" or "breslow".

    The fit minimizes -log partial likelihood + P(β), and has no intercept.
    """
    return for_users(Cox(choose("ties", ties, ("efron", "breslow"))))


def multinomial() -> Family:
    """Two or more classes, with one vector of coefficients for each. The fit minimizes -log likelihood + ΣₖP(βₖ)."""
    return for_users(Multinomial())


FAMILIES: dict[str, Callable[..., Family]] = {
    constructor.__name__: constructor
    for constructor in (
        gaussian,
        binomial,
        quasibinomial,
        poisson,
        quasipoisson,
        Gamma,
        inverse_gaussian,
        tweedie,
        negative_binomial,
        quasi,
        cox,
        multinomial,
    )
}
GAUSSIAN = gaussian()


def as_family(family: Any) -> FamilyRules:
    """From a family object, a constructor or a name."""
    if isinstance(family, str):
        family = look_up("family", family, FAMILIES)
    if family is tweedie or family is negative_binomial:
        raise ValueError(f"This family needs its parameter: pass family={family.__name__}(1.5), for example.")
    if any(family is constructor for constructor in FAMILIES.values()):
        family = family()
    if not isinstance(family, Family):
        raise TypeError(f"family must be like binomial(), binomial or 'binomial', not {family!r}.")
    return rules_of(family)
