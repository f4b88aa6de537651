"""Penalized generalized linear models: the R package lqa with R's numbers, and an exact solver.

    from lqa import lqa, lasso
    fit = lqa("y ~ .", data=df, penalty=lasso(0.9))

`lqa.smurf` has a penalty for each predictor, `lqa.causal` the outcome-adaptive lasso, and `lqa.sklearn` estimators.
Modules whose names start with an underscore are private.
"""

from lqa import causal as causal
from lqa._assessment.api import assess
from lqa._assessment.validation.api import validate
from lqa._core.distributed import distributed
from lqa._core.messages import ConvergenceWarning, DataWarning, LQAWarning, RCompatibilityWarning
from lqa._core.rrandom import RRandom
from lqa._data.survival import Surv
from lqa._export.loaded import load
from lqa._families.constructors import (
    Gamma,
    binomial,
    cox,
    gaussian,
    inverse_gaussian,
    multinomial,
    negative_binomial,
    poisson,
    quasi,
    quasibinomial,
    quasipoisson,
    tweedie,
)
from lqa._families.family import Family
from lqa._fitting.accessors import (
    AIC,
    BIC,
    coef,
    coefficients,
    deviance,
    fitted,
    model_matrix,
    nobs,
    penalty,
    predict,
    resid,
    residuals,
    summary,
)
from lqa._fitting.default import lqa_default, lqa_formula
from lqa._fitting.dispatch import lqa
from lqa._fitting.fit import LQAFit
from lqa._fitting.prediction import Prediction, predict_lqa
from lqa._methods.control import lqa_control
from lqa._methods.public import ForwardBoost, GBlockBoost, lqa_update2, nng_update
from lqa._penalties.base import Penalty, lambda_check
from lqa._penalties.correlation import ao, icb, licb, penalreg, weighted_fusion
from lqa._penalties.registry import get_Amat
from lqa._penalties.separable import adaptive_lasso, bridge, enet, genet, lasso, mcp, ridge, scad
from lqa._penalties.structured import fused_lasso, group_lasso, oscar
from lqa._selection.cv import cv_lqa, cv_nng
from lqa._selection.cv_result import CrossValidation
from lqa._selection.losses import aic_loss, auc_loss, bic_loss, concordance_loss, dev_loss, gcv_loss, squared_loss
from lqa._selection.path_result import LQAPath
from lqa._selection.paths import lqa_path, plot_lqa
from lqa._selection.stability import stability_selection

__version__ = "0.3.1"

__all__ = [
    "AIC",
    "BIC",
    "ConvergenceWarning",
    "CrossValidation",
    "DataWarning",
    "Family",
    "ForwardBoost",
    "GBlockBoost",
    "Gamma",
    "LQAFit",
    "LQAPath",
    "LQAWarning",
    "Penalty",
    "Prediction",
    "RCompatibilityWarning",
    "RRandom",
    "Surv",
    "adaptive_lasso",
    "aic_loss",
    "ao",
    "assess",
    "auc_loss",
    "bic_loss",
    "binomial",
    "bridge",
    "coef",
    "coefficients",
    "concordance_loss",
    "cox",
    "cv_lqa",
    "cv_nng",
    "dev_loss",
    "deviance",
    "distributed",
    "enet",
    "fitted",
    "fused_lasso",
    "gaussian",
    "gcv_loss",
    "genet",
    "get_Amat",
    "group_lasso",
    "icb",
    "inverse_gaussian",
    "lambda_check",
    "lasso",
    "licb",
    "load",
    "lqa",
    "lqa_control",
    "lqa_default",
    "lqa_formula",
    "lqa_path",
    "lqa_update2",
    "mcp",
    "model_matrix",
    "multinomial",
    "negative_binomial",
    "nng_update",
    "nobs",
    "oscar",
    "penalreg",
    "penalty",
    "plot_lqa",
    "poisson",
    "predict",
    "predict_lqa",
    "quasi",
    "quasibinomial",
    "quasipoisson",
    "resid",
    "residuals",
    "ridge",
    "scad",
    "squared_loss",
    "stability_selection",
    "summary",
    "tweedie",
    "validate",
    "weighted_fusion",
]
