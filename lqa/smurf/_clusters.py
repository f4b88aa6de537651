"""The clusters of a fit, by level."""

import numpy as np
import pandas as pd

from lqa._core.types import Floats
from lqa.smurf._estimate import Estimate


def cluster_keys(estimate: Estimate) -> list[Floats]:
    """By term: its own, and a 0 for the column -1."""
    by_term = zip(estimate.portfolio.terms, estimate.portfolio.parameters.spans, strict=True)
    return [
        np.append(term.cluster_keys(estimate.standardized[own], estimate.original[own]), 0) for term, own in by_term
    ]


def by_level(estimate: Estimate) -> pd.DataFrame:
    """predictor, level, cluster and column (-1 for none), for each level, knot or numeric column."""
    rows = []
    for term, span, keys in zip(
        estimate.portfolio.terms, estimate.portfolio.parameters.spans, cluster_keys(estimate), strict=True
    ):
        levels, columns = term.listed()
        clusters = pd.factorize(np.append(0.0, keys[columns]))[0][1:]
        columns = np.where(columns < 0, -1, span.start + columns)
        rows += [(term.name, *row) for row in zip(levels, clusters, columns, strict=True)]
    return pd.DataFrame(rows, columns=["predictor", "level", "cluster", "column"])
