"""R's accessor functions. They take fits from `lqa` and from `glmsmurf`."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._core import matrices
from lqa._core.distributed import DistributedFrame
from lqa._fitting.base import BaseFit
from lqa._fitting.fit import LQAFit
from lqa._fitting.prediction import predict_lqa


def coef(object: Any) -> pd.Series:
    """The coefficients."""
    return object.coefficients


def fitted(object: Any) -> pd.Series:
    """The fitted means."""
    return object._with_excluded(object.fitted_values) if isinstance(object, BaseFit) else object.fitted_values


def residuals(object: Any, type: str = "deviance") -> pd.Series:
    """The "deviance", "pearson", "working" or "response" residuals."""
    return object.resid(type)


def coefficients(object: Any) -> pd.Series:
    """The same as `coef`."""
    return coef(object)


def resid(object: Any, type: str = "deviance") -> pd.Series:
    """The same as `residuals`."""
    return residuals(object, type)


def AIC(object: Any) -> float:
    """The fit's `aic`."""
    return object.aic


def BIC(object: Any) -> float:
    """The fit's `bic`."""
    return object.bic


def nobs(object: Any) -> int:
    """The number of rows with non-zero weight."""
    return object.nobs


def model_matrix(object: Any) -> Any:
    """The model matrix with its column of ones, as a frame with R's labels; a sparse matrix stays one."""
    x = object.x if isinstance(object, LQAFit) else matrices.dense(object.X)
    return pd.DataFrame(x, object._data.index, object._data.layout.labels) if isinstance(x, np.ndarray) else x


def deviance(object: Any) -> float:
    """The residual deviance."""
    return object.deviance


def summary(object: Any, *, digits: int | None = None) -> Any:
    """The summary, to be printed."""
    return object.summary() if digits is None else object.summary(digits=digits)


def penalty(object: LQAFit) -> Any:
    """The penalty that the model was fitted with."""
    return object.penalty


def predict(
    object: Any,
    new: Any = None,
    *in_order: Any,
    new_x: Any = None,
    new_y: Any = None,
    weights: Any = None,
    offset: Any = None,
    newdata: Any = None,
    newoffset: Any = None,
    type: str | None = None,
    reest: bool | None = None,
    unseen: str | None = None,
    reference: str | None = None,
) -> Any:
    """As in R, `predict_lqa` for an lqa fit. With `type=`, `unseen=` or `reference=`, or another fit, its `predict`."""
    given = locals().copy()
    keywords = {name: given[name] for name in predict.__kwdefaults__ or () if given[name] is not None}
    args, is_lazy = (new, *in_order) if in_order or new is not None else (), isinstance(new, DistributedFrame)
    if isinstance(object, LQAFit) and not is_lazy and not {"type", "unseen", "reference"} & keywords.keys():
        return predict_lqa(object, *args, **keywords)
    return object.predict(*args, **keywords)
