"""The workloads that follow R's iterates, beside the stated times of R's lqa."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from timing import Row, against_stated, in_turns
from workloads import WORKLOADS, make

import lqa


def small_cv(x: np.ndarray, y: np.ndarray, family: str) -> Any:
    return lqa.cv_lqa(
        y,
        x,
        family=family,
        penalty_family=lqa.fused_lasso,
        lambda_candidates=[[0.001, 0.05, 0.5, 1, 5], [0.001, 0.01, 0.5]],
        cv_folds=[np.arange(fold, len(y), 5) for fold in range(5)],
        loss_func="dev_loss",
    )


def outcome_adaptive(x: np.ndarray, y: np.ndarray, family: str) -> None:
    weights = np.linspace(0.5, 50, x.shape[1])
    for power in np.linspace(-2, 0.49, 9):
        fit(lambda: lqa.adaptive_lasso(len(y) ** power, al_weights=weights), x, y, family)  # noqa: B023


def fit(penalty: Callable[[], Any], x: np.ndarray, y: np.ndarray, family: str, **options: Any) -> Any:
    # A fit computes its fields when they are read, so the usual ones are read on the clock.
    result = lqa.lqa_default(x, y, family, penalty(), **options)
    return result.coefficients, result.aic


# name: (what is run, R's seconds, how many times faster we aim to be)
CASES: dict[str, tuple[Callable[..., Any], float, float]] = {
    "small_fit": (partial(fit, lambda: lqa.lasso(0.9)), 0.0014, 2),
    "small_cv": (small_cv, 0.34, 10),
    "outcome_adaptive": (outcome_adaptive, 0.33, 4),
    "gaussian_lasso": (partial(fit, lambda: lqa.lasso(3)), 0.90, 50),
    "poisson_fused": (partial(fit, lambda: lqa.fused_lasso([1, 1])), 0.21, 8),
    "licb": (partial(fit, lambda: lqa.licb([1, 0.02], corrected=False)), 0.54, 50),
    "wide_enet": (partial(fit, lambda: lqa.enet([2, 0.1])), 3.3, 100),
    "gblockboost": (partial(fit, lambda: lqa.penalreg(0.1), method="GBlockBoost", control={"max_steps": 100}), 13, 100),
    "forwardboost": (
        partial(fit, lambda: lqa.ridge(0.1), method="ForwardBoost", nu=0.1, control={"max_steps": 200}),
        0.82,
        20,
    ),
    "plot_path": (partial(lqa.plot_lqa, penalty_family=lqa.lasso, really_plot=False), 0.24, 5),
}


def call_for(name: str) -> Callable[[], Any]:
    return partial(CASES[name][0], *make(name), WORKLOADS[name][2])


def rows(wanted: Callable[[str], bool]) -> Iterator[Row]:
    names = list(filter(wanted, CASES))
    for name, rounds in zip(names, in_turns([call_for(name) for name in names]), strict=True):
        yield against_stated(name, rounds, "R lqa", *CASES[name][1:])
