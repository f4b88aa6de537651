"""The clusters of a fit, by level."""

import numpy as np
import pandas as pd

from lqa._fitting.estimate import Estimate


def by_level(estimate: Estimate) -> pd.DataFrame:
    """predictor, level, cluster and column (-1 for none), for each level, knot or numeric column."""
    rows, model = [], estimate.model
    for penalized, term, span in zip(estimate.problem.terms, model.terms, model.parameters.spans, strict=True):
        levels, columns = penalized.listed(term.levels)
        keys = np.append(term.cluster_keys(model.coefficients[span]), 0)
        clusters = pd.factorize(np.append(0.0, keys[columns]))[0][1:]
        columns = np.where(columns < 0, -1, span.start + columns)
        rows += [(term.name, *row) for row in zip(levels, clusters, columns, strict=True)]
    return pd.DataFrame(rows, columns=["predictor", "level", "cluster", "column"])
