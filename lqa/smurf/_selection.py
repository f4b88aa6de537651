"""Choosing λ in sample, out of sample or by cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqa._core.messages import ConvergenceWarning, DataWarning, warn, warn_of_unused
from lqa._core.types import Floats
from lqa._data.dataset import Dataset
from lqa._selection import folds
from lqa._selection.folds import Split
from lqa._selection.parallel import run_tasks
from lqa._solver.blocks import Blocks
from lqa.smurf._control import SmurfControl
from lqa.smurf._estimate import Estimate
from lqa.smurf._problem import Problem
from lqa.smurf._solve import Fitter

_IN_SAMPLE = ("aic", "bic", "gcv")
_HELD_OUT = ("dev", "mse", "dss")
METHODS = (
    *(f"is.{measure}" for measure in _IN_SAMPLE),
    *(f"{kind}.{measure}" for kind in ("oos", "cv", "cv1se") for measure in _HELD_OUT),
)
# R's grid ignores the offset in its first intercept. Beyond this factor, over a third of it would be null fits.
_FAR_ABOVE = 30
# A last step of the grid that gains less than this share of all its gain has reached the unpenalized fit.
_LEVELLED_OFF = 1e-3


@dataclass(frozen=True)
class Selection:
    method: str
    grid: Floats
    measures: dict[str, Floats]  # each λ x fold
    coefficients: Floats | None
    se_multiplier: float
    fold_weights: Floats
    has_groups: bool  # R's folds never have, and are alike in size

    @property
    def measure(self) -> Floats:
        return self.measures[self.method.partition(".")[2]]

    @property
    def _sums(self) -> Floats | None:
        """The measure as sums over the folds' rows, in a unit that leaves its mean; None for R's mean of means."""
        if self.method.endswith(".dev"):
            return self.measure
        return self.measure * self.fold_weights / self.fold_weights.mean() if self.has_groups else None

    @property
    def _by_fold(self) -> Floats:
        return self.measure if self._sums is None else self._sums

    @property
    def mean(self) -> Floats:
        return self._by_fold.mean(axis=1)

    @property
    def minimum(self) -> int:
        """The last one."""
        return len(self.grid) - 1 - int(np.nanargmin(self.mean[::-1]))

    @property
    def errors(self) -> Floats:
        return folds.standard_errors(self._by_fold, self.fold_weights, self._sums)

    @property
    def within_error(self) -> int:
        margin = self.se_multiplier * self.errors[self.minimum]
        return folds.within_standard_errors(self.grid, self.mean, self.minimum, margin)

    @property
    def chosen(self) -> float:
        return float(self.grid[self.within_error if self.method.startswith("cv1se") else self.minimum])

    def warn_of_doubts(self, is_null: bool) -> None:
        """`is_null` says whether the chosen fit has dropped every penalized term."""
        mean = self.mean[np.argsort(self.grid)]
        if len(mean) > 1 and self.chosen == self.grid.min() > 0 and mean[0] < mean[1] and not is_null:
            remedy = "A smaller λ may be better still: extend the grid with lambda_min or lambda_vector in control."
            if mean[1] - mean[0] < _LEVELLED_OFF * (np.nanmax(mean) - mean[0]):
                remedy = "It has levelled off there, so the data ask for no penalty: lambda_=0 fits as well."
            warn(f"{self.method} is best at the lower end of the grid, λ = {self.chosen:.3g}. {remedy}", DataWarning)
        if is_null and self.method.startswith("cv1se"):
            warn(
                f"{self.method} chose a model without any penalized predictor: none beats that by a standard error. "
                f"Use {self.method.replace('1se', '')!r}, or a smaller se_multiplier in control.",
                DataWarning,
            )


def warn_of_idle_options(method: str | None, control: SmurfControl, fold_groups: Any) -> None:
    """`method` is None if λ was given."""
    kind = "" if method is None else method.partition(".")[0]
    has_folds, is_drawn = kind.startswith("cv"), kind == "oos" and control.validation_index is None
    has_own_grid = bool(kind) and control.lambda_vector is None
    is_used = {
        "lambda_vector": bool(kind),
        "lambda_reest": bool(kind),
        **dict.fromkeys(("lambda_min", "lambda_max", "lambda_length"), has_own_grid),
        **dict.fromkeys(("k", "se_multiplier"), has_folds),
        "oos_prop": is_drawn,
        "validation_index": kind == "oos",
    }
    if control.algorithm == "newton":
        warn_of_unused("the algorithm is 'newton'", **dict.fromkeys(control.changed(("step", "tau")), True))
    idle = {name: not is_used[name] for name in control.changed(is_used)}
    reason = "lambda_ is a number" if method is None else f"{method!r} with the other settings does not use that"
    warn_of_unused(reason, fold_groups=None if has_folds or kind == "oos" else fold_groups, **idle)


def lambda_grid(fitter: Fitter, control: SmurfControl) -> Floats:
    if control.lambda_vector is not None:
        return control.lambda_vector
    if fitter.blocks.unpenalized().all():
        raise ValueError(
            "There is no λ to choose, since no term is penalized. Add a p() term, or give lambda_ a number."
        )
    largest = control.lambda_max or _top_of_grid(fitter)
    smallest = control.lambda_min or 1e-4 * largest
    if smallest > largest:
        raise ValueError(f"lambda_min ({smallest:g}) is above lambda_max ({largest:g}). Lower it.")
    return np.geomspace(largest, smallest, control.lambda_length)


def _top_of_grid(fitter: Fitter) -> float:
    """R's, unless an offset has put that far above the last null fit. If nothing ever moves, any value serves."""
    in_r = fitter.largest_lambda()
    if fitter.problem.rows.offset is None:
        return in_r or 1.0
    threshold = fitter.threshold()
    return (threshold if threshold and not 0 < in_r <= _FAR_ABOVE * threshold else in_r) or 1.0


