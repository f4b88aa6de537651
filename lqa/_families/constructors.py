"""The families by name."""

from collections.abc import Callable
from typing import Any

from lqa._core.messages import check_number, choose, look_up
from lqa._families import distributions
from lqa._families.cox import Cox
from lqa._families.family import ESTIMATE, Family, for_users, rules_of, settled_rules_of
from lqa._families.glm import GLM
from lqa._families.links import LINKS
from lqa._families.multinomial import Multinomial
from lqa._families.rules import FamilyRules


def _family(name: str, link: str, distribution: distributions.Distribution, parameter: Any = None) -> Family:
    return for_users(GLM(name, choose(f"{name} link", link, distribution.links), distribution, parameter))


def _asks_for_estimate(name: str, value: Any) -> bool:
    if isinstance(value, str) and value != ESTIMATE:
        raise TypeError(f"{name} must be a number or {ESTIMATE!r}, not {value!r}.")
    return isinstance(value, str)


def gaussian(link: str = "identity") -> Family:
    """The normal family, for least squares. Its variance does not depend on the mean.

    Parameters
    ----------
    link : {"identity", "log", "inverse"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import gaussian, lqa, ridge
    >>> fit = lqa([1, 2, 3, 4], [1, 3, 2, 6], gaussian(), ridge(0))
    >>> fit.coefficients.round(2).tolist()
    [-0.5, 1.4]
    """
    return _family("gaussian", link, distributions.Normal())


def binomial(link: str = "logit") -> Family:
    """The binomial family, for two classes or proportions. Its variance is μ(1 - μ).

    The response is 0 or 1, boolean, or a factor whose second level is the success. It may also be a
    proportion with the trials as weights, or two columns of successes and failures.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "cauchit", "log"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import binomial, lqa, ridge
    >>> fit = lqa([1, 2, 3, 4], [0, 1, 0, 1], binomial("probit"), ridge(0.1))
    >>> fit.fitted_values.round(2).tolist()
    [0.23, 0.4, 0.6, 0.77]
    """
    return _family("binomial", link, distributions.Binomial())


def quasibinomial(link: str = "logit") -> Family:
    """The `binomial` family with an estimated dispersion. The coefficients are the same.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "cauchit", "log"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, quasibinomial, ridge
    >>> fit = lqa([1, 2, 3, 4], [0.1, 0.5, 0.3, 0.9], quasibinomial(), ridge(0))
    >>> round(fit.dispersion, 2)
    0.27
    """
    return _family("quasibinomial", link, distributions.Binomial())


def poisson(link: str = "log") -> Family:
    """The Poisson family, for counts. Its variance is μ.

    Parameters
    ----------
    link : {"log", "identity", "sqrt"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, poisson, ridge
    >>> fit = lqa([1, 2, 3, 4], [0, 3, 1, 6], poisson(), ridge(0))
    >>> fit.fitted_values.round(2).tolist()
    [0.61, 1.27, 2.64, 5.49]
    """
    return _family("poisson", link, distributions.Poisson())


def quasipoisson(link: str = "log") -> Family:
    """The `poisson` family with an estimated dispersion. The coefficients are the same.

    Parameters
    ----------
    link : {"log", "identity", "sqrt"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, quasipoisson, ridge
    >>> fit = lqa([1, 2, 3, 4], [0, 3, 1, 6], quasipoisson(), ridge(0))
    >>> round(fit.dispersion, 2)
    2.02
    """
    return _family("quasipoisson", link, distributions.Poisson())


def Gamma(link: str = "inverse") -> Family:
    """The gamma family, for positive amounts. Its variance is proportional to μ².

    Parameters
    ----------
    link : {"inverse", "identity", "log"}
        The link function. The default is R's, but only "log" keeps every predicted mean positive.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import Gamma, lqa, ridge
    >>> fit = lqa([1, 2, 3, 4], [1, 3, 2, 6], Gamma("log"), ridge(0))
    >>> fit.fitted_values.round(2).tolist()
    [1.23, 2.02, 3.32, 5.44]
    """
    return _family("Gamma", link, distributions.GammaDistribution())


def inverse_gaussian(link: str = "1/mu^2") -> Family:
    """The inverse Gaussian family, for very skewed positive amounts. Its variance is proportional to μ³.

    Parameters
    ----------
    link : {"1/mu^2", "inverse", "identity", "log"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import inverse_gaussian, lqa, ridge
    >>> fit = lqa([1, 2, 3, 4], [1, 3, 2, 6], inverse_gaussian("log"), ridge(0))
    >>> fit.fitted_values.round(2).tolist()
    [1.17, 2.01, 3.47, 5.99]
    """
    return _family("inverse_gaussian", link, distributions.InverseGaussian())


