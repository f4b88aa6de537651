"""The settings of the iterative methods."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from lqa._core.messages import check_count, check_flag, check_number, suggesting_keywords


@dataclass(frozen=True)
class Control:
    """Checked settings; `lqa_control` makes and describes them."""

    var_eps: float
    max_steps: int
    conv_eps: float
    conv_stop: bool
    c1: float
    digits: int
    beta_init: float


@suggesting_keywords
def lqa_control(
    var_eps: float = 2.0**-52,
    max_steps: int = 5000,
    conv_eps: float = 1e-3,
    conv_stop: bool = True,
    c1: float = 1e-8,
    digits: int = 5,
    beta_init: float = 0.01,
) -> Control:
    """Make the settings of a fit. A dict of them works as ``control`` too.

    Parameters
    ----------
    var_eps : float
        A column whose variance is smaller counts as constant, and gets the coefficient 0.
    max_steps : int
        The largest number of iterations.
    conv_eps : float
        LQA has converged once the absolute changes of the coefficients add up to at most this share
        of their absolute values.
    conv_stop : bool
        Whether to stop at convergence, or to run all steps.
    c1 : float
        LQA replaces the absolute value of ξ by √(ξ² + c1).
    digits : int
        The decimals of the labels in printed tables.
    beta_init : float
        The value at which LQA starts every coefficient.

    Returns
    -------
    Control
        The checked settings, as fields of the same names.

    Examples
    --------
    >>> from lqa import lasso, lqa, lqa_control
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> fit = lqa("y ~ a + b", data, penalty=lasso(1), control=lqa_control(conv_eps=1e-6))
    >>> fit.converged, fit.control.max_steps
    (True, 5000)
    """
    return Control(
        check_number("var_eps", var_eps),
        check_count("max_steps", max_steps),
        check_number("conv_eps", conv_eps),
        check_flag("conv_stop", conv_stop),
        check_number("c1", c1, above=True),
        check_count("digits", digits, 0),
        check_number("beta_init", beta_init, -1e300),
    )


DEFAULT_CONTROL = lqa_control()


ControlLike = Control | Mapping[str, Any] | None


def as_control(control: Any, keywords: dict[str, Any] | None = None) -> Control:
    """A Control. Settings among `keywords` are taken out and override it, as R's `...` allows."""
    if isinstance(control, Mapping):
        control = lqa_control(**{name.replace(".", "_"): value for name, value in control.items()})
    elif control is None:
        control = DEFAULT_CONTROL
    elif not isinstance(control, Control):
        raise TypeError(f"control must come from lqa_control() or be a dict, not {control!r}.")
    given = {name: keywords.pop(name) for name in Control.__annotations__ if name in keywords} if keywords else {}
    return lqa_control(**{**asdict(control), **given}) if given else control
