"""The response in every form that a family takes."""

from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import listing
from lqa._core.types import Floats
from lqa._data.arrays import as_matrix, check_finite, check_length
from lqa._data.columns import Factor, as_column, as_numbers, check_factor, with_training_levels
from lqa._data.tables import is_table
from lqa._families.family import Family


class Response(NamedTuple):
    y: Floats
    trials: Floats | None = None  # from successes and failures; they multiply the weights
    levels: tuple[str, ...] | None = None  # of a two-level response: failure, success


def as_response(
    values: Any, family: Family, n_rows: int, name: str = "y", levels: tuple[str, ...] | None = None
) -> Response:
    """Numbers in the family's range. `levels` codes new data as in training."""
    if values is None:
        raise TypeError(f"{name} is missing. Pass the response.")
    if is_table(values):
        values = as_matrix(values, name).values if np.shape(values)[1:] != (1,) else np.asarray(values)
    column = as_column(values, name)
    if isinstance(column, Factor) and not column.is_boolean and family._is_binomial:
        if levels is None:
            levels = _two_levels(column, name)
        y = with_training_levels(column, levels, name).spread([0.0, 1.0])
    else:
        y = np.array(as_numbers(column, name), ndmin=1)
    check_length(name, len(y), n_rows)
    check_finite(y, name)
    trials = None
    if y.ndim > 1:
        y, trials = _proportions(y, family, name)
    possible = family._distribution.supports(y)
    if not possible.all():
        row = int(possible.argmin())
        raise ValueError(
            f"{name} must be {family._distribution.support} for the {family.family} family, but row {row} "
            f"is {y[row]:g}. Recode the response, or choose another family."
        )
    return Response(y, trials, levels)


def _two_levels(factor: Factor, name: str) -> tuple[str, ...]:
    levels = factor.used_levels()
    if len(levels) != 2:
        found = "only one class" if len(levels) == 1 else f"{len(levels)} levels"
        raise ValueError(f"A binomial response needs two classes, but {name} has {found}: {listing(levels)}.")
    if set(levels) != {"0", "1"}:
        check_factor(factor.with_levels(levels), name)
    return levels


def _proportions(counts: Floats, family: Family, name: str) -> tuple[Floats, Floats]:
    if counts.shape[1:] != (2,) or not family._is_binomial:
        raise ValueError(
            f"{name} has shape {counts.shape}. Give one column, or for a binomial family two: successes and failures."
        )
    if (counts < 0).any():
        raise ValueError(f"{name} has the negative count {counts.min():g}. Successes and failures are >= 0.")
    trials = counts.sum(axis=1)
    return counts[:, 0] / np.where(trials > 0, trials, 1), trials


def check_two_classes(y: Floats, family: Family, name: str = "y") -> None:
    if family._is_binomial and (y.max() == 0 or y.min() == 1):
        raise ValueError(f"{name} has only one class (every value is {y[0]:g}). A binomial fit needs both.")
