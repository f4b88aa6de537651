"""The cells of a workbook, within the limits of a saved model. Nothing in the file is trusted."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

from lqa._core.extras import import_extra
from lqa._export.files import MAX_BYTES
from lqa._export.tariff.cells import Cell, EditedRows, heading_of

# Empty cells to the left of others count too, and so do empty rows.
_MAX_CELLS = 10_000_000
_DOCUMENT_TYPE = re.compile(rb"<\0*!\0*D\0*O\0*C\0*T\0*Y\0*P\0*E")  # in any encoding


class Page(NamedTuple):
    """A sheet's rows that are not empty, by their number. Each has its values by column, from 1."""

    name: str
    rows: dict[int, dict[int, Any]]

    def where(self, row: int, column: int) -> str:
        from openpyxl.utils import get_column_letter

        return f"In the sheet {self.name!r}, cell {get_column_letter(column)}{row}"

    def cell(self, row: int, column: int) -> Cell:
        return Cell(self.rows[row].get(column), self.where(row, column))

    def find(self, text: str) -> list[tuple[int, int]]:
        wanted = heading_of(text)
        cells = ((row, column, value) for row, values in self.rows.items() for column, value in values.items())
        return [(row, column) for row, column, value in cells if isinstance(value, str) and heading_of(value) == wanted]

    def beside(self, label: str) -> Cell | None:
        """The cell to the right of a label."""
        found = self.find(label)
        return self.cell(found[0][0], found[0][1] + 1) if found else None

    def table(self, needed: str, keys: Sequence[str], others: Sequence[str] = ()) -> EditedRows:
        """The rows below the heading `needed` that have anything under it or under one of the `keys`."""
        if not (found := self.find(needed)):
            raise ValueError(f"The sheet {self.name!r} has no column {needed!r}. Give it that heading back.")
        essential, columns = {heading_of(each) for each in (needed, *keys)}, dict[str, int]()

        def headings(row: int) -> list[tuple[str, int]]:
            return [(heading_of(value), column) for column, value in self.rows[row].items() if isinstance(value, str)]

        # A title may have the same word.
        top = max(dict(found), key=lambda row: len(essential.intersection(dict(headings(row)))))
        for heading, column in headings(top):
            if heading in essential and heading in columns:
                raise ValueError(f"{self.where(top, column)} repeats the heading {heading!r}. Rename one of the two.")
            if heading in essential or heading in map(heading_of, others):
                columns.setdefault(heading, column)
        filled = {columns[heading] for heading in essential & columns.keys()}
        main = columns[heading_of(needed)]
        # A long table may repeat its headings.
        rows = [
            row
            for row, values in self.rows.items()
            if row > top and not filled.isdisjoint(values) and values.get(main) != self.rows[top][main]
        ]
        values = {heading: [self.rows[row].get(column) for row in rows] for heading, column in columns.items()}
        name = f"The sheet {self.name!r}"
        return EditedRows(name, values, lambda heading, row: self.where(rows[row], columns[heading]), is_typed=True)


def open_pages(path: Any) -> dict[str, Page]:
    """The sheets by their names without case. A formula has the value that was stored with it."""
    openpyxl = import_extra("openpyxl", "excel", "from_excel")
    with open(os.fspath(path), "rb") as file:
        data = file.read(MAX_BYTES + 1)
    try:
        _check_size(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return _pages(book)
    except Exception as error:  # zipfile, zlib, expat and openpyxl each have their own kinds
        raise ValueError(
            f"{str(path)!r} cannot be read as a workbook: {str(error)[:200].rstrip('.')}. Save it as .xlsx, without a "
            "password, or write it again."
        ) from None


def _check_size(data: bytes) -> None:
    too_large = ValueError(f"it goes beyond the limit of {MAX_BYTES} bytes")
    if len(data) > MAX_BYTES:
        raise too_large
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # No member gives more than the size that it states.
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is compressed in a way that no spreadsheet uses")
            with archive.open(member) as part:
                if _DOCUMENT_TYPE.search(part.read(member.file_size)):
                    raise ValueError("it declares a document type, whose entities could exhaust the memory")


def _pages(book: Any) -> dict[str, Page]:
    pages, n_cells, n_characters = {}, 0, 0
    if len({sheet._worksheet_path for sheet in book.worksheets}) < len(book.worksheets):
        raise ValueError("two of its sheets are one part of the file")
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # the stated ones may be wrong, or vast
        page = pages[sheet.title.casefold().strip()] = Page(sheet.title, {})
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            values = {column: value for column, value in enumerate(row, 1) if value is not None and value != ""}
            # Any number of cells can share one long text.
            n_characters += sum(len(value) for value in values.values() if isinstance(value, str))
            n_cells += len(row) + 1
            if n_cells > _MAX_CELLS or n_characters > MAX_BYTES:
                raise ValueError(f"it goes beyond the limit of {_MAX_CELLS} cells, or of {MAX_BYTES} characters")
            if any(not isinstance(value, str) or value.strip() for value in values.values()):
                page.rows[number] = values
    return pages
