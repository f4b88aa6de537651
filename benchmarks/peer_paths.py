"""Lasso paths from other libraries, at their default tolerances and on our grid.

Each returns its seconds and its coefficients (λ x intercept and slopes, original scale), or None
if it is not installed. `lambdas` are on glmnet's scale; without any, a peer takes its own grid.
Peers in other processes get x, y and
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
import pandas as pd
from timing import median_seconds

Timed = tuple[float, np.ndarray]
SCRIPTS = Path(__file__).parent / "peers"


def _in_process(command: list[str], x: Any, y: np.ndarray, family: str, lambdas: np.ndarray, options: str) -> Timed:
    files = (
        {"x": x.ravel("F")}
        if isinstance(x, np.ndarray)
        else {name: getattr(x, name) for name in ("data", "indices", "indptr")}
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {**files, "y": y, "lambda": lambdas}.items():
            values.astype(float).tofile(Path(folder, name))
        subprocess.run([*command, folder, family, *map(str, x.shape), options], check=True)
        result = np.fromfile(Path(folder, "result"))
    return result[0], result[1:].reshape(-1, x.shape[1] + 1)


def has_r_package(name: str) -> bool:
    probe = ["Rscript", "-e", f"library({name})"]
    return bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode


def glmnet(x: Any, y: np.ndarray, family: str, lambdas: np.ndarray, options: str = "alpha = 1") -> Timed | None:
    """`options` are further arguments, written in R."""
    command = ["Rscript", str(SCRIPTS / "glmnet.R")]
    return _in_process(command, x, y, family, lambdas, options) if has_r_package("glmnet") else None


def glmnet_by_formula(formula: str, data: pd.DataFrame, family: str, ratio: float, is_sparse: bool) -> float | None:
    """Only the seconds. `family` is written in R."""
    if not has_r_package("glmnet"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(file := Path(folder, "data.csv"), index=False)
        arguments = [file, formula, family, str(ratio), "sparse.model.matrix" if is_sparse else "model.matrix"]
        return float(subprocess.check_output(["Rscript", SCRIPTS / "glmnet_formula.R", *arguments]))


def adelie(x: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray, group_size: int = 1) -> Timed | None:
    python = os.environ.get("LQA_ADELIE_PYTHON")
    command = [python, str(SCRIPTS / "adelie_path.py")]
    return _in_process(command, x, y, family, lambdas, str(group_size)) if python else None


def sortedl1(x: np.ndarray, y: np.ndarray) -> Timed | None:
    """An OSCAR path on its own grid, with weights that fall by 1/p from one rank to the next."""

    def solve(z: np.ndarray) -> tuple[Any, np.ndarray]:
        from sortedl1 import Slope

        model = Slope(lam=1 + np.arange(z.shape[1])[::-1] / z.shape[1])
        return y.mean(), np.squeeze(model.path(z, y, alpha_min_ratio=0.01).coefs).T

    return _with_standardizing("sortedl1", x, solve)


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


def skglm_mcp(x: np.ndarray, y: np.ndarray, lambdas: np.ndarray) -> Timed | None:
    def solve(z: np.ndarray) -> tuple[Any, np.ndarray]:
        from skglm import MCPRegression

        model = MCPRegression(gamma=3, warm_start=True)
        return y.mean(), np.array([model.set_params(alpha=alpha).fit(z, y).coef_.copy() for alpha in lambdas])

    return _with_standardizing("skglm", x, solve)


def glum(x: np.ndarray, y: np.ndarray, family: str, lambdas: np.ndarray) -> Timed | None:
    def solve(z: np.ndarray) -> tuple[Any, np.ndarray]:
        from glum import GeneralizedLinearRegressor

        model = GeneralizedLinearRegressor(family=family, alpha_search=True, alpha=list(lambdas), l1_ratio=1).fit(z, y)
        return model.intercept_path_, model.coef_path_

    return _with_standardizing("glum", x, solve)
