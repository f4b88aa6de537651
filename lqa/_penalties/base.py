"""The penalty protocol, and what all built-in penalties share."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np

from lqa._core.messages import RCompatibilityWarning, check_flag, check_number, reject_unknown_keywords, warn
from lqa._core.types import Bools, Floats
from lqa._data.arrays import as_matrix, as_vector, check_finite
from lqa._data.layout import plain_names
from lqa._data.parameters import Parameters
from lqa._penalties.columns import Columns, correlations
from lqa._penalties.quadratic import PenaltyMatrix
from lqa._solver.blocks import Blocks

Approximation = Callable[[Floats], PenaltyMatrix]
F = TypeVar("F", bound=Callable[..., None])
# A penalty's first parameter, or all of them as in R.
Values = float | Sequence[float] | Floats


class Penalty:
    """The base class of penalties. Subclass it to write your own.

    Define one of these, in which ``beta`` holds the standardized slopes without the intercept. Each
    may also ask by keyword for the standardized columns ``x``, and for the setting ``c1``.

    ``first_derivative(self, beta)``
        The derivative of the penalty at each absolute slope.
    That method, and ``a_coefs(self, beta)``
        For a sum of J terms in the absolute values of aᵀβ. The first gives each term's derivative,
        and the second the p x J matrix of their a.
    ``getpenmat(self, beta)``
        The p x p matrix A for which the penalty is near ½βᵀAβ and a constant.

    Parameters
    ----------
    lambda_ : float or sequence of float, optional
        The parameters.

    Attributes
    ----------
    penalty : str
        The name, by default that of the class.
    lambda_ : float or sequence of float
        The parameters.

    Examples
    --------
    >>> from lqa import Penalty, lqa
    >>> class log_penalty(Penalty):
    ...     def first_derivative(self, beta):
    ...         return self.lambda_ / (1 + abs(beta))
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> lqa(x, y, penalty=log_penalty(0.2)).coefficients.round(2).to_dict()
    {'(Intercept)': 1.27, 'x1': 1.5, 'x2': -1.3}
    """

    penalty: str = "user-defined"

    def __init__(self, lambda_: Any = None) -> None:
        self.lambda_ = lambda_

    def __init_subclass__(cls) -> None:
        if "penalty" not in vars(cls):
            cls.penalty = cls.__name__

    def __str__(self) -> str:
        return describe(self.penalty, getattr(self, "lambda_", None))


def lambda_check(lambda_: Any) -> None:
    """Check the parameters of a penalty of your own, as R's ``lambda.check`` does.

    Parameters
    ----------
    lambda_ : float or sequence of float
        They must be finite, and at least 0.

    Returns
    -------
    None
        Other values raise an error.

    Examples
    --------
    >>> from lqa import lambda_check
    >>> lambda_check([0.5, 2])
    >>> lambda_check(-1)
    Traceback (most recent call last):
    ValueError: lambda_ must be a finite number >= 0, not -1.0.
    """
    for value in np.ravel(lambda_).tolist() or [None]:
        check_number("lambda_", value)


def describe(name: str, values: Any, labels: Sequence[str] = ()) -> str:
    """R's printed form of a penalty."""
    numbers = np.ravel(() if values is None else values)
    labels = labels or (["lambda"] if len(numbers) == 1 else [f"lambda{k + 1}" for k in range(len(numbers))])
    shown = ", ".join(f"{label} = {value:.7g}" for label, value in zip(labels, numbers, strict=True))
    return f"Penalty = {name} ({shown})" if shown else f"Penalty = {name}"


class Parameter(NamedTuple):
    name: str
    low: float = 0.0
    high: float = math.inf
    above: bool = False  # whether `low` itself is excluded
    default: float | None = None
    is_strength: bool = True  # False for a shape, which has no natural grid


LAMBDA = (Parameter("lambda"),)
TWO_LAMBDAS = (Parameter("lambda1"), Parameter("lambda2"))


