"""The new rows that every model is scored on, with their response, weights and exposure."""

from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.predictions import Predicted
from lqa._assessment.responses import common_response, read_responses, warn_of_other_response
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector, as_weights
from lqa._data.columns import is_missing
from lqa._data.exposure import exposure_of
from lqa._data.given import Given
from lqa._data.layout import named_column
from lqa._data.response import NO_ROWS, observations
from lqa._data.tables import Table
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import FormulaEncoder
from lqa._model.model import Model

_SAME_OFFSET = 1e-5  # float32 is within it
_REMEDY = "Fill them in, or drop them first."
_REMEDY_IN_FOLDS = "Drop them first; or let the procedure return a function that fills in new rows and predicts them."


class ScoredRows(NamedTuple):
    """The rows that are scored. All have positive weight, and no missing value."""

    family: FamilyRules
    rows: Observations
    offset_link: str  # the link of the model that the offset is from
    exposure: Floats
    predictions: dict[Any, Floats]
    classes: tuple[str, ...]
    given: Given
    n_dropped: int
    risks: dict[Any, Floats]  # of an event by the horizon, from the models that have a baseline hazard


def held_out(
    predicted: dict[Any, Predicted],
    table: Table | None,
    y: Any,
    weights: Any,
    exposure: Any,
    family: FamilyRules | None,
    folds: Ints | None = None,
) -> ScoredRows:
    """In a validation, each row was predicted in one of the `folds`, or is in the fold -1 and does not count."""
    models = {name: prediction.model for name, prediction in predicted.items() if prediction.model is not None}
    first_model, count = next(iter(models.values())), next(iter(predicted.values())).values.shape[-1]
    family = family or first_model.family
    if not count:
        raise ValueError(NO_ROWS)
    responses, weights = read_responses(models, table, y, count), _weights(models, table, weights, count)
    offsets = {name: each.offset for name, each in predicted.items() if each.offset is not None}
    offset = next(iter(offsets.values()), None)
    link = models[next(iter(offsets or models))].family.link
    strata = _strata(models, table)
    _warn_of_exposure_twice(
        {name: each for name, each in offsets.items() if not models[name].layout.weighted_by}, weights
    )
    if exposure is None and offset is not None:
        _warn_of_other_offsets(offsets)

    missing = {f"the prediction {name!r}": is_missing(prediction.values.T) for name, prediction in predicted.items()}
    missing["the response"] = np.any([is_missing(response) for response in responses.values()], axis=0)
    missing["the strata"] = np.zeros(count, dtype=bool) if strata is None else strata < 0
    has_weight = np.ones(count, dtype=bool) if weights is None else weights != 0
    if folds is not None:
        has_weight &= folds >= 0
        if family.response_kind == "survival":  # The risks of two folds come from two models, and do not compare.
            strata = folds if strata is None else np.unique(strata * (folds.max() + 1) + folds, return_inverse=True)[1]
    remedy = _REMEDY if folds is None else _REMEDY_IN_FOLDS
    is_dropped = _dropped({cause: is_absent & has_weight for cause, is_absent in missing.items()}, has_weight, remedy)
    kept = np.flatnonzero(has_weight & ~is_dropped)

    def coded(response: Any, model: Model) -> Observations:
        w, shift, stratum = (None if values is None else values[kept] for values in (weights, offset, strata))
        levels = model.layout.response_levels
        return observations(len(kept), family, response[kept], w, shift, "the response", levels, stratum)[0]

    rows = common_response(responses, models, coded)
    if y is not None:
        warn_of_other_response(rows, models, table, count, coded)
    if rows.positive is not None:  # successes and failures without a trial
        kept, rows = kept[rows.positive], rows[rows.positive]
    if exposure is not None:
        exposure = as_vector(named_column(exposure, table, "exposure"), "exposure", count, finite=False)[kept]
    exposure = _exposure(rows, "" if family.response_kind == "survival" else link, exposure)
    predictions = {name: prediction.values[..., kept] for name, prediction in predicted.items()}
    classes = first_model.parameters.classes
    given = Given(count, kept, table)
    risks = {name: prediction.risks[kept] for name, prediction in predicted.items() if prediction.risks is not None}
    return ScoredRows(family, rows, link, exposure, predictions, classes, given, int(is_dropped.sum()), risks)


