"""What the boosting methods share: the start, the histories, and the stop at the smallest AIC."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lqa._core import linalg
from lqa._core.types import Floats, Ints
from lqa._families.links import LOGIT_LIMIT
from lqa._methods.problem import Problem
from lqa._methods.result import MethodResult
from lqa._methods.update2 import deviances, has_converged


class State(NamedTuple):
    b: Floats
    eta: Floats
    deviance: float
    trace: float


def contenders(problem: Problem, eta: Floats, linear: Floats, quadratic: Floats, reach: Floats) -> Ints:
    """The changes δ of `eta`, among some, that may give the smallest deviance.

    `linear` and `quadratic` are the two terms of its Taylor series, -2δ'score and δ'Wδ, and `reach`
    bounds |δ|. With the identity, log and logit as canonical links, a working weight changes by a
    factor of exp|δ| at most, and that bounds the rest of the series.
    """
    family = problem.mean_model
    if family.is_least_squares:
        low = high = linear + quadratic
    elif family.is_canonical and linalg.largest_size(eta) + reach.max() < LOGIT_LIMIT:
        low, high = linear + quadratic * np.exp(reach / -3), linear + quadratic * (np.exp(reach) + 2) / 3
    else:
        # Another link, or beyond where R's guards flatten the deviance.
        return np.arange(len(linear))
    return np.flatnonzero(~(low > high.min() + 1e-8 * (len(eta) + quadratic.max())))


def contending_columns(problem: Problem, eta: Floats, steps: Floats, gradient: Floats, squares: Floats) -> Ints:
    """The `contenders` when each column takes its step alone. `squares` is the diagonal of X'WX."""
    return contenders(problem, eta, -2 * gradient * steps, squares * steps**2, np.abs(steps) * problem.largest_entries)


def best_in_range(
    problem: Problem, state: State, among: Ints, changes: Callable[[Ints], Floats]
) -> tuple[Floats, float]:
    """The deviance after each of the changes of eta numbered `among`, and the share of it taken.

    `changes` makes them a cache-sized part at a time. They are halved while some leave the
    family's range and none of the others helps.
    """
    share, step = 1.0, max(1, linalg.BLOCK_ELEMENTS // 8 // len(state.eta))
    while True:
        pieces = (changes(among[start : start + step]) for start in range(0, len(among), step))
        etas = (state.eta + (piece if share == 1 else share * piece) for piece in pieces)
        after = np.concatenate([deviances(problem, eta) for eta in etas])
        if after.max() < np.inf or after.min() < state.deviance * (1 - 1e-9) or share < 1e-6:
            return after, share
        share /= 2


def boost(problem: Problem, step: Callable[[State], State]) -> MethodResult:
    control = problem.control
    b = problem.null_fit()
    with np.errstate(all="ignore"):
        eta = problem.rows.shifted(linalg.times(problem.x, b))
        state = State(b, eta, float(deviances(problem, eta)), float(problem.parameters.n_intercepts))
        if state.deviance == np.inf:
            raise ValueError(
                f"Boosting without an intercept starts at the offset, which is outside the range of "
                f"{problem.mean_model!r}. Keep the intercept, or choose another link."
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
    details: dict[str, Any] = {"dev_m": dev_m, "tr_Hatmat": traces, "aic_vec": aic, "bic_vec": bic}
    details |= {"min_aic": float(aic[best]), "min_bic": float(bic[best])}
    steps, m_stop = len(history), best + 1
    return MethodResult(problem, history[best], traces[best], converged, steps, m_stop, history=history, **details)
