"""A column of any type becomes floats, or a factor of integer codes."""

import datetime
import decimal
import numbers
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Floats, Ints
from lqa._data.tables import from_polars, is_polars

BOOLEAN_LEVELS = ("FALSE", "TRUE")

# Digits with the marks of a formatted number, a date or a time: 1,5  1 200  $3  (4)  7%  1e-3  2020-01-31
_NUMBER_OR_DATE = re.compile(
    r"""[\s'"=(<>+\-−–$€£¥]*[.,]?\d[\d\s.,'’_]*([eE][+-]?\d+)?[\s"%)$€£¥\-]*(EUR|USD|GBP|CHF)?\s*
      | \s*\d{1,4}[-/.]\s?(\d{1,2}|[^\W\d]{3,9})[-/.]\s?\d{1,4}([T\s].*)?
      | \s*(\d{1,2}\.?\s[^\W\d]{3,9}\.?|[^\W\d]{3,9}\.?\s\d{1,2},?)\s\d{4}.*
      | \s*\d{1,2}:\d\d(:\d\d)?\s*""",
    re.VERBOSE,
)


def level_label(value: Any) -> str:
    """A level as R writes it: 2 and not 2.0, TRUE and not True."""
    if isinstance(value, bool | np.bool_):
        return BOOLEAN_LEVELS[int(value)]
    if isinstance(value, np.float32):
        value = float(str(value))
    if isinstance(value, float | np.floating | decimal.Decimal):
        return f"{float(value) + 0.0:.15g}"
    return str(value)


@dataclass(frozen=True)
class Factor:
    """Integer codes into `levels`; -1 is missing."""

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    guessed: bool = False  # made from plain text, so nobody has said that it is a factor
    contrasts: Any = None  # formulaic's, from C()

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        return replace(self, codes=self.codes[rows])

    @property
    def is_boolean(self) -> bool:
        return self.levels == BOOLEAN_LEVELS

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def spread(self, by_level: Any, missing: Any = np.nan) -> Floats:
        """Each row's entry of a list that has one for each level."""
        return np.append(by_level, missing)[self.codes]

    def with_levels(self, levels: tuple[str, ...]) -> "Factor":
        """The same values coded by other levels; values not among them become missing."""
        if levels == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        codes = self.spread([position.get(level, -1) for level in self.levels], -1).astype(np.int32)
        return replace(self, codes=codes, levels=levels)

    def used_levels(self) -> tuple[str, ...]:
        return tuple(level for level, count in zip(self.levels, self.counts(), strict=True) if count)


Column = Floats | Factor


def boolean_factor(truth: Any, missing: Any = False) -> Factor:
    return Factor(np.where(missing, -1, truth).astype(np.int32), BOOLEAN_LEVELS)


def factor_of_numbers(values: Floats) -> Factor:
    codes, distinct = pd.factorize(values, sort=True)
    labels = [level_label(value) for value in distinct]
    # Values that agree to 15 digits share a label, and so a level.
    return Factor(codes.astype(np.int32), tuple(labels)).with_levels(tuple(dict.fromkeys(labels)))


