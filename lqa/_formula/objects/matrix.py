"""From checked variables to formulaic's model matrix."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lqa._core.messages import refuse_large_matrix
from lqa._core.types import Matrix
from lqa._data.arrays import as_matrix
from lqa._data.factors import level_label
from lqa._data.model_matrices import categories_of
from lqa._data.parameters import TermColumns
from lqa._formula.objects.variables import SpecVariable
from lqa._formula.recipe import levels_as_in_training


def reference_of(spec: Any, label: str) -> int:
    """The position of the level that treatment contrasts leave out; for others the first."""
    state = spec.encoder_state[label][1]
    left_out = state["contrasts"].contrasts.get_drop_field(state["categories"], reduced_rank=False)
    return state["categories"].index(left_out) if left_out in state["categories"] else 0


def with_categories(variable: SpecVariable, spec: Any, unseen: str | None = None) -> SpecVariable:
    """The variable coded as the spec has learnt, since formulaic would take any other level for the reference.

    If it has yet to learn them, levels without rows are dropped, as they are for text.
    """
    categories, values = categories_of(spec, variable.label), variable.values
    if categories is None:
        is_declared = variable.is_categorical and isinstance(values.dtype, pd.CategoricalDtype)
        return replace(variable, values=values.cat.remove_unused_categories()) if is_declared else variable
    stand_in = reference_of(spec, variable.label) if unseen == "reference" else -1 if unseen == "nan" else None
    coded = levels_as_in_training(
        variable.levels, tuple(map(level_label, categories)), variable.label, unseen, stand_in
    )
    return replace(variable, values=pd.Series(pd.Categorical.from_codes(coded.codes, categories)))


def built(spec: Any, variables: Sequence[SpecVariable], n_rows: int) -> tuple[Matrix, Any]:
    """The matrix of variables without missing values, with any intercept, and the spec that has learnt its columns."""
    from formulaic import FactorValues
    from formulaic.materializers import PandasMaterializer
    from formulaic.materializers.types import EvaluatedFactor

    is_sparse = spec.output == "sparse"
    if not is_sparse:
        remedy = "Write the formula as text, or give the ModelSpec output='sparse', and use method='exact'."
        refuse_large_matrix(n_rows, _width(spec, variables), "formulaic's dense model matrix", remedy)
    materializer = PandasMaterializer(pd.DataFrame(index=range(n_rows)))
    for variable in variables:
        values = FactorValues(variable.values, variable.metadata)
        materializer.factor_cache[variable.label] = EvaluatedFactor(variable.factor, values, set())
    matrix = materializer.get_model_matrix(spec.update(output="sparse" if is_sparse else "numpy", na_action="ignore"))
    return as_matrix(matrix, "The model matrix").values, matrix.model_spec


def _width(spec: Any, variables: Sequence[SpecVariable]) -> int:
    if spec.structure is not None:
        return len(spec.column_names)
    widths = {v.label: len(v.levels.levels) if v.is_categorical else v.numbers[0].size for v in variables}
    return sum(math.prod(widths.get(factor.expr, 1) for factor in term.factors) for term in spec.formula)


def intercept_of(spec: Any) -> int | None:
    """The position of its column."""
    return next((columns[0] for term, columns in spec.term_indices.items() if str(term) == "1" and columns), None)


def without_column(x: Matrix, position: int | None) -> Matrix:
    if position is None:
        return x
    return x[:, 1:] if position == 0 else x[:, np.delete(np.arange(x.shape[1]), position)]


def references_of(spec: Any) -> dict[str, int | None]:
    """The reference level of each term that is a factor less one column; None unless it has treatment contrasts."""
    found = {}
    for term, columns in spec.term_indices.items():
        label, categories = str(term), categories_of(spec, str(term))
        if categories is not None and 0 < len(columns) == len(categories) - 1:
            is_treatment = spec.column_names[columns[0]].startswith(f"{label}[T.")
            found[label] = reference_of(spec, label) if is_treatment else None
    return found


def terms_of(spec: Any, left_out: int | None) -> tuple[TermColumns, ...]:
    """The terms' columns, without the one at `left_out`."""
    references = {
        label: f"{label}[T.{spec.encoder_state[label][1]['categories'][position]}]"
        for label, position in references_of(spec).items()
        if position is not None
    }
    widths = {str(term): len(set(columns) - {left_out}) for term, columns in spec.term_indices.items()}
    return tuple(TermColumns(label, width, references.get(label)) for label, width in widths.items() if width)
