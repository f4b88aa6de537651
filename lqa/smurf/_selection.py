"""Choosing λ in sample, out of sample or by cross-validation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lqa._core.messages import ConvergenceWarning, warn
from lqa._core.rrandom import as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_row_indices
from lqa._selection import folds
from lqa._selection.grid import Split
from lqa._selection.parallel import run_tasks
from lqa._solver.blocks import Blocks
from lqa.smurf._control import SmurfControl
from lqa.smurf._estimate import Estimate
from lqa.smurf._model import Model, Source
from lqa.smurf._solve import Fitter

_IN_SAMPLE = ("aic", "bic", "gcv")
_HELD_OUT = ("dev", "mse", "dss")
METHODS = (
    *(f"is.{measure}" for measure in _IN_SAMPLE),
    *(f"{kind}.{measure}" for kind in ("oos", "cv", "cv1se") for measure in _HELD_OUT),
)


@dataclass(frozen=True)
class Selection:
    method: str
    grid: Floats
    measures: dict[str, Floats]  # each λ x fold
    coefficients: Floats | None
    se_multiplier: float

    @property
    def measure(self) -> Floats:
        return self.measures[self.method.partition(".")[2]]

    @property
    def minimum(self) -> int:
        """The last one."""
        return len(self.grid) - 1 - int(np.nanargmin(self.measure.mean(axis=1)[::-1]))

    @property
    def within_error(self) -> int:
        margin = self.se_multiplier * folds.standard_errors(self.measure)[self.minimum]
        return folds.within_standard_errors(self.grid, self.measure.mean(axis=1), self.minimum, margin)

    @property
    def chosen(self) -> float:
        return float(self.grid[self.within_error if self.method.startswith("cv1se") else self.minimum])


def splits_for(method: str, source: Source, control: SmurfControl, random_state: object) -> list[Split]:
    rows, draw = source.model.rows, as_sampler(random_state)
    if method.startswith("is."):
        return [Split()]
    if method.startswith("cv"):
        fold = _balanced_folds(rows.y, folds.check_fold_count("k", control.k, len(rows)), draw)
        held_out = {f"fold {k + 1}": np.flatnonzero(fold == k) for k in range(control.k)}
    elif control.validation_index is None:
        held_out = {"the validation set": draw(len(rows), int(len(rows) * control.oos_prop))}
    else:
        given = as_row_indices(control.validation_index, "validation_index", len(rows) + source.dropped.rows)
        held_out = {
            "validation_index": np.flatnonzero(
                np.isin(np.arange(len(rows)) if source.kept is None else source.kept, given)
            )
        }
    remedy = "Each class needs rows on both sides of every split."
    family = source.model.family
    return [
        Split(folds.training_rows(test, name, rows, family, source.factors, remedy), test)
        for name, test in held_out.items()
    ]


def _balanced_folds(y: Floats, count: int, draw: Callable[[int, int], Ints]) -> Ints:
    """Down the rows sorted by y, each run of `count` rows is spread over the folds at random."""
    runs = [min(count, len(y) - start) for start in range(0, len(y), count)]
    fold = np.empty(len(y), dtype=np.intp)
    fold[np.argsort(-y, kind="stable")] = np.concatenate([draw(size, size) for size in runs])
    return fold


def lambda_grid(fitter: Fitter, control: SmurfControl) -> Floats:
    if control.lambda_vector is not None:
        return control.lambda_vector
    largest = control.lambda_max or fitter.largest_lambda()
    if not largest:
        raise ValueError(
            "There is no λ to choose, since no penalized term moves. Add a p() term, or give lambda_ a number."
        )
    smallest = control.lambda_min or 1e-4 * largest
    if smallest > largest:
        raise ValueError(f"lambda_min ({smallest:g}) is above lambda_max ({largest:g}). Lower it.")
    return np.geomspace(largest, smallest, control.lambda_length)


def _held_out_measures(estimate: Estimate, test: Model) -> tuple[float, float, float]:
    rows, family = test.rows, test.family
    with np.errstate(all="ignore"):
        mu = family._mean(rows.shifted(test.columns.times(estimate.original)))
        squares, variance = (rows.y - mu) ** 2, family.variance(mu)
        dss = squares / variance + np.log(variance)
    return (rows.deviance(family, mu), np.average(squares, weights=rows.weights), np.average(dss, weights=rows.weights))


def _score_path(
    model: Model, split: Split, blocks: Blocks, control: SmurfControl, start: Floats, is_given: bool, grid: Floats
) -> Iterator[tuple[tuple[float, ...], Floats, bool]]:
    train = model if split.train is None else model[split.train]
    test = None if split.test is None else model[split.test].counted
    fitter = Fitter(train, blocks, control, start, is_given)
    for strength in grid:
        run = fitter.fit(strength)
        estimate = Estimate(train, run.b).reestimated() if control.lambda_reest else Estimate(train, run.b)
        measures = (estimate.aic, estimate.bic, estimate.gcv) if test is None else _held_out_measures(estimate, test)
        yield measures, estimate.original, run.converged


def select(
    method: str,
    model: Model,
    splits: list[Split],
    fitter: Fitter,
    is_given: bool,
    n_jobs: int | None,
    progress: bool | None,
) -> Selection:
    """`fitter` is that of the final fit; it lends its penalty, its start and its grid."""
    control = fitter.control
    grid = lambda_grid(fitter, control)
    fitter.check_identified(float(grid.min()))
    order = np.argsort(-grid, kind="stable")
    tasks = [(split, fitter.blocks, control, fitter.start, is_given, grid[order]) for split in splits]
    results = run_tasks(_score_path, model, tasks, len(splits) * len(grid), n_jobs, progress)
    scores, coefficients, converged = (np.array(part) for part in zip(*results, strict=True))
    if not converged.all():
        warn(
            f"Of {len(converged)} fits, {(~converged).sum()} did not converge. Raise maxiter or lambda_min.",
            ConvergenceWarning,
        )
    back = np.argsort(order)
    by_measure = scores.reshape(len(splits), len(grid), 3).T[:, back]
    measures = dict(zip(_IN_SAMPLE if method.startswith("is.") else _HELD_OUT, by_measure, strict=True))
    selection = Selection(
        method, grid, measures, coefficients[back] if len(splits) == 1 else None, control.se_multiplier
    )
    if np.isnan(selection.measure.mean(axis=1)).all():
        raise ValueError(f"{method} is undefined for every λ with {model.family!r}. Use 'is.gcv' or 'cv.mse'.")
    return selection