def as_column(values: Any, name: str, *, dates_as_levels: bool = False) -> Column:
    """Floats with NaN for missing values, or a factor for booleans, text and categoricals."""
    if isinstance(values, Factor):
        return values
    if is_polars(values):
        values = from_polars(values)
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, pd.Categorical):
        levels = tuple(level_label(level) for level in values.categories)
        return Factor(values.codes.astype(np.int32), levels, bool(values.ordered))
    if isinstance(values, pd.api.extensions.ExtensionArray):
        if values.dtype.kind in "iuf":
            return values.to_numpy(dtype=float, na_value=np.nan)
        values = values.to_numpy(dtype=object, na_value=None)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = values if isinstance(values, np.ndarray) else _array_of(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = np.asarray(array)[:, 0]
    if array.dtype.kind in "iuf":
        return np.asarray(array, dtype=float)
    if array.dtype.kind == "b":
        return boolean_factor(array) if array.ndim == 1 else array.astype(float)
    if array.ndim == 2:
        parts = [as_numbers(as_column(part, name), f"{name}[:, {j}]") for j, part in enumerate(array.T)]
        return np.column_stack(parts)
    if array.ndim != 1:
        raise TypeError(f"{name} must be a column of values, not {values!r}.")
    return _from_objects(array, name, dates_as_levels)


def _array_of(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Give every row the same length.") from error
    # NumPy would turn the NaN in ["a", nan] into the text "nan".
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def _from_objects(array: Floats, name: str, dates_as_levels: bool) -> Column:
    codes, found = pd.factorize(array)
    distinct = list(found)
    if distinct and all(isinstance(value, bool | np.bool_) for value in distinct):
        return boolean_factor(np.append(distinct, False)[codes], codes < 0)
    if all(isinstance(value, numbers.Real | decimal.Decimal) for value in distinct) and array.dtype.kind != "m":
        return np.append(np.array(distinct, dtype=float), np.nan)[codes]
    times = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
    for value in distinct:
        if isinstance(value, times) and not dates_as_levels:
            raise ValueError(
                f"{name!r} holds dates or times, such as {value}. Convert it to a number (days since "
                f"a start, say), or write factor({name}) if each one is a level."
            )
        if isinstance(value, complex | np.complexfloating):
            raise ValueError(f"{name!r} holds the complex number {value}. Use real numbers.")
    labels = [level_label(value) for value in distinct]
    # Alphabetical whatever the case, as in the locales that R users run.
    levels = tuple(sorted(set(labels), key=lambda label: (label.casefold(), label.swapcase())))
    return replace(Factor(codes.astype(np.int32), tuple(labels)).with_levels(levels), guessed=True)


def _telling_value(levels: tuple[str, ...]) -> str:
    """The value that kept a column from being read as numbers."""
    for level in levels:
        try:
            float(level)
        except ValueError:
            return level
    return levels[0]


def as_numbers(column: Column, name: str) -> Floats:
    """Numbers, with booleans as 0 and 1."""
    if not isinstance(column, Factor):
        return column
    if column.is_boolean or not column.used_levels():
        return column.spread(np.arange(len(column.levels), dtype=float))
    raise ValueError(
        f"{name!r} must be numeric, but it holds text or categories, such as "
        f"{_telling_value(column.used_levels())!r}. Convert it to numbers; a categorical predictor "
        "needs a formula."
    )


def _as_seen(level: str) -> str:
    """Without the differences that a reader would miss: case, spacing, and invisible characters."""
    if not (level.isascii() and level.isprintable()):
        level = unicodedata.normalize("NFKC", level)
        level = "".join(c for c in level if c.isspace() or unicodedata.category(c) not in ("Cc", "Cf"))
    return " ".join(level.split()).casefold()


def check_factor(factor: Factor, name: str) -> None:
    """Refuse text that is really numbers, dates or identifiers, and point out near-equal levels."""
    if factor.guessed:
        _refuse_misread_text(factor, name)
    spellings = defaultdict(list)
    for level in factor.levels:
        spellings[_as_seen(level)].append(level)
    alike = [level for group in spellings.values() if len(group) > 1 for level in group]
    if alike:
        warn(
            f"Levels of {name!r} differ only in case or spaces: {listing(alike)}. They are "
            "fitted as different levels; clean the column if they mean the same.",
            DataWarning,
        )
    blank = spellings.get("")
    if blank:
        warn(f"{name!r} has the blank level {blank[0]!r}. Set those values to None if they are missing.", DataWarning)


def _refuse_misread_text(factor: Factor, name: str) -> None:
    counts = factor.counts()
    numeric = np.array([bool(_NUMBER_OR_DATE.fullmatch(level)) for level in factor.levels], dtype=bool)
    remedy = f"or write factor({name}) if a factor is meant."
    if 2 * numeric.sum() > len(numeric) or 2 * counts[numeric].sum() > counts.sum():
        raise ValueError(
            f"{name!r} looks like numbers or dates read as text: it holds {_telling_value(factor.levels)!r}. "
            f"Convert it (see pandas.to_numeric, and read_csv's decimal=, thousands= and na_values=), {remedy}"
        )
    if len(counts) >= 10 and len(counts) > 0.8 * counts.sum():
        raise ValueError(
            f"{name!r} is text with {len(counts)} different values in {counts.sum()} rows, such as "
            f"{factor.levels[0]!r}. Leave it out if it is an identifier, convert it to numbers, {remedy}"
        )


def with_training_levels(column: Column, levels: tuple[str, ...], name: str) -> Factor:
    """New values coded as in training."""
    factor = column if isinstance(column, Factor) else factor_of_numbers(column)
    if levels == BOOLEAN_LEVELS and set(factor.levels) <= {"0", "1"}:
        factor = replace(factor, levels=tuple(levels[int(level)] for level in factor.levels))
    known = set(levels)
    unseen = [level for level in factor.used_levels() if level not in known]
    if unseen:
        raise ValueError(
            f"{name!r} has levels that were not seen in training: {listing(unseen)}. "
            f"Drop those rows, or recode them to one of {listing(levels)}."
        )
    return factor.with_levels(levels)


def is_missing(column: Column) -> Any:
    if isinstance(column, Factor):
        return column.codes < 0
    return np.isnan(column) if column.ndim == 1 else np.isnan(column).any(axis=1)
