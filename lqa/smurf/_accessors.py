"""R's functions for the re-estimated model, and for plots.

Without re-estimation, the `*_reest` functions warn and give the penalized fit's result, as in R.
"""

from typing import Any

import pandas as pd

from lqa.smurf._result import SmurfFit


def coef_reest(object: SmurfFit) -> pd.Series:
    """The re-estimated coefficients."""
    return object.coefficients_reest if object._reest_or_warn() else object.coefficients


def coefficients_reest(object: SmurfFit) -> pd.Series:
    """The same as `coef_reest`."""
    return coef_reest(object)


def fitted_reest(object: SmurfFit) -> pd.Series:
    """The re-estimated model's means."""
    return object._with_excluded(object.fitted_values_reest if object._reest_or_warn() else object.fitted_values)


def deviance_reest(object: SmurfFit) -> float:
    """The re-estimated model's deviance."""
    return object.deviance_reest if object._reest_or_warn() else object.deviance


def residuals_reest(object: SmurfFit, type: str = "deviance") -> Any:
    """The re-estimated model's "deviance", "pearson", "working", "response" or "partial" residuals."""
    return object.resid(type, reest=object._reest_or_warn())


def resid_reest(object: SmurfFit, type: str = "deviance") -> Any:
    """The same as `residuals_reest`."""
    return residuals_reest(object, type)


def predict_reest(
    object: SmurfFit,
    newdata: Any = None,
    newoffset: Any = None,
    type: str = "link",
    *,
    unseen: str = "error",
    reference: str = "zero",
) -> Any:
    """`SmurfFit.predict` with the re-estimated coefficients."""
    return object.predict(newdata, newoffset, type, reest=object._reest_or_warn(), unseen=unseen, reference=reference)


def plot(
    x: SmurfFit,
    ax: Any = None,
    *,
    reest: bool = False,
    xlab: str | None = None,
    ylab: str | None = None,
    basic: bool = False,
) -> Any:
    """Draw the coefficients by predictor, and return the axes. See `SmurfFit.plot`."""
    return x.plot(ax, reest=reest, xlab=xlab, ylab=ylab, basic=basic)


def plot_reest(
    x: SmurfFit, ax: Any = None, *, xlab: str | None = None, ylab: str | None = None, basic: bool = False
) -> Any:
    """Draw the re-estimated coefficients by predictor, and return the axes."""
    return x.plot_reest(ax, xlab=xlab, ylab=ylab, basic=basic)


def plot_lambda(
    x: SmurfFit,
    ax: Any = None,
    *,
    xlim: Any = None,
    ylim: Any = None,
    xlab: str | None = None,
    ylab: str | None = None,
    lambda_opt: bool = True,
    cv1se: bool = True,
    log_lambda: bool = True,
) -> Any:
    """Draw the measure that chose λ, and return the axes. See `SmurfFit.plot_lambda`."""
    return x.plot_lambda(
        ax, xlim=xlim, ylim=ylim, xlab=xlab, ylab=ylab, lambda_opt=lambda_opt, cv1se=cv1se, log_lambda=log_lambda
    )
