"""`validate`."""

from dataclasses import replace
from typing import Any

import numpy as np

from lqa._assessment.held_out import held_out
from lqa._assessment.horizon import checked_horizon
from lqa._assessment.predictions import Predicted, offset_takers, predict_all
from lqa._assessment.result import Assessment
from lqa._assessment.validation.folds import DEFAULT_FOLDS, OuterFold, folds_for
from lqa._assessment.validation.procedures import (
    FoldRun,
    Setting,
    Whole,
    assembled,
    fitted_by,
    named_procedures,
    recorded,
    report,
    run_fold,
)
from lqa._assessment.validation.result import Runs, Validation
from lqa._core.distributed import refuse_distributed
from lqa._core.messages import Held, muted, release, suggesting_keywords
from lqa._core.rrandom import Seed
from lqa._core.types import Ints
from lqa._data.layout import check_unseen
from lqa._data.tables import Table
from lqa._export.holder import HoldsModel, kept_terms, model_of
from lqa._families.constructors import FamilyLike, as_family
from lqa._fitting.base import BaseFit
from lqa._model.model import Model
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
    named, horizon = named_procedures(procedures), checked_horizon(horizon)
    scored_as = None if family is None else as_family(family).unclipped()
    check_unseen(unseen)
    worker_count(n_jobs)
    data = Table(data).take(None)  # `by` reads the rows later, when the caller's may have been sorted.
    table = Table(data)

    # 1. All rows. What fails here is raised, since it would fail in the folds too.
    fits, warnings = _fitted_to_all(named, table)
    models = {name: model_of(fit, horizon is not None) for name, fit in fits.items() if isinstance(fit, HoldsModel)}
    given = {name: models[name] if name in models else fit(table.take(None)) for name, fit in fits.items()}
    with muted() as of_rows:
        predicted = predict_all(given, data, table, y, offset, unseen, scored_as, horizon)
        scored = held_out(predicted, table, y, weights, exposure, scored_as)
        apparent = Assessment([scored], horizon).table
    folds = folds_for(scored, n_fold, repeats, cv_folds, fold_groups, random_state)

    # 2. The folds.
    scorer = replace(next(each.model for each in predicted.values() if each.model), family=scored.family)
    wholes = {
        name: Whole(
            named[name],
            models.get(name),
            fit.nobs if isinstance(fit, BaseFit) else None,
            _offset_of(name, models, offset, table),
        )
        for name, fit in fits.items()
    }
    tasks = [(name, fold) for name in named for fold in folds]
    done = run_tasks(Job(run_fold), Setting(data, wholes, scorer, unseen, horizon), tasks, len(tasks), n_jobs, progress)
    runs = {name: done[k * len(folds) : (k + 1) * len(folds)] for k, name in enumerate(named)}
    for name in named:
        report(name, folds, runs[name], [*warnings[name], *of_rows])

    # 3. The figures. What they and the apparent ones would both say of the rows is said once.
    by_repeat = [_repeat(predicted, folds, runs, repeat) for repeat in range(folds[-1].repeat + 1)]
    with muted() as of_held_out:
        rows = [
            held_out(of_repeat, table, y, weights, exposure, scored_as, fold_of_row)
            for of_repeat, fold_of_row in by_repeat
            if (fold_of_row >= 0).any()
        ]
        if not rows:
            raise ValueError("In every fold some procedure has failed, so no row is left. Validate them one by one.")
        terms = {name: list(kept_terms(fits[name])) for name in models}
        found = Runs(folds, runs, [of_repeat for of_repeat, _ in by_repeat], models, terms, scored.given)
        result = Validation(rows, horizon, apparent, found)
    release([*of_rows, *of_held_out])
    return result


def _fitted_to_all(named: dict[Any, Any], table: Table) -> tuple[dict[Any, Any], dict[Any, Held]]:
    fits, warnings = {}, {}
    for name, procedure in named.items():
        with recorded() as warnings[name]:
            fits[name] = fitted_by(name, procedure, table.take(None))
    release([each for held in warnings.values() for each in held])
    return fits, warnings


def _offset_of(name: Any, models: dict[Any, Model], offset: Any, table: Table) -> Any:
    """The argument as a value for each row, if it goes to this model."""
    if offset is None or name not in offset_takers(models):
        return None
    with muted():  # all rows have warned of it
        return models[name].layout.new_offset(offset, table, table.count, "offset")


def _repeat(
    predicted: dict[Any, Predicted], folds: list[OuterFold], runs: dict[Any, list[FoldRun]], repeat: int
) -> tuple[dict[Any, Predicted], Ints]:
    """The held-out predictions, and each row's fold; -1 if it is in none, or in one where a procedure has failed."""
    places = [k for k, fold in enumerate(folds) if fold.repeat == repeat]
    fold_of_row = np.full(next(iter(predicted.values())).values.shape[-1], -1)
    for k in places:
        if not any(each[k].error for each in runs.values()):
            fold_of_row[folds[k].test] = k
    of_repeat = {
        name: assembled(whole, [folds[k] for k in places], [runs[name][k] for k in places])
        for name, whole in predicted.items()
    }
    return of_repeat, fold_of_row
