"""Choosing λ in sample, out of sample or by cross-validation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lqa._core.messages import ConvergenceWarning, warn
from lqa._core.rrandom import as_sampler
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_row_indices
from lqa._data.dataset import Dataset
from lqa._selection import folds
from lqa._selection.folds import Split
from lqa._selection.parallel import run_tasks
from lqa._solver.blocks import Blocks
from lqa.smurf._control import SmurfControl
from lqa.smurf._estimate import Estimate
from lqa.smurf._problem import Problem, Source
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


def splits_for(
    method: str, source: Source, control: SmurfControl, fold_groups: object, random_state: object
) -> list[Split]:
    problem, given, draw = source.problem, source.given, as_sampler(random_state)
    if not problem.family._is_glm and method.endswith((".mse", ".dss")):
        raise ValueError(f"A Cox model predicts no mean, so {method} is undefined. Use '.dev' or 'is.aic'.")
    if method.startswith("is."):
        return [Split()]
    y, groups = problem.rows.y, given.groups(fold_groups)
    groups = None if groups is None else groups[given.as_given(np.arange(len(y)))]

    def deal(values: Floats) -> list[Ints]:
        if method.startswith("oos"):
            return [draw(len(values), int(len(values) * control.oos_prop))]
        count = folds.check_fold_count("k", control.k, len(values), "rows" if groups is None else "groups")
        fold = _balanced_folds(values, count, draw)
        return [np.flatnonzero(fold == k) for k in range(count)]

    if method.startswith("oos") and control.validation_index is not None:
        held_out = {
            "validation_index": np.unique(
                given.in_use(as_row_indices(control.validation_index, "validation_index", given.count))
            )
        }
    else:
        tests = deal(y) if groups is None else folds.by_group(y, groups, deal)
        held_out = {f"fold {k + 1}" if len(tests) > 1 else "the validation set": test for k, test in enumerate(tests)}
    remedy = "Each class needs rows on both sides of every split."
    splits = [
        folds.checked_split(problem.data, None, test, name, source.factors, groups, remedy)
        for name, test in held_out.items()
    ]
    unpenalized = {term.name for term in problem.terms if term.pen == "none"}
    for split in splits:
        for name, level in split.lost:
            if name in unpenalized:
                raise folds.unpenalized_level_error(split, name, level)
    folds.warn_of_lost({split.name: [name + level for name, level in split.lost] for split in splits})
    return splits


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


def _held_out_measures(estimate: Estimate, test: Dataset, whole: Dataset) -> tuple[float, float, float]:
    rows, model, family = test.rows, estimate.model, estimate.model.family
    if not family._is_glm:
        # What the rows add to the partial likelihood of the others (Verweij and van Houwelingen 1993).
        return (
            family._deviance_at(whole.rows, model.eta(whole.x, whole.rows.offset)) - estimate.deviance,
            np.nan,
            np.nan,
        )
    eta = model.eta(test.x, rows.offset)
    with np.errstate(all="ignore"):
        mu = family._mean(eta)
        squares, variance = (rows.y - mu) ** 2, family.variance(mu)
        dss = squares / variance + np.log(variance)
    return (
        family._deviance_at(rows, eta),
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
    method: str, problem: Problem, splits: list[Split], fitter: Fitter, n_jobs: int | None, progress: bool | None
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
        method, grid, measures, coefficients[back] if len(splits) == 1 else None, control.se_multiplier
    )
    if np.isnan(selection.measure.mean(axis=1)).all():
        raise ValueError(f"{method} is undefined for every λ with {problem.family!r}. Use 'is.gcv' or 'cv.mse'.")
    troubles = {
        "did not converge. Raise maxiter or lambda_min.": np.count_nonzero(~converged),
        f"have a {method} that is NaN, and cannot be chosen. Try another link.": np.isnan(selection.measure).sum(),
    }
    if any(troubles.values()):
        notes = (f"{count} {what}" for what, count in troubles.items() if count)
        warn(f"Of {len(converged)} fits, {' And '.join(notes)}", ConvergenceWarning)
    return selection
