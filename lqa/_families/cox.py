"""The Cox model as a family. Its deviance is -2 times the log partial likelihood."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from scipy.special import xlogy

from lqa._core.types import Floats
from lqa._families.family import Family
from lqa._families.observations import Observations

if TYPE_CHECKING:
    from lqa._families.cox_loss import CoxLoss


@dataclass(frozen=True, repr=False)
class Cox(Family):
    _is_glm: ClassVar[bool] = False
    _has_intercept: ClassVar[bool] = False

    def __repr__(self) -> str:
        return f"cox(ties={self._parameter!r})"

    def _loss(self, rows: Observations) -> "CoxLoss":
        from lqa._families.cox_loss import CoxLoss  # loads numba

        return CoxLoss(rows, self._parameter == "efron")

    def _deviance_at(self, rows: Observations, eta: Floats) -> float:
        rows, eta = rows.counted_only(eta)
        with np.errstate(all="ignore"):
            return 2 * self._loss(rows).at(eta).value if rows.y.any() else 0.0

    def _null_deviance(self, rows: Observations) -> float:
        return self._deviance_at(rows, rows.shifted(np.zeros(len(rows))))

    def _residuals(self, kind: str, rows: Observations, eta: Floats) -> Floats:
        if kind not in ("deviance", "response"):
            raise ValueError(
                f"A Cox fit has no {kind} residuals. Use 'deviance', or 'response' for the martingale ones."
            )
        counted, eta = rows.counted_only(eta)
        martingale = self._loss(counted).at(eta).score / counted.w
        if kind == "deviance":
            unit = -2 * (martingale + xlogy(counted.y, counted.y - martingale))
            martingale = np.sign(martingale) * np.sqrt(counted.w * np.maximum(unit, 0))
        residuals = np.zeros(len(rows))
        residuals[rows.w > 0] = martingale
        return residuals
