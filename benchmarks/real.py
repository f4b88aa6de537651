"""The real workloads, beside peers that take their own grids and tolerances."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peer_paths
from exact import ACCURACY, lasso_objectives
from real_workloads import TARIFF, path_arguments, survival
from timing import (
    Row,
    against_peer,
    against_stated,
    data_folder,
    duration,
    in_turns,
    median_seconds,
    peak_bytes,
    within,
)

import lqa
from lqa.causal import outcome_adaptive_lasso
from lqa.smurf import glmsmurf

OWN_GRID = np.zeros(0)
Peer = Callable[[dict[str, Any]], float | None]


def _seconds(timed: peer_paths.Timed | None) -> float | None:
    return timed and timed[0]


def _glmnet(options: str) -> Peer:
    def run(given: dict[str, Any]) -> float | None:
        family = given.get("family", "gaussian")
        y = given["y"] if family == "gaussian" else pd.factorize(given["y"])[0]
        return _seconds(peer_paths.glmnet(given["x"], y, family, OWN_GRID, f"lambda.min.ratio = 0.01, {options}"))

    return run


def _glmnet_by_formula(family: str, is_sparse: bool) -> Peer:
    return lambda given: peer_paths.glmnet_by_formula(
        given["x"], given["data"], family, given["lambda_min_ratio"], is_sparse
    )


# name: (the peer, its seconds, how many times faster we aim to be)
BESIDE: dict[str, tuple[str, Peer, float]] = {
    "belgian_lasso": ("glmnet", _glmnet_by_formula("'poisson'", True), 4),
    "ames_lasso": ("glmnet", _glmnet_by_formula("Gamma('log')", False), 12),
    "riboflavin_lasso": ("glmnet", _glmnet("alpha = 1"), 2),
    "riboflavin_enet": ("glmnet", _glmnet("alpha = 0.5"), 2),
    "riboflavin_ridge": ("glmnet", _glmnet("alpha = 0"), 4),
    "riboflavin_group_lasso": (
        "adelie",
        lambda given: _seconds(peer_paths.adelie(given["x"], given["y"], "gaussian", OWN_GRID, 5)),
        1.2,
    ),
    "riboflavin_oscar": ("sortedl1", lambda given: _seconds(peer_paths.sortedl1(given["x"], given["y"])), 4),
    "srbct_lasso": ("glmnet", _glmnet("alpha = 1"), 2),
    "sparse_lasso": ("glmnet", _glmnet("alpha = 1"), 0.6),
    "sparse_enet": ("glmnet", _glmnet("alpha = 0.5"), 0.6),
}
NCVREG_SECONDS = {"riboflavin_mcp": 0.094, "riboflavin_scad": 0.11}
LIMITS = {"riboflavin_fused_lasso": 0.5, "riboflavin_icb": 2, "riboflavin_penalreg": 3}


def _path_call(name: str, folder: Path) -> Callable[[], Any]:
    return partial(lqa.lqa_path, **path_arguments(name, folder))


def _beside(name: str, folder: Path) -> Row:
    (peer, run, target), call = BESIDE[name], _path_call(name, folder)
    # Ours on both sides of the peer, so that a slow spell of the machine falls on both.
    before, theirs = median_seconds(call), run(path_arguments(name, folder))
    return against_peer(name, (before + median_seconds(call)) / 2, peer, theirs, target)


def _at_equal_accuracy(name: str, folder: Path) -> Row:
    """glmnet on our grid, with the loosest `thresh` that reaches our objective."""
    given, call = path_arguments("sparse_lasso", folder), _path_call("sparse_lasso", folder)
    path, data = call(), (given["x"], given["y"], "gaussian")
    ours = lasso_objectives(*data, path.lambdaseq, path.coefficients.to_numpy())
    for digits in range(7, 17):
        timed = peer_paths.glmnet(*data, path.lambdaseq / np.sqrt(len(given["y"])), f"thresh = 1e-{digits}")
        if timed is None or (lasso_objectives(*data, path.lambdaseq, timed[1]) <= ours * (1 + ACCURACY)).all():
            break
    return against_peer(name, median_seconds(call), f"glmnet, thresh = 1e-{digits},", _seconds(timed), 1.5)


def _mcp_objective(name: str, folder: Path) -> Row:
    given, path = path_arguments("riboflavin_mcp", folder), _path_call("riboflavin_mcp", folder)()
    x, y, lambdas = given["x"], given["y"], path.lambdaseq[:, None]

    def total(coefficients: np.ndarray) -> float:
        sizes = np.minimum(np.abs(coefficients[:, 1:]) * x.std(axis=0) * np.sqrt(len(y)), 3 * lambdas)
        residuals = y - coefficients[:, :1] - coefficients[:, 1:] @ x.T
        return float((residuals**2).sum() / 2 + (lambdas * sizes - sizes**2 / 6).sum())

    ours, timed = total(path.coefficients.to_numpy()), peer_paths.skglm_mcp(x, y, path.lambdaseq / np.sqrt(len(y)))
    if timed is None:
        return Row(name, f"{ours:.6g}", "skglm is not installed", "", "no higher", None)
    theirs = total(timed[1])
    return Row(name, f"{ours:.6g}", f"skglm {theirs:.6g}", "", "no higher", ours <= theirs * (1 + ACCURACY))


def _cox(name: str, n: int, p: int, target: float) -> Row:
    x, time, event = survival(n, p)
    ours = median_seconds(partial(lqa.lqa_path, x, lqa.Surv(time, event), "cox", lambda_min_ratio=0.01))
    timed = peer_paths.glmnet(x, np.append(time, event), "cox", OWN_GRID, "lambda.min.ratio = 0.01")
    return against_peer(name, ours, "glmnet", _seconds(timed), target)


def _tariff(name: str, folder: Path, lambda_: float | str, limit: float) -> Row:
    policies = pd.read_csv(folder / "belgian.csv.gz")
    call = partial(glmsmurf, TARIFF, "poisson", policies, lambda_=lambda_, pen_weights="glm.stand", random_state=0)
    return within(name, median_seconds(call, at_least=3), limit)


def _subgroups(name: str, folder: Path) -> Row:
    formula = 'Numtppd ~ p(SubGroup2, pen="gflasso") + offset(log(Exppdays))'
    call = partial(
        glmsmurf, formula, "poisson", pd.read_csv(folder / "french.csv.gz"), lambda_="cv.dev", random_state=0
    )
    return within(name, median_seconds(call, at_least=3), 10)


def _bootstrap(name: str, folder: Path, n_samples: int = 100) -> Row:
    analysis = outcome_adaptive_lasso("~ .", "RHC", "survival", data=pd.read_csv(folder / "rhc.csv.gz"))
    rounds = in_turns([partial(analysis.bootstrap, n_samples, random_state=0, n_jobs=2)], rounds=3)[0]
    return against_stated(name, [seconds / n_samples for seconds in rounds], "R lqa", 3.9, 100)


def _growth(name: str, folder: Path) -> Row:
    """Each size in a process of its own, so that the peak memory is this workload's."""
    (small, small_peak), (large, large_peak) = (
        map(float, subprocess.check_output([sys.executable, __file__, folder, copies], text=True).split())
        for copies in ("1", "10")
    )
    result = f"{large / small:.1f}× the time; {small_peak / 1e9:.2f} GB, {large_peak / 1e9:.2f} GB"
    met = large <= 12 * small and small_peak <= 0.6e9 and large_peak <= 1.5e9
    return Row(name, f"{duration(small)}, {duration(large)}", "", result, "12×; 0.6 GB, 1.5 GB", met)


