"""Factors: integer codes into levels, the labels of those levels, and new values coded as in training."""

import contextlib
import datetime
import decimal
import numbers
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.cached import cached_property
from lqa._core.codes import code_type, looked_up, totals_by_code
from lqa._core.messages import listing
from lqa._core.parts import PART_ROWS
from lqa._core.types import Floats, Ints

BOOLEAN_LEVELS = ("FALSE", "TRUE")
BOOLEANS_AS_TEXT = ("False", "True")  # as Dask and CSV files have them
_BOOLEAN_OF_TEXT = dict(zip(BOOLEANS_AS_TEXT, BOOLEAN_LEVELS, strict=True))
MISSING_LEVEL = "(missing)"  # the level of missing values, where they have one
OTHER_LEVEL = "(other)"
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?[+-]\d\d:\d\d")
_DECIMAL = re.compile(r"(?<!\d)\d+\.\d+(?:e[+-]\d+)?")


def _unlike(levels: Collection[str], name: str, word: str) -> str:
    """The name, with the word added before its bracket until no real level has it."""
    while name in levels:
        name = f"{name[:-1]} {word})"
    return name


def missing_level_name(levels: Collection[str]) -> str:
    """The name for the level of missing values."""
    return _unlike(levels, MISSING_LEVEL, "value")


def other_level_name(levels: Collection[str]) -> str:
    """The name for all that is in none of the levels."""
    return _unlike(levels, OTHER_LEVEL, "rows")


def level_label(value: Any) -> str:
    """A level as R writes it: 2 and not 2.0, TRUE and not True, and a day without its midnight."""
    if isinstance(value, bool | np.bool_):
        return BOOLEAN_LEVELS[int(value)]
    if isinstance(value, np.float32):
        value = float(str(value))
    if isinstance(value, float | np.floating | decimal.Decimal):
        is_whole = abs(float(value)) < 2**63 and value == int(value)
        return str(int(value)) if is_whole else f"{float(value):.15g}"
    if isinstance(value, datetime.date | np.datetime64):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(value))
    return str(value)


def read_as_numbers(levels: Sequence[str]) -> Floats | None:
    """The levels as numbers; None unless each reads as a finite one."""
    try:
        numbers = np.array([float(level) for level in levels])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def level_numbers(levels: Sequence[str]) -> Floats | None:
    """The numbers that have exactly these labels, if there are any: so not for "007" or "1e3"."""
    numbers = read_as_numbers(levels)
    if numbers is None:
        return None
    is_label = (level in (level_label(x), _whole_label(level)) for level, x in zip(levels, numbers, strict=True))
    return numbers if all(is_label) else None


def _whole_label(level: str) -> str | None:
    """An integer may have more digits than a float."""
    return str(int(level)) if level.removeprefix("-").isdecimal() else None


@dataclass(frozen=True)
class Factor:
    """Integer codes into `levels`; -1 is missing. Their type may be too narrow for arithmetic."""

    codes: Ints
    levels: tuple[str, ...]
    ordered: bool = False
    is_text: bool = False  # a character vector to R
    guessed: bool = False  # text from the data, so nobody has said that it is a factor
    contrasts: Any = None  # from C()
    is_number: bool = False  # the levels stand for numbers, and are not digits as text
    is_declared: bool = False  # a categorical, or made by a function. It tells a factor of booleans from booleans
    is_hashed: bool = False  # the levels are buckets. New values may fall into any, so each has a column

    @classmethod
    def of(cls, codes: Ints, values: Sequence[Any], ordered: bool = False) -> "Factor":
        """Values that share a label, as floats do that agree to 15 digits, share a level."""
        labels = tuple(map(level_label, values))
        is_number = all(issubclass(kind, numbers.Number) for kind in set(map(type, values)))
        made = cls(codes.astype(code_type(len(labels))), labels, ordered, is_number=is_number)
        return made.with_levels(tuple(dict.fromkeys(labels)))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        return replace(self, codes=self.codes[rows])

    @property
    def is_boolean(self) -> bool:
        return self.levels == BOOLEAN_LEVELS

    def with_boolean_labels(self) -> "Factor":
        """The text "True" and "False" becomes TRUE and FALSE, for where a boolean is wanted."""
        labels = tuple(_BOOLEAN_OF_TEXT.get(level, level) for level in self.levels)
        if labels == self.levels:
            return self
        levels = BOOLEAN_LEVELS if set(labels) <= set(BOOLEAN_LEVELS) else tuple(dict.fromkeys(labels))
        return replace(self, levels=labels).with_levels(levels)

    @cached_property
    def counts(self) -> Ints:
        return totals_by_code(self.codes, len(self.levels))

    def spread(self, by_level: Any, missing: Any = np.nan) -> Floats:
        """Each row's entry of a list that has one for each level."""
        return looked_up(np.append(by_level, missing), self.codes)

    def with_levels(self, levels: tuple[str, ...]) -> "Factor":
        """The same values coded by other levels; values not among them become missing."""
        if levels == self.levels:
            return self
        position = {level: code for code, level in enumerate(levels)}
        return self.recoded([position.get(level, -1) for level in self.levels], levels)

    def recoded(self, new_codes: list[int], levels: tuple[str, ...]) -> "Factor":
        """`new_codes` has one for each of the present levels."""
        table = np.array([*new_codes, -1], dtype=code_type(len(levels)))
        return replace(self, codes=looked_up(table, self.codes), levels=levels)

    def used_levels(self) -> tuple[str, ...]:
        return tuple(level for level, count in zip(self.levels, self.counts, strict=True) if count)

    def as_text(self) -> "Factor":
        """The factor as text, whose levels are alphabetical whatever the case, as in the locales that R users run."""
        levels = tuple(sorted(set(self.levels), key=lambda label: (label.casefold(), label.swapcase())))
        return Factor(self.with_levels(levels).codes, levels, is_text=True)


