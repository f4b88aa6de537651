"""A column's levels. A model knows a level by its label alone, and not what type the column had or has."""

import re
import sys
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import pandas as pd

from lqa._data.factors import BOOLEAN_LEVELS, BOOLEANS_AS_TEXT, level_label, level_numbers
from lqa._export.sql.expression import Sql, Value, any_of, case, equal, is_null, known
from lqa._export.sql.levels import Lookup, by_groups, of_number

# These are conditions under which SQL cannot tell whether `predict` would see a level, by reason, column and levels.
Doubts = dict[tuple[str, str, tuple[str, ...]], Sql]

_CLOCK = r"\d\d:\d\d:\d\d(\.\d{6}|\.\d{9})?"
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_LOCAL_TIME = re.compile(rf"{_DAY.pattern}( {_CLOCK})?|{_CLOCK}")
_INSTANT = re.compile(rf"{_DAY.pattern} {_CLOCK}[+-]\d\d:\d\d(:\d\d)?")
_DURATION = re.compile(rf"-?\d+ days \+?{_CLOCK}")
_RANGE = re.compile(r"[(\[].+,.+[)\]]")  # `predict` takes "(1.0, 2.0]" for "(1, 2]"
_WHOLE = re.compile(r"0|-?[1-9]\d*")
# DuckDB reads a CSV column of these as booleans.
_TRUTHS = dict.fromkeys(("yes", "t", "true"), "true") | dict.fromkeys(("no", "f", "false"), "false")
_INFINITIES = {"inf": ["Inf", "Infinity"], "-inf": ["-Inf", "-Infinity"]}
_BOOLEAN_TEXTS = {"TRUE": ("true", "1", "1.0"), "FALSE": ("false", "0", "0.0")}


def _is_text(name: str) -> Sql:
    return Sql("is_text", name)


def _is_spelt(name: str, texts: Collection[str]) -> Sql:
    """Case, accents and padding count, whatever the column's collation."""
    return Sql("spelt", name, *texts)


def are_equal(first: str, second: str) -> Sql:
    is_alike = ~(_is_text(first) & _is_text(second)) | equal(Sql("exact", first), Sql("exact", second))
    return equal(Sql("present", first), Sql("present", second)) & is_alike


def equals_number(name: str, number: float) -> Sql:
    """Text must be the number's label. Empty text is how SQLite imports a missing number."""
    is_other_text = _is_text(name) & ~_is_spelt(name, [level_label(number), ""])
    return Sql("unless", is_other_text, equal(known(Sql("number", name)), number))


def doubt_booleans_as_text(name: str, doubts: Doubts) -> None:
    """Where a boolean is wanted `predict` reads the text "True", which a database may cast to 0."""
    doubts["boolean as text", name, ()] = _is_text(name) & _is_spelt(name, BOOLEANS_AS_TEXT)


def of_column(name: str, is_strict: bool, doubts: Doubts) -> Lookup:
    def lookup(values: Mapping[str, Value], other: Value, missing: Value) -> Value:
        levels, is_missing = list(values), is_null(Sql("present", name))
        if not levels:
            return case((is_missing, missing), otherwise=other)
        if set(levels) <= set(BOOLEAN_LEVELS):
            is_read = _is_spelt(name, [*BOOLEAN_LEVELS, *BOOLEANS_AS_TEXT, "0", "1"])
            is_respelt = ~is_read & _is_boolean_among(name, BOOLEAN_LEVELS)
            doubts["truth", name, BOOLEAN_LEVELS] = _is_text(name) & is_respelt
            return by_groups(values, other, missing, is_missing, partial(_is_boolean_among, name))
        if other is not None:
            doubts["padding", name, tuple(levels)] = Sql("padding_differs", name, *levels)
        if level_numbers(levels) is not None:
            return _of_numbers(name, is_strict, values, other, missing)
        for reason, doubt in _doubts_of_type(name, levels, is_strict).items():
            doubts[reason, name, tuple(levels)] = doubt
        return by_groups(values, other, missing, is_null(Sql("column", name)), partial(_is_among, name, levels=values))

    return lookup


def _is_boolean_among(name: str, levels: Collection[str]) -> Sql:
    return Sql("in", Sql("boolean_text", name), *(text for level in levels for text in _BOOLEAN_TEXTS[level]))


def _of_numbers(name: str, is_strict: bool, values: Mapping[str, Value], other: Value, missing: Value) -> Value:
    """A database would read codes like "01" and "+1" as numbers too, so they are set aside first."""
    is_code = Sql("is_code", name) if is_strict else Sql("is_code", name) & ~Sql("is_decimal", name)
    is_unseen = is_code & ~_is_spelt(name, values)
    is_missing = is_null(Sql("present", name))
    if not all(map(_WHOLE.fullmatch, values)):
        is_unseen &= ~Sql("is_imported_blank", name)
        return case((is_unseen, other), otherwise=of_number(Sql("number", name))(values, other, missing))
    if max(map(len, values)) > sys.float_info.dig:
        word = "long_whole_in"
    else:
        word = "bit_in" if values.keys() <= {"0", "1"} else "whole_in"
    by_level = by_groups(values, other, missing, is_missing, lambda group: Sql(word, name, *group))
    return case((is_unseen, other), otherwise=by_level)


