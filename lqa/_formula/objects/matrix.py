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
from lqa._data.factors import Factor, level_label, with_training_levels
from lqa._data.layout import TermColumns
from lqa._formula.objects.variables import Variable

INTERCEPT = "Intercept"


def categories_of(spec: Any, label: str) -> list[Any] | None:
    """None for numbers, for hashed(), and before the spec has met data."""
    return spec.encoder_state.get(label, (None, {}))[1].get("categories")


def reference_of(spec: Any, label: str) -> int:
    """The position of the level that treatment contrasts leave out; for others the first."""
    state = spec.encoder_state[label][1]
    left_out = state["contrasts"].contrasts.get_drop_field(state["categories"], reduced_rank=False)
    return state["categories"].index(left_out) if left_out in state["categories"] else 0


def with_categories(variable: Variable, spec: Any, unseen: str | None, unused: Sequence[str] = ()) -> Variable:
    """Coded as the spec has learnt. formulaic would take any other level for the reference."""
    categories = categories_of(spec, variable.label)
    if categories is None:
        return variable
    labels, reference = tuple(map(level_label, categories)), reference_of(spec, variable.label)
    seen = tuple(label for label in labels if label not in unused)
    remedy = "" if unseen is None else " Or predict with unseen='reference' or 'nan'."
    stand_in = {"reference": len(seen), "nan": -1}.get(unseen or "")
    coded = with_training_levels(variable.levels, seen, variable.label, stand_in, remedy)
    position = {label: k for k, label in enumerate(labels)}
    codes = np.array([*(position[label] for label in seen), reference, -1])[coded.codes]
    return replace(variable, values=pd.Series(pd.Categorical.from_codes(codes, categories)))


def unused_levels(levels: Factor) -> tuple[str, ...]:
    return tuple(level for level, count in zip(levels.levels, levels.counts, strict=True) if not count)


def built(spec: Any, variables: Sequence[Variable], n_rows: int) -> tuple[Matrix, Any]:
    """The matrix of variables without missing values, with any intercept, and the spec that has learnt its columns."""
    from formulaic import FactorValues
    from formulaic.materializers import PandasMaterializer
    from formulaic.materializers.types import EvaluatedFactor

    is_sparse = spec.output == "sparse"
    if not is_sparse:
        remedy = "Write the formula as text, or give the ModelSpec output='sparse', and use method='exact'."
        refuse_large_matrix(n_rows, _width(spec, variables), "formulaic's dense model matrix", remedy)
    materializer = PandasMaterializer(pd.DataFrame(index=range(n_rows)))
    for own in variables:
        materializer.factor_cache[own.label] = EvaluatedFactor(
            own.factor, FactorValues(own.values, own.metadata), set()
        )
    matrix = materializer.get_model_matrix(spec.update(output="sparse" if is_sparse else "numpy", na_action="ignore"))
    return as_matrix(matrix.__wrapped__, "The model matrix").values, matrix.model_spec


def _width(spec: Any, variables: Sequence[Variable]) -> int:
    if spec.structure is not None:
        return len(spec.column_names)
    widths = {own.label: len(own.levels.levels) if own.is_categorical else own.numbers[0].size for own in variables}
    return sum(math.prod(widths.get(factor.expr, 1) for factor in term.factors) for term in spec.formula)


def intercept_of(spec: Any) -> int | None:
    """The position of its column."""
    return next((columns[0] for term, columns in spec.term_indices.items() if str(term) == "1" and columns), None)


def without_column(x: Matrix, position: int | None) -> Matrix:
    if position is None:
        return x
    return x[:, 1:] if position == 0 else x[:, np.delete(np.arange(x.shape[1]), position)]


def terms_of(spec: Any, left_out: int | None) -> tuple[TermColumns, ...]:
    """Without the column at `left_out`."""

    def reference(term: Any, width: int) -> str | None:
        label = term.factors[0].expr
        categories = categories_of(spec, label) if len(term.factors) == 1 else None
        if categories is None or width != len(categories) - 1:
            return None
        is_treatment = spec.column_names[spec.term_indices[term][0]].startswith(f"{label}[T.")
        return f"{label}[T.{categories[reference_of(spec, label)]}]" if is_treatment else None

    widths = {term: len(set(columns) - {left_out}) for term, columns in spec.term_indices.items()}
    return tuple(TermColumns(str(term), width, reference(term, width)) for term, width in widths.items() if width)