def tweedie(power: float | str, link: str = "log") -> Family:
    """Tweedie's family, whose variance is proportional to a power of μ.

    Parameters
    ----------
    power : float or "estimate"
        0, or at least 1. A power between 1 and 2 allows exact zeros beside positive amounts, as in
        insurance claims. "estimate" finds such a power by maximum likelihood, and the fit's
        ``family.power`` holds it.
    link : {"log", "identity", "inverse", "sqrt"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, ridge, tweedie
    >>> fit = lqa([1, 2, 3, 4], [0, 3.5, 0, 6.2], tweedie(1.5), ridge(0.1))
    >>> fit.fitted_values.round(2).tolist()
    [0.69, 1.33, 2.57, 4.97]
    """
    link = choose("tweedie link", link, distributions.PowerVariance.links)
    if _asks_for_estimate("tweedie's power", power):
        return for_users(GLM("tweedie", link, distributions.PowerVariance(1.5), ESTIMATE))
    power = check_number("tweedie's power", power)
    if 0 < power < 1:
        raise ValueError(f"No Tweedie distribution has power {power:g}. Use 0, or a power of at least 1.")
    named = {0.0: distributions.Normal, 1.0: distributions.Poisson, 2.0: distributions.GammaDistribution}
    distribution = named[power]() if power in named else distributions.PowerVariance(power)
    return for_users(GLM("tweedie", link, distribution, power))


def negative_binomial(theta: float | str, link: str = "log") -> Family:
    """The negative binomial family, for over-dispersed counts. Its variance is μ + μ²/theta.

    Parameters
    ----------
    theta : float or "estimate"
        The shape, above 0. "estimate" finds it by maximum likelihood, and the fit's
        ``family.theta`` holds it.
    link : {"log", "identity", "sqrt"}
        The link function.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, negative_binomial, ridge
    >>> fit = lqa([1, 2, 3, 4], [0, 3, 1, 6], negative_binomial(2), ridge(0))
    >>> fit.fitted_values.round(2).tolist()
    [0.61, 1.27, 2.65, 5.54]
    """
    if _asks_for_estimate("negative_binomial's theta", theta):
        # Rows that are laid out for Poisson's kernels serve every θ, and the limit too.
        return _family("negative_binomial", link, distributions.Poisson(), ESTIMATE)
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
    """A family of any link and variance function, with an estimated dispersion.

    Parameters
    ----------
    link : str
        The link function, which is that of any other family.
    variance : {"constant", "mu(1-mu)", "mu", "mu^2", "mu^3"}
        How the variance depends on the mean.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, quasi, ridge
    >>> fit = lqa([1, 2, 3, 4], [1, 3, 2, 6], quasi("sqrt", "mu"), ridge(0))
    >>> fit.fitted_values.round(2).tolist()
    [1.12, 2.15, 3.52, 5.21]
    """
    variance = choose("variance", variance.replace(" ", "") if isinstance(variance, str) else variance, _VARIANCES)
    return for_users(GLM("quasi", choose("link", link, LINKS), _VARIANCES[variance](), variance))


def cox(ties: str = "efron") -> Family:
    """Cox's proportional hazards model, for a `Surv` response.

    The fit minimizes -log partial likelihood + P(β), and has no intercept.

    Parameters
    ----------
    ties : {"efron", "breslow"}
        How to treat events at the same time.

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import cox, lasso, lqa
    >>> data = {"time": [5, 3, 8, 2, 9], "died": [1, 1, 0, 1, 1], "dose": [2, 3, 1, 2, 1]}
    >>> fit = lqa("Surv(time, died) ~ dose", data, family=cox(), penalty=lasso(0.1))
    >>> fit.coefficients.round(2).to_dict()
    {'dose': 1.38}
    """
    return for_users(Cox(choose("ties", ties, ("efron", "breslow"))))


def multinomial() -> Family:
    """The multinomial family, for a response of two or more classes.

    Each class k has its own coefficients βₖ. The fit minimizes -log likelihood + ΣₖP(βₖ).

    Returns
    -------
    Family
        To pass as ``family``.

    Examples
    --------
    >>> from lqa import lqa, multinomial, ridge
    >>> fit = lqa([1, 2, 3, 4, 5, 6], list("aabbcc"), multinomial(), ridge(0.1))
    >>> fit.predict([0, 7], type="class").tolist()
    ['a', 'c']
    """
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
FamilyLike = Family | Callable[..., Family] | str


def as_family(family: Any, may_estimate: bool = False) -> FamilyRules:
    """The rules of a family, a constructor or a name. A caller that `may_estimate` sees to an open parameter."""
    if isinstance(family, str):
        family = look_up("family", family, FAMILIES)
    if family is tweedie or family is negative_binomial:
        raise ValueError(
            f"This family needs its parameter: pass family={family.__name__}(1.5) or {family.__name__}('estimate')."
        )
    if any(family is constructor for constructor in FAMILIES.values()):
        family = family()
    if not isinstance(family, Family):
        raise TypeError(f"family must be like binomial(), binomial or 'binomial', not {family!r}.")
    return rules_of(family) if may_estimate else settled_rules_of(family)
