"""The response of the new rows, which must be the one that every model predicts."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from lqa._core.messages import DataWarning, muted, warn
from lqa._data.arrays import check_length
from lqa._data.columns import as_column
from lqa._data.layout import named_column
from lqa._data.survival import Surv
from lqa._data.tables import Table
from lqa._families.observations import Observations
from lqa._models.model import LinearModel

# Checks a response on the rows that are scored, and codes its classes as a model does.
Coder = Callable[[Any, LinearModel], Observations]


def read_responses(ours: dict[Any, LinearModel], table: Table | None, y: Any, count: int) -> dict[Any, Any]:
    """For each model that can tell."""
    responses = {}
    for name, model in ours.items():
        own, encoder = model.layout.new_response(named_column(y, table, "y")), model.layout.encoder
        if own is None and encoder is not None and table is not None:
            try:
                own = encoder.response(table)
            except ValueError as error:
                raise ValueError(f"The response of {name!r} cannot be read from new, so pass y=. {error}") from None
        if own is not None:
            own = own if isinstance(own, Surv) else as_column(own, "y", as_levels=bool(model.parameters.classes))
            check_length("y", len(own), count, "new")
            responses[name] = own
    if not responses:
        raise ValueError("Without a formula and a data frame, the response of the new rows is unknown. Pass y=.")
    return responses


def _is_same(first: Observations, second: Observations) -> bool:
    parts = ([rows.y, rows.w, rows.n_classes, 0 if rows.times is None else rows.times] for rows in (first, second))
    return all(np.allclose(a, b, 1e-6, 0) for a, b in zip(*parts, strict=True))


def common_response(responses: dict[Any, Any], ours: dict[Any, LinearModel], coded: Coder) -> Observations:
    (first, response), *others = responses.items()
    rows, levels = coded(response, ours[first]), ours[first].layout.response_levels
    for name, other in others:
        own_levels = ours[name].layout.response_levels or ()
        with contextlib.suppress(ValueError):
            is_reordered = levels is not None and own_levels != levels and set(own_levels) == set(levels)
            if not is_reordered and _is_same(rows, coded(other, ours[name])):
                continue
        raise ValueError(
            f"{first!r} and {name!r} have different responses, or code their classes differently. Convert the "
            f"predictions of {name!r} to means of the response of {first!r}, and pass them as an array."
        )
    return rows


def warn_of_other_response(
    rows: Observations, ours: dict[Any, LinearModel], table: Table | None, count: int, coded: Coder
) -> None:
    """If `rows` have the user's y, and a formula finds another response in the new rows."""
    for name, model in ours.items():
        try:
            with muted():
                own = coded(read_responses({name: model}, table, None, count)[name], model)
        except ValueError:
            continue
        if not _is_same(rows, own):
            warn(
                f"y differs from the response that the formula of {name!r} has in the new rows, and which its "
                "predictions are for. Leave y out, or drop that column from new.",
                DataWarning,
            )
