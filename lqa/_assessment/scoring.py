"""The figures of a prediction, for each kind of response."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from lqa._assessment.held_out import ScoredRows
from lqa._core.cached import cached_property
from lqa._core.types import Floats, Ints
from lqa._data.precision import through_float32
from lqa._families import noise
from lqa._families.dispersion import within_policy
from lqa._selection.losses import discordant_share, misranked_share

# Rates that agree to this are tied. A mean divided by its exposure differs from row to row in its last digits.
_TIED, _TIED_IN_FLOAT32 = 1e-12, 2.5e-7


def ranks_of(values: Floats, tolerance: float = _TIED) -> Ints:
    order = np.argsort(values, kind="stable")
    ordered, ranks = values[order], np.zeros(len(values), dtype=np.intp)
    with np.errstate(invalid="ignore"):
        ranks[order[1:]] = np.cumsum(np.diff(ordered) > tolerance * np.abs(ordered[:-1]))
    return ranks


class Means:
    """The figures of a GLM. `actual`, `expected` and `rates` have one line for each class, and here only one."""

    def __init__(self, held_out: ScoredRows) -> None:
        self.held_out, self.family, self.rows = held_out, held_out.family, held_out.rows
        self._exposure_is_weight = np.array_equal(held_out.exposure, held_out.rows.w)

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
        is_narrow = not self._exposure_is_weight and np.array_equal(through_float32(prediction), prediction)
        return ranks_of(self.rates(prediction)[line], _TIED_IN_FLOAT32 if is_narrow else _TIED)

    @cached_property
    def denominators(self) -> tuple[Floats, str]:
        """What a plot divides totals by, and the name of the result."""
        return self.held_out.exposure, "mean" if self._exposure_is_weight else "per unit of exposure"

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
        if self.family.is_binomial:
            return self._by_pairs("auc", misranked_share, prediction)
        ranks, actual = self.ranks(prediction), self.actual[0]
        if actual.min() < 0 or not actual.any():
            return {"gini": np.nan}
        widths, rises = (np.bincount(ranks, values) / values.sum() for values in (self.held_out.exposure, actual))
        return {"gini": float(1 - 2 * (widths * (np.cumsum(rises) - rises / 2)).sum())}

    def _by_pairs(self, name: str, wrong_share: Any, prediction: Floats) -> dict[str, float]:
        right = np.nan
        with contextlib.suppress(ValueError):  # there is no pair to compare
            right = 1 - wrong_share(self.family, self.rows, ranks_of(prediction).astype(float))
        return {"gini": 2 * right - 1, name: right}


class Risks(Means):
    """The figures of a Cox model. The baseline hazard is that of the new rows, so events and expected add up alike."""

    def _unweighted(self, prediction: Floats) -> Floats:
        return self.family.expected(self.rows, prediction) if self.rows.y.any() else 0 * prediction

    def rates(self, prediction: Floats) -> Floats:
        return np.exp(prediction - prediction.mean())[None]

    @cached_property
    def denominators(self) -> tuple[Floats, str]:
        """Events per row hardly rise with the risk if nearly all rows end in one. Against equal risks they do."""
        if not self.rows.y.any() or not self._exposure_is_weight:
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
        return self._by_pairs("concordance", discordant_share, prediction)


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
        return {"gini": np.nan}


def scoring_of(held_out: ScoredRows) -> Means:
    return {"number": Means, "survival": Risks, "class": Classes}[held_out.family.response_kind](held_out)