def boolean_factor(truth: Any, missing: Any = False) -> Factor:
    return Factor(np.where(missing, -1, truth).astype(np.int8), BOOLEAN_LEVELS)


def factor_of_numbers(values: Floats) -> Factor:
    if values.dtype.kind in "iu" and len(values) > PART_ROWS and 0 <= values.min() <= (top := values.max()) < PART_ROWS:
        # Small whole numbers serve as codes, and need no hashing.
        is_used = totals_by_code(values, int(top) + 1) > 0
        codes = (np.cumsum(is_used) - 1).astype(code_type(int(is_used.sum())))
        return Factor.of(looked_up(codes, values), np.flatnonzero(is_used).tolist())
    return Factor.of(*pd.factorize(values, sort=True))


def whatever_the_type(label: str) -> str:
    """A key that is the same for 2 and 2.0 in an interval, a float32 and its widening, and an instant in any zone."""
    if _INSTANT.fullmatch(label):
        with contextlib.suppress(ValueError):
            return str(pd.Timestamp(label).tz_convert("UTC"))

    def shortest(match: re.Match[str]) -> str:
        value = float(match[0])
        with np.errstate(over="ignore"):
            single = np.float32(value)
        return level_label(single if f"{float(single):.15g}" == f"{value:.15g}" and value % 1 else value)

    return _DECIMAL.sub(shortest, label)


def training_codes(factor: Factor, levels: tuple[str, ...]) -> dict[str, int]:
    """The code of each label that stands for one of the training `levels`."""
    codes = {level: code for code, level in enumerate(levels)}
    if levels == BOOLEAN_LEVELS:
        codes |= {"0": 0, "1": 1, BOOLEANS_AS_TEXT[0]: 0, BOOLEANS_AS_TEXT[1]: 1}
    elif factor.is_boolean:
        spellings = ("0", "1") if set(levels) == {"0", "1"} else BOOLEANS_AS_TEXT
        for label, text in zip(BOOLEAN_LEVELS, spellings, strict=True):
            if text in codes:
                codes.setdefault(label, codes[text])
    unseen = [level for level in factor.used_levels() if level not in codes]
    if unseen:
        loosely = {whatever_the_type(level): code for code, level in enumerate(levels)}
        if len(loosely) == len(levels):
            codes |= {level: loosely[key] for level in unseen if (key := whatever_the_type(level)) in loosely}
    return codes


def unseen_part(factor: Factor, levels: tuple[str, ...]) -> Factor:
    """The factor with only the levels that training lacked. Its other rows are missing."""
    known = training_codes(factor, levels)
    return factor.with_levels(tuple(level for level in factor.used_levels() if level not in known))


def with_training_levels(
    column: Any, levels: tuple[str, ...], name: str, unseen_code: int | None = None, other_remedy: str = ""
) -> Factor:
    """New values coded as in training. A new level gets `unseen_code`, or is an error."""
    factor = column if isinstance(column, Factor) else factor_of_numbers(column)
    if factor.levels == levels:
        return factor
    codes = training_codes(factor, levels)
    unseen = [level for level in factor.used_levels() if level not in codes]
    if unseen and unseen_code is None:
        raise ValueError(
            f"{name!r} has levels that were not seen in training: {listing(unseen)}. Drop those rows, or recode "
            f"them to one of {listing(levels)}.{other_remedy}"
        )
    other = -1 if unseen_code is None else unseen_code
    return factor.recoded([codes.get(level, other) for level in factor.levels], levels)
