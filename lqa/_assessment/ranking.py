"""How well a prediction orders the rows."""

import numpy as np

from lqa._core.types import Floats, Ints
from lqa._families.dispersion import has_whole_weights
from lqa._families.observations import Observations

# Rates that agree to this are tied. A mean divided by its exposure differs from row to row in its last digits.
TIED, TIED_IN_FLOAT32 = 1e-12, 2.5e-7


def ranks_of(values: Floats, tolerance: float = TIED) -> Ints:
    order = np.argsort(values, kind="stable")
    ordered, ranks = values[order], np.zeros(len(values), dtype=np.intp)
    with np.errstate(invalid="ignore"):
        ranks[order[1:]] = np.cumsum(np.diff(ordered) > tolerance * np.abs(ordered[:-1]))
    return ranks


def shares_below(ranks: Ints, weights: Floats) -> Floats:
    """For each rank, the share of the weight below it, and half of that at it."""
    shares = np.bincount(ranks, weights) / weights.sum()
    return np.cumsum(shares) - shares / 2


def lorenz_gini(ranks: Ints, exposure: Floats, actual: Floats) -> float:
    return float(1 - 2 * np.bincount(ranks, exposure) @ shares_below(ranks, actual) / exposure.sum())


def copies_in(rows: Observations) -> Floats:
    """How many trials each row stands for: its weight if all are whole, and otherwise one."""
    return rows.w if has_whole_weights(rows) else np.ones(len(rows))


def auc_with_error(ranks: Ints, outcome: Floats, weights: Floats, copies: Floats) -> tuple[float, float]:
    """The AUC, and its standard error by DeLong et al. (1988). `outcome` is each row's share of successes."""
    hits, misses = weights * outcome, weights * (1 - outcome)
    if not (hits.any() and misses.any()):
        return np.nan, np.nan
    placements = shares_below(ranks, misses)[ranks], 1 - shares_below(ranks, hits)[ranks]
    auc, variance = hits @ placements[0] / hits.sum(), 0.0
    for side, placement in zip((hits, misses), placements, strict=True):
        count = (copies * side / weights)[weights > 0].sum()
        squares = (side * weights / copies) @ (placement - auc) ** 2
        variance += squares / side.sum() ** 2 * count / (count - 1) if count > 1 else np.nan
    return float(auc), float(np.sqrt(variance))
