"""A model that was read from a file."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from lqa._core.messages import DataWarning, choose, listing, warn
from lqa._families.family import for_users, rules_of
from lqa._models import files
from lqa._models.holder import HoldsModel
from lqa._models.model import Baseline, LinearModel, survival_curves
from lqa._models.reading import Saved, rebuild
from lqa._report.calls import wrapped
from lqa._report.printing import coefficients_text


class LoadedFit(HoldsModel):
    """A saved `lqa` fit. It predicts as the fit did, and has no training rows.

    coefficients, family, formula: as in the fit.
    call, method, penalty, lambda_, nobs, deviance, converged: how it was fitted, as text and numbers.
    """

    def __init__(self, stated: dict[str, Any], saved: Saved) -> None:
        self._stated, self._estimates = stated, saved.estimates
        fitted, model = saved.fitted, saved.estimates["penalized"][0]
        self.call, self.method, self.penalty, self.lambda_ = (
            fitted[name] for name in ("call", "method", "penalty", "lambda")
        )
        self.nobs, self.deviance, self.converged = fitted["nobs"], fitted["deviance"], fitted["converged"]
        self.coefficients = self.coef = model.labelled()
        self.family, self.formula = for_users(model.family), model.layout.encoder and model.layout.encoder.formula

    def _estimate(self, reest: bool) -> tuple[LinearModel, Baseline | None]:
        if reest and "reestimated" not in self._estimates:
            raise ValueError("This fit was not re-estimated. Predict without reest=True.")
        return self._estimates["reestimated" if reest else "penalized"]

    def _held_model(self, reest: bool) -> LinearModel:
        return self._estimate(reest)[0]

    def predict(
        self,
        new: Any = None,
        type: str = "response",
        offset: Any = None,
        *,
        unseen: str = "error",
        reference: str = "zero",
    ) -> Any:
        """As `LQAFit.predict`, for new rows."""
        choose("type", type, rules_of(self.family).prediction_types)
        return self._estimate(False)[0].predict(_required(new), type, offset, unseen, reference)

    def predict_survival(
        self, new: Any = None, times: Any = None, *, offset: Any = None, reest: bool = False, unseen: str = "error"
    ) -> pd.DataFrame:
        """As the fit's `predict_survival`, for new rows."""
        model, baseline = self._estimate(reest)
        return survival_curves(
            model, baseline, model.layout.new_rows(_required(new), offset, "new", "offset", unseen, True), times
        )

    def save(self, path: Any) -> None:
        """Write the same model again."""
        files.write(self._stated, path)

    def __repr__(self) -> str:
        heading = f"Saved model of {self.nobs} rows, {self.family!r}"
        return "\n".join(
            ["", heading, f"Call:  {wrapped(self.call, 73)}", "", "Coefficients:", coefficients_text(self.coefficients)]
        )


class LoadedSmurfFit(LoadedFit):
    """A saved `glmsmurf` fit. It also has `coefficients_reest`, and predicts with the arguments of `SmurfFit`."""

    def __init__(self, stated: dict[str, Any], saved: Saved) -> None:
        super().__init__(stated, saved)
        estimates = saved.estimates
        self.coefficients_reest = estimates["reestimated"][0].labelled() if "reestimated" in estimates else None

    def _reest_or_warn(self) -> bool:
        return has_reestimate(self.coefficients_reest)

    def predict(  # type: ignore[override]
        self,
        newdata: Any = None,
        newoffset: Any = None,
        type: str = "link",
        *,
        reest: bool = False,
        unseen: str = "error",
        reference: str = "zero",
    ) -> Any:
        """As `SmurfFit.predict`, for new rows."""
        choose("type", type, ("link", "response", "terms"))
        return self._estimate(reest)[0].predict(
            _required(newdata), type, newoffset, unseen, reference, ("newdata", "newoffset")
        )


def has_reestimate(estimate: Any) -> bool:
    if estimate is None:
        warn("This fit was not re-estimated, so the penalized one stands in. Fit it with reest=True.", DataWarning)
    return estimate is not None


def _required(new: Any) -> Any:
    if new is None:
        raise ValueError("A saved model holds no training rows. Pass the rows to predict.")
    return new


def load(path: Any, functions: Mapping[str, Callable[..., Any]] | None = None) -> LoadedFit:
    """Read a model that a fit's `save` wrote. It predicts the same numbers as that fit.

    No code is run from the file: its formula reaches only this package's formula functions, and those in
    `functions`, under the names that the formula uses, like {"np.log": np.log, "band": band}. The file chooses
    the arguments of those, so pass none that writes or runs anything.
    """
    stated, given = files.read(path), dict(functions or {})
    try:
        saved = rebuild(stated, given)
    except (TypeError, ValueError, RecursionError) as error:
        raise files.damaged(path, str(error).rstrip(".")) from None
    absent = [name for name in saved.functions if not callable(given.get(name))]
    if absent:
        raise ValueError(
            f"The model's formula calls {listing(absent)}, and a file holds no code. Pass each under its name, "
            f"as in load(path, functions={{{absent[0]!r}: {absent[0]}}})."
        )
    return (LoadedSmurfFit if saved.kind == "smurf" else LoadedFit)(stated, saved)
