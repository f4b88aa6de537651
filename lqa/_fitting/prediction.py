"""R's prediction object."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.types import Floats
from lqa._data.arrays import as_weights
from lqa._data.dataset import Observations, observations
from lqa._fitting.fit import LQAFit
from lqa._report.printing import prediction_text


@dataclass(frozen=True, repr=False, eq=False)
class Prediction:
    """What `predict_lqa` returns and a loss function is given.

    `deviance` and `new_y` are None without a response. `tr_H` is that of the fit `lqa_obj`.
    `n_newobs` counts the rows whose `weights` are not 0.
    """

    eta_new: Floats
    mu_new: Floats
    deviance: float | None
    tr_H: float
    n_newobs: int
    lqa_obj: LQAFit
    new_y: Floats | None
    weights: Floats

    def __repr__(self) -> str:
        return prediction_text(self)


def scored(fit: LQAFit, eta: Floats, rows: Observations) -> Prediction:
    with np.errstate(all="ignore"):
        mu = fit.family._mean(eta)
    return Prediction(eta, mu, float(rows.deviance(fit.family, mu)), fit.rank, rows.n_counted, fit, rows.y, rows.w)


def predict_lqa(
    object: LQAFit, new_x: Any = None, new_y: Any = None, weights: Any = None, offset: Any = None
) -> Prediction:
    """Predict new rows and, given `new_y`, their deviance. Without `new_x`, predict the training rows.

    `new_x` is a data frame, or a matrix with or without the column of ones; a vector is one row.
    """
    if not isinstance(object, LQAFit):
        raise TypeError(
            f"predict_lqa needs a fit from lqa(), not {type(object).__name__}. For a cross-validation use .best_obj."
        )
    eta, data = object._new_eta(new_x, offset, "new_x"), object._data
    if new_x is None and weights is None and (new_y is None or np.ndim(new_y) < 2):
        weights = data.rows.weights
    if new_y is not None:
        rows, _ = observations(len(eta), data.family, new_y, weights, None, "new_y", data.layout.response_levels)
        return scored(object, eta, rows)
    weights = np.ones(len(eta)) if weights is None else as_weights(weights, len(eta))
    with np.errstate(all="ignore"):
        return Prediction(
            eta, data.family._mean(eta), None, object.rank, int(np.count_nonzero(weights)), object, None, weights
        )
