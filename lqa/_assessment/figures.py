"""The table of figures for one set of predictions, and its totals by level."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lqa._assessment.held_out import ScoredRows
from lqa._assessment.horizon import Horizon
from lqa._assessment.scoring import Means, scoring_of
from lqa._core.messages import DataWarning, warn
from lqa._core.types import Floats, Ints

# The figures that grow with the number of rows.
SUMS = ("deviance", "difference", "std_error")
# Every table has these, if only as NaN.
_FIRST = ("deviance", "explained", "actual_over_expected", "gini")
_AFTER = ("difference", "std_error", "normalized_gini", "calibration_slope", "calibration_intercept")


class Figures(NamedTuple):
    scoring: Means
    horizon: Horizon | None

    @classmethod
    def of(cls, held_out: ScoredRows, horizon: float | None) -> "Figures":
        return cls(scoring_of(held_out), None if horizon is None else Horizon(held_out, horizon))

    def table(self) -> pd.DataFrame:
        scoring, predictions, count = self.scoring, self.scoring.held_out.predictions, len(self.scoring.rows)
        null, first, records = scoring.null_deviance(), next(iter(predictions.values())), []
        first_shares, first_deviance = scoring.shares(first), scoring.deviance(first)
        for name, prediction in predictions.items():
            deviance, shares = scoring.deviance(prediction), scoring.shares(prediction)
            if n_impossible := np.count_nonzero(~np.isfinite(shares)):
                warn(
                    f"The deviance of {name!r} is infinite: in {n_impossible} rows its mean rules out what happened, "
                    "or is impossible. Use a link that keeps the means in range, or clip them.",
                    DataWarning,
                )
            spread = np.std(shares - first_shares, ddof=1) if count > 1 else np.nan
            records.append(
                {
                    "deviance": deviance,
                    "explained": 1 - deviance / null if null > 0 else np.nan,
                    "actual_over_expected": scoring.actual_over_expected(prediction),
                    "difference": deviance - first_deviance,
                    "std_error": spread * np.sqrt(count),
                    **scoring.calibration(prediction),
                    **scoring.ranking(prediction),
                    **(self.horizon.figures(name) if self.horizon else {}),
                }
            )
        table = pd.DataFrame(records, pd.Index(list(predictions), name="model", tupleize_cols=False))
        of_pairs = [name for name in ("concordance", "auc") if name in table][:1]
        return table.reindex(columns=list(dict.fromkeys([*_FIRST, *of_pairs, *_AFTER, *table])))

    def totals(self, groups_as_given: Ints, count: int) -> Floats:
        """Models x lines x (rows, exposure, actual, expected, variance) x groups."""
        held_out, by_model = self.scoring.held_out, []
        groups = groups_as_given[held_out.given.kept]
        sizes = [np.bincount(groups, values, count) for values in (None, held_out.exposure)]
        for name, prediction in held_out.predictions.items():
            if self.horizon is None:
                lines = self.scoring.totals(groups, count, prediction)
            else:
                lines = self.horizon.totals(groups, count, held_out.risks.get(name, np.nan * prediction))[None]
            by_model.append([[*sizes, *line] for line in lines])
        return np.array(by_model, dtype=float)
