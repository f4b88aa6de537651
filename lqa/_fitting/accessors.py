"""R's accessor functions. They take fits from `lqa` and from `glmsmurf`."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._core import matrices
from lqa._core.distributed import DistributedFrame
from lqa._fitting.base import BaseFit, HoldsFits
from lqa._fitting.fit import LQAFit
from lqa._fitting.prediction import predict_lqa


def coef(object: Any, *, rule: str | None = None) -> pd.Series:
    """The coefficients of a fit, on the original scale. As in R, `coefficients` is the same function.

    Parameters
    ----------
    object : LQAFit, SmurfFit or CrossValidation
        The fit, or a cross-validation for its `best_obj`.
    rule : {"min", "1se"}, optional
        For a cross-validation, take the fit at `lambda_min` or at `lambda_1se`. It costs one fit,
        and no tuning.

    Returns
    -------
    pandas.Series
        Labelled as in R. A multinomial fit gives a frame with a column for each class.

    Examples
    --------
    >>> from lqa import coef, lasso, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> coef(fit).round(2).to_dict()
    {'(Intercept)': 0.06, 'a': 1.18}
    """
    return _fit_of(object, rule).coefficients


def _fit_of(object: Any, rule: str | None) -> Any:
    if isinstance(object, HoldsFits):
        return object._fit(rule)
    if rule is not None:
        raise TypeError(f"rule is for the result of cv_lqa or cv_nng, not a {type(object).__name__}. Leave it out.")
    return object


def fitted(object: Any) -> pd.Series:
    """The fitted means of the training rows.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.

    Returns
    -------
    pandas.Series
        One for each row. With ``na_action="exclude"``, the dropped rows have NaN.

    Examples
    --------
    >>> from lqa import fitted, lasso, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> fitted(fit).round(2).tolist()
    [1.24, 2.41, 3.59, 4.76]
    """
    return object._with_excluded(object.fitted_values) if isinstance(object, BaseFit) else object.fitted_values


def residuals(object: Any, type: str = "deviance") -> pd.Series:
    """The residuals of the training rows. As in R, `resid` is the same function.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.
    type : {"deviance", "pearson", "working", "response"}
        Their kind. A smurf fit also has "partial".

    Returns
    -------
    pandas.Series
        One for each row.

    Examples
    --------
    >>> from lqa import lasso, lqa, residuals
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> residuals(fit, "response").round(2).tolist()
    [-0.24, 0.59, -1.59, 1.24]
    """
    return object.resid(type)


coefficients, resid = coef, residuals


def AIC(object: Any) -> float:
    """Akaike's information criterion of a fit.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.

    Returns
    -------
    float
        Its field `aic`. For a fit of `lqa` that is deviance + 2·rank, as in R's lqa.

    Examples
    --------
    >>> from lqa import AIC, lasso, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(AIC(fit), 2)
    8.13
    """
    return object.aic


def BIC(object: Any) -> float:
    """The Bayesian information criterion of a fit.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.

    Returns
    -------
    float
        Its field `bic`. For a fit of `lqa` that is deviance + log(nobs)·rank.

    Examples
    --------
    >>> from lqa import BIC, lasso, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(BIC(fit), 2)
    7.0
    """
    return object.bic


def nobs(object: Any) -> int:
    """The number of rows that a fit has used.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.

    Returns
    -------
    int
        The complete rows whose weight is not 0.

    Examples
    --------
    >>> from lqa import lasso, lqa, nobs
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> nobs(fit)
    4
    """
    return object.nobs


def model_matrix(object: Any) -> Any:
    """The model matrix of a fit, with its column of ones.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.

    Returns
    -------
    pandas.DataFrame
        With a column for each coefficient. A sparse matrix that was given to `lqa` stays one.

    Examples
    --------
    >>> from lqa import lasso, lqa, model_matrix
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> model_matrix(fit)
       (Intercept)    a
    0          1.0  1.0
    1          1.0  2.0
    2          1.0  3.0
    3          1.0  4.0
    """
    x = object.x if isinstance(object, LQAFit) else matrices.dense(object.X)
    return pd.DataFrame(x, object._data.index, object._parameters.labels) if isinstance(x, np.ndarray) else x


def deviance(object: Any) -> float:
    """The residual deviance of a fit.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.

    Returns
    -------
    float
        For Cox, -2 times the log partial likelihood.

    Examples
    --------
    >>> from lqa import deviance, lasso, lqa
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> round(deviance(fit), 2)
    4.45
    """
    return object.deviance


def summary(object: Any, *, digits: int | None = None, dispersion: float | None = None) -> Any:
    """Summarize a fit as R does.

    Parameters
    ----------
    object : LQAFit or SmurfFit
        The fit.
    digits : int, optional
        For a smurf fit, the number of significant digits.
    dispersion : float, optional
        For a fit of `lqa`, a known dispersion to state in place of its own.

    Returns
    -------
    Summary
        An object to print. The fit's fields can be read from it too.

    Examples
    --------
    >>> from lqa import lasso, lqa, summary
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> report = summary(fit)  # print(report) shows it
    >>> round(report.deviance, 2)
    4.45
    """
    given = {"digits": digits, "dispersion": dispersion}
    return object.summary(**{name: value for name, value in given.items() if value is not None})


def penalty(object: LQAFit) -> Any:
    """The penalty that a model was fitted with.

    Parameters
    ----------
    object : LQAFit
        The fit.

    Returns
    -------
    Penalty
        With its name in `penalty`, and its parameters in `lambda_`.

    Examples
    --------
    >>> from lqa import lasso, lqa, penalty
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> penalty(fit)
    lasso(0.5)
    """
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
    rule: str | None = None,
) -> Any:
    """Predict from any fit, as R's generic function does.

    For a fit of `lqa` this is `predict_lqa`, unless `type`, `unseen` or `reference` is given. Then,
    and for any other fit, it is the fit's own method ``predict``.

    Parameters
    ----------
    object : LQAFit, SmurfFit, CrossValidation or loaded model
        The fit.
    new : data frame or array_like, optional
        The new rows; by default the training rows.
    *in_order
        Further arguments by position, in the order of the function that is called.
    new_x, new_y, weights, offset : optional
        As for `predict_lqa`.
    newdata, newoffset, reest : optional
        As for `lqa.smurf.SmurfFit.predict`.
    type, unseen, reference : str, optional
        As for `LQAFit.predict`.
    rule : {"min", "1se"}, optional
        As for `CrossValidation.predict`.

    Returns
    -------
    Prediction or numpy.ndarray
        R's prediction object from `predict_lqa`, and otherwise the plain values.

    Examples
    --------
    >>> from lqa import lasso, lqa, predict
    >>> fit = lqa("y ~ a", {"y": [1, 3, 2, 6], "a": [1, 2, 3, 4]}, penalty=lasso(0.5))
    >>> predict(fit, {"a": [5, 6]}).mu_new.round(2)
    array([5.94, 7.12])
    >>> predict(fit, {"a": [5, 6]}, type="link").round(2)
    array([5.94, 7.12])
    """
    given = locals().copy()
    _fit_of(object, rule)  # checks the rule
    keywords = {name: given[name] for name in predict.__kwdefaults__ or () if given[name] is not None}
    args = (new, *in_order) if in_order or new is not None else ()
    is_lazy = isinstance(new, DistributedFrame)
    if isinstance(object, LQAFit) and not is_lazy and not {"type", "unseen", "reference"} & keywords.keys():
        return predict_lqa(object, *args, **keywords)
    return object.predict(*args, **keywords)
