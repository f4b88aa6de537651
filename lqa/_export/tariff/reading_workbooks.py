"""The rates in a tariff's workbook. The hidden model says what the sheets are of, and what they held when written."""

import base64
import binascii
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, listing, warn
from lqa._data.factors import level_label
from lqa._data.misreadings import as_seen
from lqa._export import files
from lqa._export.rating.ratings import TermRating, rating_of
from lqa._export.rating.sheets import formula_constants, offset_text
from lqa._export.rating.workbook import MODEL_PIECE, MODEL_SHEET, SUMMARY, sheet_names
from lqa._export.tariff.cells import Cell
from lqa._export.tariff.frames import SAME, SHOWN, Notation, change_in_words, prefixes
from lqa._export.tariff.opening import Page
from lqa._export.tariff.reading_tables import read_effect, read_table
from lqa._model.model import Model
from lqa._model.rates.edits import with_edited
from lqa._model.rates.sides import Bins, Knots, Levels
from lqa._model.rates.tables import Rates, RateTable


def hidden_model(pages: Mapping[str, Page], path: Any) -> dict[str, Any]:
    """The content of the saved model in the workbook."""
    if MODEL_SHEET not in pages:
        raise ValueError(
            f"{str(path)!r} lacks the hidden sheet {MODEL_SHEET!r}, which says what its tables are of. Write the "
            "workbook with fit.tariff().to_excel(path), and copy any edits into that one."
        )
    texts = (value for values in pages[MODEL_SHEET].rows.values() for value in values.values())
    found = (MODEL_PIECE.fullmatch(text.strip()) for text in texts if isinstance(text, str))
    pieces = {int(match[1]): match[2] for match in found if match}
    try:
        return files.decoded(base64.b64decode("".join(pieces[k] for k in sorted(pieces))), path)
    except binascii.Error:
        raise files.damaged(path, f"its sheet {MODEL_SHEET!r} was edited") from None


def read_rates(pages: Mapping[str, Page], model: Model, rates: Rates) -> tuple[Rates, list[str]]:
    """The model's `rates` as the sheets have them now, and their changes in words."""
    notation, ratings = Notation(model.family), rating_of(model, None, 0.0, "reference").terms
    numbers, vectors = formula_constants(model.layout)
    names = sheet_names([*(table.name for table in rates.tables), *vectors])

    def page(name: str) -> Page:
        if name.casefold().strip() not in pages:
            raise ValueError(
                f"The workbook has no sheet {name!r}. Give it that name back, or write the workbook again."
            )
        return pages[name.casefold().strip()]

    summary, changes = page(SUMMARY), []
    for label, value in {"offset": offset_text(model.layout), **numbers}.items():
        _refuse_change(summary.beside(label), value)
    for name, frame in zip(names[len(rates.tables) :], vectors.values(), strict=True):
        _refuse_changed_vector(page(name), frame)
    base = _read_base(summary, rates.base, notation)
    if base != rates.base:
        changes.append(f"Changed the base rate from {notation.mean(rates.base):.6g} to {notation.mean(base):.6g}.")
    tables = [_read_sheet(page(name), old, notation) for name, old in zip(names, rates.tables, strict=False)]
    if tables and summary.find("predictor"):
        lines = _lines_by_predictor(summary, notation)
        tables = [_with_summary(*each, lines, notation) for each in zip(tables, rates.tables, ratings, strict=True)]
    changes += filter(None, (change_in_words(*pair, notation) for pair in zip(rates.tables, tables, strict=True)))
    _warn_of_other_tables(pages, [SUMMARY, *names], notation)
    rates = replace(rates, base=base)
    for table in sorted(tables, key=lambda table: -len(table.sides)):  # an edit of a predictor may add to its pairs
        rates = with_edited(rates, table)
    return rates, changes


def _differs(cell: Cell, written: Any) -> bool:
    if written is None or (not isinstance(written, str) and not math.isfinite(written)):
        return not cell.is_empty
    if isinstance(written, str):
        return as_seen("" if cell.is_empty else level_label(cell.value)) != as_seen(written)
    return cell.is_empty or not math.isclose(cell.number([written]), written, rel_tol=SAME)


def _refuse_change(cell: Cell | None, written: Any) -> None:
    if cell is not None and _differs(cell, written):
        raise ValueError(
            f"{cell.where} was {written!r}, and is a part of the formula, which cannot be edited. Restore it."
        )


