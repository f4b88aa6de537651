"""A rate table from the rows that a person has edited."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Floats
from lqa._data.factors import level_label
from lqa._export.tariff.cells import Cell, EditedRows
from lqa._export.tariff.frames import SHOWN, Notation
from lqa._export.tariff.reading_sides import read_side
from lqa._model.rates.sides import Levels, TableSide
from lqa._model.rates.tables import RateTable, check_size


def read_table(rows: EditedRows, name: str, old: RateTable | None, notation: Notation) -> RateTable:
    """The rows take the place of all those of the `old` table, if there is one."""
    cells = rows.cells(notation.column)
    if old is not None:
        variables: Sequence[tuple[str, TableSide | None]] = [
            (side.name if old.sides[1:] else name, side) for side in old.sides
        ]
    else:
        parts = name.split(":")
        is_pair = len(parts) == 2 and any(rows.has(f"{parts[0]} {key}") for key in ("level", "from", "at"))
        variables = [(part, None) for part in (parts if is_pair else [name])]
    prefixed = len(variables) > 1
    sides, places = zip(*(read_side(rows, f"{each} " * prefixed, each, side) for each, side in variables), strict=True)
    check_size([sides])
    table = RateTable(name, sides, np.full([len(side.places) for side in sides], np.nan))
    cell_of: dict[tuple[int, ...], Cell] = {}
    for place, cell in zip(zip(*places, strict=True), cells, strict=True):
        if cell_of.setdefault(place, cell) is not cell:
            raise ValueError(f"{cell.where} is a duplicate: {table.label(place)} has a row already. Keep one of them.")
        table.effects[place] = read_effect(cell, notation)
    _refuse_edits_in_other_notation(rows, old, notation)
    if old is not None and old.is_like(table):
        _keep_unedited(table, old, notation)
    if (gap := table.first_unpriced()) is not None:
        raise ValueError(f"{rows.name} has no row for {table.label(gap)}. Add it.")
    return table if old is not None else _with_reference(table)


def refuse_row_numbers(values: Any, table: RateTable | None, notation: Notation) -> None:
    """A column of a frame, as a Series or a dict, has keys that would pass for levels or knots."""
    if table is None or len(table.sides) > 1 or not len(values):
        return
    keys, labels = list(values.keys()), [table.sides[0].places[place] for place in table.listed(0)]
    if not all(isinstance(key, Integral) and 0 <= int(key) < len(labels) for key in keys):
        return
    if isinstance(values, pd.Series):
        is_column = values.index.name is None and (values.name == notation.column or len(keys) == len(labels))
    else:
        is_column = len(keys) == len(labels) and not set(map(level_label, keys)) <= set(labels)
    if is_column and any(labels[key] != str(key) for key in keys) and not isinstance(keys[0], bool):
        raise ValueError(
            "The keys of these values are the table's row numbers, which would be read as levels or knots. Pass the "
            f"whole table, as in table.assign({notation.column}=...)."
        )


def read_effect(cell: Cell, notation: Notation) -> float:
    """A relativity of 1,234 is near 1."""
    return notation.effect(cell.number([1.0, -1.0]), cell.where)


def _refuse_edits_in_other_notation(rows: EditedRows, old: RateTable | None, notation: Notation) -> None:
    """An effect may be as written, or go with its relativity. Any other was edited in the belief that it counts."""
    if not notation.is_relative and rows.has("relativity"):
        raise ValueError(f"{rows.name} has relativities, but this link has only effects. Take that column out.")
    if not (notation.is_relative and rows.has("effect")):
        return
    written = np.unique(np.append([] if old is None else old.effects[~np.isnan(old.effects)], (-np.inf, np.inf)))
    for cell, relativity in zip(rows.cells("effect"), rows.cells("relativity"), strict=True):
        if cell.is_empty or isinstance(cell.value, str):
            continue
        effect = cell.number()
        above = max(int(np.searchsorted(written, effect)), 1)
        is_written = np.isclose(written[above - 1 : above + 1], effect, 1e-12, 0).any()
        if not is_written and abs(effect - read_effect(relativity, notation)) > SHOWN:
            raise ValueError(
                f"{cell.where} has changed, but only the relativity is read. Edit that, and clear this cell."
            )


def _with_reference(table: RateTable) -> RateTable:
    """The reference level of a new table is the first without effect, if there is one."""
    side, *others = table.sides
    if others or not isinstance(side, Levels):
        return table
    return replace(table, sides=(replace(side, reference=int((table.effects[: side.other] == 0).argmax())),))


def _keep_unedited(table: RateTable, old: RateTable, notation: Notation) -> None:
    """What showed no change keeps every digit, and what needed no row stays without effect."""
    effects, before = table.effects, old.on(table.sides).effects
    np.copyto(effects, before, where=notation.is_same(effects, before))
    for axis, (was, side) in enumerate(zip(old.sides, table.sides, strict=True)):
        along: Floats = np.moveaxis(effects, axis, 0)
        for old_place, place in ((was.other, side.other), (was.missing, side.missing)):
            if (
                old.is_priced(axis, old_place)
                and old_place not in old.listed(axis)
                and not table.is_priced(axis, place)
            ):
                along[place] = 0 * along[0]
        kept = {side.places[place] for place in table.listed(axis)} | {
            side.places[place] for place in (side.other, side.missing) if table.is_priced(axis, place)
        }
        listed = [was.places[place] for place in old.listed(axis) if isinstance(was, Levels) or place >= was.other]
        if gone := [label for label in listed if label not in kept]:
            warn(
                f"The table of {table.name!r} no longer lists {listing(gone)}, which now count as unseen levels or "
                "have no price. If that is not meant, give them their rows back.",
                DataWarning,
            )
