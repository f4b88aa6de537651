"""The dispersion φ, in Var(y) = φ·V(μ)/weight: each family's policy, and every estimator.

docs/dispersion.md says which is used where. One that reads rows returns sums, so that those of parts can be added.
"""

from typing import NamedTuple

import numpy as np

from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats
from lqa._families.distributions import WholeFit
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules

# A row with less than this share of the mean information counts for less in the guarded estimate.
_FAINT_ROW = 0.1
# A squared Pearson residual beyond this many dispersions is an outlier's.
_OUTLYING = 10.0
# Outliers that change the estimate by less than this factor are left alone, so that ordinary fits are those of REML.
_HARMLESS = 1.1
_FEW_EVENTS = 20
# Residuals below this share of the mean are round-off.
_ROUND_OFF = 16 * np.finfo(float).eps


# Policies


def is_one_in_model(family: FamilyRules) -> bool:
    """Whether the family's likelihood has no dispersion."""
    return family.dispersion_policy != "estimated"


def is_one_in_r(family: FamilyRules) -> bool:
    """R's summaries and smoothness criteria know no negative binomial, and so estimate its dispersion."""
    return is_one_in_model(family) and family.name != "negative_binomial"


def within_policy(family: FamilyRules, sums: Floats) -> float:
    """The ratio of an estimator's two sums, as far as the family allows it."""
    if family.dispersion_policy == "fixed":
        return 1.0
    ratio = float(sums[0] / sums[1]) if sums[1] > 0 else np.nan
    return max(ratio, 1.0) if family.dispersion_policy == "at least 1" else ratio


def has_whole_weights(rows: Observations) -> bool:
    return rows.weights is None or not (rows.weights % 1).any()


def _is_binary(rows: Observations) -> bool:
    return bool(((rows.y == 0) | (rows.y == 1)).all())


def has_whole_responses(rows: Observations) -> bool:
    return not (rows.y % 1).any()


def _has_whole_totals(rows: Observations) -> bool:
    totals = rows.weighted(rows.y)
    return bool(np.allclose(totals, totals.round(), rtol=1e-9, atol=0))


def _squared_weights(rows: Observations) -> float:
    return (rows.w**2).sum()


class RowPolicy(NamedTuple):
    """The policy for estimated strengths, which looks at the rows too."""

    known: float | None
    least: float
    are_copies: bool  # whether a weight says how often its row was seen

    @classmethod
    def of(cls, family: FamilyRules, rows: Observations) -> "RowPolicy":
        """A row with an event or a whole count cannot be the mean of several. So whole weights count its copies."""
        is_whole = bool(rows.reduce(has_whole_weights, np.logical_and))
        if (family.is_binomial or family.dispersion_policy == "fixed") and rows.reduce(_is_binary, np.logical_and):
            # Events that only happen or not cannot be over-dispersed. Other weights have a design effect.
            known = 1.0 if is_whole else float(rows.reduce(_squared_weights)) / rows.total_weight
            return cls(known, known, is_whole)
        is_of_counts = family.dispersion_policy == "at least 1" or family.name == "quasipoisson"
        are_copies = is_of_counts and is_whole and bool(rows.reduce(has_whole_responses, np.logical_and))
        # A few events that the fit has found look under-dispersed, and it would then chase them further.
        has_floor = (is_of_counts or family.is_binomial) and rows.reduce(_has_whole_totals, np.logical_and)
        return cls(None, 1.0 if has_floor else 0.0, are_copies)

    def copies(self, rows: Observations) -> Floats:
        return rows.w if self.are_copies else np.ones(len(rows))

    def n_rows(self, rows: Observations) -> int:
        """The number of rows, with their copies."""
        return round(rows.total_weight) if self.are_copies else rows.nobs

    def warn_of_few_events(self, family: FamilyRules, rows: Observations) -> None:
        n_events = 0 if self.least or family.is_least_squares else rows.reduce(lambda part: np.count_nonzero(part.y))
        if 0 < n_events < min(_FEW_EVENTS, rows.nobs / 2):
            warn(
                f"Only {n_events} {'response is' if n_events == 1 else 'responses are'} not 0, which is too few to "
                "estimate the dispersion, so the fit may follow noise. Model their number with family='poisson'.",
                DataWarning,
            )


