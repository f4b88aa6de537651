"""Variables that are factors. Each is a `Lookup`: it turns a value for each level into a CASE."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.factors import level_label, level_numbers
from lqa._data.precision import snapped, through_float32
from lqa._export.sql.expression import (
    ROUND_OFF,
    Sql,
    Value,
    any_of,
    case,
    either,
    equal,
    is_null,
    is_same,
    known,
    threshold,
)
from lqa._formula.intervals import Intervals

# Its arguments are the values by level, that of any other level, and that of a missing value.
Lookup = Callable[[Mapping[str, Value], Value, Value], Value]


def by_groups(
    values: Mapping[str, Value], other: Value, missing: Value, is_missing: Sql, is_among: Callable[[list[str]], Sql]
) -> Value:
    """Levels with the same value share a branch."""
    groups: dict[Any, list[str]] = {}
    for level, value in values.items():
        if not is_same(value, other):
            groups.setdefault(value, []).append(level)
    branches = [(is_among(levels), value) for value, levels in groups.items()]
    return case(*([] if is_same(missing, other) else [(is_missing, missing)]), *branches, otherwise=other)


def _has_label(number: Sql, level: str) -> Sql:
    """A label has 15 digits, so that 0.1 * 30 is "3"; or it has those of a float32."""
    value = float(level)
    if not 0 < abs(value) < 1e15:
        return equal(number, value)
    last_digit = 10.0 ** (math.floor(math.log10(abs(value))) - 14)
    is_near = Sql("ABS", number - value) <= (last_digit / 2 if number.is_exact else ROUND_OFF * abs(value))
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return (
        is_near | equal(number, float(single)) if float(single) != value and level_label(single) == level else is_near
    )


def of_number(number: Sql) -> Lookup:
    def is_among(levels: list[str]) -> Sql:
        return any_of(_has_label(number, level) for level in levels)

    def lookup(values: Mapping[str, Value], other: Value, missing: Value) -> Value:
        possible = {level: value for level, value in values.items() if _is_number(level)}
        return by_groups(possible, other, missing, is_null(known(number)), is_among)

    return lookup


def _is_number(level: str) -> bool:
    return level in ("inf", "-inf") or level_numbers([level]) is not None


def of_constant(level: str | None) -> Lookup:
    return lambda values, other, missing: missing if level is None else values.get(level, other)


def of_choice(condition: Sql, yes: Lookup, no: Lookup) -> Lookup:
    return lambda values, other, missing: either(
        condition, yes(values, other, missing), no(values, other, missing), missing
    )


def of_condition(condition: Sql) -> Lookup:
    return of_choice(condition, of_constant("TRUE"), of_constant("FALSE"))


def or_as_digits(booleans: Lookup) -> Lookup:
    """TRUE and FALSE stand for the levels 1 and 0, unless they are levels themselves."""
    return lambda values, other, missing: booleans(
        {"FALSE": values.get("0", other), "TRUE": values.get("1", other), **values}, other, missing
    )


def recoded(source: Lookup, labels: Mapping[str, str], keeps_others: bool) -> Lookup:
    """`labels` rename the levels of the source. Any other is an unseen level or, unless `keeps_others`, missing."""
    return lambda values, other, missing: source(
        {level: values.get(label, other) for level, label in labels.items()},
        other if keeps_others else missing,
        missing,
    )


def _farthest_that_snaps(edge: float, edges: Floats, direction: float) -> float:
    """An edge that came from float32 data takes in the doubles that round to it."""
    single = np.float32(edge)
    halfway = (edge + float(np.nextafter(single, np.float32(direction)))) / 2
    for value in (halfway, math.nextafter(halfway, edge)):
        if snapped(np.array([value]), edges)[0] == edge:
            return value
    return edge


def _is_before(number: Sql, edge: float, holds_edge: bool, intervals: Intervals) -> Sql:
    """Whether a number is below the edge or, if `holds_edge`, on it. Its float32 counts as on it."""
    reach, in_float32 = edge, float(through_float32(np.array([edge]))[0])
    if intervals.snaps and in_float32 == edge and math.isfinite(edge):
        reach = _farthest_that_snaps(edge, intervals.edges, math.inf if holds_edge else -math.inf)
    reach = threshold(number, reach, 1 if holds_edge else -1)
    is_before = number <= reach if holds_edge else number < reach
    is_astray = in_float32 != edge and (in_float32 > edge) == holds_edge
    if not (intervals.snaps and is_astray and snapped(np.array([in_float32]), intervals.edges)[0] == edge):
        return is_before
    return is_before | equal(number, in_float32) if holds_edge else is_before & ~equal(number, in_float32)


def of_intervals(intervals: Intervals, number: Sql, unguarded: Sql) -> Lookup:
    """`unguarded` is a shorter form of the number, which serves once that is known not to be missing."""
    edges, is_right = intervals.edges.tolist(), intervals.is_right_closed
    holds_edge = [is_right] * len(edges)
    if intervals.has_both_ends:
        holds_edge[0], holds_edge[-1] = False, True

    def lookup(values: Mapping[str, Value], other: Value, missing: Value) -> Value:
        # The value before each edge, and that after the last.
        steps: Sequence[Value] = [missing, *(values.get(label, other) for label in intervals.labels), missing]
        first = int(edges[0] == -math.inf and not holds_edge[0])
        last = len(edges) - (edges[-1] == math.inf and holds_edge[-1])
        branches = [
            (_is_before(unguarded, edges[k], holds_edge[k], intervals), steps[k])
            for k in range(first, last)
            if not is_same(steps[k], steps[k + 1])
        ]
        return case((is_null(known(number)), missing), *branches, otherwise=steps[last])

    return lookup
