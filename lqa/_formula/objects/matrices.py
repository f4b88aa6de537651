"""The dataset of matrices that formulaic has built already."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.matrices import dense, incomplete_rows
from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._data.arrays import as_matrix
from lqa._data.dataset import Dataset, matrix_dataset
from lqa._data.from_formulaic import is_formula_object, is_model_matrices, is_model_matrix, unwrapped
from lqa._data.model_matrices import classes_of, spec_of
from lqa._families.rules import FamilyRules
from lqa._formula.objects import matrix
from lqa._formula.objects.edits import edited_columns
from lqa._formula.objects.encoder import SpecEncoder
from lqa._formula.objects.formulas import missing_in, spec_dataset, text_of, two_sides_of, warn_of_exp10
from lqa._formula.objects.names import Reads
from lqa._formula.rows import KeptRows, RowArguments
from lqa._formula.scope import caller_scope


def on_rows_of(given: Any, values: Any, argument: str) -> Any:
    """formulaic drops incomplete rows, and only the index of its frame says which."""
    if not is_model_matrix(given):
        return values
    count, index = given.shape[0], getattr(unwrapped(given), "index", None)
    if isinstance(values, str):
        raise ValueError(f"{argument}={values!r} names a column, and a model matrix has no data. Pass the values.")
    if not np.ndim(values) or np.shape(values)[0] <= count:
        return values
    if isinstance(index, pd.Index) and isinstance(values, pd.Series | pd.DataFrame) and values.index.is_unique:
        positions = values.index.get_indexer(index)
        if (np.diff(positions, prepend=-1) > 0).all():
            return values.iloc[positions]
    raise ValueError(
        f"{argument} has length {np.shape(values)[0]}, but the model matrix has {count} rows. formulaic drops those "
        "with a missing value. Give a value for each row that is left, in their order; or pass the Formula with data=."
    )


def _encoder(given: Any, left_out: int | None) -> SpecEncoder:
    spec = copy.deepcopy(given.model_spec)
    reads = Reads.of_matrix(spec, caller_scope(), given.shape[0])
    warn_of_exp10(spec, reads)
    encoder = SpecEncoder(text_of(None, spec), spec, reads, left_out)
    return replace(encoder, edited=edited_columns(given, replace(encoder, across_rows=())))


class _MatrixRows(KeptRows):
    def __init__(self, right: Any, index: pd.Index | None) -> None:
        super().__init__(None, right.shape[0], index)
        self._right = right

    def per_row(self, values: Any, argument: str) -> Floats | None:
        return super().per_row(on_rows_of(self._right, values, argument), argument)


def matrices_dataset(
    given: Any, family: FamilyRules, intercept: bool, arguments: RowArguments
) -> tuple[Dataset, KeptRows]:
    """The dataset of a ModelMatrices without its data."""
    left, right = two_sides_of(given)
    if spec_of(given.rhs) is None:
        raise ValueError("The columns of the ModelMatrices are no longer those of its formula. Pass its rhs and lhs.")
    x, _, index = as_matrix(given.rhs, "x")
    name, classes = str(left.formula), classes_of(given.lhs)
    y = dense(as_matrix(given.lhs, name).values) if classes is None else classes
    rows = _MatrixRows(given.rhs, index)
    missing = [(name, missing_in(y, name)), ("the model matrix", incomplete_rows(x))]
    rows.keep_complete(missing, arguments.subset, arguments.na_action)
    left_side = left, Reads.of_matrix(left, caller_scope(), rows.n_given)
    encoder = _encoder(given.rhs, matrix.intercept_of(right))
    encoder = replace(encoder, formula=text_of(left, right), left_side=left_side)
    x = matrix.without_column(rows.take(x), encoder.left_out).copy()
    return spec_dataset(rows, x, encoder, (name, y), family, intercept, arguments), rows


def any_matrix_dataset(x: Any, y: Any, family: FamilyRules, intercept: bool, weights: Any, offset: Any) -> Dataset:
    """`matrix_dataset`, where x may be formulaic's."""
    if is_model_matrices(x) and y is None:
        return matrices_dataset(x, family, intercept, RowArguments(weights, offset))[0]
    if is_formula_object(x):
        raise TypeError(f"x and y take a matrix and its response, not a {type(x).__name__}. Pass its two sides apart.")
    y, weights, offset = (on_rows_of(x, *pair) for pair in ((y, "y"), (weights, "weights"), (offset, "offset")))
    return with_spec_of(x, matrix_dataset(x, _response(y, family), family, intercept, weights, offset))


def _response(y: Any, family: FamilyRules) -> Any:
    if not is_model_matrix(y):
        return y
    classes = classes_of(y)
    if classes is not None and family.response_kind == "class":
        return classes
    if classes is not None and family.is_binomial and len(classes.levels) == 2:
        warn(
            f"y has a column for each of two classes, which are read as successes and failures. So the model is for "
            f"{classes.levels[0]!r}, where a formula's would be for {classes.levels[1]!r}. Pass the one column that "
            "you mean.",
            DataWarning,
        )
    return unwrapped(y) if isinstance(unwrapped(y), pd.DataFrame) else dense(as_matrix(y, "y").values)


def with_spec_of(given: Any, data: Dataset) -> Dataset:
    """The dataset of a matrix, with its terms and encoder if it is a ModelMatrix."""
    if spec_of(given) is None:
        return data
    names = tuple(given.model_spec.column_names)
    left_out = 0 if len(data.layout.names) < len(names) else None
    encoder = replace(_encoder(given, left_out), is_of_matrix=True)
    slopes, terms = names[len(names) - len(data.layout.names) :], matrix.terms_of(encoder.spec, left_out)
    layout = replace(data.layout, names=slopes, named=True, encoder=encoder, terms=terms)
    return replace(data.owned(), layout=layout)
