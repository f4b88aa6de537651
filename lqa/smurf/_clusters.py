"""The clusters of a fit as tables: by level, and as a rating table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lqa._core.messages import suggestion
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector
from lqa._data.dataset import Dataset
from lqa._data.given import Given
from lqa._data.kept import KeptColumn, numeric_columns
from lqa.smurf._estimate import Estimate
from lqa.smurf._ranges import Ranges, cells_as_ranges


class Origin(NamedTuple):
    """Where a fit's rows stand in the data as given, and the columns of those data that could be an exposure."""

    count: int  # type: ignore[assignment]
    rows: Ints | None
    columns: dict[str, KeptColumn]

    @classmethod
    def of(cls, given: Given, training: Ints | None) -> "Origin":
        rows = given.kept if training is None else given.as_given(training)
        return cls(given.count, rows, {} if given.table is None else numeric_columns(given.table, given.count))


def exposure_of(given: Any, data: Dataset, origin: Origin) -> Floats:
    """One for each of the fit's rows, and 0 where the weight is."""
    rows = data.rows
    if given is None:
        with np.errstate(over="ignore"):
            is_rate = rows.offset is not None and data.family.link == "log"
            values = rows.w * np.exp(np.where(rows.w > 0, rows.offset, 0)) if is_rate else rows.w  # type: ignore[arg-type]
    else:
        if isinstance(given, str) and given not in origin.columns:
            raise ValueError(
                f"exposure={given!r} is not a numeric column of the data. {suggestion(given, origin.columns)}"
            )
        values = (
            origin.columns[given].read(given) if isinstance(given, str) else as_vector(given, "exposure", finite=False)
        )
        values = values[origin.rows] if origin.rows is not None and len(values) == origin.count else values
    values = as_vector(values, "exposure", len(rows))
    if (values < 0).any():
        raise ValueError(f"exposure has the negative value {values.min():g}. Use values >= 0.")
    return values * (rows.w > 0)


def by_level(estimate: Estimate) -> pd.DataFrame:
    """predictor, level, cluster and column (-1 for none), for each level or numeric column."""
    rows = []
    for term, span in zip(estimate.portfolio.terms, estimate.portfolio.spans, strict=True):
        has_levels = bool(term.levels) and not term.grid
        levels = term.levels if has_levels else term.levels[1:] or term.labels
        columns = np.append(np.arange(span.start, span.stop), -1)[term.column_of_level if has_levels else slice(-1)]
        clusters = pd.factorize(np.append(0.0, np.append(estimate.standardized, 0.0)[columns]))[0][1:]
        rows += [(term.name, *row) for row in zip(levels, clusters, columns, strict=True)]
    return pd.DataFrame(rows, columns=["predictor", "level", "cluster", "column"])


def level_totals(estimate: Estimate, exposure: Floats) -> dict[str, pd.DataFrame]:
    """By predictor, for each level or numeric column: its cluster and effect, and its totals over the rows."""
    portfolio, rows, tables = estimate.portfolio, estimate.portfolio.rows, {}
    fitted = portfolio.family.expected(rows, estimate.eta)
    by_row = {
        "rows": 1.0 * (rows.w > 0),
        "exposure": exposure,
        "observed": rows.w * rows.y,
        "fitted": rows.w * np.where(rows.w > 0, fitted, 0),
    }
    for term, part, span in zip(portfolio.terms, portfolio.data.x.parts, portfolio.spans, strict=True):
        factor, effect = term.factor_of(part), estimate.original[span]
        if factor is None:
            totals = {name: np.full(term.size, values.sum()) for name, values in by_row.items()}
            table = pd.DataFrame({"level": term.labels, "cluster": np.arange(term.size), "effect": effect, **totals})
        else:
            cluster = pd.factorize(term.by_level(estimate.standardized[span]))[0]
            totals = {name: np.bincount(factor.codes, values, len(term.levels)) for name, values in by_row.items()}
            table = pd.DataFrame({"level": term.levels, "cluster": cluster, "effect": term.by_level(effect), **totals})
        tables[term.name] = table
    return tables


def rating_table(estimate: Estimate, exposure: Floats) -> pd.DataFrame:
    columns = ["rows", "exposure", "observed", "fitted"]
    records = []
    for term, table in zip(estimate.portfolio.terms, level_totals(estimate, exposure).values(), strict=True):
        ranges, totals = Ranges(tuple(table["level"]), term.pen == "flasso"), table[columns].to_numpy()
        for members in table.groupby("cluster").indices.values():
            text = cells_as_ranges(term, members) if term.sides else ranges.text(members)
            records.append((term.name, text, *totals[members].sum(axis=0), table["effect"].iloc[members[0]]))
    table = pd.DataFrame(records, columns=["predictor", "levels", *columns, "effect"]).astype({"rows": np.int64})
    for name in ("observed", "fitted"):
        table[name] /= table["exposure"].where(table["exposure"] > 0)
    return table.assign(relativity=np.exp(table["effect"])) if estimate.portfolio.family.link == "log" else table
