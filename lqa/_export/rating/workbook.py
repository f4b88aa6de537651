"""A tariff as an Excel workbook, written by XlsxWriter."""

import base64
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.extras import import_extra
from lqa._core.writing import write_whole
from lqa._data.layout import Layout
from lqa._export.rating.confidence import with_relativities
from lqa._export.rating.ratings import Rating
from lqa._export.rating.sheets import formula_constants, offset_text, sheet_of

SUMMARY, _STEPS = "Summary", "Steps"
# A tariff's workbook holds its saved model in a hidden sheet, as numbered pieces of Base64.
MODEL_SHEET, MODEL_PIECE, _PIECE_LENGTH = "lqa-glm", re.compile(r"piece (\d{1,9}): ([\w+/=]*)"), 30_000
_HOW_TO_EDIT = "Edit the base rate and the column {} of each sheet, or add rows. Tariff.from_excel reads them back."
_ABOUT_BANDS = "lower and upper bound the {:.10g}% confidence band of each effect, against the same base."
_MAX_NAME, _MAX_TEXT = 31, 32_767
_NOT_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]|^'|'$")
_WITH_OPEN_ENDS = '[>=1E+18]"∞";[<=-1E+18]"-∞";General'
_RULE_WIDTH, _MIN_WIDTH, _MAX_WIDTH = 70, 14, 40  # in characters
_LINE_HEIGHT, _MAX_HEIGHT = 15.5, 400  # in points


class Editable(NamedTuple):
    """What a tariff's workbook has beyond a fit's."""

    history: Sequence[str]
    saved: bytes


class _AllDigits(float):
    """XlsxWriter asks for 16 digits, which can move an edge past a value that lies on it."""

    def __format__(self, specification: str) -> str:
        return repr(float(self))


def sheet_names(predictors: Iterable[str]) -> list[str]:
    """Excel limits their length and characters, ignores their case, and keeps "History" for itself."""
    names, taken = [], {SUMMARY.casefold(), "history", MODEL_SHEET}
    for predictor in predictors:
        name, copies = _shortened(predictor, _MAX_NAME), 1
        while name.casefold() in taken:
            copies += 1
            name = _shortened(predictor, _MAX_NAME - len(f" ({copies})")) + f" ({copies})"
        names.append(name)
        taken.add(name.casefold())
    return names


def _shortened(name: str, length: int) -> str:
    cut = name.encode("utf-16-le", "replace")[: 2 * length].decode("utf-16-le", "ignore")  # as Excel counts
    return _NOT_IN_NAMES.sub("_", cut) or "_"


def _number_format(name: str, values: pd.Series) -> str:
    """The cells hold every digit. This says how many are shown."""
    if name.rpartition(" ")[2] in ("from", "to", "at", "level"):
        return _WITH_OPEN_ENDS
    if name in ("rows", "position"):
        return "#,##0"
    sizes = pd.to_numeric(values, errors="coerce").abs()
    is_relativity = name.startswith("relativity")
    typical = (sizes - is_relativity).abs().replace([0, np.inf], np.nan).quantile(0.75 if len(values) > 2 else 0)
    digits = 2 if is_relativity else 3
    decimals = 4 if math.isnan(typical) else min(max(digits - math.floor(math.log10(typical)), 4 * is_relativity), 12)
    return "#,##0" + "." * (decimals > 0) + "0" * decimals


class _Writer:
    def __init__(self, book: Any) -> None:
        self.book, self.styles = book, dict[Any, Any]()

    def style(self, **settings: Any) -> Any:
        key = tuple(settings.items())
        if key not in self.styles:
            self.styles[key] = self.book.add_format({"valign": "top", **settings})
        return self.styles[key]

    def cell(self, sheet: Any, row: int, column: int, value: Any, number_format: str = "General", **style: Any) -> None:
        if not isinstance(value, str):
            if value is not None and math.isfinite(value):
                sheet.write_number(row, column, _AllDigits(value), self.style(num_format=number_format, **style))
            return
        if len(value) > _MAX_TEXT:
            raise ValueError(
                f"A cell holds {_MAX_TEXT} characters, and {value[:40]!r}... has more. Shorten that level."
            )
        # With the format "@" it also stays text when someone edits the cell.
        as_text = self.style(num_format="@" if len(value) < 256 else "General", **style)
        if value.startswith("<r>") and value.endswith("</r>"):  # XlsxWriter would take it for its own markup
            sheet.write_rich_string(row, column, value[:1], as_text, value[1:], as_text)
        else:
            sheet.write_string(row, column, value, as_text)

    def table(self, sheet: Any, top: int, table: pd.DataFrame, wrapped: Sequence[str] = ()) -> None:
        for column, (name, values) in enumerate(table.items()):
            is_text = all(isinstance(value, str) for value in values)
            style: dict[str, Any] = {
                "align": "left" if is_text else "right",
                "text_wrap": name in wrapped,
                "indent": int(is_text),
            }
            number_format = _number_format(name, values)
            self.cell(sheet, top, column, name, bold=True, bottom=1, bg_color="#E8ECF1", **style)
            for row, value in enumerate(values, top + 1):
                self.cell(sheet, row, column, value, number_format, **style)
            longest = max(len(value) for value in (name, *values) if isinstance(value, str))
            width = _RULE_WIDTH if name in wrapped else min(max(longest + 4, _MIN_WIDTH), _MAX_WIDTH)
            # Or else a spreadsheet would make a number or a date of a level like 01 or 1/2 that is added below.
            is_key = is_text and name.rpartition(" ")[2] == "level"
            sheet.set_column(column, column, width, self.style(num_format="@", **style) if is_key else None)


