"""The exact solver beside peers that are measured in the same run, at equal accuracy."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import peer_paths
from scipy import sparse
from scipy.special import expit
from timing import Row, duration, median_seconds, times
from workloads import WORKLOADS, make

import lqa

ACCURACY = 1e-6


def correlated(
    n: int, p: int, family: str, correlation: float = 0.5, shift: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Data like the workloads', with another correlation or with rarer successes."""
    rng = np.random.default_rng(n + p + 1)
    x = np.asfortranarray(rng.standard_normal((n, p)))
    for j in range(1, p):
        x[:, j] = correlation * x[:, j - 1] + np.sqrt(1 - correlation**2) * x[:, j]
    return x, _response(x[:, :20] @ np.repeat([1.0, -0.5], 10), family, shift, rng)


def scattered(n: int, p: int, family: str, density: float) -> tuple[Any, np.ndarray]:
    rng = np.random.default_rng(n + p)
    x = sparse.random(n, p, density, "csc", random_state=rng)
    return x, _response(x[:, :200] @ np.repeat([1.0, -1.0], 100), family, 0.0, rng)


def _response(eta: np.ndarray, family: str, shift: float, rng: np.random.Generator) -> np.ndarray:
    eta = 1.5 * eta / eta.std() + shift
    return rng.binomial(1, expit(eta)).astype(float) if family == "binomial" else eta + rng.standard_normal(len(eta))


# name: (data, family, the smallest λ over the largest)
PATHS: dict[str, tuple[Callable[[], Any], str, float]] = {
    name: (partial(make, name), spec[2], 0.001 if "tall" in name else 0.01)
    for name, spec in WORKLOADS.items()
    if name.startswith("path_")
}
OTHER_SHAPES: dict[str, tuple[Callable[[], Any], str, float]] = {
    "correlation 0.9, 20000 × 200, binomial": (partial(correlated, 20000, 200, "binomial", 0.9), "binomial", 0.001),
    "correlation 0.9, 500 × 10000, gaussian": (partial(correlated, 500, 10000, "gaussian", 0.9), "gaussian", 0.01),
    "rare class (1%), 20000 × 200, binomial": (
        partial(correlated, 20000, 200, "binomial", 0.5, -5.6),
        "binomial",
        0.001,
    ),
    "sparse (0.5%), 10000 × 5000, gaussian": (partial(scattered, 10000, 5000, "gaussian", 0.005), "gaussian", 0.01),
    "sparse (0.5%), 10000 × 5000, binomial": (partial(scattered, 10000, 5000, "binomial", 0.005), "binomial", 0.05),
    "n = p, 1000 × 1000, gaussian": (partial(correlated, 1000, 1000, "gaussian"), "gaussian", 0.01),
    "n = p, 1000 × 1000, binomial": (partial(correlated, 1000, 1000, "binomial"), "binomial", 0.01),
}


