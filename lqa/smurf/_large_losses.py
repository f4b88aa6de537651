"""The few rows that make up most of a heavy tail's dispersion, and what becomes of it when the fit chases them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._families.dispersion import Guarded
from lqa._families.observations import Observations
from lqa._methods.problem import Problem
from lqa.smurf._variances import Posterior

# So many rows are watched. A smaller one holds under a hundredth of the sum of squares, and moves the fit little.
_COUNT = 100
# A row that has a coefficient to itself has the leverage 1, and nothing says what the fit would be without it.
_MAX_LEVERAGE = 0.95


class _Candidates(NamedTuple):
    """Each field has an entry for each row."""

    size: Floats
    x: Floats
    y: Floats
    weights: Floats
    offset: Floats

    @classmethod
    def of(cls, guarded: Guarded, level: float, data: Dataset) -> "_Candidates":
        rows = data.rows
        scores = guarded.family.mean_model().working(rows.shifted(np.full(len(rows), level)), rows.y)[2]
        size = np.abs(rows.weighted(scores)) / guarded.policy.copies(rows)
        top = np.argpartition(-size, min(_COUNT, len(size)) - 1)[:_COUNT]
        offset = rows[top].shifted(np.zeros(len(top)))
        return cls(size[top], data.x[top].toarray(), rows.y[top], rows.w[top], offset)

    def merged(self, other: "_Candidates") -> "_Candidates":
        top = np.argsort(-np.append(self.size, other.size), kind="stable")[:_COUNT]
        return _Candidates(*(np.concatenate(pair)[top] for pair in zip(self, other, strict=True)))


class LargeLosses(NamedTuple):
    """The rows with the largest scores under the model without slopes."""

    rows: Observations
    columns: Floats  # those of the values that the variances are for
    null_eta: Floats

    @classmethod
    def of(cls, problem: Problem, ties: Floats, guarded: Guarded, level: float) -> "LargeLosses":
        """`ties` map the values to the standardized coefficients, and `level` is the null model's intercept."""
        scaling = problem.scaling
        found = problem.data.reduce(partial(_Candidates.of, guarded, level), _Candidates.merged)
        x = scaling.parameters.join(1.0, (found.x - scaling.mean) * ~scaling.constant / scaling.norm)
        ties = ties if scaling.basis is None else scaling.basis @ ties
        return cls(Observations(found.y, found.weights, found.offset), x @ ties, found.offset + level)

    def chased(self, guarded: Guarded, values: Floats, posterior: Posterior) -> float:
        """What the sum of squares has lost because the fit has moved towards these rows.

        One Newton step gives each row's η under the fit without it; but only as far back as the model without slopes.
        """
        rows = self.rows
        eta = rows.shifted(self.columns @ values)
        _, information, scores = guarded.family.mean_model().working(eta, rows.y)
        variances = rows.w / guarded.policy.copies(rows) * posterior.variances_of(self.columns)
        held_out = eta - variances * scores / (1 - np.minimum(variances * information, _MAX_LEVERAGE))
        held_out = np.clip(held_out, np.minimum(eta, self.null_eta), np.maximum(eta, self.null_eta))
        return float(np.maximum(guarded.excess(rows, held_out) - guarded.excess(rows, eta), 0).sum())
