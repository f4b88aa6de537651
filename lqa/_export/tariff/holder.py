"""What smurf's fits and its loaded models offer beyond a tariff's tables."""

from collections.abc import Callable
from typing import Any

from lqa._core.messages import DataWarning, check_flag, warn
from lqa._export.rating.holder import HoldsTables
from lqa._export.rating.ratings import Rating, with_origins
from lqa._export.rating.workbook import write_workbook
from lqa._export.tariff.tariff import Tariff, tariff_of
from lqa._model.rates.tables import rates_of


class HoldsTariff(HoldsTables):
    call: Any
    lambda_: Any
    coefficients_reest: Any

    def _reest_or_warn(self) -> bool:
        if self.coefficients_reest is None:
            warn("This fit was not re-estimated, so the penalized one stands in. Fit it with reest=True.", DataWarning)
        return self.coefficients_reest is not None

    def _earlier_steps(self) -> list[str]:
        """The history of what the fit took over from a tariff."""
        return []

    def tariff(self, reest: bool = False) -> Tariff:
        """The model as a tariff, which can be multiplied, edited and filed.

        Parameters
        ----------
        reest : bool
            Whether to take the re-estimated coefficients.

        Returns
        -------
        Tariff
            It predicts the same means, and holds no training rows.
        """
        reest = check_flag("reest", reest)
        step = f"{'Re-estimated after' if reest else 'Fitted by'} {self.call} on {self.nobs} rows."
        return tariff_of(rates_of(self._held_model(reest)), [*self._earlier_steps(), step], self._dispersion(reest))

    def _write_workbook(self, path: Any, rate: Callable[..., Rating], reest: bool) -> None:
        facts = {
            "family": repr(self.family),
            "estimate": "re-estimated" if reest else "penalized",
            "lambda": self.lambda_ if isinstance(self.lambda_, float) else str(self.lambda_),
            "rows": self.nobs,
            "formula": self.formula or "none",
        }
        write_workbook(with_origins(rate(self)), self._held_model(reest).layout, facts, path)
