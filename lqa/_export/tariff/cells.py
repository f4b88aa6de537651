"""The cells of a table that a person has edited, in a data frame or a sheet, and the numbers that they hold."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from lqa._core.messages import listing
from lqa._data.misreadings import as_seen
from lqa._data.tables import Table

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")}
# Of the two readings of 1,234, the one within this factor of the number that stood there is meant.
_NEAR = 30.0


class Cell(NamedTuple):
    value: Any
    where: str  # as an error names it

    @property
    def is_empty(self) -> bool:
        value = self.value
        return not value.strip() if isinstance(value, str) else pd.api.types.is_scalar(value) and bool(pd.isna(value))

    def number(self, near: Iterable[float] = ()) -> float:
        """Text may have a decimal comma, or marks between thousands. `near` is what stood in such cells."""
        value = self.value
        if self.is_empty:
            raise ValueError(f"{self.where} is empty, or a formula without a stored value. Put a number there.")
        if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
            return float(Decimal(value) if isinstance(value, int) else value)
        readings = readings_of(value) if isinstance(value, str) else []
        if not readings:
            raise ValueError(f"{self.where} holds {str(value)[:40]!r}, which is no number. Put a number there.")
        if len(readings) > 1:
            readings = [x for x in readings if any(y and 1 / _NEAR < x / y < _NEAR for y in near)]
        if len(readings) != 1:
            raise ValueError(
                f"{self.where} holds the text {value!r}, whose mark may be decimal or not. Make it a number."
            )
        return readings[0]


def readings_of(text: str) -> list[float]:
    """The numbers that a text may stand for."""
    text = re.sub(r"['’]|(?<=\d) (?=\d{3}\b)", "", as_seen(text)).replace("−", "-").replace("∞", "inf")
    text, unit = (text[:-1].rstrip(), 100) if text.endswith("%") else (text, 1)
    spellings = [text.replace(",", ".")]
    spellings += [text.replace(mark, "").replace(",", ".") for mark, form in _GROUPED.items() if form.fullmatch(text)]
    return [float(spelling) / unit for spelling in spellings if _NUMBER.fullmatch(spelling)]


def heading_of(text: str) -> str:
    """Headings are the same whatever their case and spacing."""
    return as_seen(text.replace("_", " "))


class EditedRows(NamedTuple):
    """Headings are as `heading_of` gives them."""

    name: str  # as an error names the whole
    columns: Mapping[str, Sequence[Any]]
    where: Callable[[str, int], str]  # from a heading and a row
    is_typed: bool = False  # into a spreadsheet, which makes numbers and dates of text

    @classmethod
    def of_frame(cls, frame: Any, name: str) -> "EditedRows":
        table, whole = Table(frame, "relativities"), f"The table for {name!r}"
        columns = {heading_of(heading): list(table[heading]) for heading in table.names}
        if (
            table.index is not None
            and "level" not in columns
            and heading_of(str(table.index.name)) in ("level", heading_of(name))
        ):
            columns["level"] = list(table.index)
        elif "level" not in columns and heading_of(name) in columns:
            columns["level"] = columns[heading_of(name)]
        return cls(whole, columns, lambda heading, row: f"In the table for {name!r}, the {heading} of row {row}")

    def has(self, heading: str) -> bool:
        return heading_of(heading) in self.columns

    def cells(self, heading: str) -> list[Cell]:
        if not self.has(heading):
            raise ValueError(f"{self.name} has no column {heading!r}, only {listing(self.columns)}. Add it.")
        heading = heading_of(heading)
        return [Cell(value, self.where(heading, row)) for row, value in enumerate(self.columns[heading])]

    def cells_or_empty(self, heading: str) -> list[Cell]:
        return (
            self.cells(heading) if self.has(heading) else [Cell(math.nan, "")] * len(next(iter(self.columns.values())))
        )
