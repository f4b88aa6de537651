"""The levels, bins or knots of an edited table, and the place of each of its rows among them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._data.factors import MISSING_LEVEL, Factor, level_label, level_numbers
from lqa._data.misreadings import as_seen
from lqa._data.unseen import respellings
from lqa._export.rating.sheets import OPEN_END
from lqa._export.tariff.cells import Cell, EditedRows, readings_of
from lqa._export.tariff.frames import SAME
from lqa._model.rates.expressions import Expression
from lqa._model.rates.sides import PER_UNIT, Bins, Knots, Levels, TableSide, Units

_ESCAPE = re.compile(r"_x([\dA-F]{4})_")  # of a character that a workbook cannot hold
_DIGITS = re.compile(r"\d+(?:\.\d+)?(?:e[+-]\d+)?")
_CODE = re.compile(r"\s*0\d")


def read_side(rows: EditedRows, prefix: str, name: str, old: TableSide | None) -> tuple[TableSide, list[int]]:
    """The columns say of which kind the side is. It reads the variable of the `old` one, or else the column `name`."""
    expression = Expression.of_column(name) if old is None else old.expression
    is_factor = isinstance(old, Levels) and expression.node.kind != "name"
    if not is_factor and (rows.has(f"{prefix}from") or rows.has(f"{prefix}to")):
        return _read_bins(rows, prefix, old if isinstance(old, Bins) else Bins(expression, ()))
    if not is_factor and rows.has(f"{prefix}at"):
        return _read_knots(rows, prefix, old if isinstance(old, Knots) else Knots(expression, ()))
    cells = rows.cells(f"{prefix}level")
    if old is None and PER_UNIT in [cell.value for cell in cells]:
        old = Units(expression, (PER_UNIT,))
    if old is None or isinstance(old, Levels):
        return _read_levels(rows, prefix, old or Levels(expression, ()))
    places = [_known_place(cell, old, name) for cell in cells]
    if isinstance(old, Units) and old.keys() and rows.has("base") and 0 in places:
        old = replace(old, origin=_mark(rows.cells("base")[places.index(0)], np.array([old.origin])))
    return old, places


def _known_place(cell: Cell, side: TableSide, name: str) -> int:
    label = level_label(cell.value).strip().removeprefix(name)  # as a sheet has it before the columns of a basis
    if label not in side.place_of:
        raise ValueError(
            f"{cell.where} is {label!r}, which is no row of the {side.kind} {side.name!r}. Other bins need the columns "
            "'from' and 'to', and other knots the column 'at'."
        )
    return side.place_of[label]


def _read_levels(rows: EditedRows, prefix: str, old: Levels) -> tuple[Levels, list[int]]:
    cells, are_numbers = rows.cells(f"{prefix}level"), bool(old.labels) and level_numbers(old.labels) is not None
    labels = [_label(cell, old, rows.is_typed, are_numbers) for cell in cells]
    if rows.is_typed:
        labels = _as_before_typing(labels, cells, old)
        for cell, label in zip(cells, labels, strict=True):
            if not (are_numbers or isinstance(cell.value, str) or label in old.place_of):
                warn(
                    f"{cell.where} adds the level {label!r} as a number or a date, but the others are text. If the "
                    "spreadsheet has converted what was typed, type it again after an apostrophe.",
                    DataWarning,
                )
    side = old.with_labels([label for label in dict.fromkeys(labels) if label not in old.places[old.other :]])
    if not side.labels:
        raise ValueError(f"{rows.name} has no level. Add a row for each.")
    apart = dict(zip(old.places[old.other :], (side.other, side.missing), strict=True))
    places = [apart[label] if label in apart else side.place_of[label] for label in labels]
    if old.ends is not None:
        _check_intervals(rows, prefix, labels, old)
    return replace(side, lists_missing=side.missing in places), places


def _label(cell: Cell, old: Levels, is_typed: bool, are_numbers: bool) -> str:
    label = "" if cell.is_empty and not isinstance(cell.value, str) else level_label(cell.value)
    spellings = [label]
    if is_typed:
        spellings += [_ESCAPE.sub(lambda match: chr(int(match[1], 16)), label), label.strip()]
    if is_typed and are_numbers and not _CODE.match(label):
        spellings += map(level_label, readings_of(label)[:1])
    spellings[1:1] = [name for name in old.places[old.other :] if as_seen(label) == name]
    known = next((spelling for spelling in spellings if spelling in old.place_of), None)
    if known is None and cell.is_empty:
        raise ValueError(f"{cell.where} is empty. Name the level, or write {MISSING_LEVEL} for missing values.")
    return spellings[-1] if known is None else known


def _as_before_typing(labels: list[str], cells: Sequence[Cell], old: Levels) -> list[str]:
    """A spreadsheet makes 1 of the code 01, and may trim a level. Text in another case is another level."""
    new = tuple(dict.fromkeys(label for label in labels if label not in old.place_of))
    typed, absent = Factor(np.arange(len(new)), new), tuple(sorted(set(old.labels) - set(labels)))
    found = respellings(typed, old.labels) | respellings(typed, absent) if new else {}
    return [
        found[label] if label in found and (not isinstance(cell.value, str) or found[label].strip() == label) else label
        for label, cell in zip(labels, cells, strict=True)
    ]


def _check_intervals(rows: EditedRows, prefix: str, labels: Sequence[str], old: Levels) -> None:
    assert old.ends is not None
    cause = f"the intervals of {old.name} are those of the formula. Restore them; only bins= can be edited."
    if absent := sorted(set(old.labels) - set(labels)):
        raise ValueError(f"{rows.name} has a gap at {absent[0]}, and {cause}")
    for cell, label in zip(rows.cells(f"{prefix}level"), labels, strict=True):
        if label not in old.place_of:
            raise ValueError(f"{cell.where} is new, but {cause}")
    for heading, ends in zip(("from", "to"), old.ends.clip(-OPEN_END, OPEN_END).T, strict=True):
        for cell, label in zip(rows.cells_or_empty(prefix + heading), labels, strict=True):
            if cell.is_empty or (place := old.place_of[label]) >= old.other:
                continue
            if not np.isclose(np.clip(cell.number(ends), -OPEN_END, OPEN_END), ends[place], SAME, 0):
                raise ValueError(f"{cell.where} has changed, but {cause}")


def _is_of_missing(cell: Cell) -> bool:
    return isinstance(cell.value, str) and as_seen(cell.value) == MISSING_LEVEL


def _mark(cell: Cell, known: Floats) -> float:
    """An edge or a knot. One that a spreadsheet has only rounded gets all its digits back."""
    number = cell.number(known)
    near = known[max((above := int(np.searchsorted(known, number))) - 1, 0) : above + 1]
    nearest = float(near[np.abs(near - number).argmin()]) if len(near) else number
    return nearest if abs(nearest - number) <= SAME * abs(nearest) else number


def _read_knots(rows: EditedRows, prefix: str, old: Knots) -> tuple[Knots, list[int]]:
    knots: list[float | None] = []
    for cell, label in zip(rows.cells(f"{prefix}at"), rows.cells_or_empty(f"{prefix}level"), strict=True):
        knots.append(None if _is_of_missing(cell) or _is_of_missing(label) else _mark(cell, old.knots))
        if not np.isfinite(knots[-1] or 0):
            raise ValueError(f"{cell.where} is infinite. Take that row out: a curve is level beyond its last knot.")
        if (knot := knots[-1]) is not None:
            _check_label(label, [knot], old)
    side = old.with_knots(np.unique([knot for knot in knots if knot is not None]))
    if not side.labels:
        raise ValueError(f"{rows.name} has no knot. Add a row for each.")
    places = [side.missing if knot is None else int(np.searchsorted(side.knots, knot)) for knot in knots]
    return replace(side, lists_missing=None in knots), places


def _read_bins(rows: EditedRows, prefix: str, old: Bins) -> tuple[Bins, list[int]]:
    """An open end is infinite, at least `OPEN_END`, or empty."""
    by_row: list[tuple[float, float] | None] = []
    cells_of: dict[tuple[float, float], tuple[Cell, Cell]] = {}
    labels = rows.cells_or_empty(f"{prefix}level")
    for low, high, label in zip(rows.cells(f"{prefix}from"), rows.cells(f"{prefix}to"), labels, strict=True):
        if _is_of_missing(label) or _is_of_missing(low):
            by_row.append(None)
            continue
        if low.is_empty and high.is_empty:
            raise ValueError(f"{low.where} is empty, and so is the end of that bin. Fill them in, or take the row out.")
        ends = -np.inf if low.is_empty else _mark(low, old.edges), np.inf if high.is_empty else _mark(high, old.edges)
        if ends[0] >= ends[1]:
            raise ValueError(f"{high.where} is {ends[1]:.15g}, and not above the start of its bin. Correct it.")
        _check_label(label, ends, old)
        by_row.append(ends)
        cells_of.setdefault(ends, (low, high))
    in_order = sorted(cells_of)
    if not in_order:
        raise ValueError(f"{rows.name} has no bin. Add a row for each.")
    _check_cover(in_order, cells_of)
    side = old.with_edges(np.array([high for _, high in in_order[:-1]]))
    place_of = {None: side.missing} | {ends: place for place, ends in enumerate(in_order)}
    return replace(side, lists_missing=None in by_row), [place_of[ends] for ends in by_row]


def _check_label(label: Cell, marks: Sequence[float], old: TableSide) -> None:
    """A label only repeats a row's ends or knot, so one that was edited in their place must not pass.

    An old label may stay on any row. Whole numbers may be written 26-30 for (25,30].
    """
    text = "" if label.is_empty else level_label(label.value)
    named = np.array([float(number) for number in _DIGITS.findall(text)])
    if not len(named) or text in old.place_of:
        return
    for mark in (abs(mark) for mark in marks if abs(mark) < OPEN_END):
        if not np.isclose(named, mark, 1e-5, len(marks) > 1 and mark % 1 == 0).any():
            columns = "'from' and 'to'" if len(marks) > 1 else "'at'"
            raise ValueError(f"{label.where} is only a label, and disagrees with {columns}. Those count, so clear it.")


def _check_cover(in_order: list[tuple[float, float]], cells_of: dict[tuple[float, float], tuple[Cell, Cell]]) -> None:
    for earlier, later in pairwise(in_order):
        if later[0] != earlier[1]:
            raise ValueError(
                f"{cells_of[later][0].where} is {later[0]:.15g}, but the bin before it ends at {earlier[1]:.15g}, so "
                f"the bins {'have a gap' if later[0] > earlier[1] else 'overlap'}. Start each where the last one ends."
            )
    for end, sign in ((0, -1), (-1, 1)):
        if sign * in_order[end][end] < OPEN_END:
            raise ValueError(
                f"{cells_of[in_order[end]][end].where} is {in_order[end][end]:.15g}, which leaves a gap beyond it. The "
                f"outer bins are open-ended: write {'-' * (sign < 0)}inf, or add a row."
            )
