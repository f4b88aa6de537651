"""What the boosting methods share: the start, the histories, and the stop at the smallest AIC."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.update2 import has_converged


class State(NamedTuple):
    b: Floats
    eta: Floats
    deviance: float
    trace: float


def deviances(problem: Problem, eta: Floats) -> Floats:
    """The deviance of each row of linear predictors; infinite where they leave the family's range."""
    return problem.family._deviance_or_inf(problem.rows.y, problem.family._mean(eta), problem.rows.weights)


def best_in_range(
    problem: Problem, state: State, count: int, changes: Callable[[slice], Floats]
) -> tuple[Floats, float]:
    """The deviance after each of `count` changes of eta, and the share of it taken.

    `changes` makes them a cache-sized slice at a time. They are halved while some leave the
    family's range and none of the others helps.
    """
    share, step = 1.0, max(1, linalg.BLOCK_ELEMENTS // 8 // len(state.eta))
    while True:
        pieces = (changes(slice(start, start + step)) for start in range(0, count, step))
        after = np.concatenate(
            [deviances(problem, state.eta + (piece if share == 1 else share * piece)) for piece in pieces]
        )
        if after.max() < np.inf or after.min() < state.deviance * (1 - 1e-9) or share < 1e-6:
            return after, share
        share /= 2


def boost(problem: Problem, step: Callable[[State], State]) -> MethodResult:
    control = problem.control
    b = problem.null_fit()
    with np.errstate(all="ignore"):
        eta = problem.rows.shifted(linalg.times(problem.x, b))
        state = State(b, eta, float(deviances(problem, eta)), float(problem.lead))
        if state.deviance == np.inf:
            raise ValueError(
                f"Boosting without an intercept starts at the offset, which is outside the range of "
                f"{problem.family!r}. Keep the intercept, or choose another link."
            )
        history: list[Floats] = []
        scores: list[tuple[float, float]] = []
        converged = False
        while len(history) < control.max_steps and not (converged and control.conv_stop):
            history.append(state.b)
            scores.append((state.deviance, state.trace))
            state = step(state)
            if not np.isfinite(state.deviance + state.trace):
                break
            converged = converged or has_converged(state.b, history[-1], control.conv_eps)
    dev_m, traces = np.array(scores).T
    aic, bic = dev_m + 2 * traces, dev_m + np.log(len(problem.rows)) * traces
    best = int(aic.argmin())
    return MethodResult(
        problem,
        history[best],
        traces[best],
        converged,
        len(history),
        best + 1,
        history=history,
        dev_m=dev_m,
        tr_Hatmat=traces,
        aic_vec=aic,
        bic_vec=bic,
        min_aic=float(aic[best]),
        min_bic=float(bic[best]),
    )
