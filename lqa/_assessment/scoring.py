"""The figures of a prediction, for each kind of response."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from lqa._assessment.calibration import cox_slope, recalibration
from lqa._assessment.held_out import ScoredRows
from lqa._assessment.ranking import TIED, TIED_IN_FLOAT32, auc_with_error, copies_in, lorenz_gini, ranks_of
from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._data.precision import through_float32
from lqa._families import noise
from lqa._families.dispersion import within_policy
from lqa._selection.losses import discordant_share


class Means:
    """The figures of a GLM. `actual`, `expected` and `rates` have one line for each class, and here only one."""

    def __init__(self, held_out: ScoredRows) -> None:
        self.held_out, self.family, self.rows = held_out, held_out.family, held_out.rows
        self.exposure_is_weight = np.array_equal(held_out.exposure, held_out.rows.w)

    @property
    def actual(self) -> Floats:
        return (self.rows.w * self.rows.y)[None]

    def _unweighted(self, prediction: Floats) -> Floats:
        return prediction

    def expected(self, prediction: Floats) -> Floats:
        return np.atleast_2d(self.rows.w * self._unweighted(prediction))

    def variances(self, prediction: Floats) -> Floats:
        """The variances of `actual`, if the prediction is right."""
        expected = self._unweighted(prediction)
        dispersion = within_policy(self.family, noise.scatter(self.family, self.rows, expected))
        return np.atleast_2d(dispersion * self.rows.w * self.family.variance(expected))

    def rates(self, prediction: Floats) -> Floats:
        """What the rows are ranked by."""
        expected = self.expected(prediction)
        return np.where(expected == 0, 0.0, expected / self.held_out.exposure)

    def ranks(self, prediction: Floats, line: int = 0) -> Ints:
        """The ranks of the rows by one line of the `rates`."""
        is_narrow = not self.exposure_is_weight and np.array_equal(through_float32(prediction), prediction)
        return ranks_of(self.rates(prediction)[line], TIED_IN_FLOAT32 if is_narrow else TIED)

    @cached_property
    def denominators(self) -> tuple[Floats, str]:
        """What a plot divides totals by, and the name of the result."""
        return self.held_out.exposure, "mean" if self.exposure_is_weight else "per unit of exposure"

    def shares(self, prediction: Floats) -> Floats:
        """Each row's part in the deviance, or in its difference between two predictions."""
        (low, high), y = self.family.mean_range, self.rows.y
        is_possible = (prediction > low) & (prediction < high)
        deviances = self.family.unit_deviances_of_means(y, prediction)
        return self.rows.w * np.where(is_possible, deviances, np.where(prediction == y, 0.0, np.inf))

    def deviance(self, prediction: Floats) -> float:
        return float(np.maximum(self.shares(prediction).sum(), 0.0))  # a perfect fit's is round-off

    def null_deviance(self) -> float:
        low, high = self.family.mean_range
        if not low < self.rows.mean_response < high:
            return 0.0
        family: Any = self.family.unclipped()
        with_offset = replace(family, link=self.held_out.offset_link) if family.scoring else family
        return float(with_offset.null_deviance(self.rows))

    def actual_over_expected(self, prediction: Floats) -> float:
        return float(self.actual.sum() / self.expected(prediction).sum())

    def ranking(self, prediction: Floats) -> dict[str, float]:
        rows, exposure = self.rows, self.held_out.exposure
        if self.family.is_binomial:
            auc, error = auc_with_error(ranks_of(prediction), rows.y, rows.w, copies_in(rows))
            return _by_pairs("auc", auc) | {"auc_std_error": error}
        actual = self.actual[0]
        if actual.min() < 0 or not actual.any():
            return {}
        gini = lorenz_gini(self.ranks(prediction), exposure, actual)
        best = lorenz_gini(ranks_of(np.where(actual == 0, 0.0, actual / exposure)), exposure, actual)
        return {"gini": gini, "normalized_gini": gini / best if best > TIED else np.nan}

    def calibration(self, prediction: Floats) -> dict[str, float]:
        """Every binomial model is recalibrated on the logit scale, so that the figures of all links compare."""
        rows, figures = self.rows, {}
        family: Any = self.family.unclipped()
        if family.scoring is None:
            return {}
        if family.is_binomial:
            family = replace(family, link="logit")
            errors = rows.y * (1 - prediction) ** 2 + (1 - rows.y) * prediction**2
            figures["brier"] = float(np.average(errors, weights=rows.w))
        # That twice the exposure has twice the claims is no merit of the model.
        offset = np.log(self.held_out.exposure / rows.w) if family.link == "log" else np.zeros(len(rows))
        slope, intercept = recalibration(family, rows, prediction, np.where(np.isfinite(offset), offset, 0.0))
        return {"calibration_slope": slope, "calibration_intercept": intercept} | figures

    def totals(self, groups: Ints, count: int, prediction: Floats) -> Floats:
        """For each line, the actual and the expected total of each group, and the variance of the actual."""
        lines = zip(self.actual, self.expected(prediction), self.variances(prediction), strict=True)
        return np.array([[np.bincount(groups, values, count) for values in line] for line in lines])


