"""From variables to columns. Factors stay codes, and the numbers of an interaction are multiplied out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.coded import CodedMatrix, Part
from lqa._core.codes import code_type
from lqa._core.messages import refuse_large_matrix
from lqa._core.types import Floats, Ints, Matrix
from lqa._data.layout import NewRows, Strata
from lqa._data.tables import Table
from lqa._formula.coding import Coding
from lqa._formula.evaluation import NOT_LEARNT
from lqa._formula.functions.values import plain
from lqa._formula.recipe import Recipe, total_offset
from lqa._formula.rows import FixedEffects
from lqa._formula.syntax import parse_formula
from lqa._formula.terms import as_formulaic

CodedTerm = Sequence[Coding]  # the first variable varies fastest
NO_COLUMN = "."  # the response of a product of tariffs


def width_of(term: CodedTerm) -> int:
    return math.prod(coding.width for coding in term)


def _multiply(blocks: list[Floats], out: Floats) -> None:
    """Write the row-wise product of the blocks into `out`, without a copy of it."""
    width = blocks[0].shape[1]
    out[:, :width] = blocks[0]
    for block in blocks[1:]:
        # Backwards, since the first columns hold the product so far.
        for j in reversed(range(block.shape[1])):
            np.multiply(out[:, :width], block[:, j : j + 1], out=out[:, j * width : (j + 1) * width])
        width *= block.shape[1]


def _codes(term: CodedTerm, values: dict[str, Any]) -> tuple[Ints | None, tuple[int, ...]]:
    """Each row's first column by the term's indicators, and how far beyond it each of its numbers stands."""
    lowest: Any = 0
    codes, steps, stride = None, [0], 1
    kind = code_type(width_of(term))
    for coding in term:
        if coding.column_of_level is None:
            steps = [step + j * stride for j in range(coding.width) for step in steps]
        else:
            column = coding.columns(values[coding.label].codes, kind)
            if len(term) == 1:
                return column, (0,)
            codes = column.astype(np.int64) * stride + (0 if codes is None else codes)
            lowest = np.minimum(lowest, column)
        stride *= coding.width
    return (None if codes is None else np.where(lowest < 0, lowest, codes).astype(kind)), tuple(steps)


def interpolated(term: CodedTerm, values: dict[str, Any], n_rows: int) -> Part:
    """The columns of a term of factors and numbers with knots. A row is shared between the corners of its cell."""
    codes, lowest, stride = np.zeros(n_rows, dtype=np.int32), np.zeros(n_rows, dtype=np.int32), 1
    corners: list[tuple[int, Any]] = [(0, 1.0)]
    for coding in term:
        first, shares = coding.shares(values[coding.label])
        corners = [(step + j * stride, earlier * share) for j, share in enumerate(shares) for step, earlier in corners]
        codes += first.astype(np.int32) * stride
        lowest = np.minimum(lowest, first)
        stride *= coding.width
    steps, shares = zip(*corners, strict=True)
    return Part(stride, np.where(lowest < 0, lowest, codes).astype(code_type(stride)), np.array(shares).T, steps)


def model_matrix(terms: Sequence[CodedTerm], values: dict[str, Any], n_rows: int, by_term: bool = False) -> Matrix:
    """A coded matrix with a part for each term; or, without indicators and unless `by_term`, an array."""
    numeric = [[coding for coding in term if coding.column_of_level is coding.knots is None] for term in terms]
    widths = [width_of(codings) if codings else 0 for codings in numeric]
    widest = ":".join(coding.label for coding in terms[int(np.argmax(widths))]) if terms else ""
    refuse_large_matrix(n_rows, sum(widths), "The model matrix", f"Most of it is {widest!r}: leave it out.")
    numbers, start = np.empty((n_rows, sum(widths)), order="F"), 0
    parts = []
    for term, codings, width in zip(terms, numeric, widths, strict=True):
        if any(coding.knots is not None for coding in term):
            parts.append(interpolated(term, values, n_rows))
            continue
        out = numbers[:, start : start + width]
        start += width
        blocks = [coding.numbers(values[coding.label]) for coding in codings]
        if width:
            _multiply(blocks, out)
        codes, steps = _codes(term, values)
        parts.append(Part(width_of(term), codes, out if blocks else None, steps))
    return CodedMatrix(tuple(parts), n_rows) if by_term or any(part.codes is not None for part in parts) else numbers


@dataclass(frozen=True)
class FormulaEncoder:
    formula: str
    recipe: Recipe
    terms: Sequence[CodedTerm]
    by_term: bool = False
    given_columns: tuple[str, ...] | None = None  # those of the training data, which a dot stands for

    fixed: FixedEffects | None = None  # while the other terms are fitted, they are a part of the offset
    spec = None

    @property
    def has_offset(self) -> bool:
        return bool(self.recipe.offsets)

    @property
    def strata(self) -> tuple[str, ...]:
        return self.recipe.strata_levels

    @property
    def columns(self) -> Sequence[str]:
        return self.recipe.columns

    def formula_object(self) -> Any:
        return as_formulaic(self.formula, self.given_columns)

    @property
    def first_codings(self) -> dict[str, Coding]:
        """A variable's first term says what becomes of an unseen level."""
        return {coding.label: coding for term in reversed(self.terms) for coding in term}

    def unseen_codes(self, unseen: str | None) -> dict[str, int | None]:
        return {label: coding.code_of_unseen(unseen) for label, coding in self.first_codings.items()}

    @property
    def response_text(self) -> str:
        """The left side. A tariff of relativities alone has none, and a product has `NO_COLUMN`."""
        if self.recipe.response is not None:
            return self.recipe.response[0].source
        return "" if self.formula.startswith("~") else parse_formula(self.formula)[0].source

    def is_encoded(self, table: Table) -> bool:
        return False

    def encode(self, table: Table, unseen: str | None, strata: Strata) -> NewRows:
        columns, offsets, n_rows = self.recipe.evaluate(table)
        values = self.recipe.as_in_training(columns, unseen, self.unseen_codes(unseen))
        offset = total_offset(offsets | (self.fixed.effects(table, unseen) if self.fixed else {}))
        codes = self.recipe.strata_in(table, None if strata == "new" else unseen) if strata else None
        return NewRows(model_matrix(self.terms, values, n_rows, self.by_term), offset, codes)

    def response(self, table: Table) -> Any:
        if self.recipe.response is not None:
            return self.recipe.response_in(table)
        if self.formula.startswith(("~", f"{NO_COLUMN} ~")):
            return None
        # A loaded model has only the text of its left-hand side.
        left = parse_formula(self.formula, table.names)[0]
        try:
            return plain(self.recipe.value_of(left, table))
        except ValueError as error:
            if not str(error).endswith(NOT_LEARNT):
                raise
            raise ValueError(
                f"A saved model does not keep what its response {left.label} learnt from the training rows. Compute it "
                "with their figures."
            ) from None
