"""What each model predicts for the new rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lqa._core.messages import DataWarning, listing, muted, release, warn, warn_of_unused
from lqa._core.types import Floats
from lqa._data.arrays import as_matrix, as_vector, check_length
from lqa._data.columns import as_column
from lqa._data.layout import Layout, named_column
from lqa._data.tables import Table
from lqa._export.holder import HoldsModel, model_of
from lqa._families.rules import FamilyRules
from lqa._model.model import Model
from lqa._selection.cv_result import CrossValidation

# Two families have the same deviance if they agree on a response and a mean that every family allows.
_PROBE = np.array([0.3]), np.array([0.6])


class Predicted(NamedTuple):
    """`values` are means, classes x rows, or for Cox the logarithms of relative risks."""

    values: Floats
    model: Model | None = None
    offset: Floats | None = None
    risks: Floats | None = None  # of an event by the horizon


def by_name(models: Any, needs_baseline: bool) -> dict[Any, Any]:
    """The models by name, each taken out of the fit or the cross-validation that holds it."""
    if isinstance(models, list | tuple) and any(isinstance(model, HoldsModel | CrossValidation) for model in models):
        raise TypeError("Give several models names, in a dict like {'old': fit, 'new': other}.")
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    for name, model in named.items():
        model = model.best_obj if isinstance(model, CrossValidation) else model
        if not isinstance(model, HoldsModel) and (hasattr(model, "predict") or not hasattr(model, "__len__")):
            raise TypeError(
                f"The model {name!r} is a {type(model).__name__}. Pass a fit of lqa or glmsmurf, a loaded model, or an "
                "array of its predicted means for the new rows."
            )
        named[name] = model_of(model, needs_baseline) if isinstance(model, HoldsModel) else model
    return named


def predict_all(
    named: dict[Any, Any],
    new: Any,
    table: Table | None,
    y: Any,
    offset: Any,
    unseen: str,
    family: FamilyRules | None,
    horizon: float | None,
) -> dict[Any, Predicted]:
    """`family` is the one that the user has asked to score by."""
    models = {name: model for name, model in named.items() if isinstance(model, Model)}
    if not models:
        warn_of_unused("every model is an array", unseen=unseen != "error")
        return _arrays_alone(named, table, y, offset, family)
    if new is None:
        raise TypeError("assess needs the new rows to predict. Pass them as its second argument.")
    _check_families(models, family)
    takers = offset_takers(models)
    with muted() as held:  # what all models would say of the rows is said once
        made = {
            name: of_model(model, new, offset if name in takers else None, unseen, horizon)
            for name, model in models.items()
        }
    release(held)
    first = next(iter(made))
    scorer = replace(models[first], family=family or models[first].family)
    return {
        name: made[name] if name in made else Predicted(of_array(name, given, scorer, made[first].values.shape))
        for name, given in named.items()
    }


def offset_takers(models: dict[Any, Model]) -> list[Any]:
    """The models that the argument offset goes to."""
    return [name for name, model in models.items() if model.layout.needs_offset] or list(models)


def _arrays_alone(
    named: dict[Any, Any], table: Table | None, y: Any, offset: Any, family: FamilyRules | None
) -> dict[Any, Predicted]:
    """A model without terms stands in for the first array's, to say how the response is read."""
    if family is None or not named:
        raise ValueError(
            "assess needs at least one fit or loaded model, whose family says how to score. Add one, or pass family=."
        )
    if y is None:
        raise ValueError("Arrays do not say what they predict. Pass y=.")
    y, layout = named_column(y, table, "y"), Layout((), family.has_intercept)
    if family.response_kind == "class":
        classes = as_column(y, "y", as_levels=True).used_levels()  # type: ignore[union-attr]
        layout = replace(layout, response_levels=classes, has_predictor_per_class=True)
    stand_in, count = Model(layout, np.zeros(layout.parameters.shape), family), len(y)
    if table is not None and table.n_rows is not None:
        check_length("y", count, table.n_rows, "new")
    offset, shape = layout.new_offset(offset, table, count, "offset"), (*layout.parameters.shape[:-1], count)
    predicted = {name: Predicted(of_array(name, given, stand_in, shape)) for name, given in named.items()}
    first = next(iter(predicted))
    return predicted | {first: predicted[first]._replace(model=stand_in, offset=offset)}


def _check_families(models: dict[Any, Model], given: FamilyRules | None) -> None:
    (first, family), *others = ((name, model.family) for name, model in models.items())
    if given is not None and given.response_kind != family.response_kind:
        raise ValueError(f"{first!r} is a {family.name} model, which family={given!r} cannot score. Leave family out.")
    for name, other in others:
        if other.response_kind != family.response_kind:
            raise ValueError(f"{first!r} is a {family.name} model and {name!r} a {other.name} one. Assess them apart.")
        if family.response_kind == "number" and given is None:
            deviances = [each.unit_deviances_of_means(*_PROBE) for each in (family, other)]
            if not np.allclose(deviances[0], deviances[1]):
                warn(
                    f"{name!r} has the family {other!r}, but all models are scored by the deviance of {first!r}, "
                    f"{family!r}. Put another model first to change that, or pass family=.",
                    DataWarning,
                )


def of_model(model: Model, new: Any, offset: Any, unseen: str, horizon: float | None) -> Predicted:
    is_survival = model.family.response_kind == "survival"
    has_risks = is_survival and horizon is not None
    rows = model.layout.new_rows(new, offset, "new", unseen=unseen, strata="training" if has_risks else None)
    eta = model.new_eta(rows)
    if has_risks:
        risks = 1 - model.survival(rows, [horizon], "horizon").to_numpy()[:, 0]
        return Predicted(np.where(np.isnan(risks), np.nan, eta), model, rows.offset, risks)
    return Predicted(eta if is_survival else model.finish(eta, "response").T, model, rows.offset)


def of_array(name: Any, given: Any, model: Model, shape: tuple[int, ...]) -> Floats:
    argument, family = f"The prediction {name!r}", model.family
    if len(shape) == 1:
        values = as_vector(given, argument, finite=False)
    else:
        values = _by_class(given, model.layout.response_levels or (), argument)
    check_length(argument, values.shape[-1], shape[-1], "new")
    (low, high), are_risks = family.mean_range, family.response_kind == "survival"
    is_wrong = (values < low) | (values > high) | np.isinf(values) | (are_risks & (values == 0))
    if is_wrong.any():
        what = "relative risks" if are_risks else "means"
        raise ValueError(
            f"{argument} holds {values[is_wrong][0]:g}, which the {family.name} family cannot predict. Pass {what}, "
            "and not linear predictors; or clip them."
        )
    return np.log(values) if are_risks else values


def _by_class(given: Any, classes: tuple[str, ...], argument: str) -> Floats:
    values, names, _ = as_matrix(given, argument)
    has_classes = isinstance(values, np.ndarray) and values.shape[1] == len(classes)
    if not has_classes or (abs(values.sum(axis=1) - 1) > 1e-4).any():
        raise ValueError(
            f"{argument} must be rows x classes, with probabilities for {listing(classes)} that add up to 1."
        )
    return values.T[[names.index(label) for label in classes]] if names and set(names) == set(classes) else values.T
