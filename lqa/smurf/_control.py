"""The settings of `glmsmurf`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import check_count, check_flag, check_number, choose, suggesting_keywords
from lqa._core.types import Floats
from lqa._data.arrays import as_vector
from lqa._selection.setup import as_grid


@dataclass(frozen=True)
class SmurfControl:
    """Checked settings; `glmsmurf_control` makes and describes them."""

    epsilon: float
    maxiter: int
    step: float | None
    tau: float
    reest: bool
    lambda_vector: Floats | None
    lambda_min: float | None
    lambda_max: float | None
    lambda_length: int
    lambda_reest: bool
    k: int
    oos_prop: float
    validation_index: Any
    algorithm: str
    se_multiplier: float
    ncores: int | None
    print: bool
    po_ncores: int

    def changed(self, names: Iterable[str]) -> list[str]:
        """The settings among `names` that are not at their default."""
        default = glmsmurf_control()
        return [name for name in names if not np.array_equal(getattr(self, name), getattr(default, name))]


class Options(NamedTuple):
    """The arguments of `glmsmurf` that say how to fit, as they were given."""

    start: Any
    lambda_: float | str | None
    extras: tuple[float, float]
    pen_weights: Any
    control: Any
    fold_groups: Any
    random_state: Any
    n_jobs: int | None
    progress: bool | None


@suggesting_keywords
def glmsmurf_control(
    epsilon: float = 1e-8,
    maxiter: int = 10_000,
    step: float | None = None,
    tau: float = 0.5,
    reest: bool = True,
    lambda_vector: Any = None,
    lambda_min: float | None = None,
    lambda_max: float | None = None,
    lambda_length: int = 50,
    lambda_reest: bool = False,
    k: int = 5,
    oos_prop: float = 0.2,
    validation_index: Any = None,
    algorithm: str = "newton",
    *,
    se_multiplier: float = 1.0,
    ncores: int | None = None,
    print: bool = False,
    po_ncores: int = 1,
) -> SmurfControl:
    """Make the settings of `glmsmurf`. A dict of them works as ``control`` too.

    Parameters
    ----------
    epsilon : float
        For the algorithm "smurf", the relative change of the objective at which it stops.
    maxiter : int
        The largest number of iterations.
    step : float, optional
        For the algorithm "smurf", the first step size; by default 0.1 times the number of rows.
    tau : float
        For the algorithm "smurf", the factor that shortens a step.
    reest : bool
        Whether to estimate the merged model again by maximum likelihood.
    lambda_vector : array_like, optional
        The values of λ to choose from. By default they fall in geometric steps.
    lambda_min : float, optional
        The last of those steps; by default 1e-4 times the first.
    lambda_max : float, optional
        The first. By default it is R's: the λ at which every penalized coefficient is 0, which an
        offset or an unpenalized term makes only approximate.
    lambda_length : int
        Their number.
    lambda_reest : bool
        Whether to choose λ by the re-estimated fits.
    k : int
        The number of folds.
    oos_prop : float
        For "oos", the share of the rows to hold out.
    validation_index : array_like, optional
        For "oos", the zero-based positions of those rows instead.
    algorithm : {"newton", "smurf"}
        "newton" returns the minimum itself. "smurf" follows the iterates of R's accelerated
        proximal gradient.
    se_multiplier : float
        How many standard errors the rule "cv1se" allows.
    ncores : int, optional
        R's name for ``n_jobs``.
    print : bool
        Whether to show a progress bar while λ is chosen.
    po_ncores : int
        Accepted for R's sake. A proximal step runs on one core.

    Returns
    -------
    SmurfControl
        The checked settings, as fields of the same names.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf, glmsmurf_control
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> control = glmsmurf_control(reest=False)
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2, control=control)
    >>> print(fit.coefficients_reest)
    None
    """

    def positive_or_none(name: str, value: float | None) -> float | None:
        return None if value is None else check_number(name, value, above=True)

    control = SmurfControl(
        check_number("epsilon", epsilon, above=True),
        check_count("maxiter", maxiter),
        positive_or_none("step", step),
        check_number("tau", tau, 0.0, 0.999, above=True),
        check_flag("reest", reest),
        None if lambda_vector is None else as_grid(lambda_vector, "lambda_vector"),
        positive_or_none("lambda_min", lambda_min),
        positive_or_none("lambda_max", lambda_max),
        check_count("lambda_length", lambda_length),
        check_flag("lambda_reest", lambda_reest),
        check_count("k", k, 2),
        check_number("oos_prop", oos_prop, 0.0, 1.0, above=True),
        validation_index,
        choose("algorithm", algorithm, ("newton", "smurf")),
        check_number("se_multiplier", se_multiplier),
        ncores,
        check_flag("print", print),
        check_count("po_ncores", po_ncores),
    )
    check_lambda_range(control.lambda_min or 0.0, control.lambda_max or np.inf)
    if control.oos_prop == 1:
        raise ValueError("oos_prop=1 would hold out every row. Use a share below 1, like 0.2.")
    if validation_index is not None:
        _check_positions(validation_index)
    if ncores is not None and not check_count("ncores", ncores, -(2**31)):
        raise ValueError("ncores cannot be 0. Use 1, a larger number, or -1 for all cores.")
    return control


def check_lambda_range(smallest: float, largest: float) -> None:
    if smallest > largest:
        raise ValueError(f"lambda_min ({smallest:g}) is above lambda_max ({largest:g}). Lower it.")


def _check_positions(validation_index: Any) -> None:
    """The fit checks the rest, once it knows its rows."""
    positions = as_vector(validation_index, "validation_index")
    if (wrong := (positions < 0) | (positions % 1 != 0)).any():
        raise ValueError(f"validation_index holds {positions[wrong][0]:g}. Give whole positions from 0, or a mask.")


def as_smurf_control(control: Any) -> SmurfControl:
    if isinstance(control, SmurfControl):
        return control
    if control is not None and not isinstance(control, Mapping):
        raise TypeError(f"control must come from glmsmurf_control() or be a dict, not {control!r}.")
    return glmsmurf_control(**{name.replace(".", "_"): value for name, value in (control or {}).items()})
