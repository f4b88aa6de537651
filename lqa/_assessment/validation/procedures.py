"""Running the user's procedures on all rows and on each fold."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.predictions import Predicted, of_array, of_model
from lqa._assessment.validation.folds import OuterFold
from lqa._core.messages import (
    Held,
    LQAWarning,
    listing,
    muted,
    raise_if_interrupted,
)
from lqa._core.types import Bools, Floats, Ints
from lqa._data.layout import NewRows
from lqa._data.tables import Table, index_of, warn_of_other_order
from lqa._export.holder import HoldsModel, kept_terms, model_of
from lqa._families.observations import Observations
from lqa._fitting.base import BaseFit
from lqa._model.model import Model
from lqa._model.survival import Baseline
from lqa._selection.cv_result import CrossValidation

Procedure = Callable[[Any], Any]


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


def means_from(name: Any, function: Callable[[Any], Any], table: Table, rows: Ints | None) -> Any:
    new = table.take(rows)
    labels, means = index_of(new), function(new)
    warn_of_other_order(labels, **{f"The prediction {name!r}": means})
    return means


class Whole(NamedTuple):
    """What a procedure has made of all rows."""

    procedure: Procedure
    model: Model | None  # None for a function
    offset: Floats | None  # the argument, if it is for this model


class Setting(NamedTuple):
    """What every fold needs."""

    data: Any
    wholes: dict[Any, Whole]
    scorer: Model  # it says how an array of means is read
    rows: Observations  # those that can be scored
    kept: Ints  # their places in the data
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
    train = fold.training_rows(table.count)
    fit = fitted_by(name, whole.procedure, table.take(train))
    if isinstance(fit, HoldsModel) != (whole.model is not None):
        raise TypeError("The procedure returned a model in one call and a function in another. Keep to one of them.")
    if whole.model is None:

        def values_at(rows: Ints) -> Floats:
            shape = (*setting.scorer.parameters.shape[:-1], len(rows))
            return of_array(name, means_from(name, fit, table, rows), setting.scorer, shape)

        predicted = Predicted(values_at(fold.test))
        if setting.scorer.family.response_kind == "survival":
            is_training = np.isin(setting.kept, train)
            predicted = with_risks(predicted, setting, is_training, values_at(setting.kept[is_training]))
        return FoldRun(predicted, {}, [])
    model = model_of(fit, needs_baseline=setting.horizon is not None)
    _check_alike(model, whole.model)
    offset = None if whole.offset is None else whole.offset[fold.test]
    predicted = of_model(model, table.take(fold.test), offset, setting.unseen, setting.horizon)
    # Relative risks are against the mean training row, so that those of all folds have about one origin.
    predicted = predicted._replace(values=predicted.values - (model.mean_row_eta or 0.0))
    has_more_rows = isinstance(fit, BaseFit) and fit.nobs > len(train)
    has_seen_all = has_more_rows and np.array_equal(model.coefficients, whole.model.coefficients)
    return FoldRun(predicted, kept_terms(fit), [], has_seen_all=has_seen_all)


def with_risks(predicted: Predicted, setting: Setting, is_training: Bools, trained: Floats) -> Predicted:
    """A function's relative risks have any origin and no baseline hazard. Those of its training rows give both."""
    is_known = ~np.isnan(trained)
    rows, trained = replace(setting.rows[is_training][is_known], offset=None, strata=None), trained[is_known]
    origin = np.average(trained, weights=rows.w)
    eta, risks = predicted.values - origin, None
    if setting.horizon is not None:
        baseline = Baseline.of(setting.scorer.family, rows, trained - origin, 1)
        risks = 1 - baseline.curves(eta, NewRows(eta[:, None]), [setting.horizon], "horizon").to_numpy()[:, 0]
    return predicted._replace(values=eta, risks=risks)


def _response_of(model: Model) -> str:
    return "" if model.layout.encoder is None else "".join(model.layout.encoder.formula.partition("~")[0].split())


def _check_alike(model: Model, whole: Model) -> None:
    family, classes = whole.family, model.layout.response_levels
    if model.family.response_kind != family.response_kind:
        raise ValueError(f"The procedure fitted {model.family!r} here, and {family!r} to all rows. Keep to one kind.")
    if _response_of(model) != _response_of(whole):
        raise ValueError(
            f"The procedure modelled {_response_of(model)} here, and {_response_of(whole)} for all rows. Return a "
            "function that predicts one response."
        )
    if family.response_kind != "survival" and classes != whole.layout.response_levels:
        raise ValueError(
            f"The training rows have the classes {listing(classes or ())}, and all rows "
            f"{listing(whole.layout.response_levels or ())}. Merge or drop rare classes."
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
