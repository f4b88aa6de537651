"""A model that was read from a file."""

from collections.abc import Callable, Mapping
from typing import Any, overload

import pandas as pd

from lqa._core.messages import DataWarning, choose, listing, warn
from lqa._families.family import for_users, rules_of
from lqa._models import files
from lqa._models.holder import HoldsModel
from lqa._models.model import LinearModel
from lqa._models.reading import Saved, rebuild
from lqa._models.survival import Baseline, survival_curves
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
        fitted, model = saved.fitted, saved.estimates["penalized"][0]
        self.call, self.method, self.penalty, self.lambda_ = (
            fitted[name] for name in ("call", "method", "penalty", "lambda")
        )
        self.nobs, self.deviance, self.converged = fitted["nobs"], fitted["deviance"], fitted["converged"]
        self.family, self.formula = for_users(model.family), model.layout.encoder and model.layout.encoder.formula

    @property
    def coefficients(self) -> Any:
        """A copy of them, as in the fit."""
        return self._held_model(False).labelled()

    coef = coefficients

    @property
    def coefficients_reest(self) -> Any:
        """A copy of a smurf fit's re-estimated coefficients, or None without them."""
        return self._held_model(True).labelled() if "reestimated" in self._estimates else None

    def _estimate(self, reest: bool) -> tuple[LinearModel, Baseline | None]:
        if reest and "reestimated" not in self._estimates:
            raise ValueError("This fit was not re-estimated. Predict without reest=True.")
        return self._estimates["reestimated" if reest else "penalized"]

    def _held_model(self, reest: bool) -> LinearModel:
        return self._estimate(reest)[0]

    # A type checker cannot know which kind of model `load` returns, so it is shown the arguments of both.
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
        return self._estimate(False)[0].predict(_required(new), type, offset, unseen, reference)

    def predict_survival(
        self, new: Any = None, times: Any = None, *, offset: Any = None, reest: bool = False, unseen: str = "error"
    ) -> pd.DataFrame:
        """For a Cox model, the probability of surviving beyond each of some times.

        Parameters
        ----------
        new, times, offset, unseen
            As for `LQAFit.predict_survival`, but `new` is needed.
        reest : bool
            Whether to take a smurf fit's re-estimated coefficients.

        Returns
        -------
        pandas.DataFrame
            Rows x times.
        """
        model, baseline = self._estimate(reest)
        return survival_curves(
            model, baseline, model.layout.new_rows(_required(new), offset, "new", "offset", unseen, True), times
        )

    def save(self, path: Any) -> None:
        """Write the same model again, to the file `path`."""
        files.write(self._stated, path)

    def __repr__(self) -> str:
        heading = f"Saved model of {self.nobs} rows, {self.family!r}"
        return "\n".join(
            ["", heading, f"Call:  {wrapped(self.call, 73)}", "", "Coefficients:", coefficients_text(self.coefficients)]
        )


class LoadedSmurfFit(LoadedFit):
    """A saved fit of `lqa.smurf.glmsmurf`, from `load`. It has the fields of a `LoadedFit`."""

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
        """Predict new rows.

        Parameters
        ----------
        newdata, newoffset, type, reest, unseen, reference
            As for `lqa.smurf.SmurfFit.predict`, but `newdata` is needed.

        Returns
        -------
        numpy.ndarray or pandas.DataFrame
            One value for each row, or a frame for "terms".
        """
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
    """Read a model that a fit's ``save`` wrote. It predicts the same numbers as that fit.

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
    LoadedFit or LoadedSmurfFit
        With `coefficients`, `family` and `formula`, and the methods `predict`, `predict_survival`
        and `to_sql`.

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