def _other_spellings(level: str, levels: Collection[str]) -> list[str]:
    """A database writes these if it holds the level as a boolean, a time or a double."""
    spellings = []
    if level.lower() in _TRUTHS and all(label.lower() in _TRUTHS for label in levels):
        spellings = [_TRUTHS[level.lower()]]
    elif level in _INFINITIES:
        spellings = _INFINITIES[level]
    elif _WHOLE.fullmatch(level):
        spellings = [f"{level}.0"]
    elif _LOCAL_TIME.fullmatch(level):
        seconds, _, fraction = (f"{level} 00:00:00" if _DAY.fullmatch(level) else level).partition(".")
        fraction = fraction.rstrip("0")
        widths = [width for width in (len(fraction), 1, 2, 3, 4, 5, 6, 7, 9) if width >= len(fraction)]
        spellings = [f"{seconds}.{fraction.ljust(width, '0')}".rstrip(".") for width in widths]
        # ISO 8601 has a T, and its writers give the digits they need or whole thousandths.
        spellings += [
            text.replace(" ", "T")
            for text, width in zip(spellings, widths, strict=True)
            if width in (len(fraction), 3, 6, 9)
        ]
    elif _INSTANT.fullmatch(level):
        spellings = [level.replace(" ", "T")]
    return [text for text in dict.fromkeys(spellings) if text not in levels]


def _typed_times(levels: Collection[str]) -> dict[str, list[str]]:
    """No database spells instants and durations as pandas does, so they are compared by value, under their types."""
    instants = [level for level in levels if _INSTANT.fullmatch(level)]
    durations = [level for level in levels if _DURATION.fullmatch(level)]
    # The types end at the microsecond.
    times = {
        "TIMESTAMPTZ": [level for level in instants if not _has_nanoseconds(level)],
        "INTERVAL": [_interval(level) for level in durations if not _has_nanoseconds(level)],
    }
    return {kind: times[kind] for kind, found in (("TIMESTAMPTZ", instants), ("INTERVAL", durations)) if found}


def _has_nanoseconds(level: str) -> bool:
    return bool(re.search(r":\d\d\.\d{9}", level))


def _interval(level: str) -> str:
    """The parts have one sign, as DuckDB may not take -1 day + 22 hours for -2 hours."""
    sign = "-" if level.startswith("-") else ""
    length = abs(pd.Timedelta(level))
    return f"{sign}{length.days} days {sign}{length.seconds} seconds {sign}{length.microseconds} microseconds"


def _is_among(name: str, group: list[str], levels: Collection[str]) -> Sql:
    others = [text for level in group for text in _other_spellings(level, levels)]
    conditions = [_is_spelt(name, group + others)]
    if all(label.lower() in _TRUTHS for label in levels):
        truths = [_TRUTHS[level.lower()] for level in group]
        conditions.append(~_is_text(name) & Sql("in", Sql("text", name), *truths))
    conditions += [Sql("time_in", name, kind, *times) for kind, times in _typed_times(group).items() if times]
    return any_of(conditions)


def _doubts_of_type(name: str, levels: list[str], is_strict: bool) -> dict[str, Sql]:
    """Text may be spelt as only another type would be, and a time may have another type than the levels."""
    level_set = set(levels)

    def spellings(is_chosen: Callable[[str], Any]) -> list[str]:
        return [text for level in filter(is_chosen, levels) for text in _other_spellings(level, level_set)]

    doubts = {}
    if words := spellings(lambda level: level.lower() in _TRUTHS or level in _INFINITIES):
        doubts["word as text"] = _is_text(name) & _is_spelt(name, words)
    if not is_strict and (numbers := [float(level) for level in levels if level_numbers([level]) is not None]):
        is_other_decimal = Sql("is_decimal", name) & ~_is_spelt(name, levels + spellings(_WHOLE.fullmatch))
        doubts["decimal"] = Sql("in", case((is_other_decimal, Sql("double", Sql("text", name)))), *numbers)
    if not is_strict and all(map(_RANGE.fullmatch, levels)):
        doubts["range"] = Sql("like", Sql("text", name), "%,%") & ~_is_spelt(name, levels)
    if is_strict and (numerals := spellings(_WHOLE.fullmatch)):
        doubts["number as text"] = _is_text(name) & _is_spelt(name, numerals)
    if times := spellings(lambda level: _LOCAL_TIME.fullmatch(level) or _INSTANT.fullmatch(level)):
        doubts["time as text"] = Sql("has_types_for_times") & _is_text(name) & _is_spelt(name, times)
    is_typed = ~is_null(Sql("column", name)) & ~_is_text(name)
    if all(map(_LOCAL_TIME.fullmatch, levels)):
        text = Sql("text", name)
        is_time = Sql("like", text, "____-__-__%") | Sql("like", text, "__:__:__%")
        has_zone = Sql("like", text, "%:%+%") | Sql("like", text, "%:%-%")
        is_respelt = any_of(Sql("like", text, pattern) for pattern in ("%:%Z", "____-__-_____:__", "__:__"))
        doubts["local time"] = has_zone | is_respelt | (is_typed & ~is_time)
    for kind in _typed_times(levels):
        doubts[kind] = is_typed & ~Sql("has_type", name, kind) & ~_is_spelt(name, levels)
    if offsets := dict.fromkeys(level[-6:] for level in levels if _INSTANT.fullmatch(level)):
        # Text in another form or zone may be the same instant as a level.
        is_label = any_of(Sql("like", Sql("text", name), f"____-__-_____:__:__{offset}") for offset in offsets)
        is_level = _is_spelt(name, levels + spellings(_INSTANT.fullmatch))
        doubts["instant as text"] = _is_text(name) & ~is_label & ~is_level
    if level_set & set(BOOLEAN_LEVELS) and not all(level.lower() in _TRUTHS for level in levels):
        doubts["boolean among words"] = is_typed & _is_boolean_among(name, BOOLEAN_LEVELS) & ~_is_spelt(name, levels)
    if any(map(_has_nanoseconds, levels)):
        doubts["nanoseconds"] = is_typed & ~_is_among(name, levels, level_set)
    return doubts
