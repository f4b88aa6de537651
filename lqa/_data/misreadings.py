"""Signs that a column of text was not read as it was meant."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Ints
from lqa._data.factors import Factor

# Digits with the marks of a formatted number, a date or a time: 1,5  1 200  $3  (4)  7%  1e-3  2020-01-31
_NUMBER_OR_DATE = re.compile(
    r"""[\s'"=(<>+\-−–$€£¥]*[.,]?\d[\d\s.,'’_]*([eE][+-]?\d+)?[\s"%)$€£¥\-]*(EUR|USD|GBP|CHF)?\s*
      | \s*\d{1,4}[-/.]\s?(\d{1,2}|[^\W\d]{3,9})[-/.]\s?\d{1,4}([T\s].*)?
      | \s*(\d{1,2}\.?\s[^\W\d]{3,9}\.?|[^\W\d]{3,9}\.?\s\d{1,2},?)\s\d{4}.*
      | \s*\d{1,2}:\d\d(:\d\d)?\s*""",
    re.VERBOSE,
)
_BAND_OR_DAY = re.compile(r"[<>]?=? ?\d+\+?|\d+ ?[-–] ?\d+|\d{4}-\d\d-\d\d")
_END = r"[$€£¥]?[\d.,]+ ?[%$€£¥]?"
_BAND = re.compile(rf"\s*([<>≤≥]=? ?{_END}|{_END} ?\+|{_END} ?[-–] ?{_END})\s*")
_FEW_LEVELS, _MOST_NAMED = 12, 50


def _is_number_or_date(level: str) -> bool:
    # The pattern would take minutes on a long run of spaces.
    return len(level) <= 100 and bool(_NUMBER_OR_DATE.fullmatch(level))


def telling_value(factor: Factor) -> str:
    """The value that kept a column from being read as numbers. Its row may have been dropped since."""
    levels = factor.levels if factor.guessed else factor.used_levels()
    words = [level for level in levels if not _is_number_or_date(level)]
    for level in (*words, *levels):
        try:
            float(level)
        except ValueError:
            return level
    return (words or levels)[0]


def as_seen(level: str) -> str:
    """The level without the differences that a reader would miss: case, spacing, and invisible characters."""
    if not (level.isascii() and level.isprintable()):
        level = unicodedata.normalize("NFKC", level)
        level = "".join(c for c in level if c.isspace() or unicodedata.category(c) not in ("Cc", "Cf"))
    return " ".join(level.split()).casefold()


def as_codes(factor: Factor) -> Factor:
    """Text that is all numbers, as levels in numeric order; unless it has a level for nearly every row."""
    if not factor.guessed or is_identifier(factor.counts):
        return factor
    try:
        values = {level: float(level) for level in factor.used_levels()}
    except ValueError:
        # Bands and dates are levels too, but a stray word among numbers or a decimal comma is a misreading.
        is_uniform = all(_BAND_OR_DAY.fullmatch(level) for level in factor.used_levels())
        return replace(factor, guessed=not is_uniform)
    if not np.isfinite(list(values.values())).all():
        return factor
    return replace(factor.with_levels(tuple(sorted(values, key=values.__getitem__))), guessed=False)


def is_identifier(counts: Ints) -> bool:
    used = np.count_nonzero(counts)
    return bool(used >= 10 and used > 0.8 * counts.sum())


def warn_of_numbers_as_levels(factor: Factor, name: str) -> None:
    """Warn of text with many dates or decimals, which `as_codes` would let pass. Plain digits are likely codes."""
    levels = factor.used_levels()
    is_suspect = factor.guessed and len(levels) > _FEW_LEVELS and not all(map(str.isdigit, levels))
    if is_suspect and all(map(_is_number_or_date, levels)) and not as_codes(factor).guessed:
        warn(
            f"{name!r} holds numbers or dates as text, such as {levels[0]!r}, and each is fitted as a level. "
            f"Convert it to numbers, or write factor({name}) if levels are meant.",
            DataWarning,
        )


def check_readings(factors: Mapping[str, Factor]) -> None:
    """Refuse text that is really numbers, dates or identifiers, and point out near-equal levels."""
    _refuse_numbers_as_text(factors)
    for name, factor in factors.items():
        if factor.guessed:
            _refuse_identifier(factor, name)
        _warn_of_spellings(factor, name)


def _warn_of_spellings(factor: Factor, name: str) -> None:
    spellings = defaultdict(list)
    for level in factor.used_levels():
        spellings[as_seen(level)].append(level)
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


def _is_numbers_as_text(factor: Factor) -> bool:
    """Bands like "<40" are levels, unless they are a few among plain numbers, as limits of detection are."""
    levels, counts = factor.used_levels(), factor.counts[factor.counts > 0]
    if 2 * sum(bool(_BAND.fullmatch(level[:100])) for level in levels) >= len(levels):
        return False
    numeric = np.array([_is_number_or_date(level) for level in levels], dtype=bool)
    return bool(2 * numeric.sum() > len(numeric) or 2 * counts[numeric].sum() > counts.sum())


def _refuse_numbers_as_text(factors: Mapping[str, Factor]) -> None:
    """One error names them all, since a file's columns of money are misread alike."""
    misread = [name for name, factor in factors.items() if factor.guessed and _is_numbers_as_text(factor)]
    if misread:
        name, *others = misread
        raise ValueError(
            f"{name!r} looks like numbers or dates read as text: it holds {telling_value(factors[name])!r}. "
            f"{so_do(others)}Convert it (see pandas.to_numeric, and read_csv's decimal=, thousands= and na_values=), "
            f"or write factor({name}) if a factor is meant."
        )


def so_do(others: Sequence[str]) -> str:
    """The sentence of an error that names the further columns with the same fault."""
    return f"The same goes for {listing(others, _MOST_NAMED)}. " if others else ""


def _refuse_identifier(factor: Factor, name: str) -> None:
    if is_identifier(factor.counts):
        raise ValueError(
            f"{name!r} is text with {len(factor.used_levels())} different values in {factor.counts.sum()} rows, such "
            f"as {factor.used_levels()[0]!r}. Leave it out if it is an identifier, convert it to numbers, or write "
            f"factor({name}) if a factor is meant."
        )