def _held_out_measures(estimate: Estimate, test: Dataset, whole: Dataset) -> tuple[Any, Any, Any]:
    rows, model, family = test.rows, estimate.model, estimate.model.family
    if family.compares_rows:
        # What the rows add to the partial likelihood of the others (Verweij and van Houwelingen 1993).
        return (
            family.deviance_at(whole.rows, model.eta(whole.x, whole.rows.offset)) - estimate.deviance,
            np.nan,
            np.nan,
        )
    eta = model.eta(test.x, rows.offset)
    with np.errstate(all="ignore"):
        mu = family.mean(eta)
        squares, variance = (rows.y - mu) ** 2, family.mean_model().distribution.variance(mu)
        dss = squares / variance + np.log(variance)
    return (
        family.deviance_at(rows, eta),
        np.average(squares, weights=rows.weights),
        np.average(dss, weights=rows.weights),
    )


def _score_path(
    problem: Problem, split: Split, blocks: Blocks, control: SmurfControl, start: Floats, is_given: bool, grid: Floats
) -> Iterator[tuple[tuple[float, ...], Floats, bool]]:
    train = problem if split.train is None else problem[split.train]
    test = None if split.test is None else problem.data[split.test].counted_only()
    fitter = Fitter(train, blocks, control, start, is_given)
    for strength in grid:
        run = fitter.fit(strength)
        estimate = Estimate(train, run.b).reestimated(blocks) if control.lambda_reest else Estimate(train, run.b)
        measures = (
            (estimate.aic, estimate.bic, estimate.gcv)
            if test is None
            else _held_out_measures(estimate, test, problem.data)
        )
        yield measures, estimate.model.coefficients, run.converged


def select(
    method: str,
    problem: Problem,
    splits: list[Split],
    has_groups: bool,
    fitter: Fitter,
    n_jobs: int | None,
    progress: bool | None,
) -> Selection:
    """`fitter` is that of the final fit; it lends its penalty, its start and its grid."""
    control = fitter.control
    grid = lambda_grid(fitter, control)
    fitter.check_identified(float(grid.min()))
    order = np.argsort(-grid, kind="stable")
    tasks = [(split, fitter.blocks, control, fitter.start, fitter.is_given, grid[order]) for split in splits]
    results = run_tasks(_score_path, problem, tasks, len(splits) * len(grid), n_jobs, progress)
    scores, coefficients, converged = (np.array(part) for part in zip(*results, strict=True))
    back = np.argsort(order)
    by_measure = scores.reshape(len(splits), len(grid), 3).T[:, back]
    measures = dict(zip(_IN_SAMPLE if method.startswith("is.") else _HELD_OUT, by_measure, strict=True))
    selection = Selection(
        method,
        grid,
        measures,
        coefficients[back] if len(splits) == 1 else None,
        control.se_multiplier,
        folds.fold_weights(problem.rows, splits),
        has_groups,
    )
    if np.isnan(selection.mean).all():
        raise ValueError(f"{method} is undefined for every λ with {problem.family!r}. Use 'is.gcv' or 'cv.mse'.")
    troubles = {
        "did not converge. Raise maxiter or lambda_min.": np.count_nonzero(~converged),
        f"have a {method} that is NaN, and cannot be chosen. Try another link.": np.isnan(selection.measure).sum(),
    }
    if any(troubles.values()):
        notes = (f"{count} {what}" for what, count in troubles.items() if count)
        warn(f"Of {len(converged)} fits, {' And '.join(notes)}", ConvergenceWarning)
    return selection
