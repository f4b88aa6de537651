"""R's accessor functions. They take fits from `lqa` and from `glmsmurf`."""

from typing import Any

import pandas as pd

from lqa._fitting.fit import LQAFit
from lqa._fitting.prediction import predict_lqa


def coef(object: Any) -> pd.Series:
    """The coefficients."""
    return object.coefficients


def fitted(object: Any) -> pd.Series:
    """The fitted means."""
    return object.fitted_values


def residuals(object: Any, type: str = "deviance") -> pd.Series:
    """The "deviance", "pearson", "working" or "response" residuals."""
    return object.resid(type)


def deviance(object: Any) -> float:
    """The residual deviance."""
    return object.deviance


def summary(object: Any) -> Any:
    """The summary, to be printed."""
    return object.summary()


def penalty(object: LQAFit) -> Any:
    """The penalty that the model was fitted with."""
    return object.penalty


def predict(object: Any, *args: Any, **keywords: Any) -> Any:
    """As in R, `predict_lqa` for an lqa fit. With `type=`, or for another fit, its `predict` method."""
    if isinstance(object, LQAFit) and "type" not in keywords:
        return predict_lqa(object, *args, **keywords)
    return object.predict(*args, **keywords)
