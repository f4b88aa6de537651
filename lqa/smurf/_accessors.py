"""R's functions for the re-estimated model, and for plots."""

from typing import Any

import pandas as pd

from lqa.smurf._result import SmurfFit


def _reestimated(fit: SmurfFit) -> SmurfFit:
    fit._estimate(reest=True)
    return fit


def coef_reest(object: SmurfFit) -> pd.Series:
    """The re-estimated coefficients."""
    return _reestimated(object).coefficients_reest


def fitted_reest(object: SmurfFit) -> pd.Series:
    """The re-estimated model's means."""
    return _reestimated(object).fitted_values_reest


def deviance_reest(object: SmurfFit) -> float:
    """The re-estimated model's deviance."""
    return _reestimated(object).deviance_reest


def residuals_reest(object: SmurfFit, type: str = "deviance") -> pd.Series:
    """The re-estimated model's "deviance", "pearson", "working" or "response" residuals."""
    return object.resid(type, reest=True)


def predict_reest(object: SmurfFit, newdata: Any = None, newoffset: Any = None, type: str = "link") -> Any:
    """`SmurfFit.predict` with the re-estimated coefficients."""
    return object.predict(newdata, newoffset, type, reest=True)


def plot(x: SmurfFit, ax: Any = None) -> Any:
    """Draw the coefficients by predictor, and return the axes."""
    return x.plot(ax)


def plot_reest(x: SmurfFit, ax: Any = None) -> Any:
    """Draw the re-estimated coefficients by predictor, and return the axes."""
    return x.plot_reest(ax)


def plot_lambda(x: SmurfFit, ax: Any = None) -> Any:
    """Draw the measure that chose λ, and return the axes."""
    return x.plot_lambda(ax)
