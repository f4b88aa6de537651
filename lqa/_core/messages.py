"""Warnings, and the wording that many errors share."""

import difflib
import functools
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeVar, cast

import numpy as np

from lqa._core.types import T

F = TypeVar("F", bound=Callable[..., Any])
QUIET_SECONDS = 1.0  # before a bar that nobody asked for appears

MAX_SQUARE_SIDE = 20_000
MAX_MATRIX_BYTES = 8e9
Held = list[tuple[str, type[Warning]]]
_HELD: ContextVar[Held | None] = ContextVar("held_warnings", default=None)


class LQAWarning(UserWarning):
    """The base class of every warning that this package gives.

    ``warnings.simplefilter("error", LQAWarning)`` makes a script stop at any of them.

    Examples
    --------
    >>> from lqa import ConvergenceWarning, LQAWarning
    >>> issubclass(ConvergenceWarning, LQAWarning)
    True
    """


class ConvergenceWarning(LQAWarning):
    """A fit stopped before it met its stopping rule, or failed during tuning.

    Examples
    --------
    >>> import warnings
    >>> from lqa import ConvergenceWarning, lasso, lqa
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ConvergenceWarning)
    ...     fit = lqa([1, 2, 3, 4], [1, 3, 2, 6], penalty=lasso(1), max_steps=2)
    >>> fit.converged
    False
    """


class RCompatibilityWarning(LQAWarning):
    """R's code contradicts its manual here, and ``corrected`` was left unset.

    It comes from `oscar`, `licb`, `ao` and the garrote. Pass ``corrected=False`` to keep R's
    numbers, or True for the estimator of R's manual.

    Examples
    --------
    >>> import warnings
    >>> from lqa import RCompatibilityWarning, oscar
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", RCompatibilityWarning)
    ...     matrix = oscar(1, 0.5).getpenmat([1.0, 2.0])
    >>> caught[0].category.__name__
    'RCompatibilityWarning'
    """


class DataWarning(LQAWarning):
    """The data can be fitted, but probably not in the way that was meant.

    Examples
    --------
    >>> import warnings
    >>> from lqa import DataWarning, lqa, ridge
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", DataWarning)
    ...     fit = lqa("y ~ a", {"y": [1, 3, 2], "a": [5, 5, 5]}, penalty=ridge(1))
    >>> str(caught[0].message).partition(" (")[0]
    "The columns 'a' are constant"
    """


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and how many calls up it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == "lqa":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line."""
    held = _HELD.get()
    if held is None:
        warnings.warn(message, category, stacklevel=caller()[1])
    else:
        held.append((message, category))


@contextmanager
def muted() -> Iterator[Held]:
    """Hold our warnings back, for work that may be done again. Unlike Python's filters, only in this thread."""
    held: Held = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def release(held: Held) -> None:
    """Give each of the warnings that `muted` held back, once."""
    for message, category in dict.fromkeys(held):
        warn(message, category)


def wants_progress(progress: bool | None) -> bool:
    """Whether to show a bar. By default a terminal or a notebook gets one."""
    if progress is None:
        return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return check_flag("progress", progress)


def warn_of_unused(reason: str, **options: Any) -> None:
    """Warn of the given options that cannot take effect for this `reason`. None and False count as not given."""
    names = [name for name, value in options.items() if value is not None and value is not False]
    if names:
        verb, them = ("have", "them") if len(names) > 1 else ("has", "it")
        warn(f"{' and '.join(names)} {verb} no effect, since {reason}. Leave {them} out.", DataWarning)


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Quote a few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: Any, valid: Iterable[str]) -> str:
    """The nearest valid name, then the choices."""
    choices = list(valid)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.5)
    guess = f"Did you mean {by_folded[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from {listing(choices, 24)}." if choices else "It takes none."


def choose(kind: str, name: Any, valid: Iterable[str]) -> str:
    """The valid name that `name` spells, with R's dots allowed for underscores."""
    if isinstance(name, str):
        for spelling in (name, name.replace(".", "_")):
            if spelling in valid:
                return spelling
    raise ValueError(f"Unknown {kind} {name!r}. {suggestion(name, valid)}")


