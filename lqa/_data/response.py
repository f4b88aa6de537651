"""The response in every form that a family takes."""

import contextlib
from typing import Any

import numpy as np

from lqa._core.messages import listing
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector, as_weights, check_finite, check_length
from lqa._data.columns import as_column, as_numbers
from lqa._data.factors import Factor, factor_of_numbers, level_label, with_training_levels
from lqa._data.misreadings import check_readings
from lqa._data.survival import Surv, with_ties
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules

NO_ROWS = "The data have no rows. Check how they were read or filtered."
Levels = tuple[str, ...] | None
# More classes than this share of the rows is a numeric response or an identifier.
_MAX_CLASSES_PER_ROW = 0.5


def observations(
    n_rows: int,
    family: FamilyRules,
    y: Any,
    weights: Any,
    offset: Any,
    name: str = "y",
    levels: Levels = None,
    strata: Ints | None = None,
    is_part: bool = False,
) -> tuple[Observations, Levels]:
    """The checked response, weights and offset, and the levels of a response of classes or of a 1/2 status.

    `levels` codes new data as in training. If the rows are only a part, their weights may all be zero.
    """
    if n_rows == 0:
        raise ValueError(NO_ROWS)
    if y is None:
        raise TypeError(f"{name} is missing. Pass the response.")
    if isinstance(y, Surv) != (family.response_kind == "survival"):
        raise ValueError(
            f"The cox family and a Surv(time, event) response go together, but {name} is "
            f"{'' if isinstance(y, Surv) else 'not '}a Surv and the family is {family.name}. Change one of them."
        )
    trials = times = None
    if isinstance(y, Surv):
        check_length(name, len(y), n_rows)
        check_finite(y._values, name, ("start", "time", "event"))
        times, y, levels = with_ties(y._values[:, :2]), y._events(levels), levels or y._levels
    elif family.response_kind == "class":
        y, levels = _classes(y, n_rows, name, levels)
    else:
        y, trials, levels = _numbers(y, family, n_rows, name, levels)
    if weights is not None:
        weights = as_weights(weights, n_rows, is_part)
    if trials is not None:
        weights = as_weights(trials * (1 if weights is None else weights), n_rows, is_part)
    if weights is not None and (weights == 1).all():
        weights = None
    if offset is not None:
        if family.response_kind == "class":
            raise ValueError("The multinomial family takes no offset: one that all classes share has no effect.")
        offset = as_vector(offset, "offset", n_rows, finite=False)
        # A row without exposure has the offset log(0), which is harmless if its weight is 0.
        check_finite(offset if weights is None else np.where(np.isinf(offset) & (weights == 0), 0, offset), "offset")
    n_classes = len(levels) if levels and family.response_kind == "class" else 1
    return Observations(y, weights, offset, times, strata, n_classes), levels


def _numbers(values: Any, family: FamilyRules, n_rows: int, name: str, levels: Levels) -> tuple[Floats, Any, Levels]:
    """Numbers in the family's range, and the trials of successes and failures."""
    column = as_column(values, name)
    if levels is not None and not isinstance(column, Factor) and column.ndim == 1:
        # Classes that were declared as 1 and 2 may come as plain numbers.
        as_levels = factor_of_numbers(column)
        column = as_levels if set(as_levels.levels) <= set(levels) else column
    if isinstance(column, Factor) and not column.is_boolean and family.is_binomial:
        levels = levels or _two_levels(column, name)
        y = with_training_levels(column, levels, name).spread([0.0, 1.0])
    else:
        y = np.array(as_numbers(column, name), ndmin=1)
    check_length(name, len(y), n_rows)
    check_finite(y, name)
    trials = None
    if y.ndim > 1:
        y, trials = _proportions(y, family, name)
    family.check_numbers(y, name)
    return y, trials, levels


def _classes(values: Any, n_rows: int, name: str, levels: Levels) -> tuple[Floats, Levels]:
    factor = as_column(values, name, as_levels=True)
    if not isinstance(factor, Factor):
        raise ValueError(f"{name} has shape {factor.shape}. Give one column with each row's class.")
    check_length(name, len(factor), n_rows)
    if levels is None:
        levels = factor.used_levels()
        if len(levels) > max(10, _MAX_CLASSES_PER_ROW * n_rows):
            raise ValueError(
                f"{name} has {len(levels)} different values in {n_rows} rows, which are too many for classes. "
                "Group them, or choose a family for numbers."
            )
        check_readings({name: Factor(factor.codes, factor.levels)})
    y = with_training_levels(factor, levels, name).spread(np.arange(len(levels)))
    check_finite(y, name)
    return y, levels


def class_values(y: Any, levels: tuple[str, ...]) -> tuple[Any, ...] | None:
    """The booleans or numbers that the levels of a response stand for; None for text."""
    factor = None if isinstance(y, Surv) else as_column(y, "y", as_levels=True)
    if not isinstance(factor, Factor) or factor.is_text or not (factor.is_number or factor.is_boolean):
        return None
    if factor.is_boolean:
        return tuple(level == "TRUE" for level in levels)
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            values = tuple(map(kind, levels))
            return values if tuple(map(level_label, values)) == levels else None
    return None


def binary_levels(y: Any, family: FamilyRules, name: str) -> Levels:
    """The levels of a binomial response that is a factor."""
    return _two_levels(y, name) if isinstance(y, Factor) and not y.is_boolean and family.is_binomial else None


def _two_levels(factor: Factor, name: str) -> tuple[str, ...]:
    levels = factor.used_levels()
    if len(levels) != 2:
        found = "only one class" if len(levels) == 1 else f"{len(levels)} levels"
        remedy = " Use family='multinomial' for more." * (len(levels) > 2)
        raise ValueError(f"A binomial response needs two classes, but {name} has {found}: {listing(levels)}.{remedy}")
    if set(levels) != {"0", "1"}:
        check_readings({name: factor})
    return levels


def _proportions(counts: Floats, family: FamilyRules, name: str) -> tuple[Floats, Floats]:
    if counts.shape[1:] != (2,) or not family.is_binomial:
        raise ValueError(
            f"{name} has shape {counts.shape}. Give one column, or for a binomial family two: successes and failures."
        )
    if (counts < 0).any():
        raise ValueError(f"{name} has the negative count {counts.min():g}. Successes and failures are >= 0.")
    trials = counts.sum(axis=1)
    return counts[:, 0] / np.where(trials > 0, trials, 1), trials


def check_outcomes(rows: Observations, family: FamilyRules, name: str = "y", levels: Levels = None) -> None:
    """Rows to train on must hold every class, or an event."""
    y = rows.y if rows.positive is None else rows.y[rows.positive]
    if family.is_binomial and (y.max() == 0 or y.min() == 1):
        raise ValueError(f"{name} has only one class (every value is {y[0]:g}). A binomial fit needs both.")
    if family.response_kind == "survival" and not y.any():
        raise ValueError(f"{name} has no events: every time is censored. Check how the status is coded.")
    if family.response_kind == "class":
        if rows.n_classes < 2:
            raise ValueError(f"{name} has only one class. A multinomial fit needs at least two.")
        absent = np.setdiff1d(np.arange(rows.n_classes), y)
        if len(absent):
            shown = absent if levels is None else np.array(levels)[absent]
            raise ValueError(f"{name} has no row of positive weight in the classes {listing(shown)}. Drop them.")
