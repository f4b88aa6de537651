"""GLMs with a penalty for each predictor: the R package smurf (Devriendt et al. 2021).

from lqa.smurf import glmsmurf
fit = glmsmurf('y ~ p(age, pen="flasso") + p(region, pen="gflasso")', "poisson", df, lambda_="cv1se.dev")
"""

from lqa._export.tariff.tariff import Tariff
from lqa._fitting.accessors import coef, coefficients, deviance, fitted, predict, resid, residuals, summary
from lqa.smurf._accessors import (
    coef_reest,
    coefficients_reest,
    deviance_reest,
    fitted_reest,
    plot,
    plot_lambda,
    plot_reest,
    predict_reest,
    resid_reest,
    residuals_reest,
)
from lqa.smurf._api import glmsmurf, glmsmurf_fit
from lqa.smurf._auto.api import glmsmurf_auto
from lqa.smurf._control import glmsmurf_control
from lqa.smurf._result import SmurfFit

__all__ = [
    "SmurfFit",
    "Tariff",
    "coef",
    "coef_reest",
    "coefficients",
    "coefficients_reest",
    "deviance",
    "deviance_reest",
    "fitted",
    "fitted_reest",
    "glmsmurf",
    "glmsmurf_auto",
    "glmsmurf_control",
    "glmsmurf_fit",
    "plot",
    "plot_lambda",
    "plot_reest",
    "predict",
    "predict_reest",
    "resid",
    "resid_reest",
    "residuals",
    "residuals_reest",
    "summary",
]