def lasso_objectives(x: Any, y: np.ndarray, family: str, lambdas: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    squares = np.asarray((x.power(2) if sparse.issparse(x) else x**2).sum(axis=0)).ravel()
    norms = np.sqrt(squares - len(y) * np.asarray(x.mean(axis=0)).ravel() ** 2)
    eta = coefficients[:, :1] + (x @ coefficients[:, 1:].T).T
    loss = (y - eta) ** 2 / 2 if family == "gaussian" else np.logaddexp(0, eta) - y * eta
    return loss.sum(axis=1) + lambdas[: len(eta)] * (np.abs(coefficients[:, 1:]) @ norms)


def _race(
    data: Callable[[], Any], family: str, ratio: float, peers: dict[str, Any]
) -> tuple[float, dict[str, float], float]:
    """Our seconds, each peer's, and the most by which our objective exceeds a peer's at any λ."""
    x, y = data()
    call = partial(lqa.lqa_path, x, y, family, lambda_min_ratio=ratio)
    path, seconds, theirs, excess = call(), [median_seconds(call)], {}, -np.inf
    ours = lasso_objectives(x, y, family, path.lambdaseq, path.coefficients.to_numpy())
    for name, peer in peers.items():
        timed = peer(x, y, family, path.lambdaseq / np.sqrt(len(y)))
        if timed is not None:
            # Ours again after each peer, so that a slow spell of the machine falls on both.
            seconds.append(median_seconds(call))
            theirs[name] = timed[0]
            reached = lasso_objectives(x, y, family, path.lambdaseq, timed[1])
            excess = max(excess, (ours[: len(reached)] / reached - 1).max())
    return statistics.median(seconds), theirs, excess


def _path_row(name: str, case: tuple[Callable[[], Any], str, float], peers: dict[str, Any], has_target: bool) -> Row:
    ours, theirs, excess = _race(*case, peers)
    if not theirs:
        return Row(name, duration(ours), "no peer is installed", "", "", None)
    shown = ", ".join(f"{peer} {duration(seconds)}" for peer, seconds in theirs.items())
    fastest = min(theirs, key=lambda peer: theirs[peer])
    result, target, met = f"{times(theirs[fastest] / ours)} {fastest}", "2× the fastest", theirs[fastest] >= 2 * ours
    if name == "path_tall_gaussian":
        target, met = "5× glmnet, ahead of scikit-learn", None
        if {"glmnet", "scikit-learn"} <= theirs.keys():
            result = ", ".join(f"{times(theirs[peer] / ours)} {peer}" for peer in ("glmnet", "scikit-learn"))
            met = theirs["glmnet"] >= 5 * ours and theirs["scikit-learn"] > ours
    if excess > ACCURACY:
        result, met = f"{result}, but less accurate by {excess:.0e}", False
    return Row(name, duration(ours), shown, result, target if has_target else "", met if has_target else None)


def _cvxpy_row(name: str, penalty: Any) -> Row:
    import cvxpy as cp

    x, y = correlated(2000, 200, "binomial")
    call = partial(lqa.lqa, x, y, "binomial", penalty, "exact")
    fit, ours = call(), median_seconds(lambda: call().coefficients)
    start = time.perf_counter()
    z = (x - x.mean(axis=0)) / (x.std(axis=0) * np.sqrt(len(y)))
    b, (first, second) = cp.Variable(201), penalty.lambda_
    eta, size = b[0] + z @ b[1:], cp.abs(b[1:])
    if penalty.penalty == "fused_lasso":
        stated = first * cp.sum(size) + second * cp.norm1(cp.diff(b[1:]))
    else:
        i, j = np.triu_indices(200, 1)
        stated = first * (cp.sum(size) + second * cp.sum(cp.maximum(size[i], size[j])))
    objective = cp.sum(cp.logistic(eta)) - y @ eta + stated
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    theirs, reached = time.perf_counter() - start, objective.value
    b.value = fit.fit_obj.coefficients
    met = theirs >= 100 * ours and objective.value <= reached * (1 + ACCURACY)
    return Row(
        name,
        duration(ours),
        f"cvxpy with Clarabel {duration(theirs)}",
        times(theirs / ours),
        "100×",
        bool(met),
    )


COUPLED = {
    "fused lasso, 2000 × 200": lqa.fused_lasso(0.3, 0.3),
    "OSCAR, 2000 × 200": lqa.oscar(0.1, 0.02, corrected=True),
}


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    for name, case in PATHS.items():
        peers = {"glmnet": peer_paths.glmnet, "adelie": peer_paths.adelie, "skglm": peer_paths.skglm}
        if case[1] == "gaussian":
            peers["scikit-learn"] = peer_paths.scikit_learn
        if "tall" in name:  # glum forms the whole p x p Hessian
            peers["glum"] = peer_paths.glum
        if wanted(name):
            yield _path_row(name, case, peers, True)
    for name, penalty in COUPLED.items():
        if wanted(name):
            yield _cvxpy_row(name, penalty)
    for name, case in OTHER_SHAPES.items():
        if wanted(name):
            yield _path_row(name, case, {"glmnet": peer_paths.glmnet}, False)
