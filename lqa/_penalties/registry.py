"""Penalties by name, and `get_Amat`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqa._core.messages import check_flag, check_number, listing, look_up
from lqa._core.types import Floats
from lqa._data.layout import INTERCEPT
from lqa._data.parameters import Parameters
from lqa._penalties import correlation, separable, structured
from lqa._penalties.base import BuiltIn, bare_columns
from lqa._penalties.custom import Custom, accepted_keywords, member

PENALTIES: dict[str, type[BuiltIn]] = {
    name: value
    for module in (separable, structured, correlation)
    for name, value in vars(module).items()
    if isinstance(value, type) and value.__module__ == module.__name__ and not name.startswith("_")
}
_OUR_CONSTRUCTORS = {penalty.__init__ for penalty in PENALTIES.values()}


def as_penalty(penalty: Any) -> BuiltIn:
    if isinstance(penalty, BuiltIn):
        return penalty
    if penalty is None:
        raise ValueError("No penalty was given. Pass one such as penalty=lasso(0.9), or ridge(0) for none.")
    if isinstance(penalty, str | type):
        name = look_up("penalty", penalty, PENALTIES).penalty if isinstance(penalty, str) else penalty.__name__
        raise ValueError(f"The penalty needs its parameters: pass penalty={name}(...).")
    if not any(callable(member(penalty, name)) for name in ("getpenmat", "first_derivative")):
        raise TypeError(
            f"{penalty!r} is not a penalty. Pass one such as lasso(0.9), or an object with a getpenmat "
            "or first_derivative method."
        )
    return Custom(penalty)


def as_given(penalty: BuiltIn | None) -> Any:
    """The object that the user passed."""
    return penalty.source if isinstance(penalty, Custom) else penalty


class PenaltyFamily:
    """A penalty constructor with its options, awaiting parameters."""

    def __init__(self, constructor: Any, keywords: dict[str, Any]) -> None:
        """The constructor's options are taken out of `keywords`."""
        if constructor is None:
            raise TypeError("penalty_family is missing. Pass a constructor or a name, such as lasso.")
        if isinstance(constructor, str):
            constructor = look_up("penalty", constructor, PENALTIES)
        if not callable(constructor):
            raise TypeError(f"penalty_family must be a constructor such as lasso, not {constructor!r}.")
        self.constructor: Callable[..., Any] = constructor
        self.built_in = constructor if isinstance(constructor, type) and issubclass(constructor, BuiltIn) else None
        self.option_names = (
            list(self.built_in._option_names) if self.built_in else accepted_keywords(constructor, keywords)
        )
        self.options = {name: keywords.pop(name) for name in self.option_names if name in keywords}
        self._first: BuiltIn | None = None

    @property
    def name(self) -> str:
        return getattr(self.constructor, "__name__", "penalty")

    @property
    def required(self) -> int:
        """How many parameters must be given, as far as is known."""
        return sum(parameter.default is None for parameter in self.built_in._parameters) if self.built_in else 1

    @property
    def is_plain(self) -> bool:
        """Whether it runs no code of the user's."""
        return self.built_in in PENALTIES.values()

    def shape_at(self, position: int) -> str | None:
        """The name of this parameter, if it is known to be a shape and no strength."""
        parameter = self.built_in._parameters[position] if self.built_in else None
        return None if parameter is None or parameter.is_strength else parameter.name

    def is_affine_in(self, position: int) -> bool:
        """Whether the penalty's weights are known to be affine in this parameter."""
        return self.is_plain and not self.shape_at(position)

    def __call__(self, values: Sequence[float]) -> BuiltIn:
        parameters = float(values[0]) if len(values) == 1 else np.array(values, dtype=float)
        if self.built_in is None or self.built_in.__init__ not in _OUR_CONSTRUCTORS:
            return as_penalty(self.constructor(parameters, **self.options))
        # The options are checked once, since they may have an entry for each of many columns.
        self._first = self._first or self.built_in(parameters, **self.options)
        return self._first._with_values(self.built_in(parameters)._values)

    def in_order(self, given: Mapping[Any, Any], argument: str) -> list[Any]:
        """A dict's values in the order of the parameters, if its keys name or number them; else as they come."""
        names = [parameter.name for parameter in self.built_in._parameters] if self.built_in else []
        position = {f"lambda{k + 1}": k for k in range(3)} | {"lambda": 0} | {name: k for k, name in enumerate(names)}
        places = [position.get(str(key).replace(".", "").replace("_", "")) for key in given]
        if set(given) == set(range(len(given))):
            places = list(given)
        if all(place is None for place in places):
            return list(given.values())
        if sorted(-1 if place is None else place for place in places) != list(range(len(places))):
            raise ValueError(
                f"{argument} has the keys {listing(given)}, but the parameters of {self.name} are "
                f"{listing(names or ['lambda1', 'lambda2', 'lambda3'])}. Name each once, without gaps."
            )
        return [value for _, value in sorted(zip(places, given.values(), strict=True), key=lambda pair: pair[0] or 0)]


def get_Amat(initial_beta: Any, penalty: Any, intercept: bool = True, c1: float = 1e-8, x: Any = None) -> Floats:
    """Compute the matrix A with which LQA approximates a penalty by ½βᵀAβ.

    Parameters
    ----------
    initial_beta : array_like
        The coefficients to approximate at.
    penalty : Penalty
        A penalty with its parameters.
    intercept : bool
        Whether the first coefficient is the intercept, which gets a row and a column of zeros.
    c1 : float
        The absolute value of ξ is replaced by √(ξ² + c1).
    x : array_like, optional
        The columns, with or without that of ones. The correlation-based penalties need them.

    Returns
    -------
    numpy.ndarray
        With a row and a column for each coefficient.

    Examples
    --------
    >>> from lqa import get_Amat, lasso
    >>> get_Amat([3.0, 2.0, -0.5], lasso(1)).diagonal().round(2)
    array([0. , 0.5, 2. ])
    """
    parameters, checked = (
        Parameters((INTERCEPT,) if check_flag("intercept", intercept) else (), ()),
        as_penalty(penalty),
    )
    slopes, columns = bare_columns(initial_beta, x, check_number("c1", c1, above=True), parameters)
    checked._warn_if_uncorrected()
    return parameters.padded(checked._approximation(columns)(slopes).matrix(len(slopes)))