def _warn_of_other_offsets(offsets: dict[Any, Floats]) -> None:
    """A constant between them, as from days to years, changes no figure."""
    (first, offset), *others = offsets.items()

    def is_unlike(other: Floats) -> bool:
        is_finite = np.isfinite(other) & np.isfinite(offset)
        return bool(is_finite.any() and np.ptp(other[is_finite] - offset[is_finite]) > _SAME_OFFSET)

    if unlike := [name for name, other in others if is_unlike(other)]:
        warn(
            f"The offset of {listing(unlike)} differs from that of {first!r}, against which every model's rates, gini "
            "and explained deviance are stated. Pass exposure=, and put a model first whose offset holds nothing else.",
            DataWarning,
        )


def _warn_of_exposure_twice(offsets: dict[Any, Floats], weights: Floats | None) -> None:
    """`offsets` are those of the models that were fitted without weights."""
    if weights is None:
        return
    for name, offset in offsets.items():
        is_used = (weights > 0) & np.isfinite(offset)
        logarithms = np.log(weights[is_used])
        if is_used.any() and np.ptp(logarithms) > _SAME_OFFSET >= np.ptp(offset[is_used] - logarithms):
            warn(
                f"The offset of {name!r} is the logarithm of the weights, so exposure counts twice. Leave the weights "
                "out; or, for a response per unit of exposure, give the offset's column the value 1.",
                DataWarning,
            )


def _exposure(rows: Observations, link: str, given: Floats | None) -> Floats:
    usual = exposure_of(rows, link, None)
    if given is None:
        return usual
    exposure = exposure_of(rows, link, given)
    if not exposure.any():
        raise ValueError("exposure is 0 in every row. Pass another, or leave it out.")
    if not exposure.all():
        warn(
            f"exposure is 0 in {np.count_nonzero(exposure == 0)} rows, whose rates are infinite and distort the gini "
            "and the deciles. Drop those rows.",
            DataWarning,
        )
    # With an offset the response is a total over the exposure, and a weight counts both. The user may have seen to it.
    is_weighted = np.allclose(exposure / exposure.sum(), usual / usual.sum(), 1e-6, 0)
    return rows.weighted(exposure) if rows.has_offset and link == "log" and not is_weighted else exposure


def _weights(models: dict[Any, Model], table: Table | None, weights: Any, count: int) -> Floats | None:
    (first, layout), *others = ((name, model.layout) for name, model in models.items())
    if weights is None and (unlike := [name for name, other in others if other.weighted_by != layout.weighted_by]):
        warn(
            f"{listing(unlike)} had other weights than {first!r}, but all models are scored with "
            f"{'its weights' if layout.weighted_by else 'none'}. Pass weights= to choose.",
            DataWarning,
        )
    weights = layout.new_weights(weights, table, "weights")
    if weights is None:
        return None
    weights = as_vector(weights, "weights", count, finite=False)
    as_weights(np.where(np.isnan(weights), 1, weights), count)  # NaN is an error only in a row that is kept
    return weights


def _strata(models: dict[Any, Model], table: Table | None) -> Ints | None:
    for encoder in (model.layout.encoder for model in models.values()):
        if isinstance(encoder, FormulaEncoder) and encoder.strata:
            if table is None:
                raise ValueError("The formula has strata(). Pass new as a data frame.")
            return encoder.recipe.strata_in(table, None)
    return None


def _dropped(missing: dict[str, Any], has_weight: Any, remedy: str) -> Any:
    is_dropped = np.any(list(missing.values()), axis=0)
    causes = " or ".join(cause for cause, is_absent in missing.items() if is_absent.any())
    if is_dropped.sum() == has_weight.sum():
        raise ValueError(f"Every row of new has a missing value in {causes}. Fill them in, or pass other rows.")
    if is_dropped.any():
        warn(
            f"{is_dropped.sum()} of {has_weight.sum()} rows are left out for every model, since they have a missing "
            f"value in {causes}. {remedy}",
            DataWarning,
        )
    return is_dropped