def _how_to_predict(rating: Rating) -> str:
    if rating.is_relative:
        return "base rate × exp(offset) × each predictor's relativity, where a relativity is exp(effect)"
    of_class = "" if rating.success is None else f"the probability of {rating.success!r}: "
    return f"{of_class}the inverse of the {rating.family.link} link, at intercept + offset + each predictor's effect"


def write_workbook(
    rating: Rating, layout: Layout, facts: Mapping[str, Any], path: Any, editable: Editable | None = None
) -> None:
    """`facts` are further lines of the summary."""
    if Path(path).suffix.lower() not in ("", ".xlsx"):
        raise ValueError(f"{str(path)!r} would not open, since a workbook's name ends in .xlsx. Change its suffix.")
    xlsxwriter, content = import_extra("xlsxwriter", "excel", "to_excel"), io.BytesIO()
    numbers, constants = formula_constants(layout)
    sheets = [sheet_of(rated, editable is not None) for rated in rating.terms]
    *names, steps = sheet_names([*(rated.term.name for rated in rating.terms), *constants, _STEPS])
    shown, convert = ("relativity", np.exp) if rating.is_relative else ("effect", float)
    records = [
        (
            *(rated.term.name, name, sheet.kind, "" if rated.base is None else rated.table["level"][rated.base]),
            *(convert(rated.if_missing), convert(rated.if_unseen), sheet.rule),
        )
        for rated, name, sheet in zip(rating.terms, names, sheets, strict=False)
    ]
    headings = ["predictor", "sheet", "kind", "base", f"{shown} if missing", f"{shown} if unseen", "rule"]
    predictors = pd.DataFrame(records, columns=headings)
    totals = f"They are of the rows given as data, and not of the fit's. {rating.unlisted_note}".strip()
    lines = {
        "base rate": rating.base_rate,
        "intercept": rating.intercept,
        "prediction": _how_to_predict(rating),
        "offset": offset_text(layout),
        **facts,
        **({"history": f"the sheet {steps}", "editing": _HOW_TO_EDIT.format(shown)} if editable else {}),
        **({"totals": totals} if rating.is_of_new_rows else {}),
        **({"bands": _ABOUT_BANDS.format(100 * rating.level)} if rating.level else {}),
        **numbers,
        **{f"{name} =": f"the sheet {page}" for name, page in zip(constants, names[len(sheets) :], strict=True)},
    }
    tables = [with_relativities(sheet.table) if rating.is_relative else sheet.table for sheet in sheets]
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        writer = _Writer(book)
        _write_summary(writer, lines, predictors if any(predictors["base"]) else predictors.drop(columns="base"))
        for name, table in zip(names, [*tables, *constants.values()], strict=True):
            page = _add_sheet(book, name)
            writer.table(page, 0, table)
            page.freeze_panes(1, 0)
            page.repeat_rows(0)
        if editable:
            _write_steps(writer, steps, editable.history)
            _write_model(writer, editable.saved)
    write_whole(path, content.getvalue())


def _add_sheet(book: Any, name: str) -> Any:
    page = book.add_worksheet(name)
    page.set_landscape()
    page.set_header("&L&A")  # the sheet's name, on paper
    page.fit_to_pages(1, 0)
    return page


def _write_summary(writer: _Writer, lines: Mapping[str, Any], predictors: pd.DataFrame) -> None:
    page, top = _add_sheet(writer.book, SUMMARY), len(lines) + 1
    style: dict[str, Any] = {"align": "left", "indent": 1}
    for row, (name, value) in enumerate(lines.items()):
        writer.cell(page, row, 0, name, bold=True, **style)
        page.merge_range(row, 1, row, predictors.shape[1] - 1, "")
        if isinstance(value, str):
            _make_room(page, row, value, 2 * _RULE_WIDTH)
        writer.cell(page, row, 1, value[:_MAX_TEXT] if isinstance(value, str) else value, text_wrap=True, **style)
    writer.table(page, top, predictors, wrapped=["rule"])
    for row, rule in enumerate(predictors["rule"], top + 1):
        _make_room(page, row, rule, _RULE_WIDTH)
    page.set_column(0, 0, min(max(map(len, [*lines, *predictors["predictor"]])) + 4, _MAX_WIDTH))


def _write_steps(writer: _Writer, name: str, history: Sequence[str]) -> None:
    page, steps = _add_sheet(writer.book, name), [step[:_MAX_TEXT] for step in history]
    writer.table(page, 0, pd.DataFrame({"position": range(1, len(steps) + 1), "step": steps}), wrapped=["step"])
    page.set_column(1, 1, 2 * _RULE_WIDTH)
    for row, step in enumerate(steps, 1):
        _make_room(page, row, step, 2 * _RULE_WIDTH)


def _write_model(writer: _Writer, saved: bytes) -> None:
    page, text = writer.book.add_worksheet(MODEL_SHEET), base64.b64encode(saved).decode()
    page.write_string(0, 0, "Tariff.from_excel needs this sheet as it is.")
    for row, start in enumerate(range(0, len(text), _PIECE_LENGTH), 1):
        page.write_string(row, 0, f"piece {row}: {text[start : start + _PIECE_LENGTH]}")
    page.hide()


def _make_room(page: Any, row: int, text: str, width: int) -> None:
    """Spreadsheets do not all fit a row to its wrapped text."""
    page.set_row(row, min(_LINE_HEIGHT * (len(text) // width + 1), _MAX_HEIGHT))