# Estimators


def pearson_statistic(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    return float((family.residuals("pearson", rows, eta) ** 2).sum())


def pearson(statistic: float, df_residual: float) -> float:
    """The classical estimate."""
    return statistic / df_residual if df_residual > 0 else np.nan


def pooled(residuals: Floats, variances: Floats) -> Floats:
    """Squared residuals or scores, and their variances at φ = 1. Unlike Pearson's, no tiny exposure inflates it."""
    return np.array([(residuals**2).sum(), variances.sum()])


def of_criterion(criterion: str, family: FamilyRules, whole: WholeFit, rank: float) -> float:
    """The dispersion that "aic", "bic" or "gcv" assumes: 1, or the mean deviance."""
    if criterion == "gcv":
        return whole.deviance / (whole.n_rows - rank) if whole.n_rows > rank else np.inf
    return 1.0 if is_one_in_model(family) else family.mean_model().distribution.mean_deviance(whole)


def design_effect(weights: Floats) -> float:
    """Kish's design effect: the dispersion of rows that count so often, but were each seen once."""
    return float((weights**2).sum() / weights.sum())


def total_information(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    return float(rows.weighted(family.mean_model().working(eta, rows.y)[1]).sum())


class Guarded(NamedTuple):
    """Pearson's mean square, but pooled for the rows that would swamp it.

    Those are the faint rows, where next to nothing is expected, and the outliers.
    """

    family: FamilyRules
    policy: RowPolicy
    mean_information: float  # of a row, or of a copy
    last: float = np.inf  # the estimate so far, which says what an outlier is

    def _by_copy(self, rows: Observations, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's copies, and of one copy the squared Pearson residual and the information against the mean."""
        copies = self.policy.copies(rows)
        information = rows.weighted(self.family.mean_model().working(eta, rows.y)[1])
        squares = self.family.residuals("pearson", rows, eta) ** 2
        return copies, squares / copies, information / copies / self.mean_information

    def _excess(self, squares: Floats, information: Floats) -> Floats:
        return information * np.maximum(squares - _OUTLYING * self.last, 0)

    def excess(self, rows: Observations, eta: Floats) -> Floats:
        """What each row adds to the sum of squares by being an outlier."""
        copies, squares, information = self._by_copy(rows, eta)
        return np.nan_to_num(copies * self._excess(squares, information))

    def sums(self, rows: Observations, eta: Floats) -> Floats:
        """The sum of squares, the same with the outliers pooled, and the number of rows that they stand for."""
        copies, squares, information = self._by_copy(rows, eta)
        counts = copies * (1.0 if self.family.is_least_squares else np.minimum(information / _FAINT_ROW, 1))
        tempered = counts * np.minimum(squares, _OUTLYING * self.last) + copies * self._excess(squares, information)
        return np.array([np.nansum(terms) for terms in (counts * squares, tempered, counts)])

    @staticmethod
    def mean_square(sums: Floats, chased: float) -> float:
        """`chased` is how much more the outliers would add if the fit had not seen them."""
        plain, tempered, count = sums
        return float(np.clip(plain, (tempered + chased) / _HARMLESS, (tempered + chased) * _HARMLESS) / count)


def of_round_off(family: FamilyRules, rows: Observations, eta: Floats) -> float:
    """The Pearson statistic that round-off alone gives a fit that is exact."""
    model = family.mean_model()
    mu = model.mean(eta)
    errors = _ROUND_OFF * (np.abs(mu) + np.abs(model.slope(eta) * eta))
    return float(np.nansum(rows.weighted(errors**2 / model.distribution.variance(mu))))
