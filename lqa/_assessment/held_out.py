"""The new rows that every model is scored on, with their response, weights and exposure."""

from typing import Any, NamedTuple

import numpy as np

from lqa._assessment.predictions import Predicted
from lqa._core.messages import DataWarning, listing, warn
from lqa._core.types import Floats, Ints
from lqa._data.arrays import as_vector, as_weights, check_length
from lqa._data.columns import as_column, is_missing
from lqa._data.exposure import exposure_of
from lqa._data.given import Given
from lqa._data.layout import named_column
from lqa._data.response import NO_ROWS, observations
from lqa._data.survival import Surv
from lqa._data.tables import Table
from lqa._families.observations import Observations
from lqa._families.rules import FamilyRules
from lqa._formula.encoder import FormulaEncoder
from lqa._models.model import LinearModel


class HeldOut(NamedTuple):
    """All rows have positive weight, and no missing value."""

    family: FamilyRules
    rows: Observations
    offset_link: str  # the link of the model that the offset is from
    exposure: Floats
    predictions: dict[Any, Floats]
    classes: tuple[str, ...]
    given: Given
    n_dropped: int


def held_out(predicted: dict[Any, Predicted], table: Table | None, y: Any, weights: Any, exposure: Any) -> HeldOut:
    ours = {name: own.model for name, own in predicted.items() if own.model is not None}
    judge, count = next(iter(ours.values())), next(iter(predicted.values())).values.shape[-1]
    if not count:
        raise ValueError(NO_ROWS)
    responses, weights = _responses(ours, table, y, count), _weights(ours, table, weights, count)
    offsets = ((own.rows.offset, ours[name].family.link) for name, own in predicted.items() if own.rows is not None)
    offset, link = next((own for own in offsets if own[0] is not None), (None, judge.family.link))
    strata = _strata(ours, table)

    gaps = {f"the prediction {name!r}": is_missing(own.values.T) for name, own in predicted.items()}
    gaps["the response"] = np.any([is_missing(own) for own in responses.values()], axis=0)
    gaps["the strata"] = np.zeros(count, dtype=bool) if strata is None else strata < 0
    is_counted = np.ones(count, dtype=bool) if weights is None else weights != 0
    is_dropped = _dropped({cause: own & is_counted for cause, own in gaps.items()}, is_counted)
    kept = np.flatnonzero(is_counted & ~is_dropped)

    def on_kept(values: Any) -> Any:
        return None if values is None else values[kept]

    coded = {}
    for name, own in responses.items():
        others = on_kept(weights), on_kept(offset), "the response", ours[name].layout.response_levels, on_kept(strata)
        coded[name] = observations(len(kept), judge.family, own[kept], *others)[0]
    rows = _the_same(coded)
    if rows.counted is not None:  # successes and failures without a trial
        kept, rows = kept[rows.counted], rows[rows.counted]
    if exposure is not None:
        exposure = as_vector(named_column(exposure, table, "exposure"), "exposure", count, finite=False)
    exposure = exposure_of(rows, "" if judge.family.compares_rows else link, on_kept(exposure))
    if not exposure.any():
        raise ValueError("exposure is 0 in every row. Pass another, or leave it out.")
    predictions = {name: own.values[..., kept] for name, own in predicted.items()}
    classes = judge.layout.response_levels or () if rows.n_classes > 1 else ()
    return HeldOut(
        judge.family, rows, link, exposure, predictions, classes, Given(count, kept, table), int(is_dropped.sum())
    )


def _responses(ours: dict[Any, LinearModel], table: Table | None, y: Any, count: int) -> dict[Any, Any]:
    """For each model that can tell."""
    responses = {}
    for name, model in ours.items():
        own, encoder = named_column(y, table, "y"), model.layout.encoder
        if own is None and encoder is not None and table is not None:
            try:
                own = encoder.response(table)
            except ValueError as error:
                raise ValueError(
                    f"The response of {name!r} cannot be read from new, so pass it as y=. {error}"
                ) from None
        if own is not None:
            own = own if isinstance(own, Surv) else as_column(own, "y", as_levels=model.coefficients.ndim > 1)
            check_length("y", len(own), count, "new")
            responses[name] = own
    if not responses:
        raise ValueError("Without a formula and a data frame, the response of the new rows is unknown. Pass y=.")
    return responses


def _weights(ours: dict[Any, LinearModel], table: Table | None, weights: Any, count: int) -> Floats | None:
    (first, layout), *others = ((name, model.layout) for name, model in ours.items())
    if weights is None and (unlike := [name for name, own in others if own.weighted_by != layout.weighted_by]):
        warn(
            f"{listing(unlike)} had other weights than {first!r}, but all models are scored with "
            f"{'its weights' if layout.weighted_by else 'none'}. Pass weights= to choose.",
            DataWarning,
        )
    weights = layout.new_weights(weights, table, "weights")
    if weights is None:
        return None
    weights = as_vector(weights, "weights", count, finite=False)
    as_weights(np.where(np.isnan(weights), 1, weights), count)  # a gap is an error only in a row that is kept
    return weights


def _strata(ours: dict[Any, LinearModel], table: Table | None) -> Ints | None:
    for encoder in (model.layout.encoder for model in ours.values()):
        if isinstance(encoder, FormulaEncoder) and encoder.strata:
            if table is None:
                raise ValueError("The formula has strata(). Pass new as a data frame.")
            return encoder.recipe.strata_in(table, None)
    return None


def _dropped(gaps: dict[str, Any], is_counted: Any) -> Any:
    is_dropped = np.any(list(gaps.values()), axis=0)
    causes = " or ".join(cause for cause, own in gaps.items() if own.any())
    if is_dropped.sum() == is_counted.sum():
        raise ValueError(f"Every row of new has a missing value in {causes}. Fill them in, or pass other rows.")
    if is_dropped.any():
        warn(
            f"{is_dropped.sum()} of {is_counted.sum()} rows are left out for every model, since they have a missing "
            f"value in {causes}. Fill them in, or drop them first.",
            DataWarning,
        )
    return is_dropped


def _the_same(coded: dict[Any, Observations]) -> Observations:
    def parts(rows: Observations) -> list[Any]:
        return [rows.y, rows.w, rows.n_classes, 0 if rows.times is None else rows.times]

    (first, rows), *others = coded.items()
    for name, other in others:
        if not all(np.allclose(a, b, 1e-9, 0) for a, b in zip(parts(rows), parts(other), strict=True)):
            raise ValueError(
                f"{first!r} and {name!r} have different responses, or code their classes differently. Convert the "
                f"predictions of {name!r} to means of the response of {first!r}, and pass them as an array."
            )
    return rows