def look_up(kind: str, name: Any, table: Mapping[str, T]) -> T:
    """The entry of `table` that `name` spells."""
    return table[choose(kind, name, table)]


def reject_unknown_keywords(owner: str, given: Iterable[str], valid: Iterable[str]) -> None:
    """Raise on the first keyword that `owner` does not take."""
    choices = list(dict.fromkeys(valid))
    for name in given:
        if name not in choices:
            raise TypeError(f"{owner} got an unexpected keyword {name!r}. {suggestion(name, choices)}")


def suggesting_keywords(function: F) -> F:
    """Make a public function without **keywords answer a misspelt keyword with the nearest name."""
    valid = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        reject_unknown_keywords(function.__name__, keywords, valid)
        return function(*args, **keywords)

    return cast(F, checked)


def ignoring_underflow(function: F) -> F:
    """Let numbers vanish in a public function, whatever the caller has told NumPy to raise."""

    @functools.wraps(function)
    def quiet(*args: Any, **keywords: Any) -> Any:
        with np.errstate(under="ignore"):
            return function(*args, **keywords)

    return cast(F, quiet)


def refuse_without_formula(data: Any, subset: Any, na_action: str | None) -> None:
    given = {"data": data, "subset": subset, "na_action": None if na_action == "omit" else na_action}
    if names := [name for name, value in given.items() if value is not None]:
        raise TypeError(f"{names[0]}= goes with a formula, like 'y ~ .', as the first argument.")


def check_number(name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False) -> float:
    """A finite number in [low, high], or in (low, high] if `above`."""
    if type(value) is not float and (not isinstance(value, numbers.Real) or isinstance(value, bool)):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number) or number < low or number > high or (above and number == low):
        limit = f"{'>' if above else '>='} {low:g}" + (f" and <= {high:g}" if high < math.inf else "")
        raise ValueError(f"{name} must be a finite number {limit}, not {number!r}.")
    return number


def check_count(name: str, value: Any, low: int = 1) -> int:
    """A whole number of at least `low`."""
    number = check_number(name, value, low)
    if number != int(number):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    return int(number)


def check_level(level: Any) -> float:
    if not 0 < check_number("level", level) < 1:
        raise ValueError(f"level must lie between 0 and 1, like 0.95, not {level!r}.")
    return float(level)


def check_flag(name: str, value: Any) -> bool:
    """A flag must be True or False, since text such as "FALSE" would silently count as true."""
    if isinstance(value, str) or value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def refuse_large_square(what: str, side: int, remedy: str, limit: int = MAX_SQUARE_SIDE) -> None:
    """Stop before allocating a side x side matrix that would not fit."""
    if side > limit:
        raise ValueError(
            f"{what} needs a {side} x {side} matrix ({8 * side**2 / 1e9:.3g} GB of memory a copy), "
            f"and the limit is {limit} x {limit}. {remedy}"
        )


def refuse_large_matrix(rows: int, columns: int, what: str = "The dense model matrix", remedy: str = "") -> None:
    """Stop before allocating a rows x columns matrix that would not fit."""
    if 8 * rows * columns > MAX_MATRIX_BYTES:
        remedy = remedy or "Merge levels, or use method='exact' or lqa.smurf, which keep factors as codes."
        raise ValueError(
            f"{what} of {rows} x {columns} would take {8 * rows * columns / 1e9:.3g} GB of memory, and the limit is "
            f"{MAX_MATRIX_BYTES / 1e9:g} GB. {remedy}"
        )


def raise_if_interrupted(error: BaseException | None) -> None:
    """numba reports a Ctrl-C inside a kernel as a SystemError that it caused."""
    while isinstance(error, SystemError):
        error = error.__cause__ or error.__context__
    if isinstance(error, KeyboardInterrupt):
        raise KeyboardInterrupt from None
