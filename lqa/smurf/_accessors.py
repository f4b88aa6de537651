"""R's functions for the re-estimated model, and for plots.

Without re-estimation, the `*_reest` functions warn and give the penalized fit's result, as in R.
"""

from typing import Any

import pandas as pd

from lqa.smurf._result import SmurfFit


def coef_reest(object: SmurfFit) -> pd.Series:
    """The re-estimated coefficients: maximum likelihood on the clusters that the penalty has found.

    As in R, `coefficients_reest` is the same function.

    Parameters
    ----------
    object : SmurfFit
        The fit. If it was not re-estimated, the penalized one stands in, with a warning.

    Returns
    -------
    pandas.Series
        On the original scale.

    Examples
    --------
    >>> from lqa.smurf import coef_reest, glmsmurf
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> coef_reest(fit).round(2).to_dict()
    {'Intercept': 1.5, 'gb': 0.0, 'gc': 5.25, 'gd': 5.25}
    """
    return object.coefficients_reest if object._reest_or_warn() else object.coefficients


def fitted_reest(object: SmurfFit) -> pd.Series:
    """The re-estimated model's means for the training rows.

    Parameters
    ----------
    object : SmurfFit
        The fit. If it was not re-estimated, the penalized one stands in, with a warning.

    Returns
    -------
    pandas.Series
        One for each row.

    Examples
    --------
    >>> from lqa.smurf import fitted_reest, glmsmurf
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> fitted_reest(fit).round(2).tolist()
    [1.5, 1.5, 1.5, 1.5, 6.75, 6.75, 6.75, 6.75]
    """
    return object._with_excluded(object.fitted_values_reest if object._reest_or_warn() else object.fitted_values)


def deviance_reest(object: SmurfFit) -> float:
    """The re-estimated model's residual deviance.

    Parameters
    ----------
    object : SmurfFit
        The fit. If it was not re-estimated, the penalized one stands in, with a warning.

    Returns
    -------
    float
        The deviance of the training rows.

    Examples
    --------
    >>> from lqa.smurf import deviance_reest, glmsmurf
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> round(deviance_reest(fit), 2)
    3.75
    """
    return object.deviance_reest if object._reest_or_warn() else object.deviance


def residuals_reest(object: SmurfFit, type: str = "deviance") -> Any:
    """The re-estimated model's residuals. As in R, `resid_reest` is the same function.

    Parameters
    ----------
    object : SmurfFit
        The fit. If it was not re-estimated, the penalized one stands in, with a warning.
    type : {"deviance", "pearson", "working", "response", "partial"}
        Their kind.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        One for each row; for "partial", with a column for each predictor.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf, residuals_reest
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> residuals_reest(fit, "response").round(2).tolist()
    [-0.5, 0.5, 0.5, -0.5, -0.75, 0.25, 1.25, -0.75]
    """
    return object.resid(type, reest=object._reest_or_warn())


coefficients_reest, resid_reest = coef_reest, residuals_reest


def predict_reest(
    object: SmurfFit,
    newdata: Any = None,
    newoffset: Any = None,
    type: str = "link",
    *,
    unseen: str = "error",
    reference: str = "zero",
) -> Any:
    """Predict with the re-estimated coefficients.

    Parameters
    ----------
    object : SmurfFit
        The fit. If it was not re-estimated, the penalized one stands in, with a warning.
    newdata, newoffset, type, unseen, reference
        As for `SmurfFit.predict`.

    Returns
    -------
    numpy.ndarray or pandas.DataFrame
        One value for each row, or a frame for "terms".

    Examples
    --------
    >>> from lqa.smurf import glmsmurf, predict_reest
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> predict_reest(fit, {"g": ["a", "d"]}).round(2)
    array([1.5 , 6.75])
    """
    return object.predict(newdata, newoffset, type, reest=object._reest_or_warn(), unseen=unseen, reference=reference)


def plot(
    x: SmurfFit,
    ax: Any = None,
    *,
    reest: bool = False,
    xlab: str | None = None,
    ylab: str | None = None,
    main: str | None = None,
    basic: bool = False,
) -> Any:
    """Draw the coefficients by predictor, with zeros as grey squares and each cluster in one colour.

    Parameters
    ----------
    x : SmurfFit
        The fit.
    ax, reest, xlab, ylab, main, basic
        As for `SmurfFit.plot`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Call ``plt.show()`` to see them.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf, plot
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> plot(fit).get_ylabel()
    'coefficient'
    """
    return x.plot(ax, reest=reest, xlab=xlab, ylab=ylab, main=main, basic=basic)


def plot_reest(
    x: SmurfFit,
    ax: Any = None,
    *,
    xlab: str | None = None,
    ylab: str | None = None,
    main: str | None = None,
    basic: bool = False,
) -> Any:
    """Draw the re-estimated coefficients by predictor.

    Parameters
    ----------
    x : SmurfFit
        The fit.
    ax, xlab, ylab, main, basic
        As for `SmurfFit.plot`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Call ``plt.show()`` to see them.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf, plot_reest
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_=0.2)
    >>> plot_reest(fit).get_ylabel()
    're-estimated coefficient'
    """
    return x.plot_reest(ax, xlab=xlab, ylab=ylab, main=main, basic=basic)


def plot_lambda(
    x: SmurfFit,
    ax: Any = None,
    *,
    xlim: Any = None,
    ylim: Any = None,
    xlab: str | None = None,
    ylab: str | None = None,
    main: str | None = None,
    lambda_opt: bool = True,
    cv1se: bool = True,
    log_lambda: bool = True,
) -> Any:
    """Draw the measure that chose λ against λ, with the size of the model along the top.

    Parameters
    ----------
    x : SmurfFit
        A fit whose λ was chosen, and not given.
    ax, xlim, ylim, xlab, ylab, main, lambda_opt, cv1se, log_lambda
        As for `SmurfFit.plot_lambda`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on. Call ``plt.show()`` to see them.

    Examples
    --------
    >>> from lqa.smurf import glmsmurf, plot_lambda
    >>> data = {"y": [1, 2, 2, 1, 6, 7, 8, 6], "g": list("aabbccdd")}
    >>> fit = glmsmurf('y ~ p(g, pen="flasso")', data=data, lambda_="is.bic")
    >>> plot_lambda(fit).get_xscale()
    'log'
    """
    labels = {"xlim": xlim, "ylim": ylim, "xlab": xlab, "ylab": ylab, "main": main}
    return x.plot_lambda(ax, **labels, lambda_opt=lambda_opt, cv1se=cv1se, log_lambda=log_lambda)
