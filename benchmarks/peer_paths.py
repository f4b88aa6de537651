"""Lasso paths from other libraries, at their default tolerances and on our grid.

Each returns its seconds and its coefficients (λ x intercept and slopes, original scale), or None
if it is not installed. `lambdas` are on glmnet's scale. Peers in other processes get x, y and
lambda as files of raw doubles, and write the seconds and the coefficients to `result`.
"""

import importlib.util
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from timing import median_seconds

Timed = tuple[float, np.ndarray]
SCRIPTS = Path(__file__).parent / "peers"


def _in_process(command: list[str], x: Any, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed:
    files = (
        {"x": x.ravel("F")}
        if isinstance(x, np.ndarray)
        else {name: getattr(x, name) for name in ("data", "indices", "indptr")}
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {**files, "y": y, "lambda": lambdas}.items():
            values.astype(float).tofile(Path(folder, name))
        subprocess.run([*command, folder, family, *map(str, x.shape)], check=True)
        result = np.fromfile(Path(folder, "result"))
    return result[0], result[1:].reshape(-1, x.shape[1] + 1)


def glmnet(x: Any, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed | None:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(glmnet)"], capture_output=True).returncode
    ):
        return None
    return _in_process(["Rscript", str(SCRIPTS / "glmnet.R")], x, y, family, lambdas)


def adelie(x: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed | None:
    python = os.environ.get("LQA_ADELIE_PYTHON")
    return _in_process([python, str(SCRIPTS / "adelie_path.py")], x, y, family, lambdas) if python else None


def _with_standardizing(
    package: str, x: np.ndarray, solve: Callable[[np.ndarray], tuple[Any, np.ndarray]]
) -> Timed | None:
    """`solve` takes standardized columns, and gives the intercepts and the slopes (λ x column)."""
    if importlib.util.find_spec(package) is None:
        return None

    def run() -> np.ndarray:
        mean, deviation = x.mean(axis=0), x.std(axis=0)
        intercepts, slopes = solve((x - mean) / deviation)
        return np.column_stack((intercepts - slopes @ (mean / deviation), slopes / deviation))

    start = time.perf_counter()
    coefficients = run()
    is_slow = time.perf_counter() - start > 3
    return median_seconds(run, budget=0 if is_slow else 1, at_least=1 if is_slow else 3), coefficients


def scikit_learn(x: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed | None:
    def solve(z: np.ndarray) -> tuple[Any, np.ndarray]:
        from sklearn.linear_model import lasso_path

        return y.mean(), lasso_path(z, y - y.mean(), alphas=lambdas)[1].T

    return _with_standardizing("sklearn", x, solve)


def skglm(x: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed | None:
    def solve(z: np.ndarray) -> tuple[Any, np.ndarray]:
        from skglm import Lasso, SparseLogisticRegression

        model = (Lasso if family == "gaussian" else SparseLogisticRegression)(warm_start=True)
        fits = (model.set_params(alpha=alpha).fit(z, y) for alpha in lambdas)
        path = np.array([np.append(fit.intercept_, fit.coef_) for fit in fits])
        return path[:, 0], path[:, 1:]

    return _with_standardizing("skglm", x, solve)


def glum(x: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed | None:
    def solve(z: np.ndarray) -> tuple[Any, np.ndarray]:
        from glum import GeneralizedLinearRegressor

        model = GeneralizedLinearRegressor(family=family, alpha_search=True, alpha=list(lambdas), l1_ratio=1).fit(z, y)
        return model.intercept_path_, model.coef_path_

    return _with_standardizing("glum", x, solve)
