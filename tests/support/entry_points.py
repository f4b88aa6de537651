"""Every way in, behind one signature, so that a rule about inputs is tested on all of them.

Each entry takes (formula, data) or (x, y), a family and per-row options, and returns an `Outcome`.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import lqa
from lqa._data.from_formulaic import is_formula
from lqa.sklearn import LQAClassifier, LQARegressor
from lqa.smurf import glmsmurf, glmsmurf_fit


class Outcome(NamedTuple):
    coefficients: pd.Series
    predict: Any


def _plain(method):
    def entry(first, second, family="gaussian", **options):
        fit = lqa.lqa(first, second, family=family, penalty=lqa.lasso(0.2), method=method, **options)
        return Outcome(fit.coefficients, fit.predict)

    return entry


def _tuned(function, **fixed):
    def entry(first, second, family="gaussian", **options):
        args = (first, second) if is_formula(first) else (second, first)
        cv = function(*args, family=family, **{"n_fold": 3, "random_state": 0, **fixed, **options})
        return Outcome(cv.beta_opt, cv.predict)

    return entry


def _path(function, **fixed):
    def entry(first, second, family="gaussian", **options):
        path = function(first, second, family=family, penalty_family="lasso", lambdaseq=[1, 0.2], **fixed, **options)
        return Outcome(path.coefficients.iloc[-1], lambda *args, **keywords: path.predict(*args, **keywords)[:, -1])

    return entry


def _smurf(first, second, family="gaussian", **options):
    if isinstance(first, str):
        fit = glmsmurf(first, family, second, lambda_=0.01, **options)
    else:
        width = np.shape(first)[1] if np.ndim(first) == 2 else max(len(first), 1) if isinstance(first, dict) else 1
        fit = glmsmurf_fit(first, second, family=family, pen_cov=["lasso"], n_par_cov=[width], lambda_=0.01, **options)
    return Outcome(fit.coefficients, lambda new, offset=None: fit.predict(new, offset, "response"))


def _estimator(x, y, family="gaussian", weights=None, offset=None):
    model = (LQAClassifier(family=family) if "binomial" in str(family) else LQARegressor(family=family)).fit(
        x, y, weights, offset
    )
    return Outcome(model.result_.coefficients, model.predict)


WITH_FORMULA = {
    "lqa": _plain("lqa_update2"),
    "exact": _plain("exact"),
    "cv_lqa": _tuned(lqa.cv_lqa, lambda_candidates=[[0.2]]),
    "cv_nng": _tuned(lqa.cv_nng, lambda_nng=[0.2], corrected=True),
    "plot_lqa": _path(lqa.plot_lqa, really_plot=False),
    "lqa_path": _path(lqa.lqa_path),
    "glmsmurf": _smurf,
}
WITH_MATRIX = {**WITH_FORMULA, "estimator": _estimator}


def for_entries(entries, *without):
    chosen = {name: entry for name, entry in entries.items() if name not in without}
    return pytest.mark.parametrize("entry", chosen.values(), ids=chosen)
