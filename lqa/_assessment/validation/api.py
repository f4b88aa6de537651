"""`validate`."""

from typing import Any

import numpy as np
import pandas as pd

from lqa._assessment.held_out import ScoredRows
from lqa._assessment.horizon import checked_horizon
from lqa._assessment.result import Assessment
from lqa._assessment.validation.all_rows import AllRows, ScoringOptions
from lqa._assessment.validation.folds import DEFAULT_FOLDS, OuterFold, folds_for
from lqa._assessment.validation.procedures import (
    FoldRun,
    assembled,
    named_procedures,
    run_fold,
)
from lqa._assessment.validation.reports import first_of_each_kind, report
from lqa._assessment.validation.result import Runs, Validation
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import muted, release, suggesting_keywords
from lqa._core.rrandom import Seed
from lqa._data.layout import check_unseen
from lqa._data.tables import Table
from lqa._families.constructors import FamilyLike, as_family
from lqa._selection.parallel import Job, run_tasks, worker_count


@suggesting_keywords
def validate(
    procedures: Any,
    data: Any,
    *,
    n_fold: int = DEFAULT_FOLDS,
    repeats: int = 1,
    cv_folds: Any = None,
    fold_groups: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    y: Any = None,
    weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    unseen: str = "error",
    family: FamilyLike | None = None,
    horizon: Any = None,
) -> Validation:
    """Estimate how well a whole way of fitting predicts new rows, with its tuning and selection.

    Each procedure is run without each fold in turn, and its model predicts that fold. It is also
    run once on all rows, to show how much better it looks there.

    Parameters
    ----------
    procedures : function or dict
        A function from training rows to a fit, a cross-validation or a tariff; or a dict of such
        functions by name. For any other model it returns a function from new rows to their means.
    data : data frame or dict
        All rows, in memory. A procedure gets a copy of some, in the same kind of table.
    n_fold : int
        The number of folds to draw. They share out each class, the events, and large responses.
        With fewer `fold_groups` than the default, each group is a fold.
    repeats : int
        How often the folds are drawn. The figures are the means over the repeats.
    cv_folds : list of array_like, or splitter, optional
        The held-out rows of each fold, by position; or a scikit-learn splitter, or its (train,
        test) pairs.
    fold_groups : array_like or str, optional
        A label for each row, or the name of their column. Rows with the same label stay in one
        fold.
    random_state : int, numpy.random.Generator or RRandom, optional
        The source of the folds. A procedure that draws at random needs a seed of its own.
    n_jobs : int, optional
        The number of worker processes, or -1 for all cores; by default 1.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.
    y, weights, offset, exposure, unseen, family, horizon
        As for `assess`. They say how the rows are scored, and do not reach the procedures.

    Returns
    -------
    Validation
        An assessment of the held-out predictions. It also has the `apparent` figures, the
        `predictions`, how often each term was `selected`, and `plot_effects`.

    Examples
    --------
    >>> from lqa import RRandom, cv_lqa, validate
    >>> rng = RRandom(1)
    >>> data = {name: rng.rnorm(100) for name in "abcdef"}
    >>> data["y"] = data["a"] + rng.rnorm(100)
    >>> def tuned_lasso(rows):
    ...     return cv_lqa("y ~ .", data=rows, method="exact", loss_func="dev_loss", random_state=0)
    >>> result = validate(tuned_lasso, data, n_fold=5, random_state=0)
    >>> result.apparent["explained"].round(2).item(), result.table["explained"].round(2).item()
    (0.45, 0.41)
    >>> result.selected.loc["a"].item()
    1.0
    """
    refuse_distributed("validate", data, remedy="Pass rows that are in memory.")
    named, scored_as = named_procedures(procedures), None if family is None else as_family(family).unclipped()
    options = ScoringOptions(y, weights, offset, exposure, unseen, scored_as, checked_horizon(horizon))
    check_unseen(unseen)
    worker_count(n_jobs)
    # A copy, since `by` reads the rows later, when the caller's may have been sorted.
    all_rows = AllRows(named, Table(data).take(None), options)
    folds = folds_for(all_rows.scored, n_fold, repeats, cv_folds, fold_groups, random_state)

    tasks = [(name, fold) for name in named for fold in folds]
    done = run_tasks(Job(run_fold), all_rows.setting, tasks, len(tasks), n_jobs, progress)
    runs = {name: done[k * len(folds) : (k + 1) * len(folds)] for k, name in enumerate(named)}
    for name in named:
        report(name, folds, runs[name], [*all_rows.warnings[name], *all_rows.row_warnings])

    with muted() as held:  # What several repeats would say of the rows is said once.
        result = _validation(all_rows, folds, runs, options.horizon)
    release(first_of_each_kind([*all_rows.row_warnings, *held]))
    return result


def _validation(
    all_rows: AllRows, folds: list[OuterFold], runs: dict[Any, list[FoldRun]], horizon: float | None
) -> Validation:
    """A row is scored if it is in a fold where no procedure has failed."""
    by_repeat, held_out = [], []
    for repeat in range(folds[-1].repeat + 1):
        places = [k for k, fold in enumerate(folds) if fold.repeat == repeat]
        predicted = {
            name: assembled(whole, [folds[k] for k in places], [runs[name][k] for k in places])
            for name, whole in all_rows.predicted.items()
        }
        by_repeat.append(predicted)
        fold_of_row = np.full(all_rows.table.count, -1)
        for k in places:
            if not any(each[k].error for each in runs.values()):
                fold_of_row[folds[k].test] = k
        if (fold_of_row >= 0).any():
            held_out.append(all_rows.scored_rows(predicted, fold_of_row))
    if not held_out:
        raise ValueError("In every fold some procedure has failed, so no row is left. Validate them one by one.")
    found = Runs(folds, runs, by_repeat, all_rows.models, all_rows.terms, all_rows.scored.given)
    return Validation(held_out, horizon, _apparent(all_rows, held_out, horizon), found)


def _apparent(all_rows: AllRows, held_out: list[ScoredRows], horizon: float | None) -> pd.DataFrame:
    """The figures of the models of all rows, on the rows of each repeat. Equal repeats are scored once."""
    is_scored = np.zeros((len(held_out), all_rows.table.count), dtype=bool)
    for of_repeat, rows in zip(is_scored, held_out, strict=True):
        of_repeat[rows.given.kept] = True
    is_scored = is_scored[:1] if (is_scored == is_scored[0]).all() else is_scored
    in_one_fold = [all_rows.scored_rows(all_rows.predicted, np.where(each, 0, -1)) for each in is_scored]
    return Assessment(in_one_fold, horizon).table
