"""Find the expressions that read other rows than their own, by trying single rows. That is no proof."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from lqa._core.messages import muted
from lqa._formula.objects.names import Columns, columns_on_rows, factors_of, gaps_in, is_expression, kind_of
from lqa._formula.objects.variables import Variable, variable_of


def across_rows(variables: list[Variable], spec: Any, columns: Columns, constants: Mapping[str, Any]) -> list[str]:
    """The labels of those whose value in a row depends on the other rows, as that of x - x.mean() does."""

    def is_own(variable: Variable, row: int) -> bool:
        rows = np.array([row])
        try:
            with muted():
                alone = variable_of(variable.factor, spec, columns_on_rows(columns, rows), constants, 1)
        except ValueError:
            return False
        if variable.is_categorical:
            return alone.is_categorical and alone.values.tolist() == variable[rows].values.tolist()
        among = variable[rows].numbers
        return not alone.is_categorical and alone.numbers.size == among.size and np.allclose(alone.numbers, among)

    def tried_rows(variable: Variable) -> set[int]:
        """Those of its two extremes, and one whose gap it has filled."""
        present = np.flatnonzero(~variable.missing)
        filled = present[gaps_in(columns, variable.factor, len(variable.missing))[present]]
        keys = (
            variable.levels.codes
            if variable.is_categorical
            else variable.numbers.reshape(len(variable.missing), -1)[:, 0]
        )
        extremes = present[[keys[present].argmin(), keys[present].argmax()]] if len(present) else present
        return {*extremes.tolist(), *filled[:1].tolist()}

    expressions = (own for own in variables if is_expression(own.factor))
    return [own.label for own in expressions if not all(is_own(own, row) for row in tried_rows(own))]


def across_new_rows(spec: Any, columns: Columns, constants: Mapping[str, Any], n_rows: int) -> list[str]:
    """A single row is tried beside two made-up ones, whose numbers are larger and smaller."""
    if n_rows == 1:
        columns, n_rows = columns_on_rows(columns, np.zeros(3, dtype=int)), 3
        columns |= {name: own + [0, 1, -1] for name, own in columns.items() if kind_of(own) in ("i", "f")}
    variables = []
    for factor in filter(is_expression, factors_of(spec) if n_rows else ()):
        with contextlib.suppress(ValueError):  # a made-up row may lie beyond a spline's knots
            variables.append(variable_of(factor, spec, columns, constants, n_rows))
    return across_rows(variables, spec, columns, constants)
