"""From a formula to a dataset, with R's coding of factors and R's labels."""

import itertools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqa._core.distributed import DistributedFrame, refusal
from lqa._core.messages import check_flag, listing, refuse_large_matrix
from lqa._core.types import Matrix
from lqa._data.arrays import NamedMatrix
from lqa._data.dataset import Dataset, checked_dataset
from lqa._data.factors import Factor
from lqa._data.from_formulaic import is_formula_object, is_model_matrices, text_behind
from lqa._data.layout import Layout, add_offsets
from lqa._data.parameters import TermColumns
from lqa._data.tables import Table
from lqa._families.rules import FamilyRules
from lqa._formula.coding import Coding, numeric_suffixes
from lqa._formula.distributed.encoding import distributed_dataset
from lqa._formula.distributed.sample import SampledFrame, sampled_frame
from lqa._formula.distributed.source import DistributedSource, empty_table
from lqa._formula.encoder import CodedTerm, FormulaEncoder, model_matrix, width_of
from lqa._formula.frame import ModelFrame
from lqa._formula.functions.contrasts import Contrasts
from lqa._formula.objects.formulas import formula_object_dataset
from lqa._formula.objects.matrices import matrices_dataset
from lqa._formula.rows import KeptRows, RowArguments
from lqa._formula.runs import runs_in, stand_ins, widened_columns, widened_encoder, widened_matrix
from lqa._formula.scope import caller_scope
from lqa._formula.syntax import Node
from lqa._formula.terms import Terms, as_formulaic, expand_formula

MAX_COLUMNS = 1_000_000
_STRATA_ARE_FOR_COX = "strata() goes with family='cox'. For another family, use the variable as a factor."


def _code(label: str, value: Any, by_contrasts: bool) -> Coding:
    if not isinstance(value, Factor):
        return Coding(label, numeric_suffixes(value))
    levels = np.arange(len(value.levels))
    # A single level keeps its column, which the fitter reports as constant.
    if not by_contrasts or len(levels) < 2:
        return Coding(label, value.levels, levels)
    contrasts = value.contrasts or (Contrasts("poly") if value.ordered else None)
    if contrasts is None:
        return Coding(label, value.levels[1:], levels - 1)
    refuse_large_matrix(len(value), len(levels), f"The contrasts of {label}", "Make it an unordered factor.")
    matrix, suffixes = contrasts.coding(value.levels, label)
    is_indicators = np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=0) == 1).all() and matrix.sum(axis=1).max() == 1
    if not is_indicators:
        # In the order of a loaded model, as BLAS rounds differently by rows and by columns.
        return Coding(label, suffixes, contrasts=np.ascontiguousarray(matrix))
    column = np.where(matrix.any(axis=1), matrix.argmax(axis=1), -1)
    return Coding(label, suffixes, column, reference=int(column.argmin()))


def _code_terms(terms: Terms, frame: ModelFrame, intercept: bool) -> list[CodedTerm]:
    """R's rule: a factor gets contrasts if the rest of its term lies within an earlier term, else all
    its levels; and without an intercept the first factor gets all its levels."""
    coded: list[CodedTerm] = []
    columns = frame.columns
    earlier = dict.fromkeys([frozenset[str](), *(frozenset([node.label]) for node in terms.lone_strata)])
    codings: dict[tuple[str, bool], Coding] = {}
    spans_intercept = intercept
    for term in terms.terms:
        labels = frozenset(node.label for node in term)
        parts = []
        for node in term:
            by_contrasts = False
            if isinstance(columns[node.label], Factor) and not columns[node.label].is_hashed:
                rest = labels - {node.label}
                by_contrasts = spans_intercept and (rest in earlier or any(rest <= other for other in earlier))
                spans_intercept = True
            if (node.label, by_contrasts) not in codings:
                coding = _code(node.label, columns[node.label], by_contrasts)
                if shown := frame.shown_levels.get(node.label):
                    coding = replace(coding, suffixes=tuple(shown[level] for level in coding.suffixes))
                codings[node.label, by_contrasts] = coding
            parts.append(codings[node.label, by_contrasts])
        coded.append(parts)
        earlier[labels] = None
    return coded


def _term_labels(term: CodedTerm) -> list[str]:
    """The first variable varies fastest."""
    names = [[part.label + suffix for suffix in part.suffixes] for part in reversed(term)]
    return [":".join(reversed(combination)) for combination in itertools.product(*names)]


def _term_columns(term: CodedTerm, frame: ModelFrame) -> TermColumns:
    first, reference = term[0], None
    if len(term) == 1 and first.column_of_level is not None and first.column_of_level.min() < 0:
        reference = first.label + frame.columns[first.label].levels[first.reference]
    return TermColumns(":".join(part.label for part in term), width_of(term), reference)


