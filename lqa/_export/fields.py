"""Checks of the type and range of what a file holds. Each takes a value and its place, and returns the value."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

Check = Callable[[Any, str], Any]


def refuse(place: str, expected: str) -> NoReturn:
    raise ValueError(f"{place} must be {expected}")


def _that(expected: str, holds: Callable[[Any], Any]) -> Check:
    return lambda value, place: value if holds(value) else refuse(place, expected)


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


anything = _that("anything", lambda value: True)
text = _that("text", lambda value: isinstance(value, str))
truth = _that("true or false", lambda value: isinstance(value, bool))
number = _that("a number", _is_number)
finite = _that("a finite number", lambda value: _is_number(value) and math.isfinite(value))
positive = _that("a finite number above 0", lambda value: _is_number(value) and 0 < value < math.inf)
number_or_text = _that("a number or text", lambda value: isinstance(value, str) or _is_number(value))


def whole(low: int, high: int = 2**62) -> Check:
    return _that(f"a whole number from {low} to {high}", lambda value: type(value) is int and low <= value <= high)


def one_of(*choices: str) -> Check:
    return _that(f"one of {', '.join(choices)}", lambda value: isinstance(value, str) and value in choices)


def optional(check: Check) -> Check:
    return lambda value, place: None if value is None else check(value, place)


def list_of(check: Check, length: int | None = None) -> Check:
    def checked(value: Any, place: str) -> list[Any]:
        if not isinstance(value, list) or length not in (None, len(value)):
            refuse(place, "a list" if length is None else f"a list of {length}")
        return [check(item, f"each of {place}") for item in value]

    return checked


def labels(value: Any, place: str) -> tuple[str, ...]:
    if len(set(list_of(text)(value, place))) < len(value):
        refuse(place, "free of repeats")
    return tuple(value)


def pairs_of(check: Check) -> Check:
    """A check that reads a list of [name, value] as a dict."""

    def checked(value: Any, place: str) -> dict[str, Any]:
        pairs = list_of(list_of(anything, 2))(value, place)
        names = labels([name for name, _ in pairs], f"the names in {place}")
        return {name: check(pair[1], f"{place}[{name[:80]!r}]") for name, pair in zip(names, pairs, strict=True)}

    return checked


def record(required: Mapping[str, Check], others: Mapping[str, Check] | None = None) -> Check:
    """A check for an object with all fields of `required`, any of `others`, and no more."""
    checks = {**required, **(others or {})}

    def checked(value: Any, place: str) -> dict[str, Any]:
        if not isinstance(value, dict) or not required.keys() <= value.keys() <= checks.keys():
            refuse(place, f"an object with the fields {', '.join(checks)}")
        return {name: checks[name](item, f"{place}.{name}") for name, item in value.items()}

    return checked


def array(*dimensions: int, infinite: bool = False, is_sorted: bool = False) -> Check:
    """A check for an array, a list or a single number that has one of these numbers of dimensions."""

    def checked(value: Any, place: str) -> Any:
        values = np.array(list_of(number)(value, place), dtype=float) if isinstance(value, list) else value
        values = np.array(float(value)) if _is_number(value) else values
        if not isinstance(values, np.ndarray) or values.dtype.kind not in "if" or values.ndim not in dimensions:
            refuse(place, f"numbers in {' or '.join(map(str, dimensions))} dimensions")
        if (np.isnan(values) if infinite else ~np.isfinite(values)).any():
            refuse(place, "free of NaN" if infinite else "finite")
        if is_sorted and (values[1:] < values[:-1]).any():
            refuse(place, "in ascending order")
        return value

    return checked
