"""Which curves need more knots: those whose residuals still rise and fall smoothly between them."""

import numpy as np

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._families.dispersion import pooled

# The pieces that a curve can be given. Each is tried on twice as many bins of the residuals.
_FINER = (96, 384)
_ROWS_PER_BIN = 5
# Neighbouring bins must agree by so many standard errors, which neither an outlier nor noise within a bin can do.
_STANDARD_ERRORS = 6.0
# More knots must promise this share of the deviance that is left, or of that explained if it is less.
_SHARE_FOR_KNOTS = 0.05
# A pattern that is beyond them is warned of from this share of the deviance that is left.
_SHARE_FOR_WARNING = 0.08


class Residuals:
    """The residuals along a number. `scores` and `weights` are those of its rows, at dispersion 1."""

    def __init__(self, numbers: Floats, scores: Floats, weights: Floats) -> None:
        is_known = np.isfinite(numbers)
        self.scores, self.weights = scores[is_known], weights[is_known]
        _, position, counts = np.unique(numbers[is_known], return_inverse=True, return_counts=True)
        self.n_values, self.ranks = len(counts), ((np.cumsum(counts) - counts / 2) / len(position))[position]
        self.deviance = np.divide(*pooled(self.scores, self.weights)) * len(position)

    def _smooth_part(self, n_bins: int) -> float:
        """The deviance that neighbouring bins share; 0 unless that is beyond chance."""
        bins = (self.ranks * n_bins).astype(np.intp)
        # Not the rows' weights, which in a Cox model depend on their outcome.
        information = np.bincount(bins) * self.weights.mean()
        means = np.bincount(bins, self.scores)[information > 0] / np.sqrt(information[information > 0])
        products = means[1:] * means[:-1]
        return float(products.sum()) if products.sum() > _STANDARD_ERRORS * np.linalg.norm(products) else 0.0

    def finer_bins(self, bins: int, explained: float) -> int | None:
        """More bins, if a curve of `bins` pieces needs them in a model that has `explained` so much deviance."""
        most = len(self.ranks) / (2 * _ROWS_PER_BIN) if self.n_values > 2 * bins else 0
        needed = _SHARE_FOR_KNOTS * min(self.deviance, max(explained, 0))
        return next((finer for finer in _FINER if bins < finer <= most and self._smooth_part(2 * finer) > needed), None)

    def warn_of_pattern(self, name: str) -> None:
        if self._smooth_part(len(self.ranks)) > _SHARE_FOR_WARNING * self.deviance:
            warn(
                f"The response follows {name!r} more closely than a curve can. If that is a season, add its phase as "
                f"a predictor, like I({name} %% 7). If neighbouring rows belong together, use fold_groups.",
                DataWarning,
            )
