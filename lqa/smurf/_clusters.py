"""The clusters of a fit as tables: by level, and as a rating table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa.smurf._estimate import Estimate
from lqa.smurf._exposure import TOTALS
from lqa.smurf._ranges import Ranges, cells_as_ranges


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


def level_totals(estimate: Estimate, sums: Sequence[Floats]) -> dict[str, pd.DataFrame]:
    """By predictor, for each level or numeric column: its cluster and effect, and its `level_sums`."""
    portfolio, tables = estimate.portfolio, {}
    for term, has_codes, span, own in zip(
        portfolio.terms, portfolio.data.x.has_codes, portfolio.spans, sums, strict=True
    ):
        effect = estimate.original[span]
        if has_codes:
            cluster = pd.factorize(term.by_level(estimate.standardized[span]))[0]
            columns = {"level": term.levels, "cluster": cluster, "effect": term.by_level(effect)}
        else:
            columns = {"level": term.labels, "cluster": np.arange(term.size), "effect": effect}
        tables[term.name] = pd.DataFrame(columns | dict(zip(TOTALS, own, strict=True)))
    return tables


def rating_table(estimate: Estimate, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """From the `level_totals`."""
    columns = list(TOTALS)
    records = []
    for term, table in zip(estimate.portfolio.terms, tables.values(), strict=True):
        ranges, totals = Ranges(tuple(table["level"]), term.pen == "flasso"), table[columns].to_numpy()
        for members in table.groupby("cluster").indices.values():
            text = cells_as_ranges(term, members) if term.sides else ranges.text(members)
            records.append((term.name, text, *totals[members].sum(axis=0), table["effect"].iloc[members[0]]))
    table = pd.DataFrame(records, columns=["predictor", "levels", *columns, "effect"]).astype({"rows": np.int64})
    for name in ("observed", "fitted"):
        table[name] /= table["exposure"].where(table["exposure"] > 0)
    return table.assign(relativity=np.exp(table["effect"])) if estimate.portfolio.family.link == "log" else table
