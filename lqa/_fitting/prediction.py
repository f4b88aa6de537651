"""R's prediction object."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.arrays import as_weights
from lqa._data.response import observations
from lqa._data.tables import index_of, warn_of_other_order
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._fitting.fit import LQAFit
from lqa._report.printing import prediction_text


@dataclass(frozen=True, repr=False, eq=False)
class Prediction:
    """What `predict_lqa` returns, and what a loss function is given.

    Attributes
    ----------
    eta_new, mu_new : numpy.ndarray
        The linear predictors and the means. For a multinomial fit they are rows x classes.
    deviance : float or None
        The deviance of the new rows; None without their response.
    tr_H : float
        The fit's effective number of parameters.
    n_newobs : int
        The number of new rows whose weight is not 0.
    lqa_obj : LQAFit
        The fit.
    new_y : numpy.ndarray or None
        The response as numbers; for a multinomial fit, the positions of the classes.
    weights : numpy.ndarray
        The weights of the new rows.

    Examples
    --------
    >>> from lqa import lasso, lqa, predict_lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> prediction = predict_lqa(fit, {"a": [5, 6]}, new_y=[7, 7])
    >>> prediction.mu_new.round(2), prediction.n_newobs
    (array([5.94, 7.12]), 2)
    """

    eta_new: Floats
    mu_new: Floats
    deviance: float | None
    tr_H: float
    n_newobs: int
    lqa_obj: LQAFit
    new_y: Floats | None
    weights: Floats
    _rows: Observations | None = None

    def __getattr__(self, name: str) -> Any:
        # Reached only where `_predicted` has left tr_H out, since the fit may have yet to compute it.
        if name != "tr_H":
            raise AttributeError(name)
        return self.lqa_obj.rank

    def __repr__(self) -> str:
        return prediction_text(self, self.lqa_obj._data)


def family_and_rows(prediction: Prediction) -> tuple[FamilyRules, Observations]:
    """The family and rows of a prediction with a response. A user's loss may have replaced that, or the weights."""
    assert prediction.new_y is not None
    rows = prediction._rows or Observations(prediction.new_y)
    return prediction.lqa_obj._data.family, replace(rows, y=prediction.new_y, weights=prediction.weights)


def _predicted(
    fit: LQAFit, eta: Floats, deviance: float | None, weights: Floats, rows: Observations | None
) -> Prediction:
    mu = fit._model.finish(eta, "response")
    y = None if rows is None else rows.y
    prediction = Prediction(eta.T, mu, deviance, np.nan, int(np.count_nonzero(weights)), fit, y, weights, rows)
    del vars(prediction)["tr_H"]
    return prediction


def scored(fit: LQAFit, eta: Floats, rows: Observations, deviance: float | None = None) -> Prediction:
    deviance = float(fit._model.family.deviance_at(rows, eta)) if deviance is None else deviance
    return _predicted(fit, eta, deviance, rows.w, rows)


def predict_lqa(
    object: LQAFit, new_x: Any = None, new_y: Any = None, weights: Any = None, offset: Any = None
) -> Prediction:
    """Predict new rows as R does, with their deviance if their response is known.

    Parameters
    ----------
    object : LQAFit
        The fit.
    new_x : data frame or array_like, optional
        Rows with the formula's columns; or a matrix, with or without the column of ones. A vector
        is one row. By default the training rows.
    new_y : array_like, optional
        Their response.
    weights : array_like or str, optional
        Their weights; by default the column of `new_x` that weighted the fit.
    offset : array_like or str, optional
        Their offset. It is needed if the fit's offset was an array.

    Returns
    -------
    Prediction
        With the means `mu_new`, the linear predictors `eta_new`, and the `deviance`.

    See Also
    --------
    LQAFit.predict : The predictions alone, as an array.

    Examples
    --------
    >>> from lqa import lasso, lqa, predict_lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> prediction = predict_lqa(fit, {"a": [5, 6]}, new_y=[7, 7])
    >>> prediction.mu_new.round(2), round(prediction.deviance, 2)
    (array([5.94, 7.12]), 1.14)
    """
    if not isinstance(object, LQAFit):
        raise TypeError(
            f"predict_lqa needs a fit from lqa(), not {type(object).__name__}. For a cross-validation use .best_obj."
        )
    eta, data = object._new_eta(new_x, offset, "new_x"), object._data
    n_rows, layout, strata = eta.shape[-1], data.layout, data.rows.strata
    warn_of_other_order(data.index if new_x is None else index_of(new_x), new_y=new_y, weights=weights)
    new_y = layout.new_response(new_y)
    has_trials = data.family.is_binomial and np.ndim(new_y) > 1
    if new_x is None and weights is None and not has_trials:
        weights = data.rows.weights
    table = layout.table_of(new_x, "new_x") if isinstance(weights, str) or layout.weighted_by else None
    if isinstance(weights, str) or (new_x is not None and new_y is not None):
        weights = layout.new_weights(weights, table, "weights")
    object._model.warn_of_overflow(eta)
    if new_y is None:
        return _predicted(object, eta, None, np.ones(n_rows) if weights is None else as_weights(weights, n_rows), None)
    if new_x is not None and strata is not None:
        strata = layout.new_rows(new_x, offset, "new_x", strata="new").strata
        eta = np.where(np.asarray(strata) < 0, np.nan, eta)
    rows = observations(n_rows, data.family, new_y, weights, None, "new_y", layout.response_levels, strata)[0]
    return scored(object, eta, rows)
