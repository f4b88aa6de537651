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
    """Settings for a fit. A dict of them works as `control` too.

    var_eps: a column with a smaller variance counts as constant.
    max_steps: the most iterations.
    conv_eps: converged once Σ|b⁺ - b| / Σ|b| is at most this.
    conv_stop: whether to stop then, or to run all steps.
    c1: LQA replaces |ξ| by √(ξ² + c1).
    digits: decimals of the labels in printed tables.
    beta_init: where LQA starts every coefficient.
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