def _by_pairs(name: str, right: float) -> dict[str, float]:
    """`right` is the share of pairs in the right order. At best it is 1, so its Gini is normalized already."""
    return {"gini": 2 * right - 1, name: right, "normalized_gini": 2 * right - 1}


class Risks(Means):
    """The figures of a Cox model. The baseline hazard is that of the new rows, so events and expected add up alike."""

    def _unweighted(self, prediction: Floats) -> Floats:
        return self.family.expected(self.rows, prediction) if self.rows.y.any() else 0 * prediction

    def rates(self, prediction: Floats) -> Floats:
        return np.exp(prediction - prediction.mean())[None]

    @cached_property
    def denominators(self) -> tuple[Floats, str]:
        """Events per row hardly rise with the risk if nearly all rows end in one. Against equal risks they do."""
        if not self.rows.y.any() or not self.exposure_is_weight:
            return self.held_out.exposure, "events per unit of exposure"
        return self.expected(np.zeros(len(self.rows)))[0], "events relative to equal risks"

    def shares(self, prediction: Floats) -> Floats:
        """The weight times the deviance's derivative by it, which also counts a row's part in the others' risk sets."""
        rows, is_event = self.rows, self.rows.y > 0
        hazards = self.family.log_hazards(rows, prediction) if is_event.any() else None
        if hazards is None or rows.times is None:
            return 0 * prediction
        strata = np.zeros(len(rows), dtype=np.intp) if rows.strata is None else rows.strata
        jump = pd.MultiIndex.from_arrays(hazards[:2]).get_indexer(pd.MultiIndex.from_arrays((strata, rows.times[:, 1])))
        return 2 * rows.w * (self._unweighted(prediction) - np.where(is_event, prediction + hazards[2][jump], 0.0))

    def deviance(self, prediction: Floats) -> float:
        return float(self.family.deviance_at(self.rows, prediction))

    def null_deviance(self) -> float:
        return self.family.null_deviance(self.rows)

    def actual_over_expected(self, prediction: Floats) -> float:
        return np.nan

    def ranking(self, prediction: Floats) -> dict[str, float]:
        right = np.nan
        with contextlib.suppress(ValueError):  # there is no pair to compare
            right = 1 - discordant_share(self.family, self.rows, ranks_of(prediction).astype(float))
        return _by_pairs("concordance", right)

    def calibration(self, prediction: Floats) -> dict[str, float]:
        return {"calibration_slope": cox_slope(self.family, self.rows, prediction)}


class Classes(Means):
    """The figures of a multinomial model."""

    @property
    def actual(self) -> Floats:
        return self.rows.w * (self.rows.y == np.arange(self.rows.n_classes)[:, None])

    def shares(self, prediction: Floats) -> Floats:
        return -2 * xlogy(self.actual, prediction).sum(axis=0)

    def null_deviance(self) -> float:
        return self.deviance(self.actual.sum(axis=1, keepdims=True) / self.rows.total_weight)

    def actual_over_expected(self, prediction: Floats) -> float:
        return np.nan

    def ranking(self, prediction: Floats) -> dict[str, float]:
        return {}


def scoring_of(held_out: ScoredRows) -> Means:
    return {"number": Means, "survival": Risks, "class": Classes}[held_out.family.response_kind](held_out)