class BuiltIn(Penalty):
    """An immutable penalty. A subclass lists its `_parameters` and `_option_names`, shows them in an `__init__` that is
    `signature_only`, and defines `_approximation` and `_blocks`. `rules.py` says what the other members mean.

    `_approximation` must broadcast: in a batch of fits each of `_values` is a column vector, and
    beta has one row per fit.
    """

    _parameters: ClassVar[tuple[Parameter, ...]] = LAMBDA
    _option_names: ClassVar[tuple[str, ...]] = ()
    _correction: ClassVar[str] = ""  # how R's code departs from its manual
    # What a penalty factor multiplies: a "slope"'s share, a "group"'s, or nothing.
    _weighed_by: ClassVar[str | None] = None
    _has_blocks: ClassVar[bool] = True
    _values: tuple[Any, ...]
    _options: dict[str, Any]

    def __init__(self, *values: Any, **keywords: Any) -> None:
        names = [parameter.name for parameter in self._parameters]
        if keywords:
            # A None stands for an argument that is left out, and the first parameter may hold them all.
            known = ("lambda_", *names, *self._option_names)
            keywords = {name: value for name, value in keywords.items() if value is not None or name not in known}
            holder = "lambda_" if "lambda_" in keywords or len(names) == 1 else names[0]
            values = (keywords.pop(holder),) if holder in keywords and not values else values
        while values and values[-1] is None:
            values = values[:-1]
        if values and (len(names) == 1 or (type(values[0]) is not float and np.ndim(values[0]) > 0)):
            keywords.update(zip(self._option_names, values[1:], strict=False))
            parameters = [values[0]] if type(values[0]) is float else np.ravel(values[0]).tolist()
            values = (*parameters, *values[1 + len(self._option_names) :])
        if keywords:
            reject_unknown_keywords(self.penalty, keywords, ("lambda_", *map(_spelt, names), *self._option_names))
        given = dict(zip(names, values, strict=False))
        if len(values) > len(names) or "lambda_" in keywords or given.keys() & keywords:
            raise ValueError(f"{self.penalty} got too many parameters. It takes: {', '.join(map(_spelt, names))}.")
        checked = []
        for name, low, high, above, default, _ in self._parameters:
            value = given.get(name, keywords.get(name, default))
            if value is None:
                raise ValueError(
                    f"{self.penalty} lacks a value for {_spelt(name)}. It takes: {', '.join(map(_spelt, names))}."
                )
            checked.append(check_number(f"{self.penalty}'s {name}", value, low, high, above=above))
        options = {name: keywords[name] for name in self._option_names if keywords.get(name) is not None}
        vars(self).update(_values=tuple(checked), _options={k: self._check_option(k, v) for k, v in options.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A penalty is immutable. Make a new one with {self.penalty}(...).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BuiltIn) and self._values == other._values and self._is_like(other)

    def __hash__(self) -> int:
        return hash((self.penalty, self._values))

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.7g}" for value in self._values)
        options = "".join(f", {k}={v if isinstance(v, bool) else '...'}" for k, v in self._options.items())
        return f"{self.penalty}({values if len(self._values) == 1 else f'[{values}]'}{options})"

    def __str__(self) -> str:
        return describe(self.penalty, self._values, [parameter.name for parameter in self._parameters])

    @property
    def lambda_(self) -> Any:
        """The parameter, or a tuple if there are several."""
        return self._values[0] if len(self._values) == 1 else self._values

    def getpenmat(self, beta: Any, x: Any = None, c1: float = 1e-8) -> Floats:
        """The matrix A of the quadratic approximation ½βᵀAβ that LQA uses.

        Parameters
        ----------
        beta : array_like
            The slopes to approximate at.
        x : array_like, optional
            Their columns, which the correlation-based penalties need.
        c1 : float
            The absolute value of ξ is replaced by √(ξ² + c1).

        Returns
        -------
        numpy.ndarray
            With a row and a column for each slope.
        """
        slopes, columns = bare_columns(beta, x, c1)
        self._warn_if_uncorrected()
        return self._approximation(columns)(slopes).matrix(len(slopes))

    def value(self, beta: Any, x: Any = None) -> float:
        """The value of the penalty.

        Parameters
        ----------
        beta : array_like
            The slopes.
        x : array_like, optional
            Their columns, which the correlation-based penalties need.

        Returns
        -------
        float
            P(β).
        """
        slopes, columns = bare_columns(beta, x, 0.0)
        return self._blocks(columns).value(slopes)

    def _approximation(self, columns: Columns) -> Approximation:
        """The function from slopes to A. Work that does not depend on the slopes is done once, here."""
        raise NotImplementedError

    def _blocks(self, columns: Columns) -> Blocks:
        """The penalty in the form that the exact solver takes."""
        raise NotImplementedError

    def _excluded(self, columns: Columns) -> Bools | None:
        return None

    def _may_leave_free(self, columns: Columns) -> bool:
        return self._values[0] == 0

    def _check_option(self, name: str, value: Any) -> Any:
        return check_flag(name, value)

    def _is_like(self, other: "BuiltIn") -> bool:
        return type(self) is type(other) and self._options == other._options

    def _with_values(self, values: tuple[Any, ...]) -> "BuiltIn":
        other = object.__new__(type(self))
        vars(other).update(vars(self), _values=values)
        return other

    def _warn_if_uncorrected(self, exact: bool = False) -> None:
        if self._correction and "corrected" not in self._options:
            warn_uncorrected(self.penalty, self._correction)


def _spelt(name: str) -> str:
    """The name as a keyword."""
    return "lambda_" if name == "lambda" else name


def signature_only(stated: F) -> F:
    """This marks a built-in penalty's `__init__`, which has no body. It shows the arguments that `BuiltIn`'s reads."""

    @functools.wraps(stated)
    def init(self: BuiltIn, *values: Any, **keywords: Any) -> None:
        BuiltIn.__init__(self, *values, **keywords)

    return cast(F, init)


def warn_uncorrected(name: str, difference: str) -> None:
    warn(
        f"{name} follows R's code, which {difference}. Pass corrected=True for the estimator of R's "
        "manual, or corrected=False to keep R's numbers without this warning.",
        RCompatibilityWarning,
    )


_SLOPES_ALONE = Parameters((), ())


def bare_columns(beta: Any, x: Any, c1: float, parameters: Parameters = _SLOPES_ALONE) -> tuple[Floats, Columns]:
    """Slopes and columns for a penalty that is used outside a fit."""
    slopes = as_vector(beta, "beta")[parameters.slopes]
    count = len(slopes)
    names = [str(label) for label in beta.keys()][parameters.slopes] if hasattr(beta, "keys") else None  # noqa: SIM118
    if x is None:
        return slopes, Columns(names or plain_names(count), np.arange(count), c1)
    values, labels, _ = as_matrix(x, "x")
    check_finite(values, "x", labels)
    if values.shape[1] not in (count, count + parameters.n_intercepts):
        raise ValueError(f"x has {values.shape[1]} columns, but there are {count} slopes. Give one for each.")
    skip = values.shape[1] - count
    values = values[:, skip:]
    names = labels[skip:] if labels else names or list(plain_names(count))
    return slopes, Columns(names, np.arange(count), c1, None, values.copy, lambda: correlations(values, None))