def table_of(data: Any, family: FamilyRules) -> Table | None:
    """The data as a table. That of a distributed frame has its columns, and no rows."""
    if not isinstance(data, DistributedFrame):
        return None if data is None else Table(data)
    if family.scoring is None:
        raise refusal(f"The {family.name} family")
    return empty_table(data)


def model_frame(
    terms: Terms,
    variables: Sequence[Node],
    data: Table | DistributedFrame | None,
    scope: Mapping[str, Any],
    rows: RowArguments,
    family: FamilyRules,
    only_levels: Collection[str] = (),
) -> ModelFrame:
    if not isinstance(data, DistributedFrame):
        return ModelFrame(terms, variables, data, scope, rows, family.response_kind == "class", only_levels)
    if terms.strata:
        raise ValueError(_STRATA_ARE_FOR_COX)
    return sampled_frame(DistributedSource(data, terms, variables, scope, rows), only_levels)


def formula_dataset(
    formula: Any,
    data: Any,
    family: FamilyRules,
    intercept: bool = True,
    weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    na_action: str = "omit",
) -> tuple[Dataset, KeptRows]:
    """The checked dataset of a formula, and the frame that aligns other per-row arguments with it."""
    rows = RowArguments(weights, offset, subset, na_action)
    if is_model_matrices(formula) and data is None:
        return matrices_dataset(formula, family, intercept, rows)
    if is_formula_object(formula) and not text_behind(formula):
        return formula_object_dataset(formula, data, family, intercept, rows)
    table, is_distributed = table_of(data, family), isinstance(data, DistributedFrame)
    given = None if table is None else tuple(table.names)
    if is_formula_object(formula):
        if as_formulaic(text := text_behind(formula), given) != formula:
            raise ValueError(f"These terms of a fit are edited, or for other columns. Pass text, such as {text!r}.")
        formula = text
    runs = {} if table is None or is_distributed else runs_in(formula, table)
    terms = expand_formula(formula, given, stand_ins(given, runs) if given and runs else None)
    frame = model_frame(terms, terms.variables, data if is_distributed else table, caller_scope(), rows, family)
    intercept = check_flag("intercept", intercept) and terms.intercept
    # A Cox model has no intercept, but its baseline takes that place.
    coded = _code_terms(terms, frame, intercept or not family.has_intercept)
    columns = [_term_columns(term, frame) for term in coded]
    if sum(term.width for term in columns) + sum(len(run.names) - 1 for run in runs.values()) > MAX_COLUMNS:
        widest = max(columns, key=lambda term: term.width)
        raise ValueError(
            f"The model matrix would go beyond the limit of {MAX_COLUMNS} columns: {widest.name!r} alone has "
            f"{widest.width}. Leave it out, or merge its levels."
        )
    labels = (runs[term[0].label].labels if term[0].label in runs else _term_labels(term) for term in coded)
    names = tuple(itertools.chain.from_iterable(labels))
    layout = Layout(names, intercept and family.has_intercept, terms=widened_columns(columns, runs))
    encoder = FormulaEncoder(formula, frame.recipe, coded, given_columns=given)
    if not runs:
        return framed_dataset(frame, encoder, layout, family, rows), frame
    x = widened_matrix(encoder, frame, runs)
    return framed_dataset(frame, widened_encoder(encoder, runs), layout, family, rows, x), frame


def framed_dataset(
    frame: ModelFrame,
    encoder: FormulaEncoder,
    layout: Layout,
    family: FamilyRules,
    rows: RowArguments,
    x: Matrix | None = None,
) -> Dataset:
    """The dataset of a frame whose terms are coded and named. `x` is their matrix, if that is made already."""
    _check_distinct(layout.names)
    if frame.strata is not None and family.response_kind != "survival":
        raise ValueError(_STRATA_ARE_FOR_COX)
    layout = replace(layout, encoder=encoder).of_formula(rows.weights, rows.offset)
    if isinstance(frame, SampledFrame):
        return distributed_dataset(frame, encoder, layout, family)
    if x is None:
        x = model_matrix(encoder.terms, frame.columns, len(frame.response), encoder.by_term)
    weights = frame.per_row(rows.weights, "weights")
    offset = add_offsets(frame.per_row(rows.offset, "offset"), frame.offset)
    strata = None if frame.strata is None else frame.strata.codes
    dataset = checked_dataset(
        NamedMatrix(x, None, frame.index), frame.response, family, layout, weights, offset, frame.response_name, strata
    )
    del frame.response, frame.offset  # the dataset has copies
    return replace(dataset, dropped=frame.dropped)


def _check_distinct(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"The formula gives two columns the label {listing(repeated)}. Rename a variable.")
