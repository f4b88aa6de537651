"""From variables to columns. Factors stay codes, and formulaic multiplies out the numbers of an interaction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.coded import CodedMatrix, Part
from lqa._core.codes import code_type
from lqa._core.messages import refuse_large_matrix
from lqa._core.types import Floats, Ints, Matrix
from lqa._data.layout import NewRows
from lqa._data.tables import Table
from lqa._formula.coding import Coding
from lqa._formula.evaluation import NOT_LEARNT
from lqa._formula.functions.values import plain
from lqa._formula.recipe import Recipe
from lqa._formula.syntax import parse_formula

# formulaic holds a few copies of its product, so a large one is made in this many runs of rows.
_RUNS = 8
_SMALL_PRODUCT = 1 << 18


Term = Sequence[Coding]  # the first variable varies fastest


def width_of(term: Term) -> int:
    return math.prod(coding.width for coding in term)


def _multiply(products: list[tuple[list[Floats], Floats]], n_rows: int) -> None:
    """Write each list of blocks' row-wise product into the array beside it."""
    from formulaic import SimpleFormula  # slow to import
    from formulaic.parser.types import Factor, Term

    named = [{f"t{i}v{j}": block for j, block in enumerate(blocks)} for i, (blocks, _) in enumerate(products)]
    terms = [Term([Factor(name, eval_method="lookup") for name in term]) for term in named]
    formula, ends = SimpleFormula(terms, _ordering="none"), np.cumsum([out.shape[1] for _, out in products])
    step = max(-(-n_rows // _RUNS), _SMALL_PRODUCT // int(ends[-1]))
    for start in range(0, n_rows, step):
        rows = slice(start, min(start + step, n_rows))
        matrix = formula.get_model_matrix(
            pd.DataFrame(index=range(rows.stop - start)),
            context={name: block[rows] for term in named for name, block in term.items()},
            output="numpy",
            ensure_full_rank=False,
            na_action="ignore",
        ).__wrapped__
        for (_, out), end in zip(products, ends, strict=True):
            out[rows] = matrix[:, end - out.shape[1] : end]


def _codes(term: Term, values: dict[str, Any]) -> tuple[Ints | None, tuple[int, ...]]:
    """Each row's first column by the term's indicators, and how far beyond it each of its numbers stands."""
    lowest: Any = 0
    codes, steps, stride, kind = None, [0], 1, code_type(width_of(term))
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


def _has_knots(term: Term) -> bool:
    return any(coding.knots is not None for coding in term)


def interpolated(term: Term, values: dict[str, Any], n_rows: int) -> Part:
    """For numbers with knots, and factors. A row is shared between the corners of its cell."""
    codes, lowest, stride = np.zeros(n_rows, dtype=np.int32), np.zeros(n_rows, dtype=np.int32), 1
    corners: list[tuple[int, Any]] = [(0, 1.0)]
    for coding in term:
        first, shares = coding.shares(values[coding.label])
        corners = [(step + j * stride, earlier * own) for j, own in enumerate(shares) for step, earlier in corners]
        codes += first.astype(np.int32) * stride
        lowest, stride = np.minimum(lowest, first), stride * coding.width
    steps, shares = zip(*corners, strict=True)
    return Part(stride, np.where(lowest < 0, lowest, codes).astype(code_type(stride)), np.array(shares).T, steps)


def model_matrix(terms: Sequence[Term], values: dict[str, Any], n_rows: int, by_term: bool = False) -> Matrix:
    """A coded matrix with a part for each term; or, without indicators and unless `by_term`, an array."""
    numeric = [[coding for coding in term if coding.column_of_level is coding.knots is None] for term in terms]
    widths = [width_of(codings) if codings else 0 for codings in numeric]
    widest = ":".join(coding.label for coding in terms[int(np.argmax(widths))]) if terms else ""
    refuse_large_matrix(n_rows, sum(widths), "The model matrix", f"Most of it is {widest!r}: leave it out.")
    numbers, start = np.empty((n_rows, sum(widths)), order="F"), 0
    parts, products = [], []
    for term, codings, width in zip(terms, numeric, widths, strict=True):
        if _has_knots(term):
            parts.append(interpolated(term, values, n_rows))
            continue
        out, start = numbers[:, start : start + width], start + width
        blocks = [coding.numbers(values[coding.label]) for coding in codings]
        if len(blocks) == 1:
            out[:] = blocks[0]
        elif blocks:
            products.append((blocks, out))
        codes, steps = _codes(term, values)
        parts.append(Part(width_of(term), codes, out if blocks else None, steps))
    if products and n_rows:
        _multiply(products, n_rows)
    return CodedMatrix(tuple(parts), n_rows) if by_term or any(part.codes is not None for part in parts) else numbers


@dataclass(frozen=True)
class FormulaEncoder:
    formula: str
    recipe: Recipe
    terms: Sequence[Term]
    by_term: bool = False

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

    def unseen_codes(self, unseen: str | None) -> dict[str, int | None]:
        """A variable's first term says what becomes of an unseen level."""
        return {coding.label: coding.code_of_unseen(unseen) for term in reversed(self.terms) for coding in term}

    def is_encoded(self, table: Table) -> bool:
        return False

    def encode(self, table: Table, unseen: str | None, with_strata: bool) -> NewRows:
        values, offset, n_rows = self.recipe.apply(table, unseen, self.unseen_codes(unseen))
        strata = self.recipe.strata_in(table, unseen) if with_strata else None
        return NewRows(model_matrix(self.terms, values, n_rows, self.by_term), offset, strata)

    def response(self, table: Table) -> Any:
        if self.recipe.response is not None:
            return self.recipe.response_in(table)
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
