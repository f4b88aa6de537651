"""Warnings that an analysis by the outcome-adaptive lasso should not be trusted as it is."""

import numpy as np
import pandas as pd

from lqa._core.messages import DataWarning, listing, warn
from lqa._methods.problem import Problem
from lqa.causal._result import BALANCED, OutcomeAdaptiveLasso

# A score this near to 0 or 1, or a weight this large, lets a few rows decide the effect.
_EXTREME_SCORE, _EXTREME_WEIGHT = 1e-3, 100
# So many standard errors are no chance: of a covariate's slope in the outcome model, or of its imbalance.
_CLEARLY = 3.3


def warn_of_extreme_scores(result: OutcomeAdaptiveLasso) -> None:
    scores = result.propensity
    is_extreme = (np.minimum(scores, 1 - scores) < _EXTREME_SCORE) | (result.weights > _EXTREME_WEIGHT)
    if is_extreme.any():
        warn(
            f"{is_extreme.sum()} propensity scores are extreme: they run from {scores.min():.2g} to 1 - "
            f"{1 - scores.max():.2g}, and the largest weight is {result.weights.max():.3g}. The groups overlap little "
            "there, so the effect is unstable. Look at plot(), and consider a narrower population.",
            DataWarning,
        )


def warn_of_imbalance(result: OutcomeAdaptiveLasso, problem: Problem) -> None:
    """Only the covariates that predict the outcome need to be balanced."""
    study, after = result._study, np.abs(result._differences(result.weights.to_numpy()))
    by_chance = np.sqrt(sum(1 / np.count_nonzero(study.data.rows.y == group) for group in (0, 1)))
    is_apart = after > max(BALANCED, _CLEARLY * by_chance)
    if is_apart.any():
        is_apart &= np.abs(study.outcome_t_values(problem)) > _CLEARLY
    if not is_apart.any():
        return
    apart = pd.Series(after, study.data.layout.names)[is_apart]
    spread = float(study.outcome.std())
    remedy = "The groups may not overlap there: look at plot(), and consider a narrower population."
    if spread < 1:
        remedy = (
            f"The penalty depends on the outcome's unit, and its standard deviation is only {spread:.2g}. Multiply the "
            f"outcome by {10 ** np.ceil(-np.log10(spread)):g}, and divide the effect by that. If the imbalance "
            "stays, the groups may not overlap: look at plot()."
        )
    warn(
        f"Weighting leaves {listing(apart.sort_values(ascending=False).index)} unbalanced (by up to {apart.max():.2g} "
        f"standard deviations), though they predict the outcome, so the effect is still confounded. {remedy}",
        DataWarning,
    )
