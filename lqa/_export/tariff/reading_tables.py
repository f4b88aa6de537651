"""A rate table from the rows that a person has edited."""

import math
from collections.abc import Sequence

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Floats
from lqa._export.tariff.cells import Cell, EditedRows
from lqa._export.tariff.frames import Notation
from lqa._export.tariff.reading_sides import read_side
from lqa._model.building import MAX_COLUMNS
from lqa._model.rates.sides import Levels, TableSide
from lqa._model.rates.tables import RateTable


def read_table(rows: EditedRows, name: str, old: RateTable | None, notation: Notation) -> RateTable:
    """The rows take the place of all those of the `old` table, if there is one."""
    cells = rows.cells(notation.column)
    if old is not None:
        variables: Sequence[tuple[str, TableSide | None]] = [(side.name, side) for side in old.sides]
    else:
        parts = name.split(":")
        is_pair = len(parts) == 2 and any(rows.has(f"{parts[0]} {key}") for key in ("level", "from", "at"))
        variables = [(part, None) for part in (parts if is_pair else [name])]
    prefixed = len(variables) > 1
    sides, places = zip(*(read_side(rows, f"{each} " * prefixed, each, side) for each, side in variables), strict=True)
    if prefixed and (count := math.prod(len(side.labels) for side in sides)) > MAX_COLUMNS:
        raise ValueError(f"{rows.name} asks for {count} cells, and a pair may have {MAX_COLUMNS}. Merge levels.")
    table = RateTable(name, sides, np.full([len(side.places) for side in sides], np.nan))
    cell_of: dict[tuple[int, ...], Cell] = {}
    for place, cell in zip(zip(*places, strict=True), cells, strict=True):
        if cell_of.setdefault(place, cell) is not cell:
            raise ValueError(f"{cell.where} is a duplicate: {table.label(place)} has a row already. Keep one of them.")
        table.effects[place] = read_effect(cell, notation)
    if old is not None and old.is_like(table):
        _keep_unedited(table, old, notation)
    if (gap := table.first_unpriced()) is not None:
        raise ValueError(f"{rows.name} has no row for {table.label(gap)}. Add it.")
    return table


def read_effect(cell: Cell, notation: Notation) -> float:
    """A relativity of 1,234 is near 1."""
    return notation.effect(cell.number([1.0, -1.0]), cell.where)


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
        if isinstance(side, Levels) and (gone := [label for label in was.labels if label not in side.place_of]):
            warn(
                f"The table of {table.name!r} no longer lists {listing(gone)}, which now count as unseen levels. If "
                "that is not meant, give them their rows back.",
                DataWarning,
            )