def _refuse_changed_vector(page: Page, frame: Any) -> None:
    rows, written = page.table("position", [], list(frame)), frame.set_index(frame.iloc[:, 0]).iloc[:, 1:]
    for heading, values in written.items():
        for position, cell in zip(rows.cells("position"), rows.cells(heading), strict=True):
            _refuse_change(cell, values.get(position.number([1.0])))


def _read_base(summary: Page, old: float, notation: Notation) -> float:
    """The base rate and the intercept say the same, so the one that has changed counts."""
    rate, intercept, written = summary.beside("base rate"), summary.beside("intercept"), float(notation.mean(old))
    if rate is None:
        raise ValueError(f"The sheet {summary.name!r} has no line 'base rate'. Give it that label back.")
    mean = rate.number([written])
    by_rate = old if math.isclose(mean, written, rel_tol=SAME) else notation.eta(mean, rate.where)
    if intercept is None or intercept.is_empty or notation.is_same(by_intercept := intercept.number([old]), old):
        return by_rate
    if by_rate != old and not math.isclose(by_intercept, by_rate, rel_tol=SHOWN, abs_tol=SHOWN):
        raise ValueError(
            f"{intercept.where} has changed, and no longer agrees with the base rate. Edit only one of them."
        )
    if not math.isfinite(by_intercept):
        raise ValueError(f"{intercept.where} is infinite. Put a finite number there.")
    return by_intercept if by_rate == old else by_rate


def _read_sheet(page: Page, old: RateTable, notation: Notation) -> RateTable:
    """Only the headings that were written count, since a column of notes may have any other."""
    keys = []
    for side, prefix in zip(old.sides, prefixes(old), strict=True):
        has_ends = isinstance(side, Bins) or (isinstance(side, Levels) and side.ends is not None)
        keys += [prefix + key for key in (["at"] if isinstance(side, Knots) else ["level", *["from", "to"] * has_ends])]
    return read_table(page.table(notation.column, keys, ["effect"]), old.name, old, notation)


def _lines_by_predictor(summary: Page, notation: Notation) -> dict[str, list[Cell | None]]:
    """Each predictor's cells for a missing value and for an unseen level; None where that column is gone."""
    headings = [f"{notation.column} if missing", f"{notation.column} if unseen"]
    rows = summary.table("predictor", [], headings)
    columns = [rows.cells(heading) if rows.has(heading) else None for heading in headings]
    lines: dict[str, list[Cell | None]] = {}
    for row, name in enumerate(rows.cells("predictor")):
        lines.setdefault(level_label(name.value).strip(), [cells[row] if cells else None for cells in columns])
    return lines


def _with_summary(
    table: RateTable, old: RateTable, rated: TermRating, lines: Mapping[str, list[Cell | None]], notation: Notation
) -> RateTable:
    """The summary has each predictor's price for a missing value and for an unseen level, even without a row."""
    if old.name.strip() not in lines:
        warn(
            f"The summary no longer lists {old.name!r}, but its table still counts. To drop it, use only().",
            DataWarning,
        )
        return table
    effects = table.effects.copy()
    for cell, written, place in zip(
        lines[old.name.strip()], (rated.if_missing, rated.if_unseen), (-1, -2), strict=True
    ):
        if cell is None:
            continue
        effect = np.nan if cell.is_empty else read_effect(cell, notation)
        if notation.is_same(effect, written):
            continue
        if len(table.sides) > 1 or (place == -2 and not isinstance(table.sides[0], Levels)):
            raise ValueError(
                f"{cell.where} has changed, but is not read for {old.name!r}. Restore it, and edit that sheet."
            )
        if not notation.is_same(effects[place], written) and not notation.is_same(effects[place], effect):
            raise ValueError(
                f"{cell.where} has changed, and so has that row of {old.name!r}. Give them the same value."
            )
        effects[place] = effect
    return replace(table, effects=effects)


def _warn_of_other_tables(pages: Mapping[str, Page], read: list[str], notation: Notation) -> None:
    known = {name.casefold().strip() for name in read}
    if others := [page.name for name, page in pages.items() if name not in known and page.find(notation.column)]:
        warn(
            f"The sheets {listing(others)} have a column {notation.column!r}, but are no tables of the tariff, and are "
            "not read. To add a table, pass it to with_relativities.",
            DataWarning,
        )
