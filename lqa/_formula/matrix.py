"""From a formula to a dataset: R's coding and labels, multiplied out by formulaic."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor as FormulaicFactor
from formulaic.parser.types import Term
from formulaic.transforms.contrasts import PolyContrasts

from lqa._core.messages import check_flag, listing
from lqa._core.types import Floats
from lqa._data.arrays import NamedMatrix
from lqa._data.columns import Factor, level_label
from lqa._data.dataset import Dataset, Layout, checked_dataset
from lqa._data.tables import Table
from lqa._families.family import Family
from lqa._formula.evaluation import caller_scope
from lqa._formula.frame import ModelFrame, Recipe, plain
from lqa._formula.functions import Block
from lqa._formula.terms import Terms, expand_formula

MAX_MATRIX_BYTES = 8e9


@dataclass(frozen=True)
class _Coded:
    """One variable within one term."""

    label: str
    suffixes: tuple[str, ...]
    contrasts: Floats | None = None  # level x column; None for numbers and plain indicators

    def columns(self, value: Any) -> Floats:
        if not isinstance(value, Factor):
            return plain(value).reshape(len(value), len(self.suffixes))
        if self.contrasts is not None:
            columns = self.contrasts[value.codes]
        else:
            shown = np.arange(len(value.levels) - len(self.suffixes), len(value.levels))
            columns = (value.codes[:, None] == shown).astype(float)
        columns[value.codes < 0] = np.nan
        return columns


def _code(label: str, value: Any, by_contrasts: bool) -> _Coded:
    if isinstance(value, Factor):
        # A single level keeps its column, which the fitter reports as constant.
        if not by_contrasts or len(value.levels) < 2:
            return _Coded(label, value.levels)
        contrasts = value.contrasts or (PolyContrasts() if value.ordered else None)
        if contrasts is None:
            return _Coded(label, value.levels[1:])
        if isinstance(getattr(contrasts, "base", None), int | float | str):
            contrasts = replace(contrasts, base=level_label(contrasts.base))
        coding = contrasts.get_coding_matrix(list(value.levels), reduced_rank=True)
        return _Coded(label, tuple(map(str, coding.columns)), coding.to_numpy(dtype=float))
    return _Coded(label, numeric_suffixes(value))


def numeric_suffixes(value: Any) -> tuple[str, ...]:
    """What R appends to a numeric variable's label for each of its columns."""
    width = math.prod(plain(value).shape[1:])
    if width == 1:
        return ("",)
    return value.names if isinstance(value, Block) else tuple(str(j + 1) for j in range(width))


def _code_terms(terms: Terms, columns: dict[str, Any], intercept: bool) -> list[list[_Coded]]:
    """R's rule: a factor gets contrasts if the rest of its term lies within an earlier term, else all
    its levels; and without an intercept the first factor gets all its levels."""
    coded, earlier = [], [set[str]()]
    spans_intercept = intercept
    for term in terms.terms:
        labels = [node.label for node in term]
        parts = []
        for label in labels:
            by_contrasts = False
            if isinstance(columns[label], Factor):
                rest = set(labels) - {label}
                by_contrasts = spans_intercept and any(rest <= other for other in earlier)
                spans_intercept = True
            parts.append(_code(label, columns[label], by_contrasts))
        coded.append(parts)
        earlier.append(set(labels))
    return coded


def _term_labels(term: list[_Coded]) -> list[str]:
    """The first variable varies fastest."""
    names = [[part.label + suffix for suffix in part.suffixes] for part in reversed(term)]
    return [":".join(reversed(combination)) for combination in itertools.product(*names)]


def _multiply_out(terms: list[list[_Coded]], values: dict[str, Any], n_rows: int) -> Floats:
    # Main effects come first and go in as one block: formulaic's cost is per term.
    main_effects = [term[0].columns(values[term[0].label]) for term in terms if len(term) == 1]
    products = [[np.concatenate([block.T for block in main_effects]).T]] if main_effects else []
    products += [[part.columns(values[part.label]) for part in term] for term in terms if len(term) > 1]
    if not products or not n_rows:
        return np.empty((n_rows, sum(math.prod(block.shape[1] for block in term) for term in products)))
    named = [{f"t{i}v{j}": block for j, block in enumerate(term)} for i, term in enumerate(products)]
    formula = SimpleFormula(
        [Term([FormulaicFactor(name, eval_method="lookup") for name in term]) for term in named], _ordering="none"
    )
    matrix = formula.get_model_matrix(
        pd.DataFrame(index=range(n_rows)),
        context={name: block for term in named for name, block in term.items()},
        output="numpy",
        ensure_full_rank=False,
        na_action="ignore",
    )
    return np.asarray(matrix.__wrapped__, dtype=float)


@dataclass(frozen=True)
class _FormulaEncoder:
    recipe: Recipe
    terms: list[list[_Coded]]

    @property
    def has_offset(self) -> bool:
        return bool(self.recipe.offsets)

    def encode(self, table: Table) -> tuple[Floats, Floats | None]:
        values, offset, n_rows = self.recipe.apply(table)
        return _multiply_out(self.terms, values, n_rows), offset

    def response(self, table: Table) -> Any:
        return self.recipe.response_in(table)


def _refuse_huge(terms: list[list[_Coded]], n_rows: int) -> None:
    widths = [math.prod(len(part.suffixes) for part in term) for term in terms]
    size = 8 * n_rows * sum(widths)
    if size > MAX_MATRIX_BYTES:
        widest = ":".join(part.label for part in terms[int(np.argmax(widths))])
        raise ValueError(
            f"The model matrix would take {size / 1e9:.3g} GB of memory, and the limit is "
            f"{MAX_MATRIX_BYTES / 1e9:g} GB: {widest!r} alone has {max(widths)} columns. Leave it out, "
            "use lqa.smurf, or pass a sparse matrix to the exact solver."
        )


def formula_dataset(
    formula: str,
    data: Any,
    family: Family,
    intercept: bool = True,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
) -> tuple[Dataset, ModelFrame]:
    """The checked dataset of a formula, and the frame that aligns other per-row arguments with it."""
    table = None if data is None else Table(data)
    terms = expand_formula(formula, None if table is None else table.names)
    frame = ModelFrame(terms, terms.variables, table, caller_scope(), subset, na_action)
    intercept = check_flag("intercept", intercept) and terms.intercept
    coded = _code_terms(terms, frame.columns, intercept)
    n_rows = len(frame.response)
    _refuse_huge(coded, n_rows)
    labels = [_term_labels(term) for term in coded]
    names = tuple(itertools.chain.from_iterable(labels))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"The formula gives two columns the label {listing(repeated)}. Rename a variable.")
    layout = Layout(
        names,
        intercept,
        named=True,
        encoder=_FormulaEncoder(frame.recipe, coded),
        terms=tuple(number for number, term in enumerate(labels) for _ in term),
        needs_offset=offset is not None,
        offset_column=offset if isinstance(offset, str) else None,
    )
    x = NamedMatrix(_multiply_out(coded, frame.columns, n_rows), None, frame.index)
    weights, offset = frame.per_row(weights, "weights"), frame.total_offset(offset)
    dataset = checked_dataset(x, frame.response, family, layout, weights, offset, terms.response.label)
    return replace(dataset, dropped=frame.dropped), frame
