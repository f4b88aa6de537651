"""Running the user's procedures on all rows and on each fold, and what is said of their failures and warnings."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.predictions import Predicted, of_array, of_model
from lqa._assessment.validation.folds import OuterFold
from lqa._core.messages import ConvergenceWarning, DataWarning, Held, LQAWarning, muted, raise_if_interrupted, warn
from lqa._core.types import Floats
from lqa._data.tables import Table
from lqa._export.holder import HoldsModel, kept_terms, model_of
from lqa._fitting.base import BaseFit
from lqa._model.model import Model
from lqa._selection.cv_result import CrossValidation

Procedure = Callable[[Any], Any]
# What varies between two warnings of one kind: names and numbers.
_PARTICULARS = re.compile(r"'[^']*'|[\d.,\s]+|and \d+ more")


def named_procedures(procedures: Any) -> dict[Any, Procedure]:
    named = dict(procedures) if isinstance(procedures, Mapping) else {"model": procedures}
    wrong = [type(each).__name__ for each in named.values() if not callable(each)]
    if wrong or not named:
        raise TypeError(
            "procedures must be a function from training rows to a model, like lambda rows: glmsmurf_auto(formula, "
            f"family, rows), or a dict of such functions; not {'a ' + wrong[0] if wrong else 'an empty dict'}. To "
            "score a fitted model on new rows, use assess."
        )
    return named


@contextmanager
def recorded() -> Iterator[Held]:
    """The warnings that pass a procedure's own filters. Python's record of them is safe in the main thread alone."""
    if threading.current_thread() is not threading.main_thread():
        with muted() as held:
            yield held
        return
    held = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LQAWarning)
        try:
            yield held
        finally:
            held += [(str(each.message), each.category) for each in caught]


def fitted_by(name: Any, procedure: Procedure, rows: Any) -> Any:
    """The procedure's model, or its function from new rows to means."""
    model = procedure(rows)
    model = model.best_obj if isinstance(model, CrossValidation) else model
    if not isinstance(model, HoldsModel) and not callable(model):
        raise TypeError(
            f"The procedure {name!r} returned a {type(model).__name__}. Return a fit, a cross-validation or a tariff; "
            "or for any other model, a function from new rows to their predicted means."
        )
    return model


class Whole(NamedTuple):
    """What a procedure has made of all rows."""

    procedure: Procedure
    model: Model | None  # None for a function
    nobs: int | None  # of a fit
    offset: Floats | None  # the argument, if it is for this model


class Setting(NamedTuple):
    """What every fold needs. `scorer` says how an array of means is read."""

    data: Any
    wholes: dict[Any, Whole]
    scorer: Model
    unseen: str
    horizon: float | None


class FoldRun(NamedTuple):
    """One procedure on one fold. If it has an `error`, it has no prediction."""

    predicted: Predicted | None
    kept: dict[str, bool]
    warnings: Held
    error: str = ""
    has_seen_all: bool = False


def run_fold(setting: Setting, name: Any, fold: OuterFold) -> Iterator[FoldRun]:
    try:
        with recorded() as held:
            run = _run(setting, name, fold)
    except Exception as error:
        raise_if_interrupted(error)
        run, held = FoldRun(None, {}, [], f"{type(error).__name__}: {error}"), []
    yield run._replace(warnings=held)


def _run(setting: Setting, name: Any, fold: OuterFold) -> FoldRun:
    table, whole = Table(setting.data), setting.wholes[name]
    train, new = fold.training_rows(table.count), table.take(fold.test)
    fit = fitted_by(name, whole.procedure, table.take(train))
    if isinstance(fit, HoldsModel) != (whole.model is not None):
        raise TypeError("The procedure returned a model in one call and a function in another. Keep to one of them.")
    if whole.model is None:
        shape = (*setting.scorer.parameters.shape[:-1], len(fold.test))
        return FoldRun(Predicted(of_array(name, fit(new), setting.scorer, shape)), {}, [])
    model = model_of(fit, needs_baseline=setting.horizon is not None)
    _check_alike(model, whole.model)
    offset = None if whole.offset is None else whole.offset[fold.test]
    predicted = of_model(model, new, offset, setting.unseen, setting.horizon)
    # Relative risks are against the mean training row, so that those of all folds have about one origin.
    predicted = predicted._replace(values=predicted.values - (model.mean_row_eta or 0.0))
    has_seen_all = isinstance(fit, BaseFit) and fit.nobs == whole.nobs and fit.nobs > len(train)
    return FoldRun(predicted, kept_terms(fit), [], has_seen_all=has_seen_all)


def _check_alike(model: Model, whole: Model) -> None:
    family = whole.family
    if model.family.response_kind != family.response_kind:
        raise ValueError(f"The procedure fitted {model.family!r} here, and {family!r} to all rows. Keep to one kind.")
    if family.response_kind != "survival" and model.layout.response_levels != whole.layout.response_levels:
        raise ValueError("The training rows lack a class, or code the classes otherwise. Merge or drop rare classes.")


def report(name: Any, folds: Sequence[OuterFold], runs: Sequence[FoldRun], of_all_rows: Held) -> None:
    """Sum up one procedure's folds. A kind of warning that all rows have given is not repeated."""
    failed = [(fold, run) for fold, run in zip(folds, runs, strict=True) if run.error]
    if failed:
        first = f"Without {failed[0][0].name}, it raised {failed[0][1].error}"
        if len(failed) == len(folds):
            raise ValueError(f"The procedure {name!r} failed in every fold. {first}")
        warn(
            f"The procedure {name!r} failed in {len(failed)} of {len(folds)} folds, whose rows are left out for every "
            f"procedure. {first}",
            ConvergenceWarning,
        )
    if all(run.has_seen_all for run in runs if not run.error):
        warn(
            f"The fits of {name!r} have all the rows in every fold, so they have seen those that they are scored on. "
            "Make the procedure fit the rows that it is given, and no other table.",
            DataWarning,
        )
    by_kind: dict[str, dict[str, tuple[str, type[Warning]]]] = {}
    for fold, run in zip(folds, runs, strict=True):
        for message, category in run.warnings:
            by_kind.setdefault(_PARTICULARS.sub("", message), {}).setdefault(fold.name, (message, category))
    known = {_PARTICULARS.sub("", message) for message, _ in of_all_rows}
    for kind, by_fold in by_kind.items():
        if kind not in known:
            where, (message, category) = next(iter(by_fold.items()))
            warn(
                f"The procedure {name!r} warned in {len(by_fold)} of {len(folds)} folds. Without {where}: {message}",
                category,
            )


def assembled(whole: Predicted, folds: Sequence[OuterFold], runs: Sequence[FoldRun]) -> Predicted:
    """The held-out predictions of one repeat, in place of those that the model of all rows has made."""
    values = np.full_like(whole.values, np.nan)
    risks = None if whole.risks is None else np.full_like(whole.risks, np.nan)
    for fold, run in zip(folds, runs, strict=True):
        if run.predicted is not None:
            values[..., fold.test] = run.predicted.values
            if risks is not None:
                risks[fold.test] = run.predicted.risks
    return whole._replace(values=values, risks=risks)
