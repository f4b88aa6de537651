"""The clusters of a fit as tables: by level, and as a rating table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa.smurf._estimate import Estimate
from lqa.smurf._exposure import TOTALS


def _keys(estimate: Estimate) -> list[Floats]:
    """By term: `cluster_keys`, and a 0 for the column -1."""
    by_term = zip(estimate.portfolio.terms, estimate.portfolio.spans, strict=True)
    return [
        np.append(term.cluster_keys(estimate.standardized[own], estimate.original[own]), 0) for term, own in by_term
    ]


def by_level(estimate: Estimate) -> pd.DataFrame:
    """predictor, level, cluster and column (-1 for none), for each level, knot or numeric column."""
    rows = []
    for term, span, keys in zip(estimate.portfolio.terms, estimate.portfolio.spans, _keys(estimate), strict=True):
        levels, columns = term.listed()
        clusters = pd.factorize(np.append(0.0, keys[columns]))[0][1:]
        columns = np.where(columns < 0, -1, span.start + columns)
        rows += [(term.name, *row) for row in zip(levels, clusters, columns, strict=True)]
    return pd.DataFrame(rows, columns=["predictor", "level", "cluster", "column"])


def level_totals(estimate: Estimate, sums: Sequence[Floats]) -> dict[str, pd.DataFrame]:
    """By predictor, for each level, knot or numeric column: its cluster and effect, and its `level_sums`."""
    portfolio, tables = estimate.portfolio, {}
    for term, has_codes, span, keys, own in zip(
        portfolio.terms, portfolio.data.x.has_codes, portfolio.spans, _keys(estimate), sums, strict=True
    ):
        levels, columns = term.tabulated(has_codes)
        cluster = pd.factorize(keys[columns])[0] if has_codes else columns
        listed = {"level": levels, "cluster": cluster, "effect": np.append(estimate.original[span], 0.0)[columns]}
        tables[term.name] = pd.DataFrame(listed | dict(zip(TOTALS, own, strict=True)))
    return tables


def rating_table(estimate: Estimate, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """From the `level_totals`."""
    columns = list(TOTALS)
    records = []
    for term, table in zip(estimate.portfolio.terms, tables.values(), strict=True):
        rated = term.rated(tuple(table["level"]), *(table[own].to_numpy() for own in ("cluster", columns, "effect")))
        records += [(term.name, levels, *totals, effect) for levels, totals, effect in rated]
    table = pd.DataFrame(records, columns=["predictor", "levels", *columns, "effect"]).astype({"rows": np.int64})
    for name in ("observed", "fitted"):
        table[name] /= table["exposure"].where(table["exposure"] > 0)
    return table.assign(relativity=np.exp(table["effect"])) if estimate.portfolio.family.link == "log" else table
