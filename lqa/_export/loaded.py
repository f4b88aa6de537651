"""A model that was read from a file."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
import pandas as pd

from lqa._core.messages import choose
from lqa._export import files
from lqa._export.holder import HoldsModel
from lqa._export.reading import Saved, opened
from lqa._export.tariff.holder import HoldsTariff
from lqa._export.tariff.tariff import Tariff, saved_tariff
from lqa._families.family import for_users, rules_of
from lqa._model.model import Model
from lqa._report.calls import wrapped
from lqa._report.printing import coefficients_text


class LoadedFit(HoldsModel):
    """A saved fit of `lqa`, from `load`. It predicts as the fit did, and has no training rows.

    Attributes
    ----------
    family, formula
        As in the fit.
    call, method, penalty, lambda_, nobs, deviance, converged
        How it was fitted, as text and numbers.
    """

    def __init__(self, stated: dict[str, Any], saved: Saved) -> None:
        self._stated, self._estimates = stated, saved.estimates
        self._dispersions = saved.fitted.get("dispersions")
        fitted, model = saved.fitted, saved.estimates["penalized"]
        self.call, self.method, self.penalty, self.lambda_ = itemgetter("call", "method", "penalty", "lambda")(fitted)
        self.nobs, self.deviance, self.converged = itemgetter("nobs", "deviance", "converged")(fitted)
        self.family, self.formula = for_users(model.family), model.layout.encoder and model.layout.encoder.formula

    @property
    def coefficients(self) -> Any:
        """A copy of the coefficients, as in the fit."""
        return _estimated(self._held_model(False))

    coef = coefficients

    @property
    def coefficients_reest(self) -> Any:
        """A copy of a smurf fit's re-estimated coefficients, or None without them."""
        return _estimated(self._held_model(True)) if "reestimated" in self._estimates else None

    def _held_model(self, reest: bool) -> Model:
        if reest and "reestimated" not in self._estimates:
            raise ValueError("This fit was not re-estimated. Predict without reest=True.")
        return self._estimates["reestimated" if reest else "penalized"]

    # A type checker cannot know which kind of model `load` returns, so it is shown the members of both.
    if TYPE_CHECKING:
        rating_table: Callable[..., pd.DataFrame]
        plot_effects: Callable[..., Any]
        to_excel: Callable[..., None]
        tariff: Callable[..., Tariff]

    @overload
    def predict(
        self, new: Any = ..., type: str = ..., offset: Any = ..., *, unseen: str = ..., reference: str = ...
    ) -> Any: ...

    @overload
    def predict(
        self,
        newdata: Any = ...,
        newoffset: Any = ...,
        type: str = ...,
        *,
        reest: bool = ...,
        unseen: str = ...,
        reference: str = ...,
    ) -> Any: ...

    def predict(  # type: ignore[misc]
        self,
        new: Any = None,
        type: str = "response",
        offset: Any = None,
        *,
        unseen: str = "error",
        reference: str = "zero",
    ) -> Any:
        """Predict new rows.

        Parameters
        ----------
        new, type, offset, unseen, reference
            As for `LQAFit.predict`, but `new` is needed.

        Returns
        -------
        numpy.ndarray
            One value for each row.
        """
        choose("type", type, rules_of(self.family).prediction_types)
        return self._held_model(False).predict(_required(new), type, offset, unseen, reference)

    def _training_survival(self, model: Model, times: Any) -> Any:
        return _required(None)

    def save(self, path: Any) -> None:
        """Write the same model again, to the file `path`."""
        files.write(self._stated, path)

    def __repr__(self) -> str:
        heading = f"Saved model of {self.nobs} rows, {self.family!r}"
        return "\n".join(
            ["", heading, f"Call:  {wrapped(self.call, 73)}", "", "Coefficients:", coefficients_text(self.coefficients)]
        )


class LoadedSmurfFit(HoldsTariff, LoadedFit):  # type: ignore[misc]
    """A saved fit of `lqa.smurf.glmsmurf`, from `load`. It has the fields of a `LoadedFit`, and the fit's tables."""

    def _training_totals(self, exposure: Any, reest: bool) -> None:
        return None

    def _dispersion(self, reest: bool) -> float | None:
        return self._dispersions and float(self._dispersions[reest])

    def _predict_training(self, newoffset: Any, type: str, reest: bool, reference: str) -> Any:
        return _required(None)


def _estimated(model: Model) -> Any:
    """The coefficients without those of the levels that have only taken their neighbours' effect."""
    parameters, is_estimated = model.parameters, np.ones(model.parameters.size, dtype=bool)
    for term, span in zip(parameters.terms or (), parameters.spans, strict=True):
        is_estimated[span][(term.details or {}).get("unobserved", [])] = False
    return model.labelled() if is_estimated.all() else model.labelled()[is_estimated]


def _required(new: Any) -> Any:
    if new is None:
        raise ValueError("A saved model holds no training rows. Pass the rows to predict.")
    return new


def load(path: Any, functions: Mapping[str, Callable[..., Any]] | None = None) -> LoadedFit:
    """Read a model that the ``save`` of a fit or a tariff wrote. It predicts the same numbers.

    No code is run from the file. Its formula reaches only this package's formula functions, and
    those that you pass.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    functions : dict, optional
        Your own functions that the formula calls, under the names that it uses: ``{"np.log":
        np.log}``. The file chooses their arguments, so pass none that writes or runs anything.

    Returns
    -------
    LoadedFit, LoadedSmurfFit or lqa.smurf.Tariff
        With `coefficients`, `family` and `formula`, and the methods `predict`, `predict_survival`
        and `to_sql`. A smurf model also has `rating_table`, `plot_effects`, `to_excel` and
        `tariff`. A saved tariff comes back as a tariff.

    Examples
    --------
    >>> import tempfile
    >>> from lqa import lasso, load, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.json")
    ...     model = load(f"{folder}/model.json")
    >>> model.predict({"a": [5, 6]}).round(2)
    array([5.94, 7.12])
    """
    stated = files.read(path)
    saved = opened(stated, path, functions)
    if saved.kind == "tariff":
        return cast(LoadedFit, saved_tariff(saved))
    return (LoadedSmurfFit if saved.kind == "smurf" else LoadedFit)(stated, saved)
