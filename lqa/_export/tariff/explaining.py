"""One row's price, step by step."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._data.factors import Factor, factor_of_numbers
from lqa._data.tables import Table
from lqa._export.tariff.frames import Notation
from lqa._model.model import Model
from lqa._model.rates.sides import Levels, TableSide
from lqa._model.rates.tables import Rates


def explanation(model: Model, rates: Rates, row: Any, offset: Any, unseen: str) -> pd.DataFrame:
    notation, table = Notation(model.family), model.layout.table_of(row, "row")
    if table is None:
        raise TypeError(f"row must be a dict, a Series or a data frame of one row, not {type(row).__name__}.")
    rows = model.layout.new_rows(row, offset, "row", "offset", unseen)
    if rows.x.shape[0] != 1:
        raise ValueError(f"explain takes one row, and not {rows.x.shape[0]}. For several, use predict(type='terms').")
    lines: list[tuple[str, Any, float]] = [("base rate", None, rates.base)]
    if rows.offset is not None:
        lines.append(("offset", float(rows.offset[0]), rows.offset[0]))
    for each, effect in zip(rates.tables, model.effects(rows).to_numpy()[0], strict=True):
        values = tuple(_value(side, table) for side in each.sides)
        lines.append((each.name, values if len(values) > 1 else values[0], effect))
    names, values, effects = zip(*lines, strict=True)
    columns = {"predictor": names, "value": pd.Series(values, dtype=object)}
    return pd.DataFrame(
        columns | {notation.column: notation.shown(np.array(effects)), "running": notation.mean(np.cumsum(effects))}
    )


def _value(side: TableSide, table: Table) -> Any:
    """The row's level or number; None if it is missing, or if a basis has several."""
    expression = side.expression
    if not isinstance(side, Levels):
        numbers = expression.numbers(table).ravel()
        return float(numbers[0]) if len(numbers) == 1 and not np.isnan(numbers[0]) else None
    value = expression.recipe.value_of(expression.node, table)
    factor = value if isinstance(value, Factor) else factor_of_numbers(value)
    return factor.levels[factor.codes[0]] if factor.codes[0] >= 0 else None