def _stated(name: str, folder: Path) -> Row:
    return against_stated(name, in_turns([_path_call(name, folder)])[0], "ncvreg", NCVREG_SECONDS[name], 3)


def _alone(name: str, folder: Path) -> Row:
    return within(name, median_seconds(_path_call(name, folder)), LIMITS[name])


MEASURES: dict[str, Callable[[str, Path], Row]] = {
    **dict.fromkeys(BESIDE, _beside),
    "sparse_lasso at equal accuracy": _at_equal_accuracy,
    **dict.fromkeys(NCVREG_SECONDS, _stated),
    "riboflavin_mcp, objective summed over the path": _mcp_objective,
    **dict.fromkeys(LIMITS, _alone),
    "Belgian tariff in smurf, one fit": partial(_tariff, lambda_=2e-5, limit=1.5),
    "Belgian tariff in smurf, cv1se.dev": partial(_tariff, lambda_="cv1se.dev", limit=3),
    "gflasso on 471 French subgroups, cv.dev": _subgroups,
    "outcome-adaptive lasso on rhc, for each bootstrap sample": _bootstrap,
    "growth, belgian_lasso, one and ten copies of the rows": _growth,
}


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    folder = data_folder()
    for name in filter(wanted, MEASURES):
        if folder or name.startswith("sparse"):
            yield MEASURES[name](name, folder or Path())
        else:
            yield Row(name, "not run: set LQA_DATA_DIR", "", "", "", None)
    for n, p, target in ((20_000, 200, 3), (500, 5000, 15)):
        if wanted(name := f"Cox lasso, {n} × {p}"):
            yield _cox(name, n, p, target)


if __name__ == "__main__":
    arguments = path_arguments("belgian_lasso", Path(sys.argv[1]))
    arguments["data"] = pd.concat([arguments["data"]] * int(sys.argv[2]), ignore_index=True)
    print(median_seconds(partial(lqa.lqa_path, **arguments), at_least=3), peak_bytes())
