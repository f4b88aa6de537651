"""The Cox model as a family. Its deviance is -2 times the log partial likelihood."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from lqa._core.types import Floats
from lqa._families.links import UNCLIPPED_LINKS
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules

if TYPE_CHECKING:
    from lqa._families.cox_loss import CoxLoss


@dataclass(frozen=True, repr=False)
class Cox(FamilyRules):
    """The parameter says how ties are treated."""

    parameter: str

    name, link, response_kind, mean_range = "cox", "log", "survival", (0.0, np.inf)
    has_intercept = is_sum_over_rows = identifies_eta = False

    def __repr__(self) -> str:
        return f"cox(ties={self.parameter!r})"

    def loss(self, rows: Observations) -> "CoxLoss":
        from lqa._families.cox_loss import CoxLoss  # loads numba

        return CoxLoss(rows, self.parameter == "efron")

    def mean(self, eta: Floats) -> Floats:
        return UNCLIPPED_LINKS["log"].inverse(eta)

    def variance(self, expected: Floats) -> Floats:
        """A row's events are a count."""
        return expected

    def deviance_at(self, rows: Observations, eta: Floats) -> Floats:
        rows, eta = rows.of_positive_weight(eta)
        if not rows.y.any():
            return np.zeros(eta.shape[:-1])
        with np.errstate(all="ignore"):
            return 2 * self.loss(rows).values_at(eta.reshape(-1, len(rows))).reshape(eta.shape[:-1])

    def null_deviance(self, rows: Observations) -> float:
        return float(self.deviance_at(rows, rows.shifted(np.zeros(len(rows)))))

    def residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        if kind not in self.residual_types:
            raise ValueError(
                f"A Cox fit has no {kind} residuals. Use 'deviance', or 'response' for the martingale ones."
            )
        weighted, eta = rows.of_positive_weight(eta)
        martingale = self.loss(weighted).at(eta).score / weighted.w
        if kind == "deviance":
            unit = -2 * (martingale + xlogy(weighted.y, weighted.y - martingale))
            martingale = np.sign(martingale) * np.sqrt(weighted.w * np.maximum(unit, 0))
        residuals = np.zeros(len(rows))
        residuals[rows.w > 0] = martingale
        return residuals

    def expected(self, rows: Observations, eta: Floats) -> Floats:
        return rows.y - self.residuals("response", rows, eta)

    def log_hazards(self, rows: Observations, eta: Floats) -> tuple[Floats, Floats, Floats]:
        rows, eta = rows.of_positive_weight(eta)
        loss = self.loss(rows)
        return loss.stratum_of_time, loss.times, loss.log_hazards(loss.at(eta))
